"""The part of `cool replay` that reads a stream which need not end."""

import signal
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from coolnet._cli.options import option, options, show
from coolnet._cli.problem_options import reading_from
from coolnet_common.errors import InputError

if TYPE_CHECKING:
    from coolnet._api.backends.remote import Remote
    from coolnet._runs.follow import Follower
    from coolnet._tables.feeds.base import Feed

_KAFKA = "kafka://"

topic_options = options(
    option("--kafka-config", metavar="FILE", help="librdkafka's settings, as name=value lines."),
    option(
        "--skip-unusable", is_flag=True, help="Go on with a topic, however little of it is usable."
    ),
    option(
        "--skip-new-tasks", is_flag=True, help="Drop a followed stream's events past tasks.limit."
    ),
)
feed_options = options(
    option("--follow", is_flag=True, help="Learn rows as they reach a pipe or a growing file."),
    option("--partitions", metavar="0,1@OFFSET", help="Read just these partitions of a topic."),
    topic_options,
)


def check_feed_flags(stream: str, again: bool, flags: dict[str, Any]) -> bool:
    """Refuse flags that do not suit the stream, and say whether it is to be followed."""
    is_topic = stream.startswith(_KAFKA)
    for flag in ("partitions", "kafka_config", "skip_unusable"):
        if flags[flag] and not is_topic:
            raise InputError(f"--{flag.replace('_', '-')} is for kafka://HOST:PORT/TOPIC")
    if not (is_topic or flags["follow"]):
        if flags["skip_new_tasks"]:
            raise InputError("--skip-new-tasks is for a topic, or a stream with --follow")
        return False
    if again:
        raise InputError("--again is for a stream that ends; a new --name learns this one anew")
    for flag in ("sort_by", "sheet"):
        if flags[flag]:
            raise InputError(f"--{flag.replace('_', '-')} is for a stream that ends")
    if flags["format"] == "parquet" or (is_topic and flags["format"] not in (None, "jsonl")):
        raise InputError(f"--format {flags['format']} does not suit a stream that is followed")
    if is_topic:
        from coolnet._tables.feeds.broker import check_installed, parse_url

        parse_url(stream)
        check_installed()
    return True


def follow_stream(
    stream: str,
    cluster: "Remote",
    name: str | None,
    as_json: bool,
    batch_size: int | None,
    wait: float,
    flags: dict[str, Any],
) -> None:
    """However it ends, say how far it came. `wait` is for a broker's first answer."""
    from coolnet._api.status import require_finite
    from coolnet._report.summary import describe_stream
    from coolnet._runs.follow import Follower, Policy

    policy = Policy(flags["strict"], flags["skip_unusable"], flags["skip_new_tasks"])
    follower = Follower(cluster, policy, batch_size)
    with _on_signal(follower.stop):
        if stream.startswith(_KAFKA):
            feed = _open_topic(stream, cluster, follower, name, wait, flags)
        else:
            feed = _open_text(stream, cluster, follower, name, flags)
        with closing(feed):
            try:
                follower.follow(feed)
            finally:
                summary = follower.summary(feed)
                for each in summary.get("partitions", ()):
                    removed = f", after {each['removed']:,} were removed" * bool(each["removed"])
                    place = f"Partition {each['partition']} goes on at offset {each['offset']}"
                    click.echo(f"{place}{removed}.", err=True)
                show(summary, as_json, describe_stream)
    require_finite(summary)


def _open_topic(
    url: str,
    cluster: "Remote",
    follower: "Follower",
    name: str | None,
    wait: float,
    flags: dict[str, Any],
) -> "Feed":
    from coolnet._tables.feeds.broker import Broker, parse_url
    from coolnet._tables.feeds.reader import Reader
    from coolnet._tables.feeds.topic import Topic, parse_partitions

    servers, topic = parse_url(url)
    stated = parse_partitions(flags["partitions"]) if flags["partitions"] is not None else {}
    reader = Reader(cluster.problem, reading_from(flags), topic, Topic.unit)
    broker = Broker(servers, flags["kafka_config"])
    try:
        feed = Topic(broker, reader, name or topic, stated, follower.recall)
        feed.start(wait, follower.stopping)
    except BaseException:
        broker.disconnect()
        raise
    return feed


def _open_text(
    stream: str, cluster: "Remote", follower: "Follower", name: str | None, flags: dict[str, Any]
) -> "Feed":
    """Under a name it is the stream that a plain replay sends, so either continues the other."""
    from coolnet._runs.replay import find_pass
    from coolnet._tables.feeds.growing import Growing
    from coolnet._tables.feeds.pipe import Pipe
    from coolnet._tables.feeds.reader import Reader

    path = Path(stream)
    shown = "standard input" if stream == "-" else stream
    reader = Reader(cluster.problem, reading_from(flags), shown, Pipe.unit)
    if stream == "-" or path.is_fifo() or path.is_char_device():
        known_as, _ = find_pass(cluster, name or uuid.uuid4().hex, again=False)
        follower.recall(known_as)
        return Pipe(stream, reader, known_as, follower.stopping)
    known_as, _ = find_pass(cluster, name or str(path.parent.resolve() / path.name), again=False)
    return Growing(path, reader, known_as, follower.recall, named=bool(name))


@contextmanager
def _on_signal(stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM asks to stop, and a second has its usual effect."""
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def ask(*_: object) -> None:
        restore()
        stop()

    for number in usual:
        signal.signal(number, ask)
    try:
        yield
    finally:
        restore()
