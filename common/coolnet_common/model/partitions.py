"""A partition of a Kafka topic is a stream, whose bookmark begins with the next offset."""

import msgspec

# At a site, this begins the name of a stream that its group reads. All sites and their coordinator
# then mean one stream by the rest of the name. Any other stream belongs to the site.
GROUP = "group/"


def partition_stream(topic: str, partition: int) -> str:
    return f"kafka:{topic}:{partition}"


def partition_of(stream: str) -> tuple[str, int] | None:
    kind, _, rest = stream.partition(":")
    topic, _, number = rest.rpartition(":")
    return (
        (topic, int(number))
        if kind == "kafka" and number.isdecimal() and len(number) < 10
        else None
    )


class _Start(msgspec.Struct, array_like=True):
    offset: int = 0


def offset_of(bookmark: bytes) -> int:
    try:
        return max(msgspec.msgpack.decode(bookmark, type=_Start).offset, 0)
    except msgspec.DecodeError:  # there is none yet, or it is another program's
        return 0
