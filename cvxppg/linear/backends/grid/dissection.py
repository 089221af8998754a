"""Elimination by nested dissection, for any weights on a grid's stencil."""

import numpy as np

from cvxppg.arrays import TINY, Array, Matrix, largest
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.backends.grid.fronts import Front, Fronts, Run

# Costs in the units of `LinearMap.work`.
CALL, CELL = 1e5, 40.0  # in a solve: of a front's calls, and of gathering and scattering one cell
FRONT_CALLS, FRONT_ENTRY, FLOP = 2e6, 15.0, 0.5  # in the elimination: of a front, an entry, a product


def entries(plan: Fronts) -> int:
    """How many numbers the factors take."""
    return sum(front.own * front.cells.size for front in plan.fronts)


def costs(plan: Fronts) -> tuple[float, float]:
    """The work of a solve, and of the elimination."""
    work = sum(CALL + (front.own + CELL) * front.cells.size for front in plan.fronts)
    setup = sum(
        FRONT_CALLS + front.cells.size * front.cells.shape[1] * (FRONT_ENTRY + FLOP * front.own)
        for front in plan.fronts
    )
    return work, setup


def dissection(plan: Fronts, H: Matrix) -> Factor:
    """The factors are kept in single precision: plenty for a correction.

    A matrix that is not positive definite raises LinAlgError.
    """
    n, table = plan.stencil.size, plan.stencil.diagonals(H)
    # The scaling keeps the factors within that precision's range, whatever the units.
    unit = largest(table[0]) + TINY
    # A place off the grid is an unknown that is coupled to nothing.
    table = np.column_stack([table / unit, np.eye(len(table), 1)])
    factors: list[tuple[Front, Array]] = []
    _eliminate(plan.fronts[-1], table, factors)

    def solve(b: Array) -> Array:
        size, x = largest(b) + TINY, np.zeros(n + 1, dtype=np.float32)
        np.divide(b, size, out=x[:n])
        for front, rows in factors:
            passed = x.take(front.own_cells)[:, None, :] @ rows[:, :, front.own :]
            np.add.at(x, front.ring_cells, passed.ravel())
        for front, rows in reversed(factors):
            x[front.own_cells] = (rows @ x.take(front.cells)[:, :, None])[:, :, 0]
        return np.multiply(x[:n], size / unit, dtype=float)

    return Factor(solve, *costs(plan))


def _eliminate(front: Front, table: Array, factors: list[tuple[Front, Array]]) -> Array:
    """The Schur complement on the ring of each box. With the front as [[A, B], [Bᵀ, C]], the rows
    [A⁻¹, −A⁻¹B] go to `factors`."""
    own, (count, width) = front.own, front.cells.shape
    smaller = {half.front: None for half in front.halves}
    found = {part: _eliminate(part, table, factors) for part in smaller}
    left = [(half.runs, _spread(found[half.front][half.boxes], half.present)) for half in front.halves]
    top = np.zeros((count, own, width))
    top[:, front.first, front.second] = table[front.step, front.cells[:, front.lower]]
    for runs, complement in left:
        _add(top, complement, [run for run in runs if run[1].start < own], runs)
    np.linalg.cholesky(top[:, :, :own])  # only to check
    inverse, B = np.linalg.inv(top[:, :, :own]), top[:, :, own:]
    passed = -inverse @ B
    factors.append((front, np.concatenate([inverse, passed], axis=2, dtype=np.float32)))
    on_ring = B.swapaxes(1, 2) @ passed
    for runs, complement in left:
        ring = [(source, slice(to.start - own, to.stop - own)) for source, to in runs if to.start >= own]
        _add(on_ring, complement, ring, ring)
    return on_ring


def _spread(matrices: Array, present: Array) -> Array:
    """The matrices, with one of zeros in each place that is not `present`."""
    if present.all():
        return matrices
    padded = np.zeros((present.size, *matrices.shape[1:]))
    padded[present] = matrices
    return padded


def _add(total: Array, part: Array, rows: list[Run], columns: list[Run]) -> None:
    for from_rows, to_rows in rows:
        for from_columns, to_columns in columns:
            total[:, to_rows, to_columns] += part[:, from_rows, from_columns]
