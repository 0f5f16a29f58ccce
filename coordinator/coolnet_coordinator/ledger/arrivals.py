"""Noticing that the order in which outcomes arrive goes with the outcomes, which biases
learning."""

import math

_EVERY = 50  # outcomes between two looks
_CORRELATION, _DEVIATIONS = 0.2, 5.0  # it must be this strong, and this far beyond chance
_ADVICE = (
    "which biases what is learned. Give the problem a [feedback] table, which says how long to "
    "wait for an outcome and what silence means"
)


class Arrivals:
    """Of this process's feedback. It warns once."""

    def __init__(self, yes_or_no: bool) -> None:
        self._yes_or_no, self._warned = yes_or_no, False
        self._count = self._highs = 0
        self._delays = self._squares = self._products = 0.0

    def see(self, later: int, high: bool, unanswered: int) -> str | None:
        """An outcome came `later` predictions after its own. It is `high` if it is a yes, or above
        what was predicted. Returns the warning, if it is due."""
        delay = math.log1p(later)
        self._count, self._highs = self._count + 1, self._highs + high
        self._delays, self._squares = self._delays + delay, self._squares + delay * delay
        self._products += delay * high
        if self._warned or self._count % _EVERY:
            return None
        count, fraction = self._count, self._highs / self._count
        if self._yes_or_no and fraction == 1 and unanswered > count:
            self._warned = True
            return f"most predictions get no outcome, and all the others a yes, {_ADVICE}"
        mean = self._delays / count
        variances = (self._squares / count - mean * mean) * fraction * (1 - fraction)
        correlation = (self._products / count - mean * fraction) / math.sqrt(max(variances, 1e-9))
        if abs(correlation) > max(_CORRELATION, _DEVIATIONS / math.sqrt(count)):
            self._warned = True
            return f"how late an outcome arrives depends on what it is, {_ADVICE}"
        return None
