"""What a coordinator tells its callers."""

from dataclasses import dataclass
from typing import NamedTuple, TypedDict

from msgspec import Struct

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.events import Dates, Totals


@dataclass(frozen=True)
class Prediction:
    """A served prediction, and the id to bring its outcome back with."""

    id: str
    value: float


class WeightTable(NamedTuple):
    """Task i is `names[codes[i]]`, has seen `counters[i]` events and has weights `values[i]`.

    The room for levels that are yet to come is left out.
    """

    names: list[str]
    codes: Ints
    counters: Ints
    values: Floats
    weight_names: list[str]


class Forecasts(NamedTuple):
    """A row for each event: its prediction as users see it, then its interval if one was asked."""

    values: Floats
    warnings: list[str]


class SiteStatus(TypedDict):
    """A site, as its coordinator sees it."""

    name: str
    events: int
    shares: int
    seconds_since_heard: float | None
    shut_out: bool
    set_aside: bool
    set_aside_events: int


class SharingStatus(TypedDict):
    """A site, as it sees itself."""

    name: str
    shares: int
    unshared_events: int
    held_events: int
    hold_back: int
    seconds_since_sync: float | None
    trouble: str | None
    refused: bool
    set_aside: bool
    declined_tasks: int
    rejoins: int
    lost_events: int
    last_rejoin: str | None
    reading_trouble: str | None


class PartitionStatus(TypedDict):
    """A partition of a topic, as a coordinator or its owner sees it."""

    topic: str
    partition: int
    owner: str | None
    offset: int
    lag: int | None
    skipped_rows: int
    trouble: str | None


class Status(Struct, frozen=True):
    """The fields of the Status message in coordinator.proto."""

    totals: Totals
    tasks: int = 0
    tasks_seen: int = 0
    open_predictions: int = 0
    learners: int = 0
    learners_expected: int = 0
    backlog: int = 0
    stalled: bool = False
    recent_mean_loss: float | None = None
    seconds_since_event: float | None = None
    projection_seconds: float = 0.0
    gap: float = 0.0
    learner_bytes: int = 0
    diverged: bool = False
    sites: list[SiteStatus] = []
    site: SharingStatus | None = None
    short_rounds: int = 0
    replaying: bool = False
    task_limit: int = 0
    waiting_events: int = 0
    certificate_seconds_left: float | None = None
    missing_features: list[str] = []
    dates: Dates | None = None
    partitions: list[PartitionStatus] = []
