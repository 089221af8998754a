"""The normal equations as one dense matrix, by Cholesky's factorisation."""

import numpy as np

from cvxppg.arrays import Array, Matrix, largest
from cvxppg.linear.backends.assembly import Products, lower_triangle
from cvxppg.linear.backends.base import ROUNDING, Backend, KktFactor, cholesky
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.gram import weighted_gram
from cvxppg.linear.maps import scatter

# On an active set most variables are fixed by a huge weight, and most rows have next to none. Both are
# left out of the matrix, and iterative refinement makes up the difference.
FIXED = 1e8  # a variable's weight, as a multiple of all that couples it to others
INACTIVE = 1e-6  # a row's weight, as a multiple of the least weight on a variable
MOSTLY = 0.9  # with this share of the variables free, leaving out the rest costs more than it saves


class DenseCholesky(Backend):
    regularisation = 1e-14, 1e-9

    def __init__(self, P: Matrix | None, rows: Rows) -> None:
        self.P, self.rows, self._products = P, rows, Products(rows)
        self._cells = self._cell(*self._products.columns)
        self._curvature = 0.0 if P is None else largest(P.diagonal())
        self._fixed: Matrix | None = P
        if P is not None and not isinstance(P, np.ndarray):
            i, j, values = lower_triangle(P)
            self._fixed = scatter(self._cell(i, j), values, rows.n**2).reshape(rows.n, rows.n)

    def _cell(self, i: Array, j: Array) -> Array:
        return np.minimum(i, j) * np.int64(self.rows.n) + np.maximum(i, j)

    def factor(self, d: Array, c: Array) -> KktFactor:
        rows, n, weights = self.rows, self.rows.n, 1 / c
        free = np.flatnonzero(d < (FIXED * (largest(weights) + self._curvature) or np.inf))
        whole = free.size >= MOSTLY * n

        def part(H: Array) -> Array:
            return H if whole else H.take(free, axis=0).take(free, axis=1)

        H = part(scatter(self._cells, self._products(weights), n * n).reshape(n, n))
        if self._fixed is not None:
            H += part(self._fixed)
        if rows.dense.size:
            on_dense = weights[rows.middle - n :]
            active = np.abs(on_dense) > INACTIVE * d.min()
            H += weighted_gram(rows.dense if whole else rows.dense[:, free], on_dense * active)
        H.flat[:: len(H) + 1] = (H.diagonal() + (d if whole else d[free])) * (1 + ROUNDING)
        inner = cholesky(H, len(rows.dense))

        def solve_in_part(r: Array) -> Array:
            v = r / d
            v[free] = 0.0
            if v.any():
                r = r - rows.adjoint(weights * rows.apply(v)) - (0 if self.P is None else self.P @ v)
            v[free] = inner.solve(r[free])
            return v

        solve = inner.solve if whole else solve_in_part

        def solve_kkt(r: Array, t: Array) -> tuple[Array, Array]:
            v = solve(r + rows.adjoint(weights * t))
            return v, weights * (rows.apply(v) - t)

        return KktFactor(solve, inner.work, inner.setup, solve_kkt=solve_kkt)
