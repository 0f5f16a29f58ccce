"""The report's heat map, read back from its HTML and its picture. Data is synthetic."""

import base64
import io
import itertools
import re

import numpy as np
import pytest
from matplotlib.image import imread

from coolnet._report.matrix import cost_matrix
from coolnet_common.model.results import WeightTable


def page_of(places, counters=None):
    """Places on a line, each named by where it is. A slope comes before the base cost."""
    codes = np.array(list(itertools.permutations(range(len(places)), 2)))
    costs = np.abs(np.diff(np.array(places)[codes], axis=1))
    counters = np.ones(len(codes), int) if counters is None else counters
    values = np.column_stack([np.full(len(codes), -1e6), costs])
    return cost_matrix(WeightTable(list(map(str, places)), codes, counters, values, ["x", "base"]))


def names_in(page):
    names = [int(name) for name in re.findall(r'title="(\d+)"', page)]
    return names[: len(names) // 2]


@pytest.mark.parametrize("count", [2, 9, 50, 120])
def test_places_on_a_line_are_shown_in_its_order(count):
    names = names_in(page_of(np.random.default_rng(0).permutation(count) ** 2))
    assert len(names) >= min(count, 40)
    assert names in (sorted(names), sorted(names, reverse=True))


def test_just_the_pairs_never_seen_are_marked():
    page = page_of([5, 0, 9], np.array([0, 1, 1, 1, 1, 1]))  # 5 -> 0
    picture = imread(io.BytesIO(base64.b64decode(re.findall(r'base64,([^"]+)', page)[-1])))
    step, names = len(picture) // 3, names_in(page)
    white = (picture[::step, ::step] == 1).all(axis=2) & ~np.eye(3, dtype=bool)
    assert np.argwhere(white).tolist() == [[names.index(5), names.index(0)]]
    assert "never seen (1 of 6)" in page
    assert sorted(re.findall(r">(\d)</span>", page)) == list("445599")
