"""The commands, as users run them."""

import csv
import gzip
import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import coolnet
import processes
from cases import assert_same, problem_of, stream_for
from commands import cool, cool_json
from coolnet._cli import cool as commands
from processes import eventually

PAIRS = ("--pair", "from", "to", "--target", "cost")
SALES = "store,price,kind,sales\n" + "".join(
    f"{'abc'[k % 3]},{k % 7 + 0.5},{'pq'[k % 2]},{k % 5 + k % 7}\n" for k in range(90)
)
MODELS = ("--task", "store", "--target", "sales")


@pytest.fixture
def sales(tmp_path):
    (tmp_path / "sales.csv").write_text(SALES)
    return tmp_path / "sales.csv"


def test_init_writes_all_that_run_infers(sales, tmp_path):
    (tmp_path / "p.toml").write_text(cool("init", sales, *MODELS).stdout)
    inferred = cool("run", sales, *MODELS, "--weights", "-").stdout.splitlines()[:4]
    written = cool("run", sales, "--problem", tmp_path / "p.toml", "--weights", "-").stdout
    assert written.splitlines()[:4] == inferred
    assert inferred[0] == "store,counter,price,kind=p,kind=q,intercept"


def test_the_start_takes_only_location_and_scale_from_the_targets():
    header, *rows = (line.rsplit(",", 1) for line in SALES.split())
    turned = [[row[0], other[1]] for row, other in zip(rows, rows[::-1], strict=True)]
    text = "\n".join(map(",".join, [header, *turned]))
    assert (
        cool("init", "-", *MODELS, input=text).stdout
        == cool("init", "-", *MODELS, input=SALES).stdout
    )


def test_one_endless_trip_does_not_set_the_bound(tmp_path):
    (tmp_path / "p.toml").write_text(
        cool("init", "-", *PAIRS, input=cool("generate").stdout + "item-01,item-02,1e7\n").stdout
    )
    assert 9 <= coolnet.Problem.load(tmp_path / "p.toml").weights.upper < 40


def test_unusable_rows_are_counted_or_stop_a_strict_run(tmp_path):
    text = "from,to,cost\na,b,1\na,a,2\nb,a,nan\n,b,3\nb,a,inf\nb,a,2\n"
    (path := tmp_path / "trips.csv.gz").write_bytes(gzip.compress(text.encode()))
    result = cool_json("run", path, *PAIRS)
    assert (result["events"], result["skipped"]) == (2, 4)
    assert sorted(reason["lines"] for reason in result["skipped_rows"]) == [[3], [4], [5], [6]]
    assert "line 3" in cool("run", path, *PAIRS, "--strict", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "say what to learn"),
        (["--task", "stor", "--target", "sales"], "did you mean 'store'?"),
        (["--task", "store", "--target", "kind", "--loss", "squared"], "'kind' is not a number"),
        ([*MODELS, "--alpha", "nan"], "coordination.alpha"),
        ([*MODELS, "--lower", "2", "--upper", "1"], "weights.lower is above weights.upper"),
        ([*MODELS, "--weights", "sales.csv"], "would overwrite"),
        ([*MODELS, "--report", "absent/out.html"], "cannot write"),
        ([*MODELS, "--regret", "absent.csv"], "absent.csv"),
        (["--problem", "absent.toml"], "absent.toml"),
        (["--task", "store,kind", "--target", "sales"], "write --task store --task kind"),
    ],
)
def test_bad_input_is_one_clear_line(sales, flags, message):
    done = cool("run", "sales.csv", *flags, status=2, cwd=sales.parent)
    assert message in done.stderr
    assert (done.stdout, len(done.stderr.splitlines()), sales.read_text()) == ("", 1, SALES)


def test_a_process_ends_with_the_status_of_its_error(tmp_path):
    done = processes.cool("run", "absent.csv", *MODELS, status=2, cwd=tmp_path)
    assert done.stderr == "error: absent.csv does not exist\n"


