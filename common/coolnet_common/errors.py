"""The errors a user is meant to read. Anything else that escapes is a bug."""

import difflib
from collections.abc import Iterable, Sequence


class CoolnetError(Exception):
    """A failure whose message names the cause. The command line exits with 1."""


class InputError(CoolnetError, ValueError):
    """Input was refused and nothing changed. The command line exits with 2."""


class UnavailableError(CoolnetError):
    """The cluster cannot serve the request now. The same request may be sent again."""


def nearest(word: str, choices: Sequence[str]) -> str | None:
    """Return the choice of which `word` may be a misspelling."""
    by_folded = {choice.casefold(): choice for choice in choices[:10_000]}
    near = difflib.get_close_matches(word.casefold()[:200], by_folded, n=1)
    return by_folded[near[0]] if near else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest choice, or the first few."""
    known = list(choices)
    if (near := nearest(word, known)) is not None:
        return f"did you mean {near!r}?"
    listed = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    return f"choose from {listed}" if known else "there are none"


def listed(names: Sequence[str], most: int = 8) -> str:
    """Quote some names in a sentence."""
    shown = [*map(repr, names[:most])] + [f"{len(names) - most:,} more"] * (len(names) > most)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
