"""The built-in elementwise smooth functions."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special

from cvxppg.arrays import Array, Values
from cvxppg.functions.terms import Loss


class BuiltIn(Loss):
    """Its gradient is NaN outside its domain already."""

    def _gradient(self, x: Array) -> Array:
        return self.gradient(x)


class Square(BuiltIn):
    convex = True
    lipschitz = 2.0

    def value(self, x: Array) -> Array:
        return x * x

    def gradient(self, x: Array) -> Array:
        return 2 * x

    def _curvature(self, x: Array) -> Array:
        return np.full(x.shape, 2.0)


class Logistic(BuiltIn):
    convex = True
    lipschitz = 0.25

    def value(self, x: Array) -> Array:
        return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))

    def gradient(self, x: Array) -> Array:
        return special.expit(x)

    def _curvature(self, x: Array) -> Array:
        return special.expit(x) * special.expit(-x)


class Sigmoid(BuiltIn):
    lipschitz = 1 / (6 * 3**0.5)

    def value(self, x: Array) -> Array:
        return special.expit(x)

    def gradient(self, x: Array) -> Array:
        tail = special.expit(-np.abs(x))
        return tail * (1 - tail)

    def _curvature(self, x: Array) -> Array:
        return -self.gradient(x) * np.tanh(x / 2)


class Huber(BuiltIn):
    """CVXPY's scaling: x² up to M, then 2M|x| − M²."""

    convex = True
    lipschitz = 2.0

    def __init__(self, M: Values) -> None:
        self.M = M

    def value(self, x: Array) -> Array:
        return 2 * special.huber(self.M, x)

    def gradient(self, x: Array) -> Array:
        return 2 * np.minimum(np.maximum(x, -self.M), self.M)

    def _curvature(self, x: Array) -> Array:
        return 2.0 * (np.abs(x) <= self.M)


class Polynomial(BuiltIn):
    """Coefficients come highest power first."""

    def __init__(self, *coefficients: Values) -> None:
        if not all(np.isfinite(c).all() for c in coefficients):
            raise ValueError("the coefficients contain NaN or infinity")
        self.coefficients = coefficients

    @property
    def lipschitz(self) -> Values:
        if any(np.any(c) for c in self.coefficients[:-3]):
            return np.inf
        return 2 * abs(self.coefficients[-3]) if len(self.coefficients) > 2 else 0.0

    def _horner(self, x: Array, order: int) -> Array:
        total = np.zeros(np.shape(x))
        for power, c in zip(range(len(self.coefficients) - 1, order - 1, -1), self.coefficients):
            total = total * x + c * (1, power, power * (power - 1))[order]
        return total

    def value(self, x: Array) -> Array:
        return self._horner(x, 0)

    def gradient(self, x: Array) -> Array:
        return self._horner(x, 1)

    def _curvature(self, x: Array) -> Array:
        return self._horner(x, 2)


class EvenPower(BuiltIn):
    convex = True

    def __init__(self, p: Values) -> None:
        self.p = p

    def value(self, x: Array) -> Array:
        return np.abs(x) ** self.p

    def gradient(self, x: Array) -> Array:
        return self.p * np.sign(x) * np.abs(x) ** (self.p - 1)

    def _curvature(self, x: Array) -> Array:
        return self.p * (self.p - 1) * np.abs(x) ** (self.p - 2)


class Power(EvenPower):
    """xᵖ on x ≥ 0."""

    convex = False
    _lower = 0.0

    def value(self, x: Array) -> Array:
        return np.where(x >= 0, np.abs(x) ** self.p, np.nan)

    def gradient(self, x: Array) -> Array:
        return np.where(x >= 0, self.p * np.abs(x) ** (self.p - 1), np.nan)


class Formula(BuiltIn):
    """A function without parameters: a subclass gives its value and two derivatives."""

    formulas: ClassVar[tuple[Callable[[Array], Array], ...]]

    def value(self, x: Array) -> Array:
        return np.where(x >= self._lower, self.formulas[0](x), np.nan)

    def gradient(self, x: Array) -> Array:
        slope = self.formulas[1](x)
        return slope if self._lower == -np.inf else np.where(x >= self._lower, slope, np.nan)

    def _curvature(self, x: Array) -> Array:
        return self.formulas[2](x)


class Exp(Formula):
    convex = True
    formulas = (np.exp, np.exp, np.exp)


class Log(Formula):
    _lower = 0.0
    formulas = (np.log, lambda x: 1 / x, lambda x: -1 / x**2)


class Entropy(Formula):
    _lower = 0.0
    formulas = (special.entr, lambda x: -1 - np.log(x), lambda x: -1 / x)


class XExp(Formula):
    _lower = 0.0
    formulas = (lambda x: x * np.exp(x), lambda x: (1 + x) * np.exp(x), lambda x: (2 + x) * np.exp(x))


class Sin(Formula):
    lipschitz = 1.0
    formulas = (np.sin, np.cos, lambda x: -np.sin(x))


class Cos(Formula):
    lipschitz = 1.0
    formulas = (np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x))


class Tan(Formula):
    """The branch through zero."""

    _lower = -np.pi / 2
    formulas = (
        lambda x: np.where(np.abs(x) < np.pi / 2, np.tan(x), np.nan),
        lambda x: np.where(x < np.pi / 2, np.cos(x) ** -2, np.nan),
        lambda x: 2 * np.tan(x) / np.cos(x) ** 2,
    )


class Sinh(Formula):
    formulas = (np.sinh, np.cosh, np.sinh)


class Tanh(Formula):
    lipschitz = 4 / (3 * 3**0.5)
    formulas = (np.tanh, lambda x: 1 - np.tanh(x) ** 2, lambda x: 2 * np.tanh(x) * (np.tanh(x) ** 2 - 1))


class Asinh(Formula):
    lipschitz = 2 / (3 * 3**0.5)
    formulas = (np.arcsinh, lambda x: (1 + x * x) ** -0.5, lambda x: -x * (1 + x * x) ** -1.5)


class Atanh(Formula):
    _lower = -1.0
    formulas = (
        np.arctanh,
        lambda x: np.where(x < 1, 1 / (1 - x * x), np.nan),
        lambda x: 2 * x / (1 - x * x) ** 2,
    )


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


class NormalCdf(Formula):
    lipschitz = float(np.exp(-0.5) / np.sqrt(2 * np.pi))
    formulas = (special.ndtr, _density, lambda x: -x * _density(x))
