"""The errors a user is meant to read. Anything else that escapes is a bug."""

import difflib
from collections.abc import Iterable


class CoolnetError(Exception):
    """A failure whose message names the cause. The command line exits with 1."""


class InputError(CoolnetError, ValueError):
    """Input was refused and nothing changed. The command line exits with 2."""


class UnavailableError(CoolnetError):
    """The cluster cannot serve the request now. The same request may be sent again."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest choice, or the first few."""
    known = list(choices)
    by_folded = {choice.casefold(): choice for choice in known[:10_000]}
    if near := difflib.get_close_matches(word.casefold()[:200], by_folded, n=1):
        return f"did you mean {by_folded[near[0]]!r}?"
    listed = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    return f"choose from {listed}" if known else "there are none"
