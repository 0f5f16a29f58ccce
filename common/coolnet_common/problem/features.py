"""The [[features]] tables of a problem file."""

from typing import Annotated

from msgspec import Meta

from coolnet_common.limits import MAX_NAME_LENGTH
from coolnet_common.problem.sections import Count, Name, Number, Positive, Section, doc


class Feature(Section, frozen=True):
    name: Name
    center: Annotated[Number, doc("A number's typical value.")] = 0.0
    scale: Annotated[Positive, doc("Its typical distance from that value.")] = 1.0
    levels: Annotated[
        tuple[Annotated[str, Meta(max_length=MAX_NAME_LENGTH)], ...],
        doc("A category's values. Each gets a weight; any other value gets none."),
    ] = ()
    limit: Annotated[Count | None, doc("New levels get a weight until there are this many.")] = None
    log_above: Annotated[
        Positive | None, doc("Use the number's logarithm, which turns straight below this.")
    ] = None

    @property
    def span(self) -> int:
        """How many weights it has."""
        return max(self.limit or 1, len(self.levels)) if self.levels else 1
