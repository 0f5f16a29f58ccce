import csv
from html.parser import HTMLParser

import numpy as np
import pytest

from commands import cool
from coolnet._report.curve import LossCurve
from coolnet_common.model.events import Batch
from coolnet_common.problem.schema import Loss

HOSTILE = [
    "<script>alert(1)</script>",
    '" onmouseover="alert(1)',
    "</title><img src=x>",
    "$^$ 東京",
]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("pairs", [False, True])
def test_the_page_stands_alone_and_names_stay_text(pairs, tmp_path):
    random = np.random.default_rng(0)
    with (tmp_path / "<b>.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerows([["from", "to", HOSTILE[2]], ["", "", 1]])
        writer.writerows([*random.choice(HOSTILE, 2, replace=False), 1 + k % 7] for k in range(60))
    kind = ["--pair", "from", "to"] if pairs else ["--task", "from"]
    cool("run", "<b>.csv", *kind, "--target", HOSTILE[2], "--report", "out.html", cwd=tmp_path)
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))

    assert {*HOSTILE, f"{HOSTILE[2]} in <b>.csv", "What coordination cost"} <= set(page.texts)
    assert any("'from' is missing (line 2)" in text for text in page.texts)
    assert "svg" in page.tags
    assert not any("Shown are" in text for text in page.texts)
    assert ("img" in page.tags) == pairs
    assert not page.tags & {"script", "b", "link", "iframe"}
    for name, value in page.attributes:
        assert not name.startswith("on")
        assert not name.endswith(("src", "href")) or value.startswith(("data:image/png", "#"))


@pytest.mark.parametrize("loss", ["absolute", "gradient"])
def test_one_event_is_enough_for_a_page(loss, tmp_path):
    flags = ["--task", "site", "--target", "y", "--loss", loss, "--report", tmp_path / "out.html"]
    cool("run", "-", *flags, input="site,y\nnorth,2\n")
    assert "north" in Page((tmp_path / "out.html").read_text(encoding="utf-8")).texts


def test_the_page_says_just_what_it_leaves_out():
    rows = "".join(f"{'ab'[k % 2]},c{k % 50},{k % 3},{k % 7}\n" for k in range(200))
    flags = ["--task", "t", "--target", "y", "--report", "-"]
    page = Page(cool("run", "-", *flags, input="t,kind,x,y\n" + rows).stdout)
    assert page.texts.index("intercept") < page.texts.index("x") < page.texts.index("kind=c0")
    assert "Shown are 40 of 52 weights; --weights writes them all." in "".join(page.texts)


def test_the_curve_is_exact_and_bounded_however_the_stream_is_cut():
    random, curve = np.random.default_rng(0), LossCurve(Loss("posted-price"))
    targets = np.where(random.random(30_000) < 0.1, np.inf, random.random(30_000))
    for part in np.split(targets, [0, 1, 500, 501, 20_000]):
        batch = Batch(["a"], np.zeros((len(part), 1), int), np.empty((len(part), 0)), part)
        curve(batch, np.zeros(len(part)), np.ones(len(part)))
    known = targets[np.isfinite(targets)]
    counts = curve.points[:, 0].astype(int)
    assert 200 <= len(counts) <= 401
    assert counts[-1] == len(known)
    np.testing.assert_allclose(curve.points[:, 1], known.cumsum()[counts - 1])
    np.testing.assert_allclose(curve.points[:, 2], (1 - known).cumsum()[counts - 1])
