"""A problem and its weights, as the first release can read them.

That release refuses a key that it does not know. A client needs the problem only to encode events
and to name weights, so for it what decides nothing but the learning can be left out.
"""

from msgspec.structs import replace

from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.model.results import WeightTable
from coolnet_common.problem.checks import check_problem
from coolnet_common.problem.features import Feature
from coolnet_common.problem.layout import weight_names
from coolnet_common.problem.schema import Problem, Rule, Structure, Target

# Stands for a structure that the first release cannot state. No model can be made of it.
_OTHER_STRUCTURE = Structure("custom", projection="coolnet:of_a_later_release")


def first_release_view(problem: Problem) -> Problem:
    """A problem of format 1 whose events are encoded alike, or an error if there is none."""
    for key, used in {
        "tasks.crossed": problem.tasks.crossed,
        "target.classes": problem.target.classes,
        "features.date": any(feature.date for feature in problem.features),
    }.items():
        if used:
            raise CoolnetError(
                f"its problem has {key}, which the first release cannot read: upgrade coolnet "
                "on this side (a gRPC program of your own sets newest_format in GetProblem)"
            )
    beta = problem.coordination.beta
    view = replace(
        problem,
        format=1,
        target=Target(problem.target.column, problem.target.scale),
        features=tuple(Feature(f.name, f.center, f.scale, f.levels) for f in problem.features),
        rule=Rule() if problem.rule.name == "filter" else problem.rule,
        coordination=replace(problem.coordination, beta=1.0 if beta is None else beta),
    )
    try:
        check_problem(view)
    except InputError:  # as for pairs with features
        features = tuple(Feature(each.name, levels=each.levels) for each in view.features)
        return Problem(view.tasks, view.target, view.loss, _OTHER_STRUCTURE, features=features)
    return view


def first_release_can_learn(problem: Problem) -> bool:
    try:
        return first_release_view(problem) == problem
    except CoolnetError:
        return False


def without_late_levels(problem: Problem, weights: WeightTable) -> WeightTable:
    listed = tuple(replace(feature, limit=None) for feature in problem.features)
    names = weight_names(replace(problem, features=listed))
    places = {name: place for place, name in enumerate(weights.weight_names)}
    values = weights.values[:, [places[name] for name in names]]
    return weights._replace(values=values, weight_names=names)
