"""The KKT system of a nonconvex model, in which P and A change their values but keep their patterns.

A step descends only if the normal equations are positive definite. Then as many pivots are negative as A has
rows.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from cvxppg.arrays import Array, count, largest
from cvxppg.linear import cost
from cvxppg.linear.backends.sparse import Ldl

DENSE_UP_TO = 100  # unknowns, for which LAPACK's pivoted factorisation costs no more than QDLDL's call
FULL, MOST_DENSE = 0.1, 3000  # it also takes a matrix with this share of its entries, up to this size
ACCURATE, USABLE = (
    1e-10,
    1e-4,
)  # the relative residual at which refinement ends, and above which a solve fails
BLOCK = 32  # columns of workspace for LAPACK's blocked factorisation
REFINEMENTS = 4  # each gains several digits, or none


class Indefinite:
    """`P` is the pattern of an upper triangle. The caller scales the entries to sizes near 1."""

    def __init__(self, n: int, m: int, P: tuple[Array, Array], A: tuple[Array, Array]) -> None:
        self.size, self._rows, every = n + m, m, np.arange(n + m)
        self._i, self._j = np.concatenate([P[0], A[1], every]), np.concatenate([P[1], n + A[0], every])
        is_full = self._i.size > FULL * self.size**2 and self.size <= MOST_DENSE
        self._ldl = None if is_full or self.size <= DENSE_UP_TO else Ldl(self.size, self._i, self._j)
        self._cells, self._apart = self._i * self.size + self._j, 1.0 * (self._i != self._j)
        self.work = cost.dense_factorisation(self.size) if self._ldl is None else 0.0
        self._solve: Callable[[Array], Array] = np.asarray

    def factor(self, P: Array, A: Array, d: Array, c: Array) -> bool:
        """Whether the inertia is right. If so, `solve` may follow."""
        self._values = values = np.concatenate([P, A, d, -c])
        if (ldl := self._ldl) is None:
            matrix = np.bincount(self._cells, values, self.size**2).reshape(self.size, self.size)
            factor, swaps, failed = lapack.dsytrf(matrix.T, lower=1, lwork=BLOCK * self.size)
            if hasattr(lapack, "dsytrs"):
                self._solve = lambda b: lapack.dsytrs(factor, swaps, b, lower=1)[0]
            else:  # an older SciPy can only factorise again for each solve
                self._solve = lambda b: lapack.dsysv(matrix.T, b, lower=1, lwork=BLOCK * self.size)[2]
            single = swaps > 0  # each 2 × 2 pivot has one eigenvalue of either sign
            return not failed and count(factor.diagonal()[single] < 0) + count(~single) // 2 == self._rows
        try:
            heights, pivots = ldl.factor(entries := ldl.entries(values))
        except np.linalg.LinAlgError:
            return False
        self.work = self.work or cost.sparse_factorisation(self.size, heights.sum(), (heights**2).sum())
        self._solve = ldl.holding(entries).solve
        return count(pivots < 0) == self._rows

    def solve(self, b: Array) -> Array | None:
        """None if the factors have lost too many digits, as they can without pivoting."""
        x, size, last = self._solve(b), largest(b), np.inf
        if self._ldl is None:
            return x if np.isfinite(x).all() else None
        for _ in range(REFINEMENTS):
            left = b - np.bincount(self._i, self._values * x[self._j], self.size)
            left -= np.bincount(self._j, self._values * self._apart * x[self._i], self.size)
            if not ACCURATE * size < (error := largest(left)) < last / 2:
                break
            x, last = x + self._solve(left), error
        return x if error <= USABLE * size else None
