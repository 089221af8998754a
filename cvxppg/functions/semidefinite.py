"""The semidefinite cone, its slices and its barrier. Each acts on the symmetric part only."""

import numpy as np

from cvxppg.arrays import Array, Matrix, finite
from cvxppg.functions.groups import block_diagonal, quotient
from cvxppg.functions.prox import JACOBIAN_LIMIT, ProxFunction, Proximal, Set

COST, COST_BY_SIDE = 50.0, 0.1  # of a prox for each entry, in soft thresholdings


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def _eigen(matrices: Array) -> tuple[Array, Array]:
    return np.linalg.eigh(symmetric(finite(matrices)))


def _rebuild(matrices: Array, values: Array, vectors: Array) -> Array:
    """The same skew parts, with symmetric parts from nonnegative eigenvalues in increasing order."""
    first = int((values == 0).all(axis=0).sum())
    factor = vectors[:, :, first:] * np.sqrt(values[:, None, first:])
    return symmetric(factor @ factor.swapaxes(1, 2)) + (matrices - matrices.swapaxes(1, 2)) / 2


def barrier_prox(values: Array, pull: float) -> tuple[Array, Array]:
    """The root q ≥ 0 of q² − λq = pull, in the form that does not cancel, and 2q − λ."""
    root = np.hypot(values, 2 * np.sqrt(pull))
    larger = (np.abs(values) + root) / 2
    return np.where(values > 0, larger, quotient(np.full_like(larger, pull), larger)), root


def _barrier_jacobian(matrices: Array, pull: float) -> Matrix | None:
    """The Jacobian of `barrier_prox` on eigenvalues. With no pull, that is the projection's."""
    if matrices.size * matrices[0].size > JACOBIAN_LIMIT:
        return None
    values, vectors = _eigen(matrices)
    q, root = barrier_prox(values, pull)
    # (qᵢ − qⱼ)/(λᵢ − λⱼ), rewritten so that close eigenvalues do not cancel.
    differences = quotient(q[:, :, None] + q[:, None, :], root[:, :, None] + root[:, None, :])
    return block_diagonal(_jacobians(vectors, differences))


def _jacobians(vectors: Array, differences: Array) -> Array:
    """Of a map on eigenvalues, from its divided differences between each two."""
    number, n, _ = vectors.shape
    # I − J is built, since it vanishes on the skew part, and exactly so inside the cone.
    units = symmetric(np.einsum("cai,cbj->cabij", vectors, vectors).reshape(number, n * n, n, n))
    removed = vectors[:, None] @ (units * (1 - differences[:, None])) @ vectors.swapaxes(1, 2)[:, None]
    return np.eye(n * n) - removed.reshape(number, n * n, n * n)


class Semidefinite(Set):
    """`count` consecutive n×n matrices whose symmetric parts are positive semidefinite."""

    name = "semidefinite cone"

    def __init__(self, n: int, count: int = 1) -> None:
        self.n, self.count, self.size = n, count, count * n * n
        self.cost = COST + COST_BY_SIDE * n

    def project(self, u: Array) -> Array:
        matrices = u.reshape(self.count, self.n, self.n)
        values, vectors = _eigen(matrices)
        p = _rebuild(matrices, np.maximum(values, 0.0), vectors)
        inside = values[:, 0] >= 0
        p[inside] = matrices[inside]
        return p.ravel()

    def blocks(self) -> Array:
        return np.repeat(np.arange(self.count), self.n**2)

    def take(self, index: Array) -> "Semidefinite":
        return Semidefinite(self.n, index.size // self.n**2)

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        return _barrier_jacobian(u.reshape(self.count, self.n, self.n), 0.0)


class Fantope(Set):
    """An n×n matrix whose symmetric part has eigenvalues in [0, upper], which sum to `trace` if given."""

    name = "interval of eigenvalues"

    def __init__(self, n: int, upper: float, trace: float | None) -> None:
        self.n, self.upper, self.trace, self.size = n, upper, trace, n * n
        self.cost = COST + COST_BY_SIDE * n

    def level(self, values: Array) -> float:
        """What the projection takes from each eigenvalue before it clips them."""
        if self.trace is None:
            return 0.0
        kinks = np.sort(np.concatenate([values, values - min(self.upper, self.trace)]))[::-1]
        sums = (values - kinks[:, None]).clip(0, self.upper).sum(axis=1)
        return float(np.interp(self.trace, sums, kinks))

    def clip(self, values: Array) -> Array:
        return (values - self.level(values)).clip(0, self.upper)

    def project(self, u: Array) -> Array:
        matrices = u.reshape(1, self.n, self.n)
        values, vectors = _eigen(matrices)
        return _rebuild(matrices, self.clip(values[0])[None], vectors).ravel()


class NegLogDet(ProxFunction):
    """−weight · log det of the symmetric part of an n×n matrix."""

    name = "-log_det"

    def __init__(self, n: int, weight: float) -> None:
        self.n, self.weight, self.size = n, weight, n * n
        self.slope = weight / n**0.5  # of the gradient at the identity
        self.cost = COST + COST_BY_SIDE * n

    def value(self, u: Array) -> float:
        try:
            factor = np.linalg.cholesky(symmetric(u.reshape(self.n, self.n)))
        except np.linalg.LinAlgError:
            return np.inf
        return -2 * self.weight * float(np.log(factor.diagonal()).sum())

    def proximal(self, tau: Array) -> Proximal:
        pull = self.weight / tau[0]

        def lift(u: Array) -> Array:
            matrices = u.reshape(1, self.n, self.n)
            values, vectors = _eigen(matrices)
            return _rebuild(matrices, barrier_prox(values, pull)[0], vectors).ravel()

        return lift

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        return _barrier_jacobian(u.reshape(1, self.n, self.n), self.weight / tau[0])

    def domain(self) -> Semidefinite:
        return Semidefinite(self.n)