def test_a_reader_that_has_had_enough_is_no_error_to_report():
    command = [sys.executable, "-m", "coolnet", "generate", "--events", "100000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as writer:
        writer.stdout.readline()
        writer.stdout.close()
        assert writer.stderr.read() == b""


def test_the_help_lists_every_command_and_flag():
    listed = re.findall(r"(?m)^  ([a-z][a-z-]+)  ", cool("--help").stdout)
    assert sorted(listed) == sorted(commands.commands)
    for name, command in commands.commands.items():
        flags = [each.opts[0] for each in command.params if each.opts[0].startswith("--")]
        assert sorted(re.findall(r"(?m)^  (--[a-z-]+)", cool(name, "-h").stdout)) == sorted(flags)


def test_doubtful_columns_are_pointed_out():
    rows = (f"a,${k % 30}.50,{'7' * (k == 3)},{k}" for k in range(90))
    done = cool("run", "-", *MODELS, input="store,price,note,sales\n" + "\n".join(rows))
    assert "features           price\n" in done.stdout
    assert "90 (0 skipped)" in done.stdout
    assert "'note' (mostly empty)" in done.stderr
    assert (
        "outside the bounds"
        in cool("init", "-", *PAIRS, input="from,to,cost\na,b,-1\nb,a,2").stderr
    )


def test_a_flag_may_come_from_the_environment(sales):
    environment = {"COOLNET_PERIOD": "30", "COOLNET_PAIR": "store kind"}
    assert cool_json("run", sales, "--target", "sales", env=environment)["coordinations"] == 3


def test_exported_names_are_not_formulas():
    done = cool(
        "run", "-", "--task", "@t", "--target", "y", "--weights", "-", input="@t,y\n=1+1,2\n"
    )
    assert [line.split(",")[0] for line in done.stdout.splitlines()[:2]] == ["'@t", "'=1+1"]


def test_exported_names_come_back_whole():
    names = ["a\rb", 'say "hi"', "c,d", "-1,5", "-$5", "-2%"]
    rows = json.dumps([{"t": name, "y": 1} for name in names])
    text = cool("run", "-", "--task", "t", "--target", "y", "--weights", "-", input=rows).stdout
    assert [row[0] for row in csv.reader(io.StringIO(text, newline=""))] == ["t", *sorted(names)]


def test_replay_resumes_and_repeats_only_on_purpose(cluster, tmp_path):
    problem = problem_of("shared-first", coordination={"alpha": 0.1})
    stream, client, model = (
        stream_for(problem, 5000),
        cluster.start(problem),
        coolnet.Model(problem),
    )
    path = stream.write(tmp_path / "events.csv", problem)
    first = cluster.spawn("replay", path, "--coordinator", cluster.address, "--batch-size", 1)
    eventually(lambda: client.status()["events"])
    cluster.kill(first)

    def replay(*flags):
        return cool_json("replay", path, "--coordinator", cluster.address, *flags)

    assert 0 < replay()["resumed_after"] < 5000
    assert replay()["resumed_after"] == client.status()["events"] == 5000
    assert replay("--again")["resumed_after"] == 0
    model.learn(*stream)
    model.learn(*stream)
    rows = list(csv.reader(io.StringIO(cool("weights", "--coordinator", cluster.address).stdout)))[
        1:
    ]
    assert [list(map(float, row[2:])) for row in rows] == model.weights().values.tolist()

    (tmp_path / "odd.csv").write_text(path.read_text() + "e,1,1,1\n")
    done = cool("replay", tmp_path / "odd.csv", "--coordinator", cluster.address, status=2)
    assert "line 5002: unknown task 'e'" in done.stderr
    assert client.status()["events"] == 10_000


def test_a_named_file_may_grow_but_not_change(cluster, tmp_path):
    client = cluster.start(coolnet.Problem.from_dict({"tasks": {"limit": 9}}))

    def replay(rows, status=0):
        (tmp_path / "log.csv").write_text("task,target\n" + rows)
        flags = ["--name", "log", "--coordinator", cluster.address]
        return cool("replay", tmp_path / "log.csv", *flags, status=status).stderr

    assert "left for later" in replay("a,1\nb,2\nc,0.")
    replay("a,1\nb,2\nc,0.95\n")
    for rotated in ("d,4\n", "d,4\nd,5\nd,6\nd,7\n"):
        assert "does not begin with the 3 events" in replay(rotated, status=2)
    model = coolnet.Model(client.problem)
    model.learn(["a", "b", "c"], [1, 2, 0.95])
    assert_same(client, model)


def test_predict_and_feedback(cluster):
    client = cluster.start(problem_of("pooled", "squared"))
    where = ("--coordinator", cluster.address)
    served = cool_json("predict", " a", "--feature", "x=1", "--feature", "z=-2", *where)
    assert served["prediction"] == 0
    for counted in (True, False):
        assert cool_json("feedback", served["id"], "--target", 3, *where) == {"counted": counted}
    assert 0 < client.predict("a", [1, -2]).value <= 3
    assert (
        "NAME=VALUE for each of 'z'"
        in cool("predict", "a", "--feature", "x=1", *where, status=2).stderr
    )
    assert (
        "unknown or has expired" in cool("feedback", "9-0", "--target", 1, *where, status=2).stderr
    )


def test_project_repairs_a_labelled_matrix_and_fills_its_gaps():
    text = ",a,b,c\na,0,1,5\nb,1,0,1\nc,,1,0\n"
    result = cool_json("project", "-", "--gap", 1e-12, input=text)
    assert result["labels"] == ["a", "b", "c"]
    np.testing.assert_allclose(result["matrix"], [[0, 2, 4], [1, 0, 2], [2, 1, 0]], atol=1e-6)
    assert result["objective"] == pytest.approx(3)
    assert cool("project", "-", input=text).stdout.splitlines()[1].startswith("a,0")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, np.nan], [1, 0]],), r"values\[0, 1\] is nan"),
        (([[0, 1, 2], [1, 0, 2]],), "square"),
        ((np.ones((2, 2)), -np.ones((2, 2))), r"weights\[0, 1\] is -1"),
        ((np.ones((2, 2)), None, np.inf), "upper must be"),
    ],
)
def test_project_hemimetric_refuses_what_it_cannot_use(arguments, message):
    with pytest.raises(coolnet.InputError, match=message):
        coolnet.project_hemimetric(*arguments)


@pytest.mark.parametrize("weights", [[0, 1e-308, 1e-308], [1e-200, 1e90, 0]])
def test_project_hemimetric_takes_weights_of_any_size(weights):
    matrix = coolnet.project_hemimetric([[0, 1, 5], [1, 0, 1], [1, 1, 0]], [weights] * 3).matrix
    assert (matrix[:, None, :] <= matrix[:, :, None] + matrix[None] + 1e-9).all()
