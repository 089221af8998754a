"""Convex functions on x ≥ 0 whose gradient is not Lipschitz. A prox keeps them inside their domain."""

from abc import abstractmethod

import numpy as np
from scipy import special

from cvxppg.arrays import TINY, Array, Values
from cvxppg.functions.terms import Penalty


class HalfLine(Penalty):
    _bounds = (0.0, np.inf)
    falls: Values = 0.0  # 1 where the function falls on the whole half-line

    @property
    def weak_convexity(self) -> Values:
        return 0.0

    def _slope(self) -> Values:
        return 1.0

    @abstractmethod
    def gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def _bend(self, p: Array) -> Array:
        """The second derivative."""

    def _prox_derivative(self, x: Array, p: Array, tau: Values) -> Array:
        with np.errstate(all="ignore"):
            return np.where(p > 0, tau / (tau + self._bend(p)), 0.0)


class NegLog(HalfLine):
    falls = 1.0

    def gradient(self, x: Array) -> Array:
        return -1 / x

    def value(self, x: Array) -> Array:
        return -np.log(np.maximum(x, 0))

    def prox(self, x: Array, tau: Values) -> Array:
        half = (np.abs(x) + np.sqrt(x * x + 4 / tau)) / 2
        return np.where(x >= 0, half, 1 / (tau * half))

    def _bend(self, p: Array) -> Array:
        return p**-2


class NegEntropy(HalfLine):
    """x·log x."""

    def gradient(self, x: Array) -> Array:
        return np.log(x) + 1

    def value(self, x: Array) -> Array:
        return -special.entr(x)

    def prox(self, x: Array, tau: Values) -> Array:
        return special.wrightomega(tau * x - 1 + np.log(tau)).real / tau

    def _bend(self, p: Array) -> Array:
        return 1 / p


class ConvexPower(HalfLine):
    """xᵖ for p > 1 or p < 0, and −xᵖ for 0 < p < 1."""

    def __init__(self, p: Values) -> None:
        self.p, self.sign = p, np.where((p > 0) & (p < 1), -1.0, 1.0)

    @property
    def falls(self) -> Values:
        return np.where(self.p < 1, 1.0, 0.0)

    def gradient(self, x: Array) -> Array:
        return self.sign * self.p * x ** (self.p - 1)

    def value(self, x: Array) -> Array:
        return np.where(x >= 0, self.sign * np.abs(x) ** self.p, np.inf)

    def _bend(self, p: Array) -> Array:
        return np.abs(self.p * (self.p - 1)) * p ** (self.p - 2)

    def prox(self, x: Array, tau: Values) -> Array:
        # The optimality condition is u ± k·u^q = x. Either side is a sum of exponentials in log u, so
        # its logarithm is convex there, and Newton's method on the logarithms takes a few steps.
        q, k, rising = self.p - 1, np.abs(self.p) / tau, self.p > 1
        a = np.maximum(np.abs(x), TINY)
        # Three cases: u + k·u^q = x, x/u + k·u^(q−1) = 1, and u^(1−q) + |x|·u^(−q) = k.
        cases = [rising & np.ones(x.shape, dtype=bool), x >= 0]
        first, m = np.select(cases, [-np.log(a), np.log(a)], -np.log(k)), np.select(cases, [1, -1], 1 - q)
        second = np.select(cases, [np.log(k) - np.log(a), np.log(k)], np.log(a) - np.log(k))
        n = np.select(cases, [q, q - 1], -q)
        t = np.where(m > 0, np.minimum(-first / m, -second / n), np.maximum(-first / m, -second / n))
        for _ in range(50):
            total = np.logaddexp(first + m * t, second + n * t)
            step = total / (n + (m - n) * np.exp(first + m * t - total))
            t = t - step
            if not (np.abs(step) > 1e-9).any():
                break
        return np.where(rising & (x <= 0), 0.0, np.exp(t))
