"""The look that all charts share."""

import io
import re

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from coolnet._report.markup import Html

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COORDINATED, INDEPENDENT, OTHER, HISTORY = "#0072b2", "#d55e00", "#009e73", "#3b4552"


def new_axes(width: float, height: float) -> Axes:
    return Figure(figsize=(width, height), layout="constrained").subplots()


def label_axes(axes: Axes, title: str, across: str, up: str, legend_above: bool = False) -> None:
    """No user's text may come here: matplotlib would read a $ in it as mathematics."""
    axes.set_title(title, loc="left", fontsize=11)
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    if legend_above:
        axes.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1), fontsize=8)
    else:
        axes.legend(frameon=False)


def svg(axes: Axes) -> Html:
    """The chart as part of a page, the same for the same data."""
    if max(map(abs, axes.get_ylim())) >= 1e4:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    assert isinstance(axes.figure, Figure)
    with rc_context({"svg.hashsalt": "coolnet"}):
        axes.figure.savefig(text := io.StringIO(), format="svg")
    return Html(re.sub(r"(?s)^.*?(?=<svg)|<metadata>.*?</metadata>", "", text.getvalue()))
