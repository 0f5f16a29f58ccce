"""What the solver knows during one projection: the entries it has touched and the triangles held.

An entry gets a *slot* when it is first touched, so a projection costs what it disturbs and not n².
In a symmetric problem (i, j) and (j, i) share a slot. Two slots are constants that never yield,
which makes a bound one more triangle: x ≤ UPPER + ZERO, and ZERO ≤ x + ZERO.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.jit import inner_kernel, kernel, lean_kernel
from coolnet_common.jit.views import Handle
from coolnet_coordinator.structures.base import records

Records = NDArray[np.void]
Record = Any  # one element of Records, whose fields are attributes

# For loops that need reordered arithmetic to compile to vector instructions.
vector_kernel = kernel(_nrt=False, no_cpython_wrapper=True, fastmath=True)

TOLERANCE = 1e-12
"""A triangle counts as broken when its long side exceeds the others by this share of `upper`."""

ZERO, UPPER, FIRST = cast(list[int], np.arange(3))
"""The two constant slots, and the first that stands for an entry.

They are NumPy integers because numba compiles a kernel anew for each Python integer constant.
"""

MAX_RANK = 360
"""The most triangles that the direct method keeps tight at once."""

BLOCK = 8
"""The rows of the matrix that a dense scan works on together."""

ENTRY = np.dtype(
    [
        ("row", "i8"),
        ("column", "i8"),
        ("given", "f8"),  # what the caller left at (row, column)
        ("given_mirror", "f8"),  # and at (column, row)
        ("target", "f8"),  # the value it would take if there were no constraints
        ("detour", "f8"),  # the shortest way round by two sides, if shorter than the entry
        ("held_detour", "f8"),  # the same among the triangles held
        ("held", "u4"),  # how many triangles held have it as their long side
        ("changed", "?"),  # the caller overwrote it
        ("raised", "?"),  # it may be the long side of a broken triangle
        ("lowered", "?"),  # it may be a short side of one
    ],
    align=True,
)
# Kept apart from ENTRY so that the sweeps, which read it in random order, stay in the cache.
COORDINATE = np.dtype([("value", "f8"), ("give", "f8")], align=True)  # give is 1 / weight
TRIANGLE = np.dtype(
    [("long", "u4"), ("first", "u4"), ("second", "u4"), ("dual", "f8"), ("last_dual", "f8")],
    align=True,
)
COUNTS = np.dtype([("slots", "i8"), ("triangles", "i8"), ("tight", "i8")], align=True)


class Workspace(NamedTuple):
    """The problem and all scratch. No result depends on what an earlier projection left here.

    The iterate is the minimiser of the Lagrangian at the duals held: an entry's value is its target
    moved by `give` times the duals of the triangles it is in, down as a long side and up otherwise.
    """

    matrix: Floats
    weights: Floats
    upper: float
    tolerance: float  # by how much a triangle may be broken
    floor: float
    symmetric: bool
    slot_of: Ints  # by row and column; ZERO where untouched
    entries: Records  # by slot
    iterate: Records  # by slot
    last_value: Floats  # by slot: the iterate one sweep ago
    shift: Floats  # by slot: zero between kernels
    triangles: Records
    spare_triangles: Records
    counts: Records  # one record: how much of the above is in use
    rows: Floats  # BLOCK × n
    columns: Floats  # row j is a copy of the matrix's column j, where `gathered[j]`
    gathered: Bools
    factor: Floats  # the direct method's triangular factor, and a spare row

    @classmethod
    def allocate(
        cls, n: int, upper: float, floor: float, symmetric: bool, size: float = np.inf
    ) -> "Workspace":
        """Reserve room for the worst case. Pages that are never written cost no memory.

        A `size` that is less than `upper` takes its place in the tolerance.
        """
        slots = FIRST + n * n
        capacity = max(12 * slots, 2**18)
        work = cls(
            matrix=np.zeros((n, n)),
            weights=np.zeros((n, n)),
            upper=float(upper),
            tolerance=TOLERANCE * float(min(upper, size)),
            floor=float(floor),
            symmetric=bool(symmetric),
            slot_of=np.zeros((n, n), np.int64),
            entries=records(slots, ENTRY),
            iterate=records(slots, COORDINATE),
            last_value=np.zeros(slots),
            shift=np.zeros(slots),
            triangles=records(capacity, TRIANGLE),
            spare_triangles=records(capacity, TRIANGLE),
            counts=records(1, COUNTS),
            rows=np.zeros((BLOCK, n)),
            columns=np.zeros((n, n)),
            gathered=np.zeros(n, np.bool_),
            factor=np.zeros((MAX_RANK + 1, MAX_RANK)),
        )
        return cast(Workspace, Handle(work))


@lean_kernel
def begin(work: Workspace, changed: Ints) -> None:
    """Forget the last projection and start one from the entries at the flat indices `changed`."""
    counts, n = work.counts[0], len(work.matrix)
    for slot in range(FIRST, counts.slots):
        entry = work.entries[slot]
        work.slot_of[entry.row, entry.column] = work.slot_of[entry.column, entry.row] = ZERO
    counts.slots, counts.triangles, counts.tight = FIRST, 0, 0
    work.iterate[UPPER].value = work.last_value[UPPER] = work.upper
    for index in changed:
        slot = touch(work, index // n, index % n)
        entry = work.entries[slot]
        if entry.changed:
            continue
        entry.changed = True
        # Clipping keeps triangles whole, so an entry whose target is within bounds needs no bound.
        if entry.target > work.upper:
            hold(work, slot, UPPER, ZERO)
        elif entry.target < 0:
            hold(work, ZERO, slot, ZERO)


@inner_kernel
def touch(work: Workspace, row: int, column: int) -> int:
    """Return an entry's slot, giving it one if it has none."""
    slot: int = work.slot_of[row, column]
    if slot != ZERO:
        return slot
    slot = work.counts[0].slots
    work.counts[0].slots += 1
    work.slot_of[row, column] = slot
    entry = work.entries[slot]
    entry.row, entry.column = row, column
    entry.given = entry.target = work.matrix[row, column]
    entry.detour = np.inf
    entry.changed = entry.raised = entry.lowered = False
    weight = max(work.weights[row, column], work.floor)
    if work.symmetric:
        work.slot_of[column, row] = slot
        entry.given_mirror = work.matrix[column, row]
        mirror_weight = max(work.weights[column, row], work.floor)
        weight += mirror_weight
        entry.target += (entry.given_mirror - entry.given) * (mirror_weight / weight)
    work.iterate[slot].value = work.last_value[slot] = entry.target
    work.iterate[slot].give = 1 / weight
    return slot


