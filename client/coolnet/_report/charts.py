"""The look that all charts share."""

from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COORDINATED, INDEPENDENT, OTHER = "#0072b2", "#d55e00", "#009e73"


def label_axes(axes: Axes, title: str, across: str, up: str) -> None:
    """No user's text may come here: matplotlib would read a $ in it as mathematics."""
    axes.set_title(title, loc="left", fontsize=11)
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    axes.legend(frameon=False)
