"""The normal equations as one dense matrix, by Cholesky's factorisation."""

import numpy as np

from cvxppg.arrays import Array, Matrix
from cvxppg.linear.backends.assembly import Products, lower_triangle
from cvxppg.linear.backends.base import ROUNDING, Backend, KktFactor, cholesky
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.gram import weighted_gram
from cvxppg.linear.maps import scatter


class DenseCholesky(Backend):
    regularisation = 1e-14, 1e-9

    def __init__(self, P: Matrix | None, rows: Rows) -> None:
        self.rows, self._products = rows, Products(rows)
        self._cells = self._cell(*self._products.columns)
        self._fixed: Matrix | None = P
        if P is not None and not isinstance(P, np.ndarray):
            i, j, values = lower_triangle(P)
            self._fixed = scatter(self._cell(i, j), values, rows.n**2).reshape(rows.n, rows.n)

    def _cell(self, i: Array, j: Array) -> Array:
        return np.minimum(i, j) * np.int64(self.rows.n) + np.maximum(i, j)

    def factor(self, d: Array, c: Array) -> KktFactor:
        rows, n, weights = self.rows, self.rows.n, 1 / c
        H = scatter(self._cells, self._products(weights), n * n).reshape(n, n)
        if self._fixed is not None:
            H += self._fixed
        if rows.dense.size:
            H += weighted_gram(rows.dense, weights[rows.middle - n :])
        H.flat[:: n + 1] = (H.diagonal() + d) * (1 + ROUNDING)
        inner = cholesky(H, len(rows.dense))

        def solve_kkt(r: Array, t: Array) -> tuple[Array, Array]:
            v = inner.solve(r + rows.adjoint(weights * t))
            return v, weights * (rows.apply(v) - t)

        return KktFactor(inner.solve, inner.work, inner.setup, solve_kkt=solve_kkt)
