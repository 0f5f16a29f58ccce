"""The [[features]] tables of a problem file."""

from collections.abc import Iterable
from typing import Annotated, Literal

from msgspec import Meta

from coolnet_common.limits import MAX_NAME_LENGTH
from coolnet_common.problem.sections import Count, Name, Number, Positive, Section, doc

Spelling = Literal["iso", "dmy", "mdy", "ymd", "time", "serial", "unix", "year"]
Wave = Literal["sin1", "cos1", "sin2", "cos2", "sin3", "cos3", "sin4", "cos4"]


class Feature(Section, frozen=True):
    name: Name
    center: Annotated[Number, doc("A number's typical value.")] = 0.0
    scale: Annotated[Positive, doc("A number's typical distance from its centre.")] = 1.0
    levels: Annotated[
        tuple[Annotated[str, Meta(max_length=MAX_NAME_LENGTH)], ...],
        doc("A category's values, each of which gets a weight."),
    ] = ()
    limit: Annotated[
        Count | None, doc("A category's new levels get a weight until there are this many.")
    ] = None
    log_above: Annotated[
        Positive | None, doc("Use the number's logarithm, which turns straight below this.")
    ] = None
    date: Annotated[Name | None, doc("The column of dates that this feature is a part of.")] = None
    spelling: Annotated[
        Spelling | None,
        doc("How dates are written: iso, dmy, mdy, ymd, time, serial, unix or year."),
    ] = None
    part: Annotated[
        Literal["weekday", "hour", "season", "time"] | None,
        doc("Which part of the date: weekday, hour or season; or time, for the clock of a series."),
    ] = None
    wave: Annotated[
        Wave | None, doc("A sine or cosine, and how often it repeats in a day or a year.")
    ] = None
    constant: Annotated[
        bool, doc("It never changes within a task, so the level of a series accounts for it.")
    ] = False

    def __post_init__(self) -> None:
        if (self.date is None) != (self.part is None):
            raise ValueError("date and part go together")
        if (self.wave is None) == (self.part in ("hour", "season")):
            raise ValueError("wave goes with the parts hour and season, which need it")
        if self.part and bool(self.levels) != (self.part == "weekday"):
            raise ValueError("of the parts of a date, weekday alone has levels, and needs them")

    @property
    def source(self) -> str:
        """The column that it is read from."""
        return self.date or self.name

    @property
    def span(self) -> int:
        """How many weights it has."""
        return max(self.limit or 1, len(self.levels)) if self.levels else 1


def width_of(features: Iterable[Feature]) -> int:
    """How many weights a task has, with its intercept."""
    return 1 + sum(feature.span for feature in features)


def all_missing(features: tuple[Feature, ...]) -> list[float]:
    """The features of an event that has none: no level of a category, and no number."""
    return [-1.0 if feature.levels else float("nan") for feature in features]
