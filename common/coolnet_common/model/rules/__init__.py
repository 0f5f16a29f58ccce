"""The step rules. A rule is a name in the schema's `RuleName`, and the module of that name here.

base.py says what such a module holds. It is imported, and compiled, only if a problem uses it.
"""

from importlib import import_module

from coolnet_common.model.rules.base import Rule
from coolnet_common.problem.schema import Problem


def rule_of(problem: Problem) -> Rule:
    """Return a new instance of the problem's rule, for one thread at a time."""
    name = problem.rule.name
    rule: Rule = getattr(import_module(f"{__name__}.{name}"), name.title())(problem)
    return rule
