"""Loss over time, kept in bounded memory and drawn."""

import numpy as np

from coolnet._report.markup import Html, tag
from coolnet_common.arrays import Floats
from coolnet_common.model.events import Batch
from coolnet_common.model.losses import losses
from coolnet_common.problem.schema import Loss

_POINTS = 400  # at most; when there are more, every other one is dropped
_WINDOWS = 20


class LossCurve:
    """An observer of a run. A point is a count of scored events, and both total losses by then."""

    def __init__(self, loss: Loss) -> None:
        self._loss, self._stride = loss, 1
        self._kept, self._last = np.empty((0, 3)), np.zeros(3)

    def __call__(self, batch: Batch, coordinated: Floats, independent: Floats) -> None:
        if self._loss.name == "gradient":
            return
        both = [losses(self._loss, side, batch.targets) for side in (coordinated, independent)]
        steps = np.column_stack([np.ones(len(batch)), *both])[np.isfinite(batch.targets)]
        points = np.concatenate([self._kept, self._last + steps.cumsum(axis=0)])
        if len(steps):
            self._last = points[-1]
        while self._last[0] > _POINTS * self._stride:
            self._stride *= 2
        self._kept = points[points[:, 0] % self._stride == 0]

    @property
    def points(self) -> Floats:
        return np.concatenate([self._kept[self._kept[:, 0] < self._last[0]], [self._last]])

    def draw(self) -> Html:
        """Two charts, which a narrow page sets one above the other."""
        if not self._last[0]:
            return tag("p", "No event of this stream reveals its loss.")
        return tag("figure", self._chart(so_far=True), self._chart(so_far=False))

    def _chart(self, so_far: bool) -> Html:
        from matplotlib.ticker import EngFormatter, MaxNLocator

        from coolnet._report.charts import COORDINATED, INDEPENDENT, label_axes, new_axes, svg

        points = np.concatenate([np.zeros((1, 3)), self.points])
        edges = points[np.unique(np.linspace(0, len(points) - 1, _WINDOWS + 1).astype(int))]
        windows, shown = np.diff(edges, axis=0), points[1 + len(points) // 50 :]
        axes = new_axes(5, 3.4)
        for side, label, colour in (1, "coordinated", COORDINATED), (2, "independent", INDEPENDENT):
            if np.isnan(points[1:, side]).all():
                continue
            if so_far:
                axes.plot(shown[:, 0], shown[:, side] / shown[:, 0], color=colour, label=label)
            else:
                means = windows[:, side] / windows[:, 0]
                axes.stairs(means, edges[:, 0], baseline=None, color=colour, label=label, lw=1.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        title = "Mean so far" if so_far else "Mean in each part of the stream"
        label_axes(axes, title, "events", f"{self._loss.name} loss")
        return svg(axes)
