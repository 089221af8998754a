"""Whether semidefinite cones enter the KKT system as weighted rows, or through a Schur complement.

Rows keep the system sparse, lose fewer digits and allow a crossover. But a cone has one for each two of its
eigenvectors, and each reads all the cone's variables.
"""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.linear import cost
from cvxppg.linear.backends.rows import Rows
from cvxppg.solver.engines.interior.matrices import Matrices, SmallMatrices
from cvxppg.solver.engines.interior.reading import Placed

CONE_CALLS = 8 * cost.CALL  # of one more cone in a Schur complement and its solves
ALLOWANCE = 1e7  # work that rows may add to a step, which is what a crossover typically saves
MOST_ENTRIES = cost.MEMORY_LIMIT / 16  # of the rows, each of which has a dozen indices and copies


def _as_rows(element: Matrices, places: Array, rows: Rows) -> tuple[float, int]:
    """The work of the rows in one step, and how many variables the cones read."""
    terms, pairs = rows.coordinates(places), element.side * (element.side + 1) / 2
    cone = np.repeat(np.arange(places.size) // element.side**2, np.diff(terms.indptr))
    widths = np.bincount(np.unique(cone * np.int64(rows.n) + terms.indices) // rows.n).astype(float)
    work = pairs * (2 * cost.SPARSE_ENTRY * terms.nnz + cost.SPARSE_FLOP * widths @ widths)
    return work if pairs * terms.nnz <= MOST_ENTRIES else np.inf, int(widths.sum())


def with_forms(placed: list[Placed], rows: Rows) -> list[Placed]:
    """The same elements, with `SmallMatrices` wherever those are cheaper."""
    cones = {i: part.element for i, part in enumerate(placed) if isinstance(part.element, Matrices)}
    if not cones:
        return placed
    found = {i: _as_rows(element, rows.place[placed[i].rows], rows) for i, element in cones.items()}
    extra = {i: found[i][0] - CONE_CALLS * element.count for i, element in cones.items()}
    # With rows everywhere, no dense factorisation is needed. That has the variables, or those that are left
    # once matrix variables are eliminated and the other rows.
    others = sum(part.rows.size for i, part in enumerate(placed) if i not in cones)
    read = sum(variables for _, variables in found.values())
    size = min(rows.n, rows.n - read + others) if read <= rows.n else rows.n
    everywhere = sum(extra.values()) <= ALLOWANCE + cost.dense_factorisation(size)
    return [
        replace(part, element=SmallMatrices(cones[i].side, cones[i].count, cones[i].weight))
        if i in cones and (everywhere or extra[i] <= 0)
        else part
        for i, part in enumerate(placed)
    ]
