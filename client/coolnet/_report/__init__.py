"""One self-contained HTML page about a run."""

from coolnet._report.curve import LossCurve
from coolnet._report.page import render_report

__all__ = ["LossCurve", "render_report"]
