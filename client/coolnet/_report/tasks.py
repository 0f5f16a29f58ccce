"""Tables about tasks: their weights, and how little some have seen."""

import itertools

import numpy as np

from coolnet._report.markup import Html, clipped, join, prose, table, tag
from coolnet_common.model.results import WeightTable
from coolnet_common.problem.schema import Problem

_MOST_TASKS, _MOST_WEIGHTS, _MOST_LISTED = 500, 40, 10
_BANDS = (0, 1, 2, 5, 20, 100, 1000)  # the least number of events in each


def task_weights(problem: Problem, weights: WeightTable) -> Html:
    names = weights.weight_names
    numbers = {feature.name for feature in problem.features if not feature.levels}
    levels_last = sorted(range(len(names) - 1), key=lambda column: names[column] not in numbers)
    columns = [len(names) - 1, *levels_last[: _MOST_WEIGHTS - 1]]
    chosen = np.sort(np.argsort(-weights.counters, kind="stable")[:_MOST_TASKS])
    values = weights.values[chosen][:, columns]
    offsets = values - np.median(values, axis=0)
    reach = np.maximum(np.abs(offsets).max(axis=0), 1e-6 * np.abs(values).max(axis=0))
    shades = offsets / np.where(reach > 0, reach, 1.0)
    rows = (
        [*_task_cells(weights, task), *map(_shaded, row, row_shades)]
        for task, row, row_shades in zip(chosen, values, shades, strict=True)
    )
    logs = [f.name for f in problem.features if f.log_above]
    logs += [problem.target.column] * bool(problem.target.log_above)
    note = "The weights are in the data's own units"
    note += f", with logarithms taken of {', '.join(logs)}" * bool(logs)
    note += ". Blue is above a column's median, and orange below."
    tasks = len(weights.counters)
    parts = [f"the {len(chosen):,} busiest of {tasks:,} tasks"] * (len(chosen) < tasks)
    parts += [f"{len(columns):,} of {len(names):,} weights"] * (len(columns) < len(names))
    note += f" Shown are {' and '.join(parts)}; --weights writes them all." * bool(parts)
    heads = [*problem.tasks.columns, "events", *(names[column] for column in columns)]
    return join([tag("p", prose(note)), table(heads, rows)])


def little_data(problem: Problem, weights: WeightTable) -> Html:
    counts = np.histogram(weights.counters, [*_BANDS, np.inf])[0].tolist()
    labels = [
        f"{low:,}" if high == low + 1 else f"{low:,} to {high - 1:,}"
        for low, high in itertools.pairwise(_BANDS)
    ] + [f"{_BANDS[-1]:,} or more"]
    bands = (
        [tag("td", label, class_="name"), tag("td", f"{count:,}"), _bar(count / max(counts))]
        for label, count in zip(labels, counts, strict=True)
        if count
    )
    order = np.argsort(weights.counters, kind="stable")
    least = order[weights.counters[order] > 0][:_MOST_LISTED]
    listed = table([*problem.tasks.columns, "events"], (_task_cells(weights, t) for t in least))
    return join(
        [
            tag("p", "The fewer events a task has had, the more it relies on the others."),
            table(["events seen", "tasks", ""], bands),
            tag("p", "Of the tasks with any events, these have the fewest:"),
            listed,
        ]
    )


def _task_cells(weights: WeightTable, task: int) -> list[Html]:
    names = [clipped("td", weights.names[code]) for code in weights.codes[task]]
    return [*names, tag("td", f"{weights.counters[task]:,}")]


def _shaded(value: float, shade: float) -> Html:
    colour = "0 114 178" if shade > 0 else "213 94 0"
    text = f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return tag("td", text, style=f"background:rgb({colour}/{0.4 * abs(shade):.2f})")


def _bar(share: float) -> Html:
    return tag("td", tag("div", class_="bar", style=f"width:{share:.1%}"))
