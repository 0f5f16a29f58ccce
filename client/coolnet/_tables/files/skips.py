"""The account of the rows that could not be used."""

from collections import Counter
from dataclasses import dataclass, field

from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError

_LINES_KEPT = _REASONS_TOLD = 5


@dataclass
class _Tally:
    found: str | None
    count: int = 0
    lines: list[int] = field(default_factory=list)


class Skips:
    """Counts unusable rows by reason. If `strict`, the first one is an error instead."""

    def __init__(self, strict: bool = False) -> None:
        self.strict = strict
        self._tallies: dict[str, _Tally] = {}
        self.by_column: Counter[str] = Counter()  # the rows that each column has cost
        self._file = "the stream"
        self._unit = "line"

    @property
    def total(self) -> int:
        """The number of rows skipped."""
        return sum(tally.count for tally in self._tallies.values())

    def locate(self, file: str, unit: str) -> None:
        """Say which file the rows are in, and what its places are called."""
        self._file, self._unit = file, unit

    def add(self, reason: str, lines: Ints, found: str | None = None, column: str = "") -> None:
        """Count the rows on `lines`. `found` is what the first of them holds, in `column`."""
        if not len(lines):
            return
        if self.strict:
            shown = "" if found is None else f": found {excerpt(found)}"
            raise InputError(
                f"{self._file}, {self._unit} {lines.min()}: {reason}{shown} "
                "(without --strict, such rows are skipped and counted)"
            )
        tally = self._tallies.setdefault(reason, _Tally(found))
        tally.count += len(lines)
        tally.lines = sorted(tally.lines + lines[:_LINES_KEPT].tolist())[:_LINES_KEPT]

    def as_json(self) -> list[dict[str, object]]:
        """Return each reason with its count and first lines, the commonest first."""
        return [
            {"reason": reason, "count": tally.count, "lines": list(tally.lines)}
            for reason, tally in self._ranked()
        ]

    def describe(self) -> list[str]:
        """Return a line for each reason, with an example, the commonest first."""
        described = []
        for reason, tally in self._ranked():
            plural = "s" * (tally.count > 1)
            lines = ", ".join(map(str, tally.lines)) + ", ..." * (tally.count > len(tally.lines))
            shown = f", as in {excerpt(tally.found)}" if tally.found else ""
            described.append(
                f"{tally.count:,} row{plural}: {reason}{shown} ({self._unit}{plural} {lines})"
            )
        return described

    def in_brief(self) -> str:
        """Return the commonest reasons as the end of a sentence."""
        return "; ".join(self.describe()[:_REASONS_TOLD])

    def none_usable(self) -> InputError:
        """Return the error for a table of which nothing is left."""
        return InputError(f"{self._file} has no usable row: {self.in_brief() or 'it has no rows'}")

    def _ranked(self) -> list[tuple[str, _Tally]]:
        return sorted(self._tallies.items(), key=lambda item: (-item[1].count, item[1].lines))


def excerpt(text: str) -> str:
    """Quote a cell or a row in a message."""
    return repr(text[:60]) + "..." * (len(text) > 60)
