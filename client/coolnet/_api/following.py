"""The verbs of a client or a site, whose problem may be changed by `cool migrate` meanwhile."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from coolnet._api.verbs import Verbs
from coolnet._tables.named import by_name, keys_of
from coolnet_common.errors import InputError
from coolnet_common.model.encodings import ChangedError
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.locks import Gate

Verb = TypeVar("Verb", bound=Callable[..., Any])


def _steadily(verb: Verb) -> Verb:
    """Run a verb under one problem, and once more if that turns out to be outdated."""

    @functools.wraps(verb)
    def steady(self: "Following", *given: Any, **named: Any) -> Any:
        with self._gate:
            problem = self._backend.problem
            try:
                return verb(self, *given, **named)
            except (InputError, ChangedError) as error:
                refusal = error
        spent = any(map(_is_read_once, (*given, *named.values())))
        if not self._renew(problem) or spent:
            raise refusal
        with self._gate:
            return verb(self, *given, **named)

    return cast(Verb, steady)


class Following(Verbs):
    _gate: Gate  # keeps the backend's problem as it is
    _columns: list[str]  # of the features, when this object was made

    learn, predict = _steadily(Verbs.learn), _steadily(Verbs.predict)
    predict_many, forecast = _steadily(Verbs.predict_many), _steadily(Verbs.forecast)
    predict_interval, feedback = _steadily(Verbs.predict_interval), _steadily(Verbs.feedback)

    def _renew(self, problem: Problem) -> bool:
        """Take the server's features, if they are not those of `problem`, and say whether so."""
        return False

    def _check_order(self, values: Any) -> None:
        """Nothing tells whether values without names are meant for the old features or the new."""
        columns = self._backend.encoder.columns
        if columns == self._columns or len(columns) != len(self._columns) or values is None:
            return
        rows = [values, *values[:1]] if isinstance(values, list | tuple) else [values]
        if all(keys_of(by_name(each)) is None for each in rows):
            raise InputError(
                f"the features have changed from {self._columns} to {columns}, so give them by "
                f"name, or make a new {type(self).__name__}"
            )


def _is_read_once(given: object) -> bool:
    return isinstance(given, Iterator) or hasattr(given, "read_next_batch")
