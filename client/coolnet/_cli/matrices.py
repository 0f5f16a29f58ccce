"""The command that repairs a cost matrix: project."""

import json
import math
from typing import Any

import click

from coolnet._cli.options import Amount, command, option
from coolnet._cli.outputs import check_output, writing
from coolnet._cli.problem_options import layout_options, reading_from
from coolnet_common.errors import InputError


@command
@click.argument("matrix")
@option("--importance", metavar="MATRIX", help="How firmly each cost holds; by default all alike.")
@option("--upper", type=Amount(0), help="The most a cost may be; by default the largest.")
@option("--gap", type=Amount(0), help="How far above its minimum the squared change may be.")
@option("--symmetric", is_flag=True, help="Make each cost the same in both directions.")
@option("--output", metavar="OUT.csv", help="Write the matrix here, not to standard output.")
@option("--json", "as_json", is_flag=True, help="Print one JSON object, the matrix included.")
@layout_options
def project(
    matrix: str,
    importance: str | None,
    upper: float | None,
    gap: float | None,
    symmetric: bool,
    output: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Repair a cost matrix, so that no detour is cheaper than the direct way.

    It changes the costs as little as it can. An empty cell is an unknown cost, and is filled in.
    If all cells on one side of the diagonal are empty, costs are the same in both directions.
    """
    import numpy as np

    from coolnet._api.projection import complete, is_triangle, mirrored, project_matrix
    from coolnet._runs.progress import Progress
    from coolnet._tables.files import Matrix, read_matrix, write_matrix

    check_output(output, matrix, importance)
    costs = read_matrix(matrix, reading_from(flags))
    symmetric = symmetric or is_triangle(costs.values)
    values = mirrored(costs.values) if symmetric else costs.values
    unknown = np.isnan(values)
    np.fill_diagonal(unknown, False)
    weights = 1.0 - unknown
    if importance:
        given = read_matrix(importance, reading_from(flags))
        if given.values.shape != weights.shape or given.labels not in (None, costs.labels):
            raise InputError(f"{importance} must have the size and the labels of {matrix}")
        weights *= np.nan_to_num(mirrored(given.values) if symmetric else given.values)
    values = complete(values) if unknown.any() else values

    gaps: list[float] = []
    with Progress("projecting", "passes") as progress:

        def advance(reached: float) -> None:  # the gap falls about geometrically
            gaps.append(max(reached, 1e-300))
            wanted = math.log(gaps[0] / gap) if gap and gap < gaps[0] else math.log(1e7)
            progress.advance(1, math.log(gaps[0] / gaps[-1]) / wanted)

        result = project_matrix(values, weights, upper, gap, symmetric, advance)

    if output or not as_json:
        with writing(output) as file:
            write_matrix(file, Matrix(result.matrix, costs.labels))
    if as_json:
        facts = {"objective": result.objective, "gap": result.gap, "labels": costs.labels}
        click.echo(json.dumps(facts | {"matrix": result.matrix.tolist()}))
    else:
        click.echo(
            f"{len(values):,} items, {unknown.sum():,} unknown costs; squared change "
            f"{result.objective:.9g}, within {result.gap:.2g} of the least",
            err=True,
        )


COMMANDS = [project]