@inner_kernel
def hold(work: Workspace, long: int, first: int, second: int) -> None:
    """Add the constraint long ≤ first + second to the working set, if there is room."""
    counts = work.counts[0]
    if counts.triangles < len(work.triangles):
        triangle = work.triangles[counts.triangles]
        triangle.long, triangle.first, triangle.second = long, first, second
        triangle.dual = triangle.last_dual = 0.0
        counts.triangles += 1


@inner_kernel
def excess(iterate: Records, triangle: Record) -> float:
    """Return by how much a triangle's long side exceeds the other two."""
    long: float = iterate[triangle.long].value
    detour: float = iterate[triangle.first].value + iterate[triangle.second].value
    return long - detour


@vector_kernel
def clip(value: float, upper: float) -> float:
    """Bring a value within the bounds."""
    return min(max(value, 0.0), upper)


@inner_kernel
def pull(shift: Floats, triangle: Record, dual: float) -> None:
    """Add the force that a dual exerts on the sides of its triangle."""
    shift[triangle.long] -= dual
    shift[triangle.first] += dual
    shift[triangle.second] += dual


@inner_kernel
def write(work: Workspace, entry: Record, value: float) -> None:
    """Set an entry of the matrix."""
    work.matrix[entry.row, entry.column] = value
    if work.symmetric:
        work.matrix[entry.column, entry.row] = value


@lean_kernel
def publish(work: Workspace) -> None:
    """Write the clipped iterate into the matrix, and mark which way each entry has moved."""
    for slot in range(FIRST, work.counts[0].slots):
        entry, value = work.entries[slot], clip(work.iterate[slot].value, work.upper)
        write(work, entry, value)
        entry.raised = entry.changed or value > entry.target
        entry.lowered = entry.changed or value < entry.target


@lean_kernel
def undo(work: Workspace) -> None:
    """Put back the matrix that the caller gave."""
    for entry in work.entries[FIRST : work.counts[0].slots]:
        work.matrix[entry.row, entry.column] = entry.given
        if work.symmetric:
            work.matrix[entry.column, entry.row] = entry.given_mirror


@lean_kernel
def list_modified(work: Workspace, indices: Ints) -> int:
    """Fill `indices` with the flat indices at which the matrix differs from what was given."""
    n, size = len(work.matrix), 0
    for entry in work.entries[FIRST : work.counts[0].slots]:
        if work.matrix[entry.row, entry.column] != entry.given:
            indices[size] = entry.row * n + entry.column
            size += 1
        if work.symmetric and work.matrix[entry.column, entry.row] != entry.given_mirror:
            indices[size] = entry.column * n + entry.row
            size += 1
    return size
