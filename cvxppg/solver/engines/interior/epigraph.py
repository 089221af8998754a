"""The level of a maximum as a further variable, which leaves only bounds and kinks."""

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.ordered import Ordered
from cvxppg.functions.penalties import Hinge
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import Stack, Sum, compose
from cvxppg.linear.maps import LinearMap, Select
from cvxppg.model import Model, Point


def has_one_level(piece: ProxFunction) -> bool:
    """Whether it is a multiple of the sum of the k largest entries, where k need not be whole."""
    if not isinstance(piece, Ordered):
        return False
    weights = piece.weights
    after = weights[np.count_nonzero(weights == weights[0]) + 1 :]
    return bool(weights[0] > 0 and weights[-1] >= 0 and not after.any())


class Epigraph:
    """The sum of the k largest of u is the least over t of k·t + Σ max(uᵢ − t, 0).

    `model` has the variables and the rows of `whole` first. Entries of v and z are numbered end to end.
    """

    def __init__(self, whole: Model) -> None:
        self.whole = self.model = whole
        n, m = whole.S.size, whole.b.size
        pieces = [*whole.h.parts, *((n + index, piece) for index, piece in whole.g.parts)]
        self._levels = [(index, piece) for index, piece in pieces if isinstance(piece, Ordered)]
        self._sides: list[tuple[Array, Array, float, int]] = []  # entries, rows, sign, and which level
        if not self._levels:
            return
        size = n + len(self._levels)
        head = Select(np.arange(n), size)
        K = compose(whole.K, head)
        h, g = ([part for part in f.parts if not isinstance(part[1], Ordered)] for f in (whole.h, whole.g))
        maps: list[LinearMap] = [K] if m else []
        offsets = [whole.b]
        for level, (index, piece) in enumerate(self._levels):
            source, b, entries = (head, np.zeros(n), index) if index[0] < n else (K, whole.b, index - n)
            above: ProxFunction = Box(piece.size, -np.inf, 0.0)
            if piece.weights[1:].any():
                above = Separable(piece.size, Hinge, (0.0, piece.weights[0]))
            less = Select(np.full(piece.size, n + level), size, -1.0)
            for sign in (1.0, -1.0) if piece.absolute else (1.0,):
                rows, m = m + np.arange(piece.size), m + piece.size
                maps.append(Sum([compose(Select(entries, b.size, sign), source), less]))
                offsets.append(sign * b[entries])
                g.append((rows, above))
                self._sides.append((index, rows, sign, level))
        S = whole.S.padded(size)
        linear = np.append(whole.S.linear, [piece.weights.sum() for _, piece in self._levels])
        self.model = Model(
            Smooth(linear, S.constant, S.terms),
            Stacked(size, h),
            Stack(maps),
            np.concatenate(offsets),
            Stacked(m, g),
        )

    def lower(self, point: Point) -> Point:
        if not self._levels:
            return point
        n, u, duals = point.v.size, np.append(point.v, point.z), np.append(point.s, point.y)
        levels, z, y, own = [], [point.z], [], duals.copy()
        for index, piece in self._levels:
            ranked = np.sort(np.abs(u[index]) if piece.absolute else u[index])
            levels.append(ranked[-np.count_nonzero(piece.weights)])
            own[index] = 0.0
        for index, _, sign, level in self._sides:
            z.append(sign * u[index] - levels[level])
            y.append(np.maximum(sign * duals[index], 0))
        s = np.append(own[:n], np.zeros(len(levels)))
        return Point(np.append(point.v, levels), s, np.concatenate(z), np.concatenate([own[n:], *y]))

    def lift(self, v: Array, s: Array, y: Array) -> tuple[Array, Array, Array]:
        """The variables and subgradients of `whole`, from those of `model`."""
        n, m = self.whole.S.size, self.whole.b.size
        both = np.append(s[:n], y[:m])
        for index, rows, sign, _ in self._sides:
            both[index] += sign * y[rows]
        return v[:n], both[:n], both[n:]
