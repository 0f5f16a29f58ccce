"""Conversion between coolnet's own types and the messages that carry them."""

from collections.abc import Iterable, Iterator

import msgspec

from coolnet_common.arrays import pack_floats, pack_ints, unpack_floats, unpack_ints
from coolnet_common.errors import InputError
from coolnet_common.limits import CHUNK_BYTES, MAX_BATCH_EVENTS, MAX_NAME_LENGTH
from coolnet_common.model.events import Batch, Position, Totals
from coolnet_common.model.results import Status, WeightTable
from coolnet_common.problem.schema import Problem
from coolnet_proto.v1 import coordinator_pb2 as pb

_NAME_OVERHEAD = 4  # bytes that frame a string in a message


def batch_capacity(problem: Problem, batch: Batch) -> int:
    """How many of these events are sure to fit in one message."""
    arity, sizes = len(problem.tasks.columns), [len(name.encode()) for name in batch.names]
    event = 4 * arity + 8 * len(problem.features) + 8
    if (names := sum(sizes) + _NAME_OVERHEAD * len(sizes)) <= CHUNK_BYTES // 2:
        return min((CHUNK_BYTES - names) // event, MAX_BATCH_EVENTS)
    longest = min(max(sizes), 4 * MAX_NAME_LENGTH) + _NAME_OVERHEAD
    return min(CHUNK_BYTES // (event + arity * longest), MAX_BATCH_EVENTS)


def batch_to_message(batch: Batch, stream: str, position: int, finish: bool) -> pb.LearnRequest:
    batch = batch.compact()
    return pb.LearnRequest(
        stream=stream,
        position=position,
        finish=finish,
        names=batch.names,
        tasks=pack_ints(batch.codes),
        features=pack_floats(batch.features),
        targets=pack_floats(batch.targets),
    )


def batch_from_message(problem: Problem, request: pb.LearnRequest) -> Batch:
    targets = unpack_floats(request.targets)
    if (count := len(targets)) > MAX_BATCH_EVENTS:
        raise InputError(f"{count:,} events are past the limit of {MAX_BATCH_EVENTS:,} a batch")
    codes = unpack_ints(request.tasks, count, len(problem.tasks.columns))
    if count and not 0 <= codes.min() <= codes.max() < len(request.names):
        raise InputError(f"tasks must be indices into the {len(request.names)} names")
    features = unpack_floats(request.features, count, len(problem.features))
    return Batch(list(request.names), codes, features, targets)


def _totals(message: pb.Totals) -> Totals:
    return Totals(*(getattr(message, field) for field in Totals.__struct_fields__))


def position_to_message(position: Position) -> pb.Position:
    return pb.Position(**msgspec.to_builtins(position))


def position_from_message(message: pb.Position) -> Position:
    return Position(_totals(message.totals), message.finished, message.checksum)


def status_to_message(status: Status) -> pb.Status:
    return pb.Status(**msgspec.to_builtins(status))


def status_from_message(message: pb.Status) -> Status:
    given = {field.name: value for field, value in message.ListFields()}
    known = {name: given[name] for name in Status.__struct_fields__ if name in given}
    return Status(**known | {"totals": _totals(message.totals)})


def weights_to_messages(weights: WeightTable) -> Iterator[pb.WeightsChunk]:
    step = CHUNK_BYTES // (4 * MAX_NAME_LENGTH + _NAME_OVERHEAD)
    for start in range(0, len(weights.names), step):
        yield pb.WeightsChunk(names=weights.names[start : start + step])
    step = CHUNK_BYTES // (16 + 8 * weights.values.shape[1])
    for start in range(0, len(weights.counters), step):
        part = slice(start, start + step)
        yield pb.WeightsChunk(
            tasks=pack_ints(weights.codes[part]),
            counters=pack_ints(weights.counters[part], "<i8"),
            weights=pack_floats(weights.values[part]),
        )


def weights_from_messages(arity: int, width: int, stream: Iterable[pb.WeightsChunk]) -> WeightTable:
    chunks = list(stream)
    counters = unpack_ints(b"".join(chunk.counters for chunk in chunks), layout="<i8")
    return WeightTable(
        [name for chunk in chunks for name in chunk.names],
        unpack_ints(b"".join(chunk.tasks for chunk in chunks), len(counters), arity),
        counters,
        unpack_floats(b"".join(chunk.weights for chunk in chunks), len(counters), width),
    )
