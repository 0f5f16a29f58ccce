"""The problem: what the tasks are, how they relate and how they learn.

These structs are the schema of the problem file. Their descriptions become its comments.
"""

from typing import Annotated, Literal

from msgspec import Meta

from coolnet_common.problem.features import Feature
from coolnet_common.problem.sections import (
    Count,
    Fraction,
    Name,
    NonNegative,
    Number,
    PerWeight,
    Positive,
    Section,
    doc,
)

LossName = Literal[
    "absolute", "squared", "logistic", "quantile", "epsilon-insensitive", "posted-price", "gradient"
]
StructureName = Literal[
    "independent", "pooled", "shared", "hemimetric", "metric", "neighbours", "linear", "custom"
]
RuleName = Literal["filter", "series", "adaptive", "paper"]
Silence = Literal["unknown", "no", "yes"]
Step = Literal["hour", "day", "week", "month", "quarter", "year"]
Weekday = Literal["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


class Tasks(Section, frozen=True):
    columns: Annotated[
        tuple[Name, ...], doc("One column for a task per name, two for a task per ordered pair.")
    ] = ("task",)
    limit: Annotated[Count | None, doc("Admit new names until there are this many.")] = None
    names: Annotated[tuple[Name, ...], doc("The tasks, or the items of the pairs.")] = ()
    crossed: Annotated[
        bool, doc("A task for each combination of the columns' values, in place of pairs.")
    ] = False

    @property
    def pairs(self) -> bool:
        return len(self.columns) == 2 and not self.crossed

    @property
    def capacity(self) -> int:
        """The most tasks there can ever be."""
        size = self.limit or len(self.names)
        return size * (size - 1) if self.pairs else size


class Target(Section, frozen=True):
    column: Annotated[Name, doc("The column to predict.")] = "target"
    scale: Annotated[Positive | None, doc("The target's typical distance from its centre.")] = None
    log_above: Annotated[
        NonNegative | None, doc("Learn the target's logarithm, which turns straight below this.")
    ] = None
    classes: Annotated[
        tuple[Name, Name] | None, doc("The words for 0 and for 1, under the logistic loss.")
    ] = None


class Time(Section, frozen=True):
    """The clock of the series rule."""

    column: Annotated[Name, doc("The column of dates.")]
    step: Annotated[Step, doc("The time from one row of a task to its next.")]
    stride: Annotated[
        Annotated[int, Meta(ge=1, le=1000)], doc("Rows lie this many of those steps apart.")
    ] = 1
    origin: Annotated[
        Name | None, doc("One of the dates, as 2030-12-31 or 2030-12-31T23:00. The rest follow it.")
    ] = None
    zone: Annotated[
        Name | None, doc("Times with an offset are read on this clock: Europe/Paris, or +01:00.")
    ] = None
    days: Annotated[tuple[Weekday, ...], doc("Forecast only these days of the week.")] = ()
    hours: Annotated[
        tuple[Annotated[int, Meta(ge=0, le=23)], ...], doc("Forecast only these hours of the day.")
    ] = ()


class Loss(Section, frozen=True):
    name: Annotated[LossName, doc("What a wrong prediction costs.")] = "squared"
    quantile: Annotated[
        Annotated[float, Meta(gt=0, lt=1)] | None, doc("The quantile to predict.")
    ] = None
    epsilon: Annotated[NonNegative | None, doc("Errors up to this size cost nothing.")] = None
    utility: Annotated[Positive | None, doc("What an accepted offer is worth (u).")] = None
    delta: Annotated[
        Positive | None, doc("A refusal pushes utility / delta times as hard as an acceptance.")
    ] = None


class Constraint(Section, frozen=True):
    """lower <= sum of coefficient × weight <= upper. A bare coefficient means the intercept."""

    terms: dict[str, PerWeight]
    lower: Number | None = None
    upper: Number | None = None


class Structure(Section, frozen=True):
    name: Annotated[StructureName, doc("How the tasks relate (S*).")] = "pooled"
    shared: Annotated[
        Count | tuple[str, ...] | None,
        doc("The weights all tasks have in common: names, or how many of the first."),
    ] = None
    start_from_reverse: Annotated[
        bool, doc("A pair not yet seen follows the same pair in the other direction.")
    ] = False
    distance: Annotated[NonNegative | None, doc("How far apart neighbours may be.")] = None
    edges: Annotated[tuple[tuple[str, str], ...], doc("The pairs of neighbouring tasks.")] = ()
    constraints: Annotated[tuple[Constraint, ...], doc("Linear constraints on weights.")] = ()
    projection: Annotated[str | None, doc("Your own projection, as module:function.")] = None

    @property
    def has_triangles(self) -> bool:
        return self.name in ("hemimetric", "metric")


class Weights(Section, frozen=True):
    init: Annotated[PerWeight | None, doc("What every task predicts before it learns.")] = None
    lower: Annotated[PerWeight | None, doc("The least a weight may be.")] = None
    upper: Annotated[PerWeight | None, doc("The most a weight may be (r).")] = None
    radius: Annotated[Positive | None, doc("The greatest length of a task's weights.")] = None


class Rule(Section, frozen=True):
    name: Annotated[RuleName, doc("How far a learner steps.")] = "adaptive"
    eta: Annotated[Positive | None, doc("The paper's step constant.")] = None
    noise: Annotated[
        Positive | None, doc("A first guess at the noise's variance, over target.scale².")
    ] = None
    drift: Annotated[
        Positive | None,
        doc("A first guess at a task's drift in one event, as a share of the noise."),
    ] = None
    level_drift: Annotated[
        Positive | None,
        doc("A first guess at a level's drift in one event, as a share of the noise."),
    ] = None
    own_intercept: Annotated[
        Positive | None,
        doc("A first guess at the variance of tasks' intercepts, over target.scale²."),
    ] = None
    own_slopes: Annotated[
        Positive | None,
        doc("The variance that a task's own slopes and levels add, over target.scale²."),
    ] = None
    dense: Annotated[
        Count | None, doc("How many weights may have a full covariance; the rest have none.")
    ] = None


class Coordination(Section, frozen=True):
    taper: Annotated[
        Count | None, doc("Coordinate after each of this many events, then ever more rarely.")
    ] = None
    alpha: Annotated[Fraction | None, doc("The chance of a round after each event.")] = None
    c_alpha: Annotated[NonNegative | None, doc("Sets alpha = c_alpha / sqrt(horizon).")] = None
    horizon: Annotated[Count | None, doc("The number of events expected (T).")] = None
    period: Annotated[Count | None, doc("Coordinate after every this many events.")] = None
    steps: Annotated[tuple[Count, ...] | None, doc("Coordinate after just these events.")] = None
    beta: Annotated[Fraction | None, doc("The accuracy of projections: 1 is exact.")] = 1.0
    c_beta: Annotated[NonNegative, doc("Scales the error that beta < 1 allows.")] = 1.0
    seed: Annotated[
        Annotated[int, Meta(ge=0, le=2**63 - 1)], doc("Decides which events a round follows.")
    ] = 0
    weighted: Annotated[bool, doc("False ignores experience: the paper's ablation.")] = True


class Feedback(Section, frozen=True):
    """With this table, outcomes are learned in the order of their predictions."""

    wait_seconds: Annotated[Positive | None, doc("Wait for an outcome this long.")] = None
    wait_predictions: Annotated[
        Count | None, doc("Or until this many more predictions have been served.")
    ] = None
    silence: Annotated[Silence, doc("What no outcome by then means.")] = "unknown"


class Expiry(Section, frozen=True):
    """With this table, a task that is not listed is forgotten once it is idle."""

    idle_events: Annotated[
        Count | None, doc("Forget a task that had none of the last so many events.")
    ] = None
    idle_steps: Annotated[
        Count | None, doc("Or one that has had no row for more than so many steps of [time].")
    ] = None


class Problem(Section, frozen=True):
    """Everything that, with the order of events, decides the weights."""

    tasks: Tasks
    target: Target = Target()
    loss: Loss = Loss()
    structure: Structure = Structure()
    weights: Weights = Weights()
    rule: Rule = Rule()
    coordination: Coordination = Coordination()
    features: tuple[Feature, ...] = ()
    format: int = 1
    time: Time | None = None
    feedback: Feedback | None = None
    expiry: Expiry | None = None
