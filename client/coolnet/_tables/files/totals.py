"""The labels of rows that sum up other rows."""

import re
from collections.abc import Container

_TOTAL = re.compile(r"(?:grand |sub[- ]?)?(?:totals?|sum|summe|gesamt|合计|合計):?", re.IGNORECASE)
_ENDINGS = (" Total", " total", " TOTAL", " Subtotal", " subtotal")


def says_total(name: str, names: Container[str]) -> bool:
    """Say whether a name is a word for a total, or such a word after one of `names`.

    >>> [says_total(name, {"North"}) for name in ("Grand Total", "North Total", "Colgate Total")]
    [True, True, False]
    """
    if name.endswith(_ENDINGS) and name.rpartition(" ")[0] in names:
        return True
    return _TOTAL.fullmatch(name) is not None
