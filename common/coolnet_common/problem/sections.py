"""What the tables of a problem file are made of."""

from typing import Annotated

from msgspec import Meta, Struct

from coolnet_common.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH, MAX_SCALE, MIN_SCALE

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Number = Annotated[float, Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
NonNegative = Annotated[float, Meta(ge=0, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Meta(ge=MIN_SCALE, le=MAX_SCALE)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=1, le=2**53)]
PerWeight = Number | dict[str, Number]


def doc(text: str) -> Meta:
    """A key's description, which becomes its comment in a written file."""
    return Meta(description=text)


class Section(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table of the problem file."""
