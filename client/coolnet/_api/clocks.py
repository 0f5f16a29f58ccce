"""What a model has seen of each task: whether anything, and for a series, up to which step."""

import numpy as np

from coolnet._api.backends.base import Backend
from coolnet._tables.steps import steps_of
from coolnet_common.arrays import Bools, Ints
from coolnet_common.model.events import Batch
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.grid import time_feature
from coolnet_common.problem.schema import Tasks


class Clocks:
    """As of now. Task i of those that have seen an event is `names[codes[i]]`, at `steps[i]`."""

    def __init__(self, backend: Backend) -> None:
        self.problem, table = backend.problem, backend.weights(clocks=True)
        seen = table.counters > 0
        self.names, self.codes, self.steps = table.names, table.codes[seen], table.values[seen, 0]
        columns = self.problem.tasks.columns
        self._space = TaskSpace(Tasks(columns, len(self.steps) + 1, crossed=len(columns) > 1))
        self._space.admit(self._space.resolve(self.names, self.codes)[1])

    def places(self, batch: Batch) -> Ints:
        """Each event's task, as an i; or one past the last, if it has seen nothing."""
        return np.minimum(self._space.locate(batch.names, batch.codes), len(self.steps))

    def are_new(self, batch: Batch) -> Bools:
        """Whether each event of a series is later than all that its task has seen, or has no
        date."""
        assert self.problem.time
        seconds = batch.features[:, time_feature(self.problem)]
        steps = steps_of(self.problem.time, np.nan_to_num(seconds))
        later: Bools = steps > np.append(self.steps, -np.inf)[self.places(batch)]
        return later | np.isnan(seconds)
