"""Constraints whose solutions span many powers of ten, and proof that constraints have none.

If each of eight weights is ten times the last, every coefficient is modest and yet Clarabel gives
up, just as it does on an empty set. So a failure of the solver proves nothing.
"""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from coolnet_common.arrays import Floats
from coolnet_coordinator.structures.cones import Cones

_CANCELLED = 1e-9  # a sum counts as zero if it is less than this share of its terms


def clarabel_settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas, settings.tol_gap_rel = 1e-10, 1e-13
    return settings


def balanced(cones: Cones) -> tuple[Cones, Floats]:
    """Return the same constraints on x / units, and units that bring their numbers near 1.

    This is Curtis and Reid's scaling: least squares on the logarithms of the coefficients. Balls
    have no say in it, as the rows of a block cannot be scaled apart.
    """
    linear, columns = cones.equalities + cones.inequalities, cones.matrix.shape[1]
    entries = sparse.coo_array(cones.matrix[:linear])
    entries.eliminate_zeros()
    rows, cells = sparse.eye_array(linear, format="csr"), sparse.eye_array(columns, format="csr")
    terms = sparse.hstack([rows[entries.row], cells[entries.col]])
    logs = lsqr(terms, -np.log(np.abs(entries.data)), atol=1e-10, btol=1e-10)[0][linear:]
    units = np.exp(np.clip(logs, -200, 200))

    matrix = sparse.csr_array(cones.matrix * units)
    origin = np.zeros(columns)
    sizes = cones.over(matrix, 0 * cones.limits).magnitude(origin + 1)
    # One factor is still free. It makes the worst breach at the origin 1.
    reach = (cones.excess(origin)[sizes > 0] / sizes[sizes > 0]).max(initial=0.0) or 1.0
    scaled = cones.over(matrix * reach, cones.limits)
    sizes = scaled.magnitude(origin + 1)
    sizes = np.append(sizes[:linear], np.repeat(sizes[linear:], cones.block))
    sizes[sizes == 0] = 1.0
    matrix = sparse.csr_array(scaled.matrix * (1 / sizes[:, None]))
    return cones.over(matrix, cones.limits / sizes), units * reach


def is_empty(cones: Cones) -> bool:
    """Whether some of the constraints provably add up to 0 ≤ −1, by Farkas's lemma."""
    return _refutes(cones) or _refutes(balanced(cones)[0])


def _refutes(cones: Cones) -> bool:
    matrix, columns = sparse.csc_array(cones.matrix), cones.matrix.shape[1]
    settings = clarabel_settings()
    settings.tol_infeas_rel = 1e-14
    nothing = sparse.csc_array((columns, columns)), np.zeros(columns)
    solver = clarabel.DefaultSolver(*nothing, matrix, cones.limits, cones.kinds, settings)
    found, linear = np.array(solver.solve().z), cones.equalities + cones.inequalities
    if not np.isfinite(found).all():
        return False
    # The solver leaves a trace of every constraint in its proof, and traces do not cancel.
    for trace in 10.0 ** np.arange(-15, 0):
        shares = np.where(np.abs(found) > trace * np.abs(found).max(), found, 0.0)
        unequal, blocks = (
            shares[cones.equalities : linear],
            shares[linear:].reshape(-1, cones.block),
        )
        unequal[unequal < 0] = 0.0
        blocks[:, 0] = np.linalg.norm(blocks[:, 1:], axis=1)
        left, terms = matrix.T @ shares, abs(matrix).T @ np.abs(shares)
        right = cones.limits * shares
        if (np.abs(left) <= _CANCELLED * terms).all() and (
            right.sum() < -_CANCELLED * np.abs(right).sum()
        ):
            return True
    return False
