import re

import pytest

from cases import LOSSES, STRUCTURES, problem_of
from coolnet import InputError, Problem

GOOD = 'format = 1\n[tasks]\nnames = ["Zürich", "b"]\n'
PAIRS = '[tasks]\ncolumns = ["from", "to"]\n'


@pytest.fixture
def load(tmp_path):
    def loaded(text, encoding="utf-8"):
        (tmp_path / "problem.toml").write_bytes(text.encode(encoding))
        return Problem.load(tmp_path / "problem.toml")

    return loaded


def test_every_problem_survives_its_own_file(load):
    odd = ['"', "\\", "line\nbreak", "\x7f\x00", "東京 🚲", "a -> b", "x" * 300]
    problems = [problem_of(case, loss) for case in STRUCTURES for loss in LOSSES]
    features = [{"name": "k", "levels": odd}]
    for problem in [*problems, Problem.from_dict({"tasks": {"names": odd}, "features": features})]:
        assert load(problem.to_toml()) == problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_problem(load, encoding):
    assert load(GOOD.replace("\n", "\r\n"), encoding) == load(GOOD)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "[coordination]\nalfa = 1", "'coordination.alfa'; did you mean 'alpha'?"),
        (GOOD + "[Loss]", "did you mean 'loss'?"),
        (GOOD + '[loss]\nname = "absolut"', "did you mean 'absolute'?"),
        (GOOD + "[coordination]\nalpha = 2", "coordination.alpha"),
        (GOOD + "[coordination]\nalpha = 0,5", "write decimals with a point"),
        (GOOD + "[coordination]\nalpha = 1\nperiod = 3", "one of alpha and period"),
        (GOOD + "[loss]\nname = “squared”", "straight quotes"),
        (GOOD + '[loss]\nname = "quantile"', "needs loss.quantile"),
        (GOOD + "[weights]\ninit = nan", "weights.init"),
        (GOOD + '[structure]\nname = "hemimetric"', "needs pair tasks"),
        (GOOD + '[structure]\nname = "shared"\nshared = ["x"]', "no weight is named 'x'"),
        (
            GOOD + '[structure]\nname = "neighbours"\ndistance = 1\nedges = [["b", "Zurich"]]',
            "did you mean 'Zürich'?",
        ),
        (GOOD.replace("= 1", "= 4"), "format is 4, but this coolnet reads formats up to 3"),
        ("", "missing key tasks"),
        ('[tasks]\nnames = ["a", "a"]', "'a' appears 2 times"),
        ("[tasks]\nlimit = 1_000_000_000_000", "past the limit of 4,000,000"),
        (PAIRS + "limit = 100_000", "past the limit of 2,000"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(load, text, message):
    with pytest.raises(InputError, match=rf"problem\.toml.*{re.escape(message)}"):
        load(text)
