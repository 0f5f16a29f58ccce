"""A connection to Kafka: its address, librdkafka's settings, and a log that holds no secret."""

import logging
import re
import time
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import structlog

from coolnet_common.errors import InputError, UnavailableError, suggest
from coolnet_common.text import read_text

if TYPE_CHECKING:
    from confluent_kafka import KafkaError

_URL = re.compile(r"kafka://([\w.:,\[\]-]+)/([A-Za-z0-9._-]{1,249})")
_SETTING = re.compile(r"([a-z][a-z0-9_]*(?:\.[a-z0-9_]+)+|debug|acks|retries|log_level)\s*=\s*(.*)")
_SECRET = re.compile(r"password|passphrase|secret|\.pem$|\.config$|token(?!\.endpoint)")
_DEFAULTS = {
    "group.id": "coolnet",  # which the client requires, even if no group is joined
    "client.id": "coolnet",
    "check.crcs": "true",  # as Kafka's own client does
    "fetch.wait.max.ms": "100",
    "fetch.queue.backoff.ms": "10",  # a full queue otherwise stops fetching for a second
    "queued.max.messages.kbytes": "16384",
}
# Offsets are the ledger's alone, and one that the broker no longer has must be heard of.
_FIXED = {
    "enable.auto.commit": "false",
    "enable.partition.eof": "false",
    "auto.offset.reset": "error",
    "allow.auto.create.topics": "false",
}
_PROBING = {"enable.partition.eof": "true", "fetch.wait.max.ms": "5"}
_ASK_SECONDS = 2.0
_FETCH_SECONDS = 15.0
_QUIET_SECONDS = 30.0
# librdkafka calls any login that breaks off a failed one, and tells the causes apart only in words.
_BROKEN_OFF = re.compile(r"Local: (Broker|Timed out|Host res|All broker)|Disconnected")


def check_installed() -> None:
    try:
        import confluent_kafka  # noqa: F401
    except ImportError:
        raise InputError(
            "reading from Kafka needs confluent-kafka: pip install 'coolnet[kafka]'"
        ) from None


def parse_url(url: str) -> tuple[str, str]:
    """Return the brokers and the topic. An error does not repeat what may hold a password."""
    if not (match := _URL.fullmatch(url)):
        raise InputError(
            "a topic is written kafka://HOST:PORT/TOPIC, with commas between several brokers; "
            "a user, a password and other settings go in the file of --kafka-config"
        )
    return match[1], match[2]


def read_settings(path: str) -> dict[str, str]:
    settings = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if match := _SETTING.fullmatch(line):
            settings[match[1]] = match[2]
        elif line and not line.startswith("#"):
            raise InputError(f"{path}, line {number} is not a librdkafka setting, as name=value")
    return settings


