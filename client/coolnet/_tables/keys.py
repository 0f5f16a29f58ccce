"""The flags, and arguments of `Problem.infer`, that each set one key of the problem file."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from coolnet_common.problem.schema import LossName, RuleName, Silence, StructureName

Tables = dict[str, dict[str, Any]]


class Key(NamedTuple):
    table: str
    key: str
    kind: Any
    meaning: str


KEYS = {
    "loss": Key("loss", "name", LossName, "What a wrong prediction costs."),
    "quantile": Key("loss", "quantile", float, "The quantile that the quantile loss predicts."),
    "epsilon": Key("loss", "epsilon", float, "The error that the ε-insensitive loss ignores."),
    "utility": Key(
        "loss", "utility", float, "What an accepted offer is worth; reports the reward."
    ),
    "delta": Key("loss", "delta", float, "A refusal counts utility / delta times an acceptance."),
    "structure": Key("structure", "name", StructureName, "How tasks relate."),
    "rule": Key("rule", "name", RuleName, "How far a learner steps."),
    "eta": Key("rule", "eta", float, "The step constant of the paper's rule."),
    "alpha": Key("coordination", "alpha", float, "The chance of a round after each event."),
    "period": Key("coordination", "period", int, "Coordinate after every this many events."),
    "beta": Key("coordination", "beta", float, "The accuracy of projections, from 0 to 1 (exact)."),
    "seed": Key("coordination", "seed", int, "Decides which events a round follows."),
    "init": Key("weights", "init", float, "What every task predicts before it learns."),
    "lower": Key("weights", "lower", float, "The least any weight may be, slopes too."),
    "upper": Key("weights", "upper", float, "The most any weight may be, slopes too."),
    "radius": Key("weights", "radius", float, "The greatest length of a task's weights."),
    "log_above": Key(
        "target", "log_above", float, "Learn the target's logarithm above this; 0 for never."
    ),
    "task_limit": Key("tasks", "limit", int, "Admit new tasks, or items, up to this many."),
    "wait_seconds": Key(
        "feedback", "wait_seconds", float, "Learn outcomes in order, and wait this long for each."
    ),
    "wait_predictions": Key(
        "feedback", "wait_predictions", int, "Or wait for this many more predictions."
    ),
    "silence": Key("feedback", "silence", Silence, "What no outcome by then means."),
    "idle_events": Key(
        "expiry", "idle_events", int, "Forget a task that had none of the last so many events."
    ),
    "idle_steps": Key(
        "expiry", "idle_steps", int, "Or a series with no row for more than so many steps of time."
    ),
}


def given_tables(flags: Mapping[str, Any]) -> Tables:
    """The keys that some flags set. `shared` is the names of weights, or how many."""
    given: Tables = {}
    for flag, (table, key, _, _) in KEYS.items():
        if flags.get(flag) is not None:
            given.setdefault(table, {})[key] = flags[flag]
    if shared := flags.get("shared"):
        structure = given.setdefault("structure", {})
        structure.setdefault("name", "shared")
        structure["shared"] = [shared] if isinstance(shared, str) else shared
    return given
