"""Conversion between coolnet's own types and the messages that carry them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from coolnet_common.arrays import pack_floats, pack_ints, unpack_floats, unpack_ints
from coolnet_common.errors import InputError
from coolnet_common.limits import CHUNK_BYTES, MAX_BATCH_EVENTS, MAX_NAME_LENGTH
from coolnet_common.model.events import Batch, Dates, Levels, Position, Totals
from coolnet_common.model.results import Forecasts, Status, WeightTable
from coolnet_common.problem.formats import NEWEST
from coolnet_common.problem.grid import FIRST_SECOND, LAST_SECOND
from coolnet_common.problem.layout import weight_names
from coolnet_common.problem.schema import Problem
from coolnet_proto.v1 import coordinator_pb2 as pb
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorStub

_NAME_OVERHEAD = 4  # bytes that frame a string in a message
_ANSWER_BYTES = 24  # a prediction with its interval


def fetch_problem(coordinator: CoordinatorStub, seconds: float) -> bytes:
    """The problem's JSON, with every key that this release knows."""
    chunks = coordinator.GetProblem(pb.GetProblemRequest(newest_format=NEWEST), timeout=seconds)
    return b"".join(chunk.json for chunk in chunks)


def batch_capacity(problem: Problem, batch: Batch) -> int:
    """How many of these events are sure to fit in one message, and so are their answers."""
    arity, lists = len(problem.tasks.columns), [batch.names, *batch.levels]
    sizes = [[len(name.encode()) + _NAME_OVERHEAD for name in names] for names in lists]
    event = max(4 * arity + 8 * len(problem.features) + 8, _ANSWER_BYTES)
    if (names := sum(map(sum, sizes))) <= CHUNK_BYTES // 2:
        return min((CHUNK_BYTES - names) // event, MAX_BATCH_EVENTS)
    task, *levels = (max(each, default=0) for each in sizes)
    return min(max(CHUNK_BYTES // (event + arity * task + sum(levels)), 1), MAX_BATCH_EVENTS)


def levels_to_messages(levels: Levels) -> list[pb.Levels]:
    return [pb.Levels(names=names) for names in levels] if any(levels) else []


def levels_from_messages(messages: Iterable[pb.Levels]) -> Levels:
    return [list(message.names) for message in messages]


def batch_to_message(
    problem: Problem, batch: Batch, stream: str, position: int, finish: bool
) -> pb.LearnRequest:
    return pb.LearnRequest(
        stream=stream,
        position=position,
        finish=finish,
        targets=pack_floats(batch.targets),
        dates=batch.dates,
        **_event_fields(problem, batch),
    )


def question_to_message(
    problem: Problem, batch: Batch, interval: float | None
) -> pb.PredictManyRequest:
    return pb.PredictManyRequest(interval=interval, **_event_fields(problem, batch))


def _event_fields(problem: Problem, batch: Batch) -> dict[str, Any]:
    """Only the names and levels that these events use are sent."""
    batch, levels = batch.compact(), list(batch.levels)
    features = batch.features.copy() if any(levels) else batch.features
    for k, names in enumerate(levels):
        if names:
            late = features[:, k] >= (listed := len(problem.features[k].levels))
            used, codes = np.unique(features[late, k], return_inverse=True)
            levels[k] = [names[int(code) - listed] for code in used.tolist()]
            features[late, k] = listed + codes
    return {
        "names": batch.names,
        "tasks": pack_ints(batch.codes),
        "features": pack_floats(features),
        "levels": levels_to_messages(levels),
    }


def batch_from_message(problem: Problem, request: pb.LearnRequest | pb.PredictManyRequest) -> Batch:
    arity = len(problem.tasks.columns)
    if isinstance(request, pb.LearnRequest):
        targets = unpack_floats(request.targets)
    else:
        targets = np.zeros(len(request.tasks) // (4 * arity))
    if (count := len(targets)) > MAX_BATCH_EVENTS:
        raise InputError(f"{count:,} events are past the limit of {MAX_BATCH_EVENTS:,} a batch")
    codes = unpack_ints(request.tasks, count, arity)
    if count and not 0 <= codes.min() <= codes.max() < len(request.names):
        raise InputError(f"tasks must be indices into the {len(request.names)} names")
    features = unpack_floats(request.features, count, len(problem.features))
    levels = levels_from_messages(request.levels)
    dates = _dates(request.dates) if isinstance(request, pb.LearnRequest) else None
    return Batch(list(request.names), codes, features, targets, levels, dates)


def _dates(given: Sequence[float]) -> Dates | None:
    if given and not (len(given) == 2 and FIRST_SECOND <= given[0] <= given[1] <= LAST_SECOND):
        raise InputError("dates must be the earliest and the latest, in seconds since 1970")
    return (given[0], given[1]) if given else None


def forecasts_to_message(forecasts: Forecasts) -> pb.PredictManyResponse:
    if forecasts.values.nbytes > CHUNK_BYTES:
        raise InputError(f"ask for at most {CHUNK_BYTES // _ANSWER_BYTES:,} intervals at once")
    packed = pack_floats(forecasts.values)
    return pb.PredictManyResponse(predictions=packed, warnings=forecasts.warnings)


def forget_to_message(patterns: list[list[str]], call_id: str) -> pb.ForgetRequest:
    return pb.ForgetRequest(tasks=[pb.Task(names=names) for names in patterns], id=call_id)


def forget_from_message(request: pb.ForgetRequest) -> tuple[list[list[str]], str]:
    return [list(task.names) for task in request.tasks], request.id


def _totals(message: pb.Totals) -> Totals:
    return Totals(*(getattr(message, field) for field in Totals.__struct_fields__))


def position_to_message(position: Position) -> pb.Position:
    return pb.Position(**msgspec.to_builtins(position, builtin_types=(bytes,)))


def position_from_message(message: pb.Position) -> Position:
    return Position(_totals(message.totals), message.finished, message.checksum, message.bookmark)


def status_to_message(status: Status) -> pb.Status:
    return pb.Status(**msgspec.to_builtins(status))


def status_from_message(message: pb.Status) -> Status:
    given = {field.name: value for field, value in message.ListFields()}
    known = {name: given[name] for name in Status.__struct_fields__ if name in given}
    known["missing_features"] = list(message.missing_features)
    known["dates"] = _dates(message.dates)
    known["sites"] = [_fields(site) for site in message.sites]
    known["partitions"] = [_fields(partition) for partition in message.partitions]
    known["site"] = _fields(message.site) if message.HasField("site") else None
    return Status(**known | {"totals": _totals(message.totals)})


def _fields(message: Any) -> dict[str, Any]:
    """An optional field that is not set is None."""
    return {
        field.name: getattr(message, field.name)
        if not field.has_presence or message.HasField(field.name)
        else None
        for field in message.DESCRIPTOR.fields
    }


def weights_to_messages(weights: WeightTable) -> Iterator[pb.WeightsChunk]:
    step = CHUNK_BYTES // (4 * MAX_NAME_LENGTH + _NAME_OVERHEAD)
    for start in range(0, len(weights.names), step):
        yield pb.WeightsChunk(names=weights.names[start : start + step])
    for start in range(0, len(weights.weight_names), step // 2):  # a feature's name and a level's
        yield pb.WeightsChunk(weight_names=weights.weight_names[start : start + step // 2])
    step = CHUNK_BYTES // (8 + 4 * weights.codes.shape[1] + 8 * weights.values.shape[1])
    for start in range(0, len(weights.counters), step):
        part = slice(start, start + step)
        yield pb.WeightsChunk(
            tasks=pack_ints(weights.codes[part]),
            counters=pack_ints(weights.counters[part], "<i8"),
            weights=pack_floats(weights.values[part]),
        )


def weights_from_messages(problem: Problem, stream: Iterable[pb.WeightsChunk]) -> WeightTable:
    chunks, arity = list(stream), len(problem.tasks.columns)
    # The first release sends no names.
    names = [name for chunk in chunks for name in chunk.weight_names] or weight_names(problem)
    counters = unpack_ints(b"".join(chunk.counters for chunk in chunks), layout="<i8")
    return WeightTable(
        [name for chunk in chunks for name in chunk.names],
        unpack_ints(b"".join(chunk.tasks for chunk in chunks), len(counters), arity),
        counters,
        unpack_floats(b"".join(chunk.weights for chunk in chunks), len(counters), len(names)),
        names,
    )
