"""The tape's operations that give one number for each group of entries: norms, maxima, products."""

from abc import abstractmethod

import numpy as np
from scipy import special

from cvxppg.arrays import Array, Values
from cvxppg.functions.operations import EDGE, Grouped, Operation, coupled
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import from_triplets

# Stands in for a zero factor, so that a product can be divided by it: lost in rounding, safe to square.
ALMOST_ZERO = 1e-75


class RankOne(Grouped):
    """Each group's Hessian is a diagonal, plus a multiple of the outer product of its slopes."""

    @abstractmethod
    def bends(self, x: Array, value: Array) -> tuple[Values, Values]:
        """The diagonal, and the multiple as a column."""

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        diagonal, multiple = (weight[:, None] * part for part in self.bends(self.rows(u), value[:, None]))
        terms = [(self.jacobian(u, value), multiple.ravel())] if multiple.any() else []
        return Gram(self.flat(np.broadcast_to(diagonal, self.shape)), terms)


class Blocks(Grouped):
    """Each group's Hessian is a full block."""

    def __init__(self, count: int, length: int, across: bool) -> None:
        super().__init__(count, length, across)
        self.fill = length

    @abstractmethod
    def blocks(self, x: Array, value: Array) -> Array:
        """Of shape (count, length, length)."""

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        entries = self.rows(np.arange(u.size))
        blocks = weight[:, None, None] * self.blocks(self.rows(u), value[:, None])
        triplets = np.broadcast_arrays(blocks, entries[:, :, None], entries[:, None, :])
        values, rows, columns = (part.ravel() for part in triplets)
        return coupled(from_triplets(values, rows, columns, (u.size, u.size)))


class SumSquares(RankOne):
    curvature = 1

    def values(self, x: Array) -> Array:
        return (x * x).sum(axis=1)

    def slopes(self, x: Array, value: Array) -> Array:
        return 2 * x

    def bends(self, x: Array, value: Array) -> tuple[Values, Values]:
        return 2.0, 0.0


class Norm(RankOne):
    """The p-norm for p > 1. Its slope at zero is 0 if `closed`; else NaN, which rules the kink out."""

    curvature = 1

    def __init__(self, count: int, length: int, across: bool, p: float, closed: bool) -> None:
        super().__init__(count, length, across)
        self.p, self.at_zero = p, 0.0 if closed else np.nan

    def values(self, x: Array) -> Array:
        return np.linalg.norm(x, self.p, axis=1)

    def slopes(self, x: Array, value: Array) -> Array:
        return np.where(value > 0, np.sign(x) * np.abs(x / value) ** (self.p - 1), self.at_zero)

    def bends(self, x: Array, value: Array) -> tuple[Values, Values]:
        size = np.where(value > 0, value, np.inf)
        return (self.p - 1) * np.maximum(np.abs(x) / size, EDGE) ** (self.p - 2) / size, (1 - self.p) / size


class ConcaveNorm(RankOne):
    """(Σ xᵢ^p)^(1/p) for p < 1. A negative entry counts as zero."""

    curvature, steep = -1, True

    def __init__(self, count: int, length: int, across: bool, p: float) -> None:
        super().__init__(count, length, across)
        self.p = p

    def values(self, x: Array) -> Array:
        return (np.maximum(x, 0.0) ** self.p).sum(axis=1) ** (1 / self.p)

    def slopes(self, x: Array, value: Array) -> Array:
        inside = np.maximum(x, EDGE)
        return (inside / self.values(inside)[:, None]) ** (self.p - 1)

    def bends(self, x: Array, value: Array) -> tuple[Values, Values]:
        inside = (x > EDGE).all(axis=1, keepdims=True)
        diagonal = (self.p - 1) * self.slopes(x, value) / x
        return np.where(inside, diagonal, 0.0), np.where(inside, (1 - self.p) / value, 0.0)


class LogSumExp(RankOne):
    curvature = 1

    def values(self, x: Array) -> Array:
        return special.logsumexp(x, axis=1)

    def slopes(self, x: Array, value: Array) -> Array:
        return np.exp(x - value)

    def bends(self, x: Array, value: Array) -> tuple[Values, Values]:
        return self.slopes(x, value), -1.0


