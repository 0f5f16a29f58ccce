"""What is made of a table's columns and rows when only the task and the target are named."""

import pytest

from coolnet import Problem
from coolnet_common.errors import InputError
from coolnet_common.problem.file import build_problem, problem_tables


def frame(rows=40, **columns):
    made = {"store": lambda k: "ab"[k % 2], "sales": lambda k: k * 7 % 11} | columns
    return {name: [cell(k) for k in range(rows)] for name, cell in made.items()}


def test_doubtful_columns_are_said_in_a_sentence_for_each_kind(reading):
    found = reading(
        frame(
            row=lambda k: k + 1,
            note=lambda k: f"note {k}",
            blank=lambda k: None,
            early=lambda k: k / 2 if k < 9 else None,
            late=lambda k: k / 2 if k >= 9 else None,
            tags=lambda k: [k],
            PostalCode=lambda k: 40210 + k % 3,
            item_id=lambda k: k % 4,
            rooms=lambda k: ["1", "2", "2", "3+"][k % 4],
            paid=lambda k: k % 3,
        )
    )
    kinds = {feature.name: len(feature.levels) for feature in found.problem.features}
    assert kinds == {"late": 0, "PostalCode": 3, "item_id": 4, "rooms": 3, "paid": 0}
    left_out, codes = found.warnings
    assert all(repr(name) in left_out for name in ("row", "note", "blank", "early", "tags"))
    assert "'PostalCode' and 'item_id'" in codes
    assert len(found.lines) == 40


def test_a_named_feature_is_taken_as_it_is(reading):
    found = reading(frame(row_id=lambda k: k), features="row_id")
    assert (found.features, found.warnings) == ({"row_id": list(range(40))}, [])


def test_levels_merge_across_case_but_tasks_do_not(reading):
    promos = ["flyer", "Flyer", "flyer", "none"]
    found = reading(frame(store=lambda k: "aAb"[k % 3], promo=lambda k: promos[k % 4]))
    assert found.problem.features[0].levels == ("flyer", "none")
    assert found.features["promo"][:4] == ["flyer", "flyer", "flyer", "none"]
    (warning,) = found.warnings
    assert "'A' and 'a'" in warning


@pytest.mark.parametrize(
    ("rows", "totals"),
    [
        ("a,1 b,2 a,4 Total,7", [5]),
        ("TOTAL,2.3 a,1 b,2 a,4", [2]),
        ("a,1 a,2 a_Total,3 b,4 b,5 b_Total,9 Grand_Total,12", [4, 7, 8]),
        ("a,1 b,2 Subtotal,3 a,4 b,5 Subtotal,9", [4, 7]),
        ("Shell,5 Total,6 Esso,4 Total,7", []),
        ("a,1 b,2 Colgate_Total,3", []),
    ],
)
def test_rows_of_totals_are_told_from_a_task_of_that_name(reading, rows, totals):
    text = "store,sales\n" + rows.replace(" ", "\n").replace("_", " ") + "\n"
    found = reading(text)
    assert found.skipped == ({"a row of totals": totals} if totals else {})
    first = build_problem(problem_tables(found.problem) | {"format": 1, "rule": {}})
    assert reading(text, first).skipped == {}


def test_a_target_of_two_words_is_a_chance(reading):
    found = reading("store,sales\na,good\nb,bad\na,Good\nb,\n")
    assert (found.problem.loss.name, found.targets) == ("logistic", [1, 0, 1])
    assert found.warnings == ["the prediction is the chance that 'sales' is 'good', not 'bad'"]
    later = reading("store,sales\na,BAD\na,fair\n", found.problem)
    assert (later.targets, later.skipped) == ([0], {"'sales' is neither of target.classes": [3]})


@pytest.mark.parametrize(("year", "warned"), [(lambda k: k // 4, False), (lambda k: k % 10, True)])
def test_years_out_of_order_are_pointed_out(reading, year, warned):
    found = reading(frame(Year=lambda k: 1990 + year(k)))
    assert ["not oldest first" in warning for warning in found.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("key", "loss"),
    [("quantile", "quantile"), ("epsilon", "epsilon-insensitive"), ("utility", "posted-price")],
)
def test_a_key_of_one_loss_chooses_that_loss(reading, key, loss):
    assert reading(frame(), **{key: 0.9}).problem.loss.name == loss


def test_python_takes_only_the_flags_for_files_that_learning_will_follow():
    table, columns = (
        frame(day=lambda k: f"1/{k % 12 + 1}/2024"),
        {"task": "store", "target": "sales"},
    )
    with pytest.warns(UserWarning, match="not oldest first"):
        assert Problem.infer(table, dates="dmy", **columns).features[0].spelling == "dmy"
    with pytest.raises(InputError, match="no setting 'sort_by'"):
        Problem.infer(table, sort_by="day", **columns)


def test_there_is_room_for_new_tasks_and_levels(reading):
    problem = reading(frame(kind=lambda k: "pq"[k % 2])).problem
    assert problem.format == 2
    assert problem.tasks.limit >= 100_000
    assert problem.features[0].limit >= 10


def test_crossed_tasks_may_have_equal_names(reading):
    found = reading(frame(4, item=lambda k: "a"), task=["store", "item"])
    assert (found.problem.tasks.crossed, found.tasks) == (True, ["a/a", "b/a"] * 2)


def test_the_bound_admits_a_far_place_but_not_an_endless_trip(reading):
    trips = "from,to,sales\n" + "a,b,4\nb,c,6\nc,a,9\n" * 30 + "a,far,310\nfar,a,309\na,b,1e7\n"
    problem = reading(trips, pair=("from", "to")).problem
    assert problem.weights.upper == 310
    assert problem.target.scale < 10


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"los": "absolute"}, "no setting 'los'; did you mean 'loss'"),
        ({"pair": ("store", "kind"), "task": "store"}, "either the task"),
        ({"features": ["sales"]}, "cannot be a feature too"),
        ({"target": "kind"}, "'kind' is not a number, as in 'p'"),
    ],
)
def test_a_wrong_request_is_explained(reading, flags, message):
    with pytest.raises(InputError, match=message):
        reading(frame(kind=lambda k: "pqr"[k % 3]), **flags)