class Broker(logging.Handler):
    """`consumer` is confluent-kafka's. Whatever it says passes `told` before a user sees it.

    `interrupted` is set when it loses a connection, for the caller to clear.
    """

    def __init__(
        self, servers: str, settings_file: str | None, defaults: dict[str, str] | None = None
    ) -> None:
        super().__init__()
        import confluent_kafka
        from confluent_kafka.admin import AdminClient

        self.interrupted = self._tells_ids = False
        self.kafka, self._servers = confluent_kafka, servers
        stated = read_settings(settings_file) if settings_file else {}
        secrets = {value for name, value in stated.items() if value and _SECRET.search(name)}
        secrets |= {part for value in secrets for part in re.findall(r'="?([^\s";]{4,})', value)}
        self._secrets = sorted(secrets, key=len, reverse=True)
        self._trouble = "it does not answer"
        self._refusal: str | None = None
        self._said: set[str] = set()
        self._since = time.monotonic()
        logger = logging.Logger("librdkafka")
        logger.addHandler(self)
        ours = {"bootstrap.servers": servers, "logger": logger, "error_cb": self._note}
        settings: dict[str, Any] = _DEFAULTS | (defaults or {}) | stated | _FIXED | ours
        self.settings = settings
        try:
            self._connect()
            # It would warn of each setting that is only for consumers.
            self.admin = AdminClient(settings | {"log_level": 0, "error_cb": lambda _: None})
        except confluent_kafka.KafkaException as error:
            raise InputError(f"{settings_file or servers}: {self.told(error.args[0])}") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"{settings_file}: {self._hidden(str(error))}") from None

    def _connect(self) -> None:
        self.consumer = self.kafka.Consumer(self.settings)
        self._probe = self.kafka.Consumer(self.settings | _PROBING)

    def reconnect(self) -> None:
        """librdkafka goes on fetching a topic by its old id, and can crash on the answer."""
        self.disconnect()
        self._connect()

    def disconnect(self) -> None:
        self.consumer.close()
        self._probe.close()

    def told(self, error: "KafkaError") -> str:
        return self._hidden(error.str())

    def emit(self, record: logging.LogRecord) -> None:
        text = self._hidden(record.getMessage())
        if record.levelno >= logging.WARNING:
            self.warn(re.sub(r"^.*?\[thrd:[^]]*\]: | \(after \d+ms.*", "", text))
        else:
            structlog.get_logger().debug(f"Kafka: {text}")

    def warn(self, text: str) -> None:
        """librdkafka tries again many times a second, and says the same each time."""
        if time.monotonic() > self._since + _QUIET_SECONDS:
            self._said, self._since = set(), time.monotonic()
        if text not in self._said:
            self._said.add(text)
            structlog.get_logger().warning(f"Kafka: {text}")

    def require_welcome(self) -> None:
        """Raise if the brokers have said what no waiting will mend."""
        if self._refusal:
            raise InputError(f"Kafka at {self._servers} refuses: {self._refusal}")

    def partitions(self, topic: str, wait: float, stopping: Callable[[], bool]) -> list[int]:
        """All topics are asked for, as some brokers create one that is asked for by name."""
        give_up = time.monotonic() + wait
        while True:
            try:
                cluster = self.consumer.list_topics(timeout=_ASK_SECONDS)
                break
            except self.kafka.KafkaException:
                self.consumer.poll(0.1)  # which calls `_note`; nothing is assigned yet
            self.require_welcome()
            if stopping():
                return []
            if time.monotonic() > give_up:
                raise UnavailableError(
                    f"Kafka at {self._servers} is unavailable: {self._trouble}"
                    + f"; gave up after {wait:g} s" * bool(wait)
                )
        self._tells_ids = cluster.controller_id in cluster.brokers  # which is the one to be asked
        if topic not in (topics := cluster.topics):
            raise InputError(
                f"Kafka at {self._servers} shows no topic {topic!r}; {suggest(topic, topics)}"
            )
        return sorted(topics[topic].partitions)

    def topic_id(self, topic: str) -> str | None:
        """The random id that a topic has since Kafka 2.8, or else "". None if nobody answers."""
        if not self._tells_ids:
            return ""
        self.admin.poll(0)  # or what these two have to say would pile up
        self._probe.poll(0)
        names = self.kafka.TopicCollection([topic])
        try:
            found = self.admin.describe_topics(names, request_timeout=_ASK_SECONDS)[topic].result()
        except self.kafka.KafkaException as error:
            self.warn(f"{topic}: {self.told(error.args[0])}")
            return None
        return str(found.topic_id) if found.topic_id.get_most_significant_bits() else ""

    def watermarks(self, topic: str, partition: int) -> tuple[int, int]:
        """The oldest offset and the next. Raises `UnavailableError` if there is no answer."""
        try:
            place = self.kafka.TopicPartition(topic, partition)
            low, high = self._probe.get_watermark_offsets(place, _ASK_SECONDS)
        except (self.kafka.KafkaException, TypeError):  # It gives None when the time is up.
            raise UnavailableError from None
        return low, high

    def look(
        self, topic: str, partition: int, high: int, start: int, stop: int
    ) -> tuple[dict[int, int], bool]:
        """A `trail.Look`, which leaves the consumer where it is.

        Some brokers say nothing to a fetch past their end, so past `high` silence is the answer.
        """
        found, codes = dict[int, int](), self.kafka.KafkaError
        self._probe.assign([self.kafka.TopicPartition(topic, partition, start)])
        try:
            while True:
                message = self._probe.poll(_FETCH_SECONDS if start < high else _ASK_SECONDS)
                if message is None:
                    break
                offset, error = message.offset() or 0, message.error()
                if error and error.code() in (codes._PARTITION_EOF, codes._AUTO_OFFSET_RESET):
                    return found, error.code() == codes._PARTITION_EOF and offset >= stop
                if not error:
                    found[offset] = zlib.crc32(message.value() or b"")
                    if (start := offset + 1) >= stop:
                        return found, True
        finally:
            self._probe.unassign()
        if start < high:
            raise UnavailableError
        return found, False

    def _note(self, error: "KafkaError") -> None:
        codes = self.kafka.KafkaError
        self.interrupted |= error.code() in (codes._TRANSPORT, codes._ALL_BROKERS_DOWN)
        denied = error.code() == codes._AUTHENTICATION and not _BROKEN_OFF.search(error.str())
        if error.fatal() or denied:
            self._refusal = self.told(error)
        elif error.code() != codes._ALL_BROKERS_DOWN:
            self._trouble = self.told(error)

    def _hidden(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[hidden]")
        return text
