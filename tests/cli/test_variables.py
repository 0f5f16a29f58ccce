"""A flag on the command line wins over the variables of the flags that it excludes."""

import click
import pytest

from commands import cool_json
from coolnet._cli import cool as commands


@pytest.fixture
def parse(monkeypatch):
    def parsed(line, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"COOLNET_{name}", value)
        name, *arguments = line.split()
        return commands.commands[name].make_context(name, arguments).params

    return parsed


@pytest.mark.parametrize(
    ("line", "variables", "expected"),
    [
        ("run f --task t", {"PROBLEM": "p", "TARGET": "y"}, {"problem": None, "target": "y"}),
        ("run f --loss squared", {"PROBLEM": "p"}, {"problem": "p"}),
        ("init f --problem p", {"TASK": "t", "FEATURES": "x"}, {"problem": "p", "features": None}),
        ("run f --task t", {"PAIR": "a b"}, {"pair": None}),
        ("feedback 1 --accepted", {"TARGET": "cost"}, {"target": None, "accepted": True}),
        ("feedback 1 --refused", {"GRADIENT": "1"}, {"gradient": None, "accepted": False}),
        ("feedback 1 --target 2", {"REFUSED": "1"}, {"target": 2, "accepted": None}),
        ("feedback 1 --accepted", {"REFUSED": "1"}, {"accepted": True}),
        ("feedback 1", {"REFUSED": "yes"}, {"accepted": False}),
        ("feedback 1", {"REFUSED": "0"}, {"accepted": None}),
        ("feedback 1", {"ACCEPTED": "1"}, {"accepted": True}),
        ("feedback 1", {"ACCEPTED": "0"}, {"accepted": False}),
    ],
)
def test_what_a_command_is_given(line, variables, expected, parse):
    assert parse(line, **variables).items() >= expected.items()


def test_variables_that_contradict_each_other_are_refused(parse):
    with pytest.raises(click.UsageError, match="COOLNET_ACCEPTED and COOLNET_REFUSED"):
        parse("feedback 1", ACCEPTED="1", REFUSED="1")


def test_a_run_infers_its_problem_though_a_variable_names_one():
    flags, variables = ("--task", "shop", "--target", "sales"), {"COOLNET_PROBLEM": "absent.toml"}
    result = cool_json("run", "-", *flags, input="shop,sales\na,1\nb,2\n", env=variables)
    assert result["events"] == 2
