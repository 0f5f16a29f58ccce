"""The learned costs of a pair problem, as a heat map in which near items lie together."""

import base64
import io
import math

import numpy as np
from matplotlib import colormaps
from matplotlib.image import imsave
from numpy.typing import NDArray
from scipy.cluster.hierarchy import leaves_list, linkage

from coolnet._report.markup import Html, clipped, join, tag
from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.model.results import WeightTable

_NUMBERED_ITEMS = 16  # with more, the cells are too small to hold their numbers
_NAMED_ITEMS = 80  # with more, the cells shrink so that the whole is this many pixels wide:
_WIDTH = 640
_DOTS = 13  # along a cell that is large enough to hold a mark
_OPTIMALLY_ORDERED = 500  # items; the work grows as their cube
_COLOURS = colormaps["viridis"].with_extremes(bad="white")

Pixels = NDArray[np.uint8]


def cost_matrix(weights: WeightTable) -> Html:
    """With features, a pair's cost is its base cost: the last of its weights."""
    count, base = len(weights.names), weights.values[:, -1]
    costs, unseen = np.full((count, count), np.nan), np.zeros((count, count), np.bool_)
    costs[*weights.codes.T], unseen[*weights.codes.T] = base, weights.counters == 0
    order = _near_together(costs, unseen)
    costs, unseen = costs[np.ix_(order, order)], unseen[np.ix_(order, order)]
    least, most = _colour_range(base)
    shades = np.clip((costs - least) / (most - least or 1.0), 0, 1)
    numbered = count <= _NUMBERED_ITEMS
    numbers = [
        tag("span", "" if np.isnan(cost) else _short(cost), class_="ink" if shade > 0.6 else "")
        for cost, shade in (zip(costs.flat, shades.flat, strict=True) if numbered else ())
    ]
    cell = (
        44 if numbered else 18 if count <= 40 else 13 if count <= _NAMED_ITEMS else _WIDTH / count
    )
    stride = math.ceil(13 / cell)  # where cells are too small, only some items are named
    labels = [clipped("div", weights.names[item]) for item in order[::stride]]
    grid = tag(
        "div",
        tag("div", class_="corner"),
        tag("div", *labels, class_="across"),
        tag("div", *labels, class_="down"),
        tag(
            "div", _picture(_marked(shades, unseen), "The learned costs"), *numbers, class_="cells"
        ),
        class_="matrix",
        style=f"--items:{count};--cell:{cell:.4g}px;--label:{cell * stride:.4g}px",
    )
    scale = _picture(_COLOURS(np.linspace(0, 1, 100)[None], bytes=True), "The colour scale")
    what = "The base cost" if weights.values.shape[1] > 1 else "The cost"
    top = _short(most) + " or more" * bool((base > most).any())
    legend = tag("p", f"{what} from each row to each column: ", _short(least), scale, top)
    notes = ["Near items lie together."]
    if stride > 1:
        notes += [f"One in {stride} is named."]
    if never := int(unseen.sum()):
        mark = "a white corner" if count <= _NAMED_ITEMS else "a pale colour"
        notes += [f"Pairs never seen ({never:,} of {len(base):,}) have {mark}."]
    notice = tag("div", legend, tag("p", " ".join(notes)), class_="legend")
    return join([notice, tag("div", grid, class_="scroll")])


def _near_together(costs: Floats, unseen: Bools) -> Ints:
    """Order the items as the leaves of a tree of clusters. A seen cost outranks a guess."""
    if len(costs) < 3:
        return np.arange(len(costs))
    costs = np.where(unseen & ~unseen.T, costs.T, costs)
    apart = np.nan_to_num(costs / 2 + costs.T / 2)[np.triu_indices(len(costs), 1)]
    ranks = np.unique(apart, return_inverse=True)[1] + 1.0  # one wild cost must not decide all
    tree = linkage(ranks, "average", optimal_ordering=len(costs) <= _OPTIMALLY_ORDERED)
    return np.array(leaves_list(tree), np.int64)


def _colour_range(costs: Floats) -> tuple[float, float]:
    """From the least to the greatest, unless a few far greater would leave the rest one colour."""
    if not len(finite := costs[np.isfinite(costs)]):
        return 0.0, 0.0
    least, high, most = np.quantile(finite, [0, 0.98, 1]).tolist()
    return least, high if most - least > 2 * (high - least) > 0 else most


def _marked(shades: Floats, unseen: Bools) -> Pixels:
    pixels: Pixels = _COLOURS(shades, bytes=True)
    if len(shades) > _NAMED_ITEMS:
        pixels[unseen] = 255 - (255 - pixels[unseen]) // 2
        return pixels
    corner = np.add.outer(np.arange(_DOTS), np.arange(_DOTS)) < _DOTS // 3 + 1
    pixels = pixels.repeat(_DOTS, axis=0).repeat(_DOTS, axis=1)
    pixels[np.kron(unseen, corner).astype(np.bool_)] = 255
    return pixels


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e5 else f"{number:.3g}"


def _picture(pixels: Pixels, meaning: str) -> Html:
    image = io.BytesIO()
    imsave(image, pixels, format="png")
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return tag("img", src=source, alt=meaning)
