"""The page: which sections it has, and in what order."""

from importlib.resources import files

from coolnet._api.status import Json
from coolnet._report.curve import LossCurve
from coolnet._report.markup import Html, join, prose, tag
from coolnet._report.summary import stream_facts, verdict
from coolnet._report.tasks import little_data, task_weights
from coolnet._tables.files import Skips
from coolnet_common.model.results import WeightTable
from coolnet_common.problem.schema import Problem

# A second line of defence, after escaping: the page may run no script and fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render_report(
    stream: str,
    problem: Problem,
    summary: Json,
    skips: Skips,
    curve: LossCurve,
    weights: WeightTable,
) -> str:
    learned = []
    if problem.tasks.pairs:
        from coolnet._report.matrix import cost_matrix

        learned.append(cost_matrix(weights))
    if problem.features or not learned:
        learned.append(task_weights(problem, weights))
    sections = {
        "Loss over time": curve.draw(),
        "What was learned": join(learned),
        "Tasks with little data": little_data(problem, weights),
        "What coordination cost": _facts(_costs(summary)),
    }
    title = f"{problem.target.column} in {stream}"
    return render_page(title, verdict(summary), stream_facts(summary), sections, skips)


def render_page(
    title: str,
    conclusion: str,
    facts: list[tuple[str, str]],
    sections: dict[str, Html],
    skips: Skips,
) -> str:
    if skipped := skips.describe():
        sections["Rows that were skipped"] = tag("ul", *(tag("li", line) for line in skipped))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", Html(files(__package__).joinpath("style.css").read_text("utf-8"))),
    )
    body = tag(
        "body",
        tag("h1", title),
        tag("p", prose(conclusion), class_="verdict"),
        _facts(facts),
        *(tag("section", tag("h2", name), content) for name, content in sections.items()),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _costs(summary: Json) -> list[tuple[str, str]]:
    rounds, seconds = summary["coordinations"], summary["projection_seconds"]
    if not rounds:
        return [("rounds", "none")]
    share, sent = seconds / summary["seconds"], summary["learner_bytes"]
    traffic = f"{sent / 1e6:,.2f} MB, {sent / rounds:,.0f} bytes a round"
    return [
        ("rounds", f"{rounds:,}, after {100 * rounds / summary['events']:.3g}% of the events"),
        (
            "projecting",
            f"{seconds:.3g} s, {share:.0%} of the run, {1e3 * seconds / rounds:.2g} ms each",
        ),
        ("to and from learners", traffic if sent else "nothing: they ran in the same process"),
    ]


def _facts(facts: list[tuple[str, str]]) -> Html:
    return tag("dl", *(join([tag("dt", label), tag("dd", value)]) for label, value in facts))
