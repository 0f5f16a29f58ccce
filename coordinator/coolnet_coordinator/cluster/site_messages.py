"""Conversion between what sites exchange and the messages of site.proto."""

import hashlib
from collections.abc import Iterator, Sequence

from msgspec.structs import asdict, replace

from coolnet_common.limits import CHUNK_BYTES, MAX_NAME_LENGTH
from coolnet_common.problem.file import encode_problem
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.sharing.changes import Cursor
from coolnet_coordinator.sharing.records import Head, Share, Update
from coolnet_proto.v1 import site_pb2 as pb

COPY_KEY = "coolnet-copy"

_GAIN = (
    *("previous", "tasks", "before", "after"),
    *("common_before", "common_after", "effects_before", "effects_after", "error_size"),
)
_PART_BYTES = CHUNK_BYTES // 5  # of each of a chunk's five fields
_PART_NAMES = _PART_BYTES // (4 * MAX_NAME_LENGTH + 4)


def problem_digest(problem: Problem) -> bytes:
    """The same after tasks.limit is raised, as that changes no result."""
    unlimited = replace(problem, tasks=replace(problem.tasks, limit=None))
    return hashlib.sha256(encode_problem(unlimited)).digest()


def head_to_message(head: Head) -> pb.Head:
    return pb.Head(**asdict(head))


def head_from(message: pb.Head) -> Head:
    return Head(message.name, message.folder, message.number, message.token)


def cursor_from(message: pb.Cursor) -> Cursor:
    return Cursor(message.epoch, message.moment, message.tasks)


def share_to_message(share: Share, digest: bytes, round: bool) -> pb.SiteShareRequest:
    gain = {field: getattr(share, field) for field in _GAIN}
    head = head_to_message(share.head)
    return pb.SiteShareRequest(
        head=head, problem_digest=digest, names=share.names, round=round, divisible=True, **gain
    )


def share_from_message(message: pb.SiteShareRequest) -> Share:
    gain = {field: getattr(message, field) for field in _GAIN}
    return Share(head_from(message.head), names=list(message.names), round=message.round, **gain)


def update_to_messages(update: Update, cursor: Cursor) -> Iterator[pb.ReceiveChunk]:
    longest = max(map(len, (update.common, update.tasks, update.own, update.effects)))
    for k in range(max(longest // _PART_BYTES, len(update.names) // _PART_NAMES) + 1):
        part = slice(k * _PART_BYTES, (k + 1) * _PART_BYTES)
        yield pb.ReceiveChunk(
            cursor=None if k else pb.Cursor(**cursor._asdict()),
            common=update.common[part],
            names=update.names[k * _PART_NAMES : (k + 1) * _PART_NAMES],
            tasks=update.tasks[part],
            own=update.own[part],
            effects=update.effects[part],
        )


def update_from_messages(chunks: Sequence[pb.ReceiveChunk]) -> Update:
    return Update(
        b"".join(chunk.common for chunk in chunks),
        [name for chunk in chunks for name in chunk.names],
        b"".join(chunk.tasks for chunk in chunks),
        b"".join(chunk.own for chunk in chunks),
        b"".join(chunk.effects for chunk in chunks),
    )
