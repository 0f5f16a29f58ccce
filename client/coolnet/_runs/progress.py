"""A progress bar on standard error, shown only on a terminal and only if the work takes a while."""

import sys
from typing import Self


class Progress:
    def __init__(self, label: str, unit: str = "events") -> None:
        self.fraction, self._count, self._unit = 0.0, 0, unit
        self._bar = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(desc=label, total=1.0, bar_format=layout, delay=0.5, leave=False)

    def advance(self, count: int, fraction: float) -> None:
        """Note `count` more units of work, which bring the whole to `fraction`."""
        self._count += count
        before, self.fraction = self.fraction, min(max(fraction, self.fraction), 1.0)
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self._count:,} {self._unit}", refresh=False)
            self._bar.update((self.fraction - before) * (1 - 1e-9))  # rounding must not pass 100%

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
