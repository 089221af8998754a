"""Power cones.

A point (w, z) outside the cone and its polar splits into a projection (p, ±r) and a remainder (−d, ±s),
with p − d = w, r + s = |z| and pⱼdⱼ = αⱼrs. That leaves one equation, Π p^α = r. Its unknown here
is t = log(r/s), which keeps both r and s accurate and makes the equation nearly straight.
"""

import numpy as np

from cvxppg.arrays import TINY, Array, Matrix
from cvxppg.functions.groups import block_diagonal
from cvxppg.functions.prox import JACOBIAN_LIMIT, Set
from cvxppg.functions.roots import ROUNDING, find_roots

# Beyond this |t| one of r and s is lost in rounding.
FAR = 200.0
# The least |z| of a point scaled to size 1, so that rs does not underflow.
FLOOR = 1e-60


def _log_mean(values: Array, alpha: Array) -> Array:
    """log Π values^α, by columns."""
    return (alpha * np.log(np.maximum(values, TINY))).sum(axis=0)


def _split(t: Array, w: Array, height: Array, alpha: Array) -> tuple[Array, Array, Array, Array]:
    """p, d, r and s, none by a difference."""
    odds = np.exp(t)
    s = height / (1 + odds)
    r = s * odds
    product = alpha * (r * s)
    larger = np.maximum((np.abs(w) + np.sqrt(w * w + 4 * product)) / 2, TINY)
    smaller, positive = product / larger, w > 0
    return np.where(positive, larger, smaller), np.where(positive, smaller, larger), r, s


def _newton(t: Array, w: Array, height: Array, alpha: Array) -> tuple[Array, Array]:
    p, d, r, s = _split(t, w, height, alpha)
    terms = alpha * np.log(np.maximum(p / r, TINY))
    value = -terms.sum(axis=0)
    slope = (alpha * (p * s + d * r) / (p + d)).sum(axis=0) / height
    lost = np.abs(value) <= ROUNDING * (1 + np.abs(terms).sum(axis=0))
    return np.where(lost, 0.0, value), value / slope


class Power(Set):
    """Consecutive blocks (w₁, …, w_k, z) with Π wⱼ^αⱼ ≥ |z| and w ≥ 0. Each row of `alpha` sums to 1."""

    name = "power cone"
    cost = 100.0

    def __init__(self, alpha: Array) -> None:
        self.alpha = np.asarray(alpha, dtype=float)
        self.count, self.width = self.alpha.shape[0], self.alpha.shape[1] + 1
        self.size = self.count * self.width
        # One cone to a column: sums over a short last axis are slow.
        self._columns = np.ascontiguousarray(self.alpha.T)

    def _solve(self, points: Array) -> tuple[Array, Array, Array, tuple[Array, Array, Array, Array]]:
        """Which points are inside, which project on the boundary, and the scale and split of those."""
        alpha = self._columns
        scale = np.maximum(np.abs(points).max(axis=0), TINY)
        w, height = points[:-1] / scale, np.maximum(np.abs(points[-1]) / scale, FLOOR)
        positive, negative = (w >= 0).all(axis=0), (w <= 0).all(axis=0)
        # How far outside the cone, or the polar cone, whose signs the point has.
        gap = -_log_mean(np.abs(w) / height / np.where(positive, 1.0, np.maximum(alpha, TINY)), alpha)
        curved = ~((positive | negative) & (gap <= 0))
        # Close to either cone the equation is flat in t, and this is its root to first order.
        guess = np.log(np.maximum((1 + ((alpha * height / w) ** 2).sum(axis=0)) / gap, 1.0))
        start = np.where((positive | negative) & (guess < FAR), np.where(positive, guess, -guess), 0.0)
        data = [values.compress(curved, axis=-1) for values in (w, height, alpha)]
        far = np.full(data[1].size, FAR)
        t = find_roots(_newton, start[curved], -far, far, *data)
        return positive & ~curved, curved, scale[curved], _split(t, *data)

    def project(self, u: Array) -> Array:
        points = np.ascontiguousarray(u.reshape(self.count, self.width).T)
        with np.errstate(all="ignore"):
            inside, curved, scale, (p, _, r, _) = self._solve(points)
            result = np.where(inside, points, 0.0)
            result[:-1, curved] = p * scale
            result[-1, curved] = np.copysign(r * scale, points[-1, curved])
        return np.where(points[-1] == 0, np.maximum(points, 0.0), result).T.ravel()

    def blocks(self) -> Array:
        return np.repeat(np.arange(self.count), self.width)

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        return None if self.size * self.width > JACOBIAN_LIMIT else block_diagonal(self.jacobians(u))

    def jacobians(self, u: Array) -> Array:
        """Of each cone's projection."""
        points = np.ascontiguousarray(u.reshape(self.count, self.width).T)
        with np.errstate(all="ignore"):
            inside, curved, _, split = self._solve(points)
            blocks = inside[:, None, None] * np.eye(self.width)
            blocks[curved] = _curved_jacobians(*split, self._columns[:, curved], points[-1, curved])
        return blocks


def _curved_jacobians(p: Array, d: Array, r: Array, s: Array, alpha: Array, z: Array) -> Array:
    """The equations of the split, differentiated implicitly."""
    k = alpha.shape[0]
    rates = alpha / (p + d)
    kept, removed = (rates * p).sum(axis=0), (rates * d).sum(axis=0)
    pivot = kept * s + removed * r
    coupling = rates * (r * s / pivot)
    blocks = np.empty((k + 1, k + 1, z.size))
    blocks[:k, :k] = np.eye(k)[:, :, None] * (p / (p + d)) + (s - r) * rates[:, None] * coupling
    blocks[:k, k] = blocks[k, :k] = np.copysign(coupling, z)
    blocks[k, k] = removed * r / pivot
    return blocks.T
