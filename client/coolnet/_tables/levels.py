"""A category's values, as positions among its levels."""

import warnings
from collections.abc import Sequence

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.problem.features import Feature


def level_codes(feature: Feature, values: Sequence[object]) -> Floats:
    """The position of each value among the feature's levels, or -1 with a warning."""
    codes = {level.casefold(): code for code, level in enumerate(feature.levels)}
    codes |= {level: code for code, level in enumerate(feature.levels)}

    def find(value: object) -> int:
        if (text := str(value)) in codes or (text := text.casefold()) in codes:
            return codes[text]
        if isinstance(value, float | np.floating | bool | np.bool_) and float(value).is_integer():
            return codes.get(str(int(value)), -1)
        return -1

    found = np.array([find(value) for value in values], np.float64)
    if (found < 0).any():
        levels = ", ".join(map(repr, feature.levels[:5])) + ", ..." * (len(feature.levels) > 5)
        message = f"some values of {feature.name!r} are none of its levels ({levels})"
        warnings.warn(f"{message}, and get no weight", stacklevel=1)
    return found
