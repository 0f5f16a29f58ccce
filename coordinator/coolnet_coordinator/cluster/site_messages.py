"""Conversion between what sites exchange and the messages of site.proto."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import asdict

from coolnet_common.limits import CHUNK_BYTES, MAX_BOOKMARK_BYTES, MAX_NAME_LENGTH
from coolnet_coordinator.sharing.changes import Cursor
from coolnet_coordinator.sharing.records import (
    Head,
    Owned,
    Place,
    Reading,
    Roll,
    Share,
    Standing,
    Update,
)
from coolnet_proto.v1 import site_pb2 as pb

STALE_KEY, COPY_KEY = "coolnet-stale", "coolnet-copy"
MIGRATED_KEY = "coolnet-migrated"  # holds the digest of the present problem, in hexadecimal

_GAIN = (
    *("previous", "serials", "tasks", "before", "after"),
    *("common_before", "common_after", "effects_before", "effects_after", "error_size"),
)
_PART_BYTES = CHUNK_BYTES // 8  # of each of a chunk's eight fields
_PART_NAMES = _PART_BYTES // (4 * MAX_NAME_LENGTH + 4)
_PART_PLACES = CHUNK_BYTES // (4 * MAX_NAME_LENGTH + MAX_BOOKMARK_BYTES + 64)


def head_to_message(head: Head) -> pb.Head:
    return pb.Head(**asdict(head))


def head_from(message: pb.Head) -> Head:
    return Head(message.name, message.folder, message.number, message.token)


def cursor_from(message: pb.Cursor) -> Cursor:
    return Cursor(message.epoch, message.moment, message.tasks)


def _place_from(message: pb.Place) -> Place:
    return Place(message.events, message.finished, message.checksum, message.bookmark)


def _place_to_message(stream: str, place: Place) -> pb.Place:
    return pb.Place(stream=stream, **asdict(place))


def places_to_messages(places: dict[str, Place]) -> Iterator[list[pb.Place]]:
    """As many at a time as are sure to fit in a chunk."""
    every = [_place_to_message(*each) for each in places.items()]
    return (every[start : start + _PART_PLACES] for start in range(0, len(every), _PART_PLACES))


def places_from(chunks: Iterable[pb.JoinChunk | pb.ReceiveChunk]) -> dict[str, Place]:
    return {place.stream: _place_from(place) for chunk in chunks for place in chunk.places}


def standing_to_messages(standing: Standing) -> Iterator[pb.JoinChunk]:
    yield pb.JoinChunk(
        **asdict(standing) | {"former": head_to_message(standing.former), "places": []}
    )
    yield from (pb.JoinChunk(places=part) for part in places_to_messages(standing.places))


def standing_from_messages(chunks: Sequence[pb.JoinChunk]) -> Standing:
    first = chunks[0]
    counts = first.former_events, first.events, first.unshared_events
    return Standing(head_from(first.former), *counts, first.placed, places_from(chunks))


def reading_to_message(reading: Reading) -> pb.Reading:
    return pb.Reading(**asdict(reading) | {"owned": [pb.Owned(**asdict(o)) for o in reading.owned]})


def reading_from(message: pb.Reading) -> Reading:
    owned = (
        Owned(**{f.name: value for f, value in o.ListFields()} | {"partition": o.partition})
        for o in message.owned
    )
    return Reading(
        message.topic[:MAX_NAME_LENGTH], message.seconds, message.partitions, tuple(owned)
    )


def share_to_message(share: Share, digest: bytes, round: bool, topic: str) -> pb.SiteShareRequest:
    moves = [
        pb.Move(start=_place_to_message(stream, start), end=_place_to_message(stream, end))
        for stream, (start, end) in (share.moves or {}).items()
    ]
    return pb.SiteShareRequest(
        head=head_to_message(share.head),
        problem_digest=digest,
        names=share.names,
        round=round,
        divisible=True,
        placed=share.moves is not None,
        moves=moves,
        unshared_events=share.unshared,
        topic=topic,
        **{field: getattr(share, field) for field in _GAIN},
    )


def share_from_message(message: pb.SiteShareRequest) -> Share:
    moves = {m.end.stream: (_place_from(m.start), _place_from(m.end)) for m in message.moves}
    return Share(
        head_from(message.head),
        names=list(message.names),
        round=message.round,
        moves=moves if message.placed else None,
        unshared=message.unshared_events,
        topic=message.topic[:MAX_NAME_LENGTH],
        **{field: getattr(message, field) for field in _GAIN},
    )


def update_to_messages(update: Update, cursor: Cursor) -> Iterator[pb.ReceiveChunk]:
    roll = update.roll or Roll()
    packed = update.common, update.tasks, update.own, update.effects, roll.serials, roll.erased
    longest, most = max(map(len, packed)), max(len(update.names), len(roll.names))
    for k in range(max(longest // _PART_BYTES, most // _PART_NAMES) + 1):
        names = slice(k * _PART_NAMES, (k + 1) * _PART_NAMES)
        part = slice(k * _PART_BYTES, (k + 1) * _PART_BYTES)
        yield pb.ReceiveChunk(
            cursor=None if k else pb.Cursor(**cursor._asdict()),
            keeps_places=not k,
            common=update.common[part],
            names=update.names[names],
            tasks=update.tasks[part],
            own=update.own[part],
            effects=update.effects[part],
            roll_names=roll.names[names],
            roll_serials=roll.serials[part],
            whole_roll=roll.whole and not k,
            erased=roll.erased[part],
        )


def update_from_messages(chunks: Sequence[pb.ReceiveChunk]) -> Update:
    return Update(
        b"".join(chunk.common for chunk in chunks),
        [name for chunk in chunks for name in chunk.names],
        b"".join(chunk.tasks for chunk in chunks),
        b"".join(chunk.own for chunk in chunks),
        b"".join(chunk.effects for chunk in chunks),
        Roll(
            [name for chunk in chunks for name in chunk.roll_names],
            b"".join(chunk.roll_serials for chunk in chunks),
            chunks[0].whole_roll,
            b"".join(chunk.erased for chunk in chunks),
        ),
    )
