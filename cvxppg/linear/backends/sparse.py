"""The KKT system by QDLDL, a sparse LDLᵀ without pivoting. A quasi-definite matrix has one in any order."""

import numpy as np
import qdldl
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, count
from cvxppg.linear import cost
from cvxppg.linear.backends.assembly import Products, lower_triangle
from cvxppg.linear.backends.base import Backend, KktFactor, require_definite
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.maps import scatter

SHORT_ROW = 3  # entries; multiplying out a longer row fills the matrix more than its own unknown does


class Ldl:
    """QDLDL on a symmetric matrix with a fixed pattern. The places (i, j) may repeat, on either side."""

    def __init__(self, size: int, i: Array, j: Array) -> None:
        cells, self._places = np.unique(
            np.maximum(i, j) * np.int64(size) + np.minimum(i, j), return_inverse=True
        )
        ends = np.searchsorted(cells, np.arange(size + 1) * np.int64(size))
        self._upper = sp.csc_array((np.ones(cells.size), cells % size, ends), shape=(size, size))
        self._solver: qdldl.Solver | None = None

    def entries(self, values: Array) -> Array:
        """What is stored, given a value for each place."""
        return scatter(self._places, values, self._upper.nnz)

    def factor(self, entries: Array) -> tuple[Array, Array]:
        """The number of entries in each column of L, and the pivots."""
        lower, pivots, _ = self.holding(entries).factors()
        # QDLDL's update stops at a zero pivot without a word.
        require_definite(pivots.all() and np.isfinite(pivots).all())
        return np.diff(lower.indptr).astype(float), pivots

    def holding(self, entries: Array) -> qdldl.Solver:
        """All factors share one solver, so one that is used after a later one is worked out again."""
        if self._solver is None:
            self._upper.data = entries
            try:
                self._solver = qdldl.Solver(self._upper, upper=True)
            except (RuntimeError, ValueError) as error:
                raise np.linalg.LinAlgError(str(error)) from error
        elif self._upper.data is not entries:
            self._upper.data = entries
            self._solver.update(self._upper, upper=True)
        return self._solver


class SparseLdl(Backend):
    """Short rows are multiplied out, which shortens each solve, unless the weights are `extreme`.

    Under extreme weights rounding may turn the sign of a pivot, and iterative refinement repairs that.
    So only a pivot of zero is then an error.
    """

    regularisation = 1e-12, 1e-11

    def __init__(self, P: Matrix | None, rows: Rows, extreme: bool) -> None:
        self.rows, self.extreme, n, A = rows, extreme, rows.n, rows.sparse
        counts = np.diff(A.indptr)
        long = counts > (0 if extreme else SHORT_ROW)
        self._kept = np.flatnonzero(np.append(long, np.ones(len(rows.dense), dtype=bool)))
        self._products, self._in_long = Products(rows, ~long), np.flatnonzero(np.repeat(long, counts))
        stored = rows.dense != 0
        stored[rows.given_dense :] = True
        self._in_dense, self._size = np.flatnonzero(stored), n + self._kept.size
        *of_P, self._fixed = lower_triangle(P)
        places = [
            of_P,
            self._products.columns,
            (n + np.repeat(np.arange(count(long)), counts[long]), A.indices[self._in_long]),
            (n + count(long) + self._in_dense // n, self._in_dense % n),
            (np.arange(self._size),) * 2,
        ]
        i, j = map(np.concatenate, zip(*places))
        self._ldl = Ldl(self._size, i, j)

    def factor(self, d: Array, c: Array) -> KktFactor:
        rows, n, kept, weights = self.rows, self.rows.n, self._kept, 1 / c
        on_rows = rows.sparse.data[self._in_long], rows.dense.ravel()[self._in_dense]
        values = np.concatenate([self._fixed, self._products(weights), *on_rows, d, -c[kept]])
        entries = self._ldl.entries(values)
        heights, pivots = self._ldl.factor(entries)
        require_definite(self.extreme or count(pivots < 0) == count(c[kept] > 0))

        def solve(r: Array) -> Array:
            return self._ldl.holding(entries).solve(np.pad(r, (0, kept.size)) if kept.size else r)[:n]

        def solve_kkt(r: Array, t: Array) -> tuple[Array, Array]:
            assert kept.size == t.size, "only the multipliers of rows that are kept are solved for"
            both = self._ldl.holding(entries).solve(np.concatenate([r, t]))
            return both[:n], both[n:]

        setup = cost.sparse_factorisation(self._size, heights.sum(), (heights**2).sum())
        return KktFactor(solve, cost.sparse_solve(self._size, heights.sum()), setup, solve_kkt=solve_kkt)
