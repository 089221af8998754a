"""Elements made of semidefinite cones, in Nesterov and Todd's scaling.

The slack is X = R·Λ·Rᵀ and the multiplier Z = R⁻ᵀ·Λ·R⁻¹, with Λ diagonal. As in CVXOPT, steps are taken in
the scaled space and update R, so the small eigenvalues of X and Z keep their digits. R is held as its
singular value decomposition QΣVᵀ. The KKT system sees QΣ, whose large columns cannot swamp its small ones.
"""

import numpy as np

from cvxppg.arrays import TINY, Array
from cvxppg.functions.semidefinite import barrier_prox, symmetric
from cvxppg.solver.engines.interior.element import Element, Face, central


def _between(left: Array, M: Array) -> Array:
    return left @ M @ left.swapaxes(1, 2)


def _spanned(vectors: Array, values: Array) -> Array:
    return (vectors * values[:, None]) @ vectors.swapaxes(1, 2)


class Matrices(Element):
    """`count` matrices whose symmetric parts are semidefinite, with −weight·log det of each.

    The logarithm is a barrier that never fades: the path has XZ = (weight + mu)·I. Targets and multipliers
    are in the scaled space, as `SchurSystem` takes them.
    """

    curved = True
    _dx: Array
    _dlam: Array

    def __init__(self, side: int, count: int, weight: float = 0.0) -> None:
        self.side, self.count, self.weight = side, count, weight
        self.size, self.degree, self._eye = count * side**2, count * side, np.eye(side)

    def _shaped(self, w: Array) -> Array:
        return symmetric(w.reshape(self.count, self.side, self.side))

    def face(self, w: Array, y: Array, unit: float) -> Face:
        values, vectors = np.linalg.eigh(self._shaped(w + y / unit))
        x, lam = (barrier_prox(sign * values, self.weight / unit)[0] for sign in (1, -1))
        z = w + (_spanned(vectors, x) - self._shaped(w)).ravel()
        return Face(z, -unit * _spanned(vectors, lam).ravel(), *self._on_face(vectors, x, unit * lam))

    def _on_face(self, vectors: Array, x: Array, lam: Array) -> tuple[Array, Array]:
        return np.zeros(self.size), np.zeros(0)

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        values, self._vectors = np.linalg.eigh(self._shaped(w + y / unit))
        x, lam = central(values, self.weight + mu, unit)
        self._sizes, self._values, self._turn = (x / lam) ** 0.25, np.sqrt(x * lam), self._eye[None]

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self.root = self._vectors * self._sizes[:, None]
        self.inverse_root = (self._vectors / self._sizes[:, None]).swapaxes(1, 2)
        self._middle, middle = self._values[:, None] * self._eye, _spanned(self._turn, self._values)
        miss = self._shaped(w) - _between(self.root, middle)
        self._miss = _between(self.inverse_root, miss)
        return -_between(self.inverse_root.swapaxes(1, 2), middle).ravel(), miss.ravel(), self._weights()

    def _weights(self) -> Array:
        return np.zeros(self.size)

    def targets(self, mu: float, corrects: bool) -> Array:
        values, products = self._values, (self.weight + mu) * self._eye
        if corrects:
            products = products - symmetric(self._dx @ self._dlam)
        self._wanted = 2 * products / (values[:, None] + values[:, :, None]) - self._middle
        return (_between(self._turn, self._wanted) - self._miss).ravel()

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        self._dlam = -symmetric(_between(self._turn.swapaxes(1, 2), self._shaped(multipliers)))
        self._dx, roots = self._wanted - self._dlam, np.sqrt(self._values)
        steps = np.array([self._dx, self._dlam]) / (roots[:, None] * roots[:, :, None])
        primal, dual = -np.linalg.eigvalsh(steps)[:, :, 0].min(axis=1)
        return float(primal), float(dual)

    def _after(self, primal: float, dual: float) -> tuple[Array, Array]:
        if not (primal or dual):
            return self._middle, self._middle
        return self._middle + primal * self._dx, self._middle + dual * self._dlam

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        if not self.weight:
            return float(np.vdot(*self._after(primal, dual)))
        excess = np.linalg.norm(self._values**2 - self.weight) * self.degree**0.5
        return float((1 - min(primal, dual)) * excess)

    def advance(self, primal: float, dual: float) -> None:
        x, lam = self._after(primal, dual)
        lower = np.linalg.cholesky(x)
        squares, vectors = np.linalg.eigh(_between(lower.swapaxes(1, 2), lam))
        self._values = np.sqrt(squares)
        change = self._turn @ lower @ vectors / np.sqrt(self._values)[:, None]
        vectors, self._sizes, self._turn = np.linalg.svd(self._sizes[:, :, None] * change)
        self._vectors = self._vectors @ vectors


class SmallMatrices(Matrices):
    """The same as weighted rows, one for each two eigenvectors of RRᵀ. These allow a crossover."""

    def __init__(self, side: int, count: int, weight: float = 0.0) -> None:
        super().__init__(side, count, weight)
        self._i, self._j = np.triu_indices(side)
        self._length = np.where(self._i == self._j, 1.0, np.sqrt(2))
        self._combine(self._i.size, side**2)

    def _products(self, vectors: Array) -> Array:
        """An orthonormal basis of the symmetric matrices."""
        rows = vectors.swapaxes(1, 2)
        left, right = rows[:, self._i] * self._length[:, None], rows[:, self._j]
        return symmetric(left[..., None] * right[..., None, :]).ravel()

    def _on_face(self, vectors: Array, x: Array, lam: Array) -> tuple[Array, Array]:
        x, lam = (values[:, self._i] + values[:, self._j] for values in (x, lam))
        weights = np.where(x > 0, lam / (x + TINY), np.inf)
        return np.append(np.zeros(self.size), weights), self._products(vectors)

    def _weights(self) -> Array:
        self._give = self._sizes[:, self._i] * self._sizes[:, self._j]
        return np.append(np.zeros(self.size), self._give**-2)

    def shares(self) -> Array:
        return self._products(self._vectors)

    def targets(self, mu: float, corrects: bool) -> Array:
        scaled = self._shaped(super().targets(mu, corrects))
        return np.append(np.zeros(self.size), scaled[:, self._i, self._j] * self._give * self._length)

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        scaled = np.empty(self.root.shape)
        upper = multipliers[self.size :].reshape(self.count, -1) * self._give / self._length
        scaled[:, self._i, self._j] = scaled[:, self._j, self._i] = upper
        return super().follow(dw, scaled)
