"""The exponential cone.

Its curved boundary is made of the rays (ρ, 1, e^ρ), with outward normals (1, 1 − ρ, −e^−ρ). A point
projects on the ray whose plane with its normal contains the point: one equation in ρ.
"""

import numpy as np

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.groups import block_diagonal
from cvxppg.functions.prox import JACOBIAN_LIMIT, Set
from cvxppg.functions.roots import ROUNDING, find_roots

# Beyond this |ρ| the exponential is lost in rounding, and the end of the bracket is the root.
FAR = 100.0
# A cap on |ρ| that keeps its cube finite.
HUGE = 1e40


def _regions(x: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
    """Which points are in the cone, which project on its face y = 0, and which on a ray.

    The rest are in the polar cone.
    """
    inside = (y > 0) & (y * np.exp(x / y) <= z) & (z > 0)
    polar = (x > 0) & (x * np.exp(y / x - 1) <= -z) & (z < 0)
    flat = (x <= 0) & (y <= 0)
    return inside, flat, ~(inside | polar | flat)


def _newton(rho: Array, x: Array, y: Array, above: Array, below: Array) -> tuple[Array, Array]:
    """The equation a·e^ρ − b·e^−ρ = q·z, for the point (a·ray + b·normal)/q and z = above − below."""
    a, b = (rho - 1) * x + y, x - rho * y
    q, dq = rho * (rho - 1) + 1, 2 * rho - 1
    # Everything is divided by e^|ρ|, so that nothing overflows.
    size = np.abs(rho)
    fade = np.exp(-size)
    up, down = np.where(rho > 0, 1.0, fade * fade), np.where(rho > 0, fade * fade, 1.0)
    above, below = above * fade, below * fade
    plus, minus = a * up + q * below, b * down + q * above
    rise, fall = (a + x) * up + dq * below, dq * above - (b + y) * down
    value = plus - minus
    # The logarithms of the two sides are nearly straight, except where a or b vanishes at an end.
    step = np.log(plus / minus) / (rise / plus - fall / minus)
    near_end = np.where(value < 0, a < x, b < y)
    plain = value / (rise - fall)
    step = np.where(np.isfinite(step) & ~near_end, step, plain)
    return np.where(np.abs(value) <= ROUNDING * (plus + minus), 0.0, value), step


def _rays(points: Array) -> tuple[Array, Array]:
    """For points (by columns) that project on a ray: ρ, and the ray divided by max(e^ρ, 1)."""
    x, y, z = points / np.abs(points).max(axis=0)
    # Here a and b are both positive.
    low = np.where(x > 0, np.clip(1 - y / x, -HUGE, HUGE), -HUGE)
    high = np.where(y > 0, np.clip(x / y, -HUGE, HUGE), HUGE)
    low, high = np.maximum(low, np.minimum(high, -FAR)), np.minimum(high, np.maximum(low, FAR))
    guess = np.copysign(np.log1p(np.abs(z) / np.maximum(np.abs(x), np.abs(y))), z)
    start = np.minimum(np.maximum(guess, low), high)
    rho = find_roots(_newton, start, low, high, x, y, np.maximum(z, 0.0), np.maximum(-z, 0.0))
    fade = np.exp(-np.maximum(rho, 0.0))
    return rho, np.array([rho * fade, fade, np.exp(np.minimum(rho, 0.0))])


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=0)


def _curved_jacobians(points: Array) -> Array:
    """1 along the ray, 0 along the normal, and between them across, as the curvature decides."""
    rho, ray = _rays(points)
    normal = np.array([ray[2], (1 - rho) * ray[2], -ray[1]])
    ray_norm, normal_norm = np.sqrt(_dot(ray, ray)), np.sqrt(_dot(normal, normal))
    ray_fade, normal_fade = ray[1], ray[2]
    ray, normal = ray / ray_norm, normal / normal_norm
    held = np.maximum(_dot(points, ray), 0.0) * normal_norm**3 * ray_fade
    pulled = np.maximum(_dot(points, normal), 0.0) * ray_norm**3 * normal_fade
    share = np.where(held + pulled > 0, held / (held + pulled), rho < 0)
    across = np.cross(ray, normal, axis=0)
    # Far out, rounding can put a point of the polar cone here.
    along = _dot(points, ray) > 0
    return (along * ray[:, None] * ray + share * across[:, None] * across).T


class Exponential(Set):
    """Consecutive triples (x, y, z) in the closure of y·exp(x/y) ≤ z, y > 0."""

    name = "exponential cone"
    cost = 100.0

    def __init__(self, count: int) -> None:
        self.count, self.size = count, 3 * count

    def project(self, u: Array) -> Array:
        points = u.reshape(self.count, 3).T
        with np.errstate(all="ignore"):
            inside, flat, curved = _regions(*points)
            p = np.where(inside | flat, points, 0.0)
            p[1:] = np.maximum(p[1:], 0.0)
            if curved.any():
                outside = points.compress(curved, axis=1)
                # Projecting on the ray is stable, where the coefficient a cancels.
                ray = _rays(outside)[1]
                p[:, curved] = ray * (np.maximum(_dot(outside, ray), 0.0) / _dot(ray, ray))
        return p.T.ravel()

    def blocks(self) -> Array:
        return np.repeat(np.arange(self.count), 3)

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        return None if 9 * self.count > JACOBIAN_LIMIT else block_diagonal(self.jacobians(u))

    def jacobians(self, u: Array) -> Array:
        """Of each cone's projection."""
        points = u.reshape(self.count, 3).T
        with np.errstate(all="ignore"):
            inside, flat, curved = _regions(*points)
            free = np.array([inside | flat, inside, inside | (flat & (points[2] > 0))])
            blocks = free.T[:, :, None] * np.eye(3)
            blocks[curved] = _curved_jacobians(points.compress(curved, axis=1))
        return blocks
