"""Results as the JSON objects that programs read, and as the lines that people read."""

from collections.abc import Iterable

from coolnet._api.status import Json, has_diverged
from coolnet._report.sites import site_facts
from coolnet_common.model.events import Totals
from coolnet_common.problem.schema import Problem

_NOTICEABLE = 1e-3  # a relative difference in loss below this is called level
_FEATURES_SHOWN = 10
_INSTEAD = {  # what to try when a structure loses, if not pooled
    "pooled": ["--structure independent"],
    "metric": ["--structure hemimetric", "--structure pooled"],
}
_BOUNDS = {
    "theorem_2": ("bounds independent learning's", "the paper's rule"),
    "theorem_3": ("bounds it (without the term −2η‖g‖²K)", "weighted projections"),
    "corollary_1": ("bounds its expectation", "a constant α, and η at most ‖S‖ / 2‖g‖"),
    "corollary_2": ("bounds it", "α = 1, β = 1, and η at most ‖S‖ / ‖g‖"),
}


def comparison_json(problem: Problem, coordinated: Totals, independent: Totals) -> Json:
    """Where a utility is given, the reward decides which did better."""
    ours, theirs = coordinated.mean_loss, independent.mean_loss
    worse = bool(ours and not ours <= (theirs or 0) * (1 + _NOTICEABLE))  # NaN is worse
    if problem.loss.utility and problem.rule.name == "filter":
        earned, alone = coordinated.mean_reward or 0, independent.mean_reward or 0
        worse = bool(coordinated.not_finite) or earned < alone * (1 - _NOTICEABLE)
    return {
        "independent_mean_loss": theirs,
        "independent_mean_reward": independent.mean_reward if problem.loss.utility else None,
        "worse_than_independent": worse,
    }


def describe_stream(summary: Json) -> str:
    """The result of `cool run` or `cool replay`."""
    return f"{table(stream_facts(summary))}\n\n{verdict(summary)}".rstrip()


def stream_facts(summary: Json) -> list[tuple[str, str]]:
    fresh = summary["events"] - summary.get("resumed_after", 0)
    lines = [
        ("events", f"{summary['events']:,} ({summary['skipped']:,} skipped)"),
        ("tasks", f"{summary['tasks']:,} ({summary['structure']})"),
        ("coordinations", f"{summary['coordinations']:,}"),
        (
            "seconds",
            f"{summary['seconds']:.2f} ({fresh / summary['seconds']:,.0f} events a second)",
        ),
    ]
    if features := _features(summary["features"]):
        more = f" and {len(features) - _FEATURES_SHOWN:,} more" * (len(features) > _FEATURES_SHOWN)
        lines.insert(2, ("features", ", ".join(features[:_FEATURES_SHOWN]) + more))
    for key, label in (
        ("mean_loss", f"mean {summary['loss']} loss"),
        ("mean_reward", "mean reward"),
    ):
        if summary[key] is not None:
            others = [
                f"{name}: {summary[f'{prefix}_{key}']:.6g}"
                for prefix, name in _baselines(summary).items()
                if summary.get(f"{prefix}_{key}") is not None
            ]
            lines.append((label, f"{summary[key]:.6g}" + f" ({'; '.join(others)})" * bool(others)))
    if summary["loss"] == "squared" and summary["mean_loss"] is not None:
        lines.append(("typical error", f"{summary['mean_loss'] ** 0.5:,.6g} (root mean square)"))
    lines += _soundness(summary)
    return lines + (_regret_facts(summary["regret"]) if "regret" in summary else [])


def _features(features: list[Json]) -> list[str]:
    """Each column once: a date with its parts, and a category with its count of levels."""
    notes: dict[str, dict[str, None]] = {}
    for feature in features:
        name, levels = feature["name"], feature["levels"]
        if feature["date"]:
            notes.setdefault(feature["date"], {})[feature["part"]] = None
        else:
            notes[name] = {f"{levels:,} level{'s' * (levels > 1)}": None} if levels else {}
    return [name + f" ({', '.join(note)})" * bool(note) for name, note in notes.items()]


def _baselines(summary: Json) -> dict[str, str]:
    naive = "each task's rate so far" if summary["loss"] == "logistic" else "each task's last value"
    return {"independent": "independent learning", "naive": naive}


