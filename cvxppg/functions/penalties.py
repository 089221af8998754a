"""The built-in elementwise penalties."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from cvxppg.arrays import TINY, Array, Values
from cvxppg.functions.losses import BuiltIn
from cvxppg.functions.terms import Loss, Penalty

CLEARLY_ABOVE = 1 + 1e-6  # with τ nearer to γ than this, the closed forms divide by rounding error
LEAST_CURVATURE = 1e-3  # as a share of τ; it caps the prox's slope where the prox is about to jump


def require(holds: Values, name: str, rule: str, values: Values) -> None:
    """Refuse a parameter that breaks its rule or is not finite."""
    bad = ~(np.asarray(holds) & np.isfinite(values))
    if bad.any():
        raise ValueError(f"{name} must be finite and {rule}, but is {np.asarray(values)[bad].flat[0]:g}")


class Hinge(Penalty):
    """max(left·x, right·x) for left ≤ right: pos, neg and the pinball loss."""

    def __init__(self, left: Values, right: Values) -> None:
        self.left, self.right = left, right

    @property
    def weak_convexity(self) -> Values:
        return 0.0

    def value(self, x: Array) -> Array:
        return np.maximum(self.left * x, self.right * x)

    def prox(self, x: Array, tau: Values) -> Array:
        return self._proximal(tau)(x)

    def _proximal(self, tau: Values) -> Callable[[Array], Array]:
        low, high = self.left / tau, self.right / tau
        return lambda x: x - np.minimum(np.maximum(x, low), high)

    def _slope(self) -> Values:
        return np.maximum(np.abs(self.left), np.abs(self.right))

    def _prox_derivative(self, x: Array, p: Array, tau: Values) -> Array:
        return ((p != 0) | (self.left == self.right)).astype(float)


class Abs(Hinge):
    """η|x|."""

    _radial = True

    def __init__(self, eta: Values = 1.0) -> None:
        super().__init__(-eta, eta)


class Concave(Penalty):
    """An even penalty, concave in |x|, that η scales."""

    _radial = True
    eta: Values

    @abstractmethod
    def _rise(self, a: Array) -> Array:
        """The slope to the right of a ≥ 0."""

    @abstractmethod
    def _magnitudes(self, a: Array, tau: Values) -> list[Array]:
        """Every nonzero local minimiser of the prox problem at a ≥ 0, among other points."""

    @abstractmethod
    def _bend(self, a: Array) -> Values:
        """Minus the second derivative at a > 0."""

    def _shrinker(self, tau: Values) -> Callable[[Array], Array]:
        """The prox on magnitudes for τ > γ, where its problem is strongly convex."""
        return lambda a: best_candidate(self, self._candidates(a, tau), a, tau)

    def _derivative(self, x: Array) -> Array:
        return np.sign(x) * np.where(x == 0, 0.0, self._rise(np.abs(x)))

    def prox(self, x: Array, tau: Values) -> Array:
        return self._proximal(tau)(x)

    def _proximal(self, tau: Values) -> Callable[[Array], Array]:
        if np.all(tau > self.weak_convexity * CLEARLY_ABOVE):
            shrink = self._shrinker(tau)

            def prox(x: Array) -> Array:
                p = shrink(np.abs(x))
                np.copysign(p, x, out=p)
                p += 0.0  # turns −0.0 into 0.0
                return p

            return prox
        return lambda x: best_candidate(self, self._candidates(x, tau), x, tau)

    def _candidates(self, x: Array, tau: Values) -> list[Array]:
        with np.errstate(all="ignore"):
            found = self._magnitudes(np.abs(x), tau)
        return [np.zeros_like(x), *(np.copysign(np.where(np.isfinite(a), a, 0.0), x) + 0.0 for a in found)]

    def _slope(self) -> Values:
        return self.eta

    def _prox_derivative(self, x: Array, p: Array, tau: Values) -> Array:
        moves = (p != 0) | (self.eta == 0)
        return moves * (tau / np.maximum(tau - self._bend(np.abs(p)), LEAST_CURVATURE * tau))


@cache
def as_loss(kind: type[Concave]) -> type[Loss]:
    """The penalty as a function with derivatives. At zero it has those of its right side."""

    class AsLoss(BuiltIn):
        def __init__(self, *parameters: Values) -> None:
            self.penalty = kind(*parameters)

        def value(self, x: Array) -> Values:
            return self.penalty.value(x)

        def gradient(self, x: Array) -> Array:
            return np.where(x < 0, -1.0, 1.0) * self.penalty._rise(np.abs(x))

        def _curvature(self, x: Array) -> Array:
            return np.zeros(x.size) - self.penalty._bend(np.abs(x))

    return AsLoss


def best_candidate(penalty: Penalty, candidates: list[Array], x: Array, tau: Values) -> Array:
    """Entry by entry, the candidate with the least prox objective."""
    costs = [penalty.value(p) + tau / 2 * (p - x) ** 2 for p in candidates]
    return np.choose(np.argmin(costs, axis=0), candidates)


class MCP(Concave):
    """The minimax concave penalty."""

    def __init__(self, eta: Values, theta: Values) -> None:
        require(eta >= 0, "eta", "at least 0", eta)
        require(theta > 0, "theta", "above 0", theta)
        self.eta, self.theta = eta, theta

    @property
    def weak_convexity(self) -> Values:
        return (self.eta > 0) / self.theta

    def value(self, x: Array) -> Array:
        a = np.minimum(np.abs(x), self.theta * self.eta)
        return a * (self.eta - a / (2 * self.theta))

    def _rise(self, a: Array) -> Array:
        return np.maximum(self.eta - a / self.theta, 0)

    def _shrinker(self, tau: Values) -> Callable[[Array], Array]:
        cut, stretch = self.eta / tau, tau / (tau - self.weak_convexity)

        def shrink(a: Array) -> Array:
            p = a - cut
            p *= stretch
            return np.minimum(np.maximum(p, 0.0, out=p), a, out=p)

        return shrink

    def _magnitudes(self, a: Array, tau: Values) -> list[Array]:
        knot = self.theta * self.eta
        return [np.clip(np.divide(tau * a - self.eta, tau - 1 / self.theta), 0, knot), np.maximum(a, knot)]

    def _bend(self, a: Array) -> Values:
        return (a < self.theta * self.eta) / self.theta

    def _relaxed(self, t: float) -> tuple[type[Penalty], tuple[Values, ...]]:
        return (MCP, (self.eta, self.theta / t)) if t else (Abs, (self.eta,))


class SCAD(Concave):
    """The smoothly clipped absolute deviation penalty."""

    def __init__(self, eta: Values, xi: Values) -> None:
        require(eta >= 0, "eta", "at least 0", eta)
        require(xi > 2, "xi", "above 2", xi)
        self.eta, self.xi = eta, xi

    @property
    def weak_convexity(self) -> Values:
        return (self.eta > 0) / (self.xi - 1)

    def value(self, x: Array) -> Array:
        a = np.minimum(np.abs(x), self.xi * self.eta)
        return self.eta * a - np.maximum(a - self.eta, 0) ** 2 / (2 * (self.xi - 1))

    def _rise(self, a: Array) -> Array:
        return np.clip((self.xi * self.eta - a) / (self.xi - 1), 0, self.eta)

    def _shrinker(self, tau: Values) -> Callable[[Array], Array]:
        gamma = self.weak_convexity
        cut, far_cut, stretch = self.eta / tau, gamma * self.xi * self.eta / tau, tau / (tau - gamma)
        return lambda a: np.minimum(np.maximum(np.maximum(a - cut, 0.0), (a - far_cut) * stretch), a)

    def _magnitudes(self, a: Array, tau: Values) -> list[Array]:
        eta, knot, gamma = self.eta, self.xi * self.eta, 1 / (self.xi - 1)
        middle = np.divide(tau * a - gamma * knot, tau - gamma)
        return [np.clip(a - eta / tau, 0, eta), np.clip(middle, eta, knot), np.maximum(a, knot)]

    def _bend(self, a: Array) -> Values:
        return ((a > self.eta) & (a < self.xi * self.eta)) / (self.xi - 1)

    def _relaxed(self, t: float) -> tuple[type[Penalty], tuple[Values, ...]]:
        return (SCAD, (self.eta, 1 + (self.xi - 1) / t)) if t else (Abs, (self.eta,))


class LogSum(Concave):
    """η·δ·log(1 + |x|/δ)."""

    def __init__(self, eta: Values, delta: Values) -> None:
        require(eta >= 0, "eta", "at least 0", eta)
        require(delta > 0, "delta", "above 0", delta)
        self.eta, self.delta = eta, delta

    @property
    def weak_convexity(self) -> Values:
        return self.eta / self.delta

    def value(self, x: Array) -> Array:
        return self.eta * self.delta * np.log1p(np.abs(x) / self.delta)

    def _rise(self, a: Array) -> Array:
        return self.eta * self.delta / (self.delta + a)

    def _root(self, a: Array, tau: Values) -> Array:
        """The larger root of p² − (a − δ)p − δ(a − η/τ), in the form that does not cancel."""
        b, c = a - self.delta, self.delta * (a - self.eta / tau)
        root = np.sqrt(np.maximum(b * b + 4 * c, 0))
        return np.maximum(np.where(b >= 0, (b + root) / 2, 2 * c / np.maximum(root - b, TINY)), 0)

    def _shrinker(self, tau: Values) -> Callable[[Array], Array]:
        return lambda a: self._root(a, tau)

    def _magnitudes(self, a: Array, tau: Values) -> list[Array]:
        return [self._root(a, tau)]

    def _bend(self, a: Array) -> Values:
        return self.eta * self.delta / (self.delta + a) ** 2

    def _relaxed(self, t: float) -> tuple[type[Penalty], tuple[Values, ...]]:
        return (LogSum, (self.eta, self.delta / t)) if t else (Abs, (self.eta,))
