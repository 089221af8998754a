"""Logarithms, entropies and powers of entries that must be positive."""

import numpy as np

from cvxppg.arrays import TINY, Array, Values, spread
from cvxppg.functions.barriers import HalfLine
from cvxppg.functions.separable import Separable
from cvxppg.solver.engines.interior.element import Face, central
from cvxppg.solver.engines.interior.polyhedra import Orthant


class HalfLines(Orthant):
    """A bound w ≥ 0, and the `piece` of its slack x. The piece's slope −q is a variable of its own.

    Where the slope is a negative power of x, its equation is linearised as a product, like x·λ = mu.
    Newton's method on the slope itself would overshoot zero, and then climb back very slowly.
    """

    curved = one_length = True

    def __init__(self, piece: Separable) -> None:
        assert isinstance(piece.penalty, HalfLine)
        self.piece, self._f, self.size, self.degree = piece, piece.penalty, piece.size, piece.size
        self._falls = spread(piece.penalty.falls, piece.size) > 0

    def _pull(self, x: Array) -> Array:
        return -self.piece.weight * self.piece.scale * self._f.gradient(self.piece.scale * x)

    def _bend(self, x: Array) -> Array:
        return self.piece.weight * self.piece.scale**2 * self._f._bend(self.piece.scale * x)

    def face(self, w: Array, y: Array, unit: Values) -> Face:
        z = self.piece.prox(w + y / unit, unit)
        return Face(z, y + unit * (w - z), np.where(z > 0, self._bend(z), np.inf))

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        z = np.maximum(self.face(w, y, unit).z, TINY)
        self.x, self.lam = central(z + np.minimum(y + self._pull(z), 0) / unit, mu, unit)
        self._q = self._pull(self.x)

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        pull = self._pull(self.x)
        self._miss, self._lack = w - self.x, pull - self._q
        self._own = self._bend(self.x) * np.where(self._falls, self._q / pull, 1.0)
        self._weights = self._own + self.lam / self.x
        return -self.lam - self._q, self._miss, self._weights

    def targets(self, mu: float, corrects: bool) -> Array:
        self._still = (self._aim(mu, corrects) * self.lam / self.x + self._lack) / self._weights
        return self._still - self._miss

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        dx = self._still + multipliers / self._weights
        self._dq = self._lack - self._own * dx
        primal, dual = self._take((self._wanted - dx) * self.lam / self.x)
        return primal, max(dual, -float((self._dq / self._q).min(where=self._falls, initial=0.0)))

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        return super().gap(primal, dual) + (1 - dual) * float(self.x @ np.abs(self._lack))

    def advance(self, primal: float, dual: float) -> None:
        super().advance(primal, dual)
        self._q = self._q + dual * self._dq