def _soundness(totals: Json) -> list[tuple[str, str]]:
    lines = []
    if totals["coverage"] is not None:
        lines.append(("90% intervals", f"covered {totals['coverage']:.1%}"))
    if totals["not_finite"]:
        lines.append(("not finite", f"{totals['not_finite']:,} predictions, so no mean loss"))
    if totals["restarted_tasks"]:
        lines.append(("restarted", f"{totals['restarted_tasks']:,} tasks, which were not finite"))
    if short := totals["short_rounds"]:
        lines.append(("short rounds", f"{short:,} stopped before they reached their allowed gap"))
    return lines


def _regret_facts(regret: Json) -> list[tuple[str, str]]:
    against = "the best fixed weights" if regret["against"] == "best" else regret["against"]
    both = f"{regret['coordinated']:.6g} (independent learning: {regret['independent']:.6g})"
    lines = [("regret", f"{both}, against {against}")]
    if regret["theorem_2"] is None:
        return [*lines, ("regret bounds", "none: the paper's are for --rule paper")]
    for key, (meaning, premise) in _BOUNDS.items():
        bound = f"needs {premise}" if regret[key] is None else f"{regret[key]:.6g} {meaning}"
        lines.append((key.replace("_", " ").title(), bound))
    return lines


def describe_status(status: Json) -> str:
    idle = status["seconds_since_event"]
    last = "" if idle is None else f" (the last {idle:,.0f} s ago)"
    waiting = f", and {status['backlog']:,} not yet applied" if status["backlog"] else ""
    lines = [
        ("state", status["state"]),
        ("learners", f"{status['learners']} alive of {status['learners_expected']} expected"),
        ("events", f"{status['events']:,}{last}{waiting}"),
        ("tasks", f"{status['tasks']:,} ({status['tasks_seen']:,} seen; {status['structure']})"),
        ("coordinations", f"{status['coordinations']:,} (last gap {status['gap']:.2g})"),
        ("open predictions", f"{status['open_predictions']:,}"),
    ]
    if status["mean_loss"] is not None:
        recent = status["recent_mean_loss"]
        beside = "" if recent is None else f" (lately {recent:.6g})"
        lines.append((f"mean {status['loss']} loss", f"{status['mean_loss']:.6g}{beside}"))
    if status["mean_reward"] is not None:
        lines.append(("mean reward", f"{status['mean_reward']:.6g}"))
    if status["site"] or not (status["learners"] or status["learners_expected"]):
        lines = [line for line in lines if line[0] != "learners"]
    return table(lines + _soundness(status) + site_facts(status))


def table(lines: Iterable[tuple[str, str]]) -> str:
    rows = list(lines)
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows)


def verdict(summary: Json) -> str:
    if has_diverged(summary):
        return "Learning diverged: some predictions or weights were not finite."
    ours, theirs = summary["mean_loss"], summary.get("independent_mean_loss")
    earned, alone = summary["mean_reward"], summary.get("independent_mean_reward")
    said, advice, structure = [], [], summary["structure"]
    if summary.get("worse_than_independent"):
        said.append(
            f"Coordination did worse than independent learning here: the {structure} structure may "
            "not fit these tasks."
        )
        advice += _INSTEAD.get(structure, ["--structure pooled"])
    elif earned is not None:
        if alone and alone > 0 and earned > alone * (1 + _NOTICEABLE):
            said.append(f"Coordination raised the reward by {earned / alone - 1:.1%}.")
    elif theirs and ours < theirs * (1 - _NOTICEABLE):
        said.append(f"Coordination lowered the loss by {1 - ours / theirs:.1%}.")
    naive = summary.get("naive_mean_loss")
    if naive is not None and summary["loss"] != "posted-price" and naive * (1 + _NOTICEABLE) < ours:
        said.append(f"Repeating {_baselines(summary)['naive']} did better.")
        advice += ["fewer --features"] * bool(summary["features"])
    if advice and structure == "pooled" and summary["coordinations"] < summary["events"]:
        advice.append("--alpha 1 for a round after every event")
    return " ".join(said + [f"Try {', or '.join(advice)}."] * bool(advice))
