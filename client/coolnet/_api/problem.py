"""The problem as users hold it: the schema, and the ways to make one."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import asdict

from coolnet_common.problem import schema
from coolnet_common.problem.file import build_problem, load_problem, render_problem


class Problem(schema.Problem, frozen=True):
    """Everything that, with the order of events, decides the weights.

    >>> problem = Problem.from_dict({"tasks": {"names": ["north", "south"]}})
    >>> problem.tasks.names
    ('north', 'south')
    """

    @staticmethod
    def from_dict(tables: Mapping[str, Any]) -> "Problem":
        """Build a problem from the tables of a problem file. Raises `InputError` if it is wrong."""
        return public(build_problem(tables))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Problem":
        """Read a problem file. Raises `InputError` if it is wrong."""
        return public(load_problem(os.fspath(path)))

    @staticmethod
    def infer(
        table: Any,
        *,
        target: str,
        task: str | Sequence[str] | None = None,
        pair: Sequence[str] | None = None,
        features: Sequence[str] | None = None,
        categorical: Sequence[str] = (),
        **settings: Any,
    ) -> "Problem":
        """Choose a problem for a table as `cool init` does.

        The `settings` are that command's flags that set a key, and `dates` and `strict`.

        >>> sales = {"store": ["north", "south"] * 5, "sales": [3.0, 4.5] * 5}
        >>> Problem.infer(sales, task="store", target="sales", loss="absolute").tasks.names
        ('north', 'south')
        """
        from coolnet._api.tables import infer_problem  # loads Arrow

        settings |= {"target": target, "task": task, "pair": pair}
        settings |= {"features": features, "categorical": categorical}
        return public(infer_problem(table, settings))

    def to_toml(self) -> str:
        """Return the text of the problem file, with comments."""
        return render_problem(self)


def public(problem: schema.Problem) -> Problem:
    return Problem(**asdict(problem))