class GeometricMean(RankOne):
    """Π xᵢ^wᵢ for positive weights that add up to 1. A negative entry counts as zero."""

    curvature, steep = -1, True

    def __init__(self, count: int, length: int, across: bool, weights: Array) -> None:
        super().__init__(count, length, across)
        self.weights = weights

    def values(self, x: Array) -> Array:
        return np.prod(np.maximum(x, 0.0) ** self.weights, axis=1)

    def slopes(self, x: Array, value: Array) -> Array:
        inside = np.maximum(x, EDGE)
        return self.weights * self.values(inside)[:, None] / inside

    def bends(self, x: Array, value: Array) -> tuple[Values, Values]:
        inside = (x > EDGE).all(axis=1, keepdims=True)
        return np.where(inside, -self.slopes(x, value) / x, 0.0), np.where(inside, 1 / value, 0.0)


class Ranked(Grouped):
    """Σ weightsᵢ · (the i-th largest entry, or magnitude): max, min, the 1-norm, sums of the largest."""

    def __init__(self, count: int, length: int, across: bool, weights: Array, absolute: bool) -> None:
        super().__init__(count, length, across)
        self.weights, self.absolute = weights, absolute

    def values(self, x: Array) -> Array:
        return -np.sort(-np.abs(x) if self.absolute else -x, axis=1) @ self.weights

    def slopes(self, x: Array, value: Array) -> Array:
        order = np.argsort(-np.abs(x) if self.absolute else -x, axis=1, kind="stable")
        slopes = np.empty(x.shape)
        np.put_along_axis(slopes, order, self.weights, axis=1)
        return slopes * np.sign(x) if self.absolute else slopes

    def softened(self, u: Array, share: float) -> Operation:
        side = self.weights[0] - self.weights[-1]  # 1 for a maximum, −1 for a minimum
        width = side * share * float(np.ptp(self.rows(u), axis=1).mean())
        if self.absolute or np.count_nonzero(self.weights) != 1 or not 0 < abs(width) < np.inf:
            return self
        return Blurred(*self.shape, self.order == "F", width)


class Blurred(Grouped):
    """A maximum that blurs differences below `width`; with a negative width, a minimum.

    It stands in for a concave kink. So its tangent bounds it, and its curvature is left out.
    """

    def __init__(self, count: int, length: int, across: bool, width: float) -> None:
        super().__init__(count, length, across)
        self.width = width

    def values(self, x: Array) -> Array:
        return self.width * special.logsumexp(x / self.width, axis=1)

    def slopes(self, x: Array, value: Array) -> Array:
        return np.exp((x - value) / self.width)


class Product(Blocks):
    def values(self, x: Array) -> Array:
        return x.prod(axis=1)

    def slopes(self, x: Array, value: Array) -> Array:
        if x.shape[1] == 2:
            return x[:, ::-1]
        zero = x == 0
        safe = np.where(zero, 1.0, x)
        return safe.prod(axis=1, keepdims=True) / safe * (zero.sum(axis=1, keepdims=True) == zero)

    def blocks(self, x: Array, value: Array) -> Array:
        off_diagonal = 1 - np.eye(x.shape[1])
        if x.shape[1] == 2:
            return off_diagonal
        safe = np.where(x == 0, ALMOST_ZERO, x)
        return off_diagonal * (safe.prod(axis=1, keepdims=True) / safe)[:, :, None] / safe[:, None, :]


class Quotient(Blocks):
    def values(self, x: Array) -> Array:
        return x[:, 0] / x[:, 1]

    def slopes(self, x: Array, value: Array) -> Array:
        return np.hstack([np.ones(value.shape), -value]) / x[:, 1:]

    def blocks(self, x: Array, value: Array) -> Array:
        one = np.ones(value.shape)
        return (np.hstack([0 * one, -one, -one, 2 * value]) / x[:, 1:] ** 2).reshape(-1, 2, 2)


class RelativeEntropy(Blocks):
    """x·log(x/y). If `closed`, an x at or below zero counts as at the edge."""

    curvature = 1

    def __init__(self, count: int, length: int, across: bool, closed: bool) -> None:
        super().__init__(count, length, across)
        self.least = np.array([EDGE if closed else -np.inf, -np.inf])

    def values(self, x: Array) -> Array:
        return special.rel_entr(*np.maximum(x, self.least).T)

    def slopes(self, x: Array, value: Array) -> Array:
        a, b = np.maximum(x, self.least).T
        return np.column_stack([np.log(a) - np.log(b) + 1, -a / b])

    def blocks(self, x: Array, value: Array) -> Array:
        a, b = np.maximum(x, self.least).T
        return np.column_stack([1 / a, -1 / b, -1 / b, a / b**2]).reshape(-1, 2, 2)
