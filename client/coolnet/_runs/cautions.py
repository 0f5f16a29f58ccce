"""What makes scores less to be trusted than they look: unknown tasks, and far dates."""

import math

import numpy as np

from coolnet._api.backends.base import Backend
from coolnet._api.clocks import Clocks
from coolnet._tables.steps import date_text
from coolnet_common.errors import nearest
from coolnet_common.logs import warn
from coolnet_common.model.events import Batch
from coolnet_common.problem.grid import DAY

_NAMES_SHOWN = 3


class Cautions:
    """It is shown each batch that is scored, and warns at the end."""

    def __init__(self, backend: Backend) -> None:
        self._problem, self._clocks = backend.problem, Clocks(backend)
        self._learned = backend.status().dates
        self._known = {self._clocks.names[code] for code in np.unique(self._clocks.codes).tolist()}
        self._rows, self._strangers, self._latest = 0, dict[str, None](), -math.inf

    def see(self, batch: Batch) -> None:
        """Under triangles a pair never seen is nothing unusual, but a place never seen is."""
        known = self._known
        if self._problem.tasks.pairs:
            strange = np.array([name not in known for name in batch.names], np.bool_)[
                batch.codes
            ].any(axis=1)
        else:
            strange = self._clocks.places(batch) == len(self._clocks.steps)
        self._rows += int(strange.sum())
        names = (batch.names[code] for code in np.unique(batch.codes[strange]).tolist())
        self._strangers |= {name: None for name in names if name not in known}
        if batch.dates:
            self._latest = max(self._latest, batch.dates[1])

    def say(self) -> None:
        if self._rows:
            examples = []
            for name in list(self._strangers)[:_NAMES_SHOWN]:
                near = nearest(name, self._clocks.names)
                examples.append(repr(name) + f" (did you mean {near!r}?)" * bool(near))
            more = ", ..." * (len(self._strangers) > _NAMES_SHOWN)
            rows = "1 row names" if self._rows == 1 else f"{self._rows:,} rows name"
            warn(
                f"{rows} a task that was never learned, which is predicted from the others"
                + f": {', '.join(examples)}{more}" * bool(examples)
            )
        if self._learned and not self._problem.time:
            first, last = self._learned
            # Beyond the next month, or in a long history beyond a twentieth of it.
            if self._latest - last > max(
                (last - first) / 20, min((last - first) / 4, 35 * DAY), DAY
            ):
                warn(
                    f"dates up to {date_text(self._latest)} lie far past the last that was "
                    f"learned, {date_text(last)}. The {self._problem.rule.name} rule has no clock: "
                    "it follows no trend, and its intervals are for the next event. "
                    "`cool forecast` looks ahead"
                )
