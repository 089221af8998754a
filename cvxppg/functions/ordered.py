"""Pieces whose prox is found by sorting: ordered weighted sums, and the 1-norm ball."""

import numpy as np
from scipy.optimize import isotonic_regression

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.groups import Groups
from cvxppg.functions.prox import ProxFunction, Proximal, Set
from cvxppg.functions.simplex import Simplex


def _unsort(matrix: Matrix | None, order: Array) -> Matrix | None:
    """A Jacobian on the entries taken in `order`, put back in their own order."""
    if matrix is None:
        return None
    back = np.argsort(order)
    return matrix[back][:, back]


class Ordered(ProxFunction):
    """Σ weightsᵢ · (the i-th largest of u, or of |u|), for nonincreasing weights."""

    name = "ordered weighted sum"
    cost = 15.0

    def __init__(self, weights: Array, absolute: bool) -> None:
        self.weights, self.absolute = np.asarray(weights, dtype=float), absolute
        self.size = self.weights.size
        self.slope = float(np.sqrt(np.mean(self.weights**2)))

    def _keys(self, u: Array) -> Array:
        return np.abs(u) if self.absolute else u

    def value(self, u: Array) -> float:
        return float(self.weights @ np.sort(self._keys(u))[::-1])

    def _pool(self, u: Array, cuts: Array) -> tuple[Array, Array, Array]:
        """The decreasing order, the levels in that order, and the edges of the runs that share one."""
        keys = self._keys(u)
        order = np.argsort(-keys)
        fit = isotonic_regression(keys[order] - cuts, increasing=False)
        return order, fit.x, fit.blocks

    def proximal(self, tau: Array) -> Proximal:
        cuts = self.weights / tau[0]

        def shrink(u: Array) -> Array:
            order, levels, _ = self._pool(u, cuts)
            p = np.empty(self.size)
            p[order] = levels
            return np.copysign(np.maximum(p, 0.0), u) + 0.0 if self.absolute else p

        return shrink

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        order, levels, edges = self._pool(u, self.weights / tau[0])
        runs = Groups(np.diff(edges))
        first, last = self.weights[edges[:-1]], self.weights[edges[1:] - 1]
        alive = (levels[runs.starts] > 0) | (first == 0) | (not self.absolute)
        # Entries under equal weights share a run only by a tie in u, and move apart freely.
        pooled = alive & (first != last)
        signs = np.copysign(1.0, u[order]) if self.absolute else np.ones(self.size)
        shares = signs / runs.expand(runs.sizes)
        free = runs.expand(alive & ~pooled)
        return _unsort(runs.matrix(free, pooled, lambda i, j: shares[i] * signs[j]), order)


class L1Ball(Set):
    """‖u‖₁ ≤ radius."""

    name = "1-norm ball"
    cost = 8.0

    def __init__(self, size: int, radius: float) -> None:
        self.size, self.radius = size, radius

    def project(self, u: Array) -> Array:
        magnitudes = np.abs(u)
        if magnitudes.sum() <= self.radius:
            return u.copy()
        return np.copysign(Simplex(np.array([self.radius]), self.size).project(magnitudes), u) + 0.0

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        inside = np.abs(u).sum() < self.radius
        support = 0 if inside else np.count_nonzero(p)
        order = np.argsort(p == 0, kind="stable")
        signs = np.sign(p[order])
        lead = max(support, 1)
        runs = Groups(np.concatenate([[lead], np.ones(self.size - lead)]))
        matrix = runs.matrix(
            (signs != 0) | inside, runs.starts < support, lambda i, j: -signs[i] * signs[j] / lead
        )
        return _unsort(matrix, order)
