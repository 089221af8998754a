"""The normal equations of the sparse rows as a band, bordered by the dense rows."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from cvxppg.arrays import Array, Index, Matrix, as_slice
from cvxppg.linear import cost
from cvxppg.linear.backends.assembly import Products, lower_triangle
from cvxppg.linear.backends.base import ROUNDING, Backend, KktFactor, cholesky, diagonal, require_definite
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.maps import scatter

Solve = Callable[[Array], Array]


class BandCholesky(Backend):
    """With the variables in `order`, the band has `width` subdiagonals."""

    def __init__(self, P: Matrix | None, rows: Rows, order: Array, width: int) -> None:
        self.rows, self.width, self._products = rows, width, Products(rows)
        self._position = np.argsort(order)
        self._order: Index = as_slice(order)
        self._cells, (i, j, values) = self._cell(*self._products.columns), lower_triangle(P)
        self._fixed = scatter(self._cell(i, j), values, rows.n * (width + 1)) if values.size else 0.0
        self._thin = rows.middle - rows.n
        self.regularisation = 1e-10 if rows.dense.size else 1e-14, 1e-9 if self._thin else 1e-14

    def _cell(self, i: Array, j: Array) -> Array:
        """In LAPACK's lower band storage."""
        i, j = self._position[i], self._position[j]
        return np.minimum(i, j) * (self.width + 1) + np.abs(i - j)

    def factor(self, d: Array, c: Array) -> KktFactor:
        rows, thin, U = self.rows, self._thin, self.rows.dense
        weights = 1 / c[:thin]
        bands = scatter(self._cells, self._products(weights), rows.n * (self.width + 1)) + self._fixed
        bands = bands.reshape(-1, self.width + 1).T
        bands[0] = (bands[0] + d[self._order]) * (1 + ROUNDING)
        in_order, half = self._factored(bands)
        back = slice(None) if isinstance(self._order, slice) else self._position
        border = _schur_solve(half, c[thin:]) if U.size else None

        def bordered(r: Array, t: Array | float) -> tuple[Array, Array]:
            v = in_order(r[self._order])[back]
            if border is None:
                return v, np.zeros(0)
            y = border(U @ v - t)
            return in_order((r - y @ U)[self._order])[back], y

        def solve_kkt(r: Array, t: Array) -> tuple[Array, Array]:
            if not thin:
                return bordered(r, t)
            v, y = bordered(r + rows.transposed @ (weights * t[:thin]), t[thin:])
            return v, np.concatenate([weights * (rows.sparse @ v - t[:thin]), y])

        shape = rows.n, self.width, len(U)
        setup = cost.band_factorisation(*shape) + cost.SPARSE_ENTRY * self._cells.size
        return KktFactor(lambda r: bordered(r, 0.0)[0], cost.band_solve(*shape), setup, solve_kkt=solve_kkt)

    def _factored(self, bands: Array) -> tuple[Solve, Array]:
        """A solve with the band LLᵀ, and the dense rows times L⁻ᵀ."""
        U = self.rows.dense[:, self._order]
        if not self.width:
            return diagonal(bands[0]).solve, U / np.sqrt(bands[0])
        if self.width == 1 and not U.size:  # LAPACK's tridiagonal solve is three times as fast
            pivots, below, info = lapack.dpttrf(bands[0], bands[1, :-1])
            require_definite(info == 0)
            return lambda r: lapack.dpttrs(pivots, below, r)[0], U
        lower, info = lapack.dpbtrf(bands, lower=1, overwrite_ab=1)
        require_definite(info == 0 and (lower[0] > 0).all())
        half = lapack.dtbtrs(lower, U.T, uplo="L")[0].T if U.size else U
        return lambda r: lapack.dpbtrs(lower, r, lower=1)[0], half


def _schur_solve(half: Array, c: Array) -> Solve:
    """With the border's Schur complement. A negative c makes it indefinite, and that is not checked."""
    schur = half @ half.T
    schur.flat[:: len(c) + 1] = schur.diagonal() * (1 + ROUNDING) + c
    if (c > 0).all():
        return cholesky(schur).solve
    lu, pivots, info = lapack.dgetrf(schur, overwrite_a=1)
    require_definite(info == 0)
    return lambda b: lapack.dgetrs(lu, pivots, b)[0]
