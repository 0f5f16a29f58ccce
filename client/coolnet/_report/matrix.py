"""The learned costs of a pair problem, as a heat map with a pixel for each pair."""

import base64
import io

import numpy as np
from matplotlib import colormaps
from matplotlib.image import imsave

from coolnet._report.markup import Html, clipped, join, tag
from coolnet_common.arrays import Floats
from coolnet_common.model.results import WeightTable

_NUMBERED_ITEMS = 16  # with more, the cells are too small to hold their numbers
_COLOURS = colormaps["viridis"].with_extremes(bad="white")


def cost_matrix(weights: WeightTable) -> Html:
    count = len(weights.names)
    costs = np.full((count, count), np.nan)
    costs[weights.codes[:, 0], weights.codes[:, 1]] = weights.values[:, 0]
    least, most = float(weights.values.min()), float(weights.values.max())
    shades = (costs - least) / (most - least or 1.0)
    numbered = count <= _NUMBERED_ITEMS
    numbers = [
        tag("span", "" if np.isnan(cost) else _short(cost), class_="ink" if shade > 0.6 else "")
        for cost, shade in (zip(costs.flat, shades.flat, strict=True) if numbered else ())
    ]
    labels = [clipped("div", name) for name in weights.names]
    grid = tag(
        "div",
        tag("div", class_="corner"),
        tag("div", *labels, class_="across"),
        tag("div", *labels, class_="down"),
        tag("div", _picture(shades, "The learned costs"), *numbers, class_="cells"),
        class_="matrix",
        style=f"--items:{count};--cell:{44 if numbered else 18 if count <= 40 else 13}px",
    )
    scale = _picture(np.linspace(0, 1, 100)[None], "The colour scale")
    legend = tag("p", "From each row to each column: ", _short(least), scale, _short(most))
    return join([tag("div", legend, class_="legend"), tag("div", grid, class_="scroll")])


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e5 else f"{number:.3g}"


def _picture(shades: Floats, meaning: str) -> Html:
    image = io.BytesIO()
    imsave(image, _COLOURS(shades, bytes=True), format="png")
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return tag("img", src=source, alt=meaning)
