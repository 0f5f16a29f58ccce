"""Real answers for the marketplace study."""

from msgspec.structs import replace

from coolnet._paper.settings import case_study
from coolnet._tables.files import Skips, Table
from coolnet._tables.stream import read_events
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch
from coolnet_common.problem.schema import Target, Tasks


def read_answers(table: Table, skips: Skips) -> list[Batch]:
    """The columns are the preferred item, the suggested one, and the cost or NA, in that order."""
    if len(table.columns) != 3:
        raise InputError(
            f"{table.name} has {len(table.columns)} columns; answers have three: the preferred "
            "item, the suggested item, and the cost of switching or NA"
        )
    *pair, cost = table.columns
    layout = replace(case_study(["i", "j"]), tasks=Tasks(tuple(pair)), target=Target(cost))
    return [chunk.batch for chunk in read_events(table, layout, skips)]
