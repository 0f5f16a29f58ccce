"""The problem: what the tasks are, how they relate and how they learn.

These structs are the schema of the problem file. Their descriptions become its comments.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from coolnet_common.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH, MAX_SCALE, MIN_SCALE

FORMAT = 1

LossName = Literal[
    "absolute", "squared", "logistic", "quantile", "epsilon-insensitive", "posted-price", "gradient"
]
StructureName = Literal[
    "independent", "pooled", "shared", "hemimetric", "metric", "neighbours", "linear", "custom"
]
RuleName = Literal["adaptive", "paper"]

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Number = Annotated[float, Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
NonNegative = Annotated[float, Meta(ge=0, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Meta(ge=MIN_SCALE, le=MAX_SCALE)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=1, le=2**53)]
PerWeight = Number | dict[str, Number]


def _doc(text: str) -> Meta:
    return Meta(description=text)


class Section(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table of the problem file."""


class Tasks(Section, frozen=True):
    columns: Annotated[
        tuple[Name, ...], _doc("One column for a task per name, two for a task per ordered pair.")
    ] = ("task",)
    limit: Annotated[Count | None, _doc("Admit new names until there are this many.")] = None
    names: Annotated[tuple[Name, ...], _doc("The tasks, or the items of the pairs.")] = ()

    @property
    def capacity(self) -> int:
        """The most tasks there can ever be."""
        size = self.limit or len(self.names)
        return size * (size - 1) if len(self.columns) == 2 else size


class Target(Section, frozen=True):
    column: Annotated[Name, _doc("The column to predict.")] = "target"
    scale: Annotated[Positive | None, _doc("The target's typical distance from its centre.")] = None


class Feature(Section, frozen=True):
    name: Name
    center: Annotated[Number, _doc("A number's typical value.")] = 0.0
    scale: Annotated[Positive, _doc("Its typical distance from that value.")] = 1.0
    levels: Annotated[
        tuple[Annotated[str, Meta(max_length=MAX_NAME_LENGTH)], ...],
        _doc("A category's values. Each gets a weight; any other value gets none."),
    ] = ()


class Loss(Section, frozen=True):
    name: Annotated[LossName, _doc("What a wrong prediction costs.")] = "squared"
    quantile: Annotated[
        Annotated[float, Meta(gt=0, lt=1)] | None, _doc("The quantile to predict.")
    ] = None
    epsilon: Annotated[NonNegative | None, _doc("Errors up to this size cost nothing.")] = None
    utility: Annotated[Positive | None, _doc("What an accepted offer is worth (u).")] = None
    delta: Annotated[
        Positive | None, _doc("A refusal pushes utility / delta times as hard as an acceptance.")
    ] = None


class Constraint(Section, frozen=True):
    """lower <= sum of coefficient × weight <= upper. A bare coefficient means the intercept."""

    terms: dict[str, PerWeight]
    lower: Number | None = None
    upper: Number | None = None


class Structure(Section, frozen=True):
    name: Annotated[StructureName, _doc("How the tasks relate (S*).")] = "pooled"
    shared: Annotated[
        Count | tuple[str, ...] | None,
        _doc("The weights all tasks have in common: names, or how many of the first."),
    ] = None
    start_from_reverse: Annotated[
        bool, _doc("A pair not yet seen follows the same pair in the other direction.")
    ] = False
    distance: Annotated[NonNegative | None, _doc("How far apart neighbours may be.")] = None
    edges: Annotated[tuple[tuple[str, str], ...], _doc("The pairs of neighbouring tasks.")] = ()
    constraints: Annotated[tuple[Constraint, ...], _doc("Linear constraints on weights.")] = ()
    projection: Annotated[str | None, _doc("Your own projection, as module:function.")] = None


class Weights(Section, frozen=True):
    init: Annotated[PerWeight | None, _doc("What every task predicts before it learns.")] = None
    lower: Annotated[PerWeight | None, _doc("The least a weight may be.")] = None
    upper: Annotated[PerWeight | None, _doc("The most a weight may be (r).")] = None
    radius: Annotated[Positive | None, _doc("The greatest length of a task's weights.")] = None


class Rule(Section, frozen=True):
    name: Annotated[RuleName, _doc("How far a learner steps.")] = "adaptive"
    eta: Annotated[Positive | None, _doc("The paper's step constant.")] = None


class Coordination(Section, frozen=True):
    taper: Annotated[
        Count | None, _doc("Coordinate after each of this many events, then ever more rarely.")
    ] = None
    alpha: Annotated[Fraction | None, _doc("The chance of a round after each event.")] = None
    c_alpha: Annotated[NonNegative | None, _doc("Sets alpha = c_alpha / sqrt(horizon).")] = None
    horizon: Annotated[Count | None, _doc("The number of events expected (T).")] = None
    period: Annotated[Count | None, _doc("Coordinate after every this many events.")] = None
    steps: Annotated[tuple[Count, ...] | None, _doc("Coordinate after just these events.")] = None
    beta: Annotated[Fraction, _doc("The accuracy of projections: 1 is exact.")] = 1.0
    c_beta: Annotated[NonNegative, _doc("Scales the error that beta < 1 allows.")] = 1.0
    seed: Annotated[
        Annotated[int, Meta(ge=0, le=2**63 - 1)], _doc("Decides which events a round follows.")
    ] = 0
    weighted: Annotated[bool, _doc("False ignores experience: the paper's ablation.")] = True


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
