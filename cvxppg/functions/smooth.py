"""Smooth pieces: a linear part plus functions of affine expressions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, Values, largest, lean, pick, spread
from cvxppg.functions.custom import guarded
from cvxppg.functions.groups import block_diagonal
from cvxppg.functions.losses import Square
from cvxppg.functions.prox import JACOBIAN_LIMIT
from cvxppg.functions.terms import Loss
from cvxppg.linear.compose import compose
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import is_definite
from cvxppg.linear.maps import LinearMap, Select, identity, top_eigenvalue


class SmoothFunction(ABC):
    """A differentiable function of a flat vector; NaN or inf outside its domain."""

    name: str
    convex: bool
    work: float  # of one gradient, in the units of `LinearMap.work`
    hessian_work: float = 0.0
    quadratic: bool = False
    by_differences: bool = False  # if so, `hessian` is an operator, which is dear to form but may be

    @abstractmethod
    def value(self, u: Array) -> float: ...

    @abstractmethod
    def gradient(self, u: Array) -> Array: ...

    @abstractmethod
    def hessian(self, u: Array) -> Matrix | None:
        """A vector for a diagonal, else a symmetric matrix; None if it is too large."""

    def hessian_through(self, K: LinearMap, u: Array) -> tuple[LinearMap, Matrix | None]:
        """A map L and a matrix W for which LᵀWL is the Hessian of x ↦ f(Kx + b), where Kx + b = u."""
        return K, self.hessian(u)

    def curvature(self, u: Array) -> Matrix:
        """The size of the Hessian at u. Only its diagonal is used."""
        return abs(self.hessian(u))  # type: ignore[arg-type]

    @property
    def majorant(self) -> Matrix | None:
        """A matrix W, in the same form, with −W ⪯ Hessian ⪯ W everywhere; None if there is none."""
        return None


@dataclass
class Elementwise(SmoothFunction):
    """Σ weightᵢ · loss(uᵢ)."""

    size: int
    kind: type[Loss]
    parameters: tuple[Values, ...]
    weight: Values

    def __post_init__(self) -> None:
        self.loss, self.name = guarded(self.kind(*self.parameters)), self.kind.__name__
        self.convex = self.kind.convex and bool(np.all(self.weight >= 0))
        self.quadratic = self.kind is Square
        self.work = 1e4 + self.size * (4 if self.quadratic else 40)

    def value(self, u: Array) -> float:
        return float((self.weight * self.loss.value(u)).sum())

    def gradient(self, u: Array) -> Array:
        return self.weight * self.loss._gradient(u)

    def hessian(self, u: Array) -> Array:
        return self.weight * self.loss._curvature(u)

    @cached_property
    def majorant(self) -> Array | None:
        bound = spread(abs(self.weight) * self.loss.lipschitz, self.size)
        return bound if np.isfinite(bound).all() else None

    def take(self, index: Array) -> "Elementwise":
        parameters = tuple(pick(values, index) for values in self.parameters)
        return Elementwise(index.size, self.kind, parameters, pick(self.weight, index))


class Quadratic(SmoothFunction):
    """uᵀPu/2 for a symmetric P of any sign."""

    name = "Quadratic"
    quadratic = True

    def __init__(self, P: Matrix, known_convex: bool = False) -> None:
        self.P, self.work = P, P.size * (1 if isinstance(P, np.ndarray) else LinearMap.SPARSE_COST)
        self.convex = known_convex or self._semidefinite()

    def _semidefinite(self) -> bool:
        diagonal = self.P.diagonal()
        margin = 1e-9 * diagonal + 1e-12 * largest(diagonal) + 1e-100
        return not (diagonal < 0).any() and is_definite(Gram(margin, [(identity(diagonal.size), self.P)]))

    def value(self, u: Array) -> float:
        return float(u @ (self.P @ u)) / 2

    def gradient(self, u: Array) -> Array:
        return self.P @ u

    def hessian(self, u: Array) -> Matrix:
        return self.P

    @cached_property
    def majorant(self) -> Matrix:
        if self.convex:
            return self.P
        n, reach = self.P.shape[0], float(abs(self.P).sum(axis=0).max())
        if isinstance(self.P, np.ndarray) and n <= 1000:
            values, vectors = np.linalg.eigh(self.P)
            return (vectors * np.abs(values)) @ vectors.T
        concavity = max(top_eigenvalue(lambda u: reach * u - self.P @ u, n) - reach, 0)
        return self.P + 2 * concavity * (np.eye(n) if isinstance(self.P, np.ndarray) else sp.eye_array(n))


class LogSumExp(SmoothFunction):
    """Σ weightᵢ · log Σ exp over consecutive groups of equal length."""

    name = "LogSumExp"

    def __init__(self, weight: Array, length: int) -> None:
        self.weight, self.length = weight, length
        self.convex, self.work = bool((weight >= 0).all()), 1e5 + 60 * weight.size * length

    def _shares(self, u: Array) -> Array:
        powers, _ = self._powers(u)
        return (powers / powers.sum(axis=0)).T

    def _powers(self, u: Array) -> tuple[Array, Array]:
        """exp of each group, as a column, less the group's largest entry; and that entry."""
        groups = u.reshape(-1, self.length).T
        # NumPy reduces along a short axis slowly, unless the long one is the contiguous one.
        groups = np.ascontiguousarray(groups) if self.length < self.weight.size else groups
        top = groups.max(axis=0)
        return np.exp(groups - top), top

    def value(self, u: Array) -> float:
        powers, top = self._powers(u)
        return float(self.weight @ (top + np.log(powers.sum(axis=0))))

    def gradient(self, u: Array) -> Array:
        return (self.weight[:, None] * self._shares(u)).ravel()

    def hessian(self, u: Array) -> Matrix | None:
        if u.size * self.length > JACOBIAN_LIMIT:
            return None
        p = self._shares(u)
        blocks = self.weight[:, None, None] * p[:, :, None] * (np.eye(self.length) - p[:, None, :])
        return blocks[0] if len(blocks) == 1 else block_diagonal(blocks)

    def curvature(self, u: Array) -> Array:
        return self.majorant

    @property
    def majorant(self) -> Array:
        return np.repeat(np.abs(self.weight) / 2, self.length)


@dataclass
class Term:
    """f(Kx + b)."""

    f: SmoothFunction
    K: LinearMap
    b: Array

    def inner(self, x: Array) -> Array:
        return self.K.apply(x) + self.b


def _formed(W: LinearMap) -> Array | None:
    H = W.matrix
    return (H + H.T) / 2 if np.isfinite(H).all() else None


@dataclass
class Smooth:
    """constant + linear·x + Σ terms."""

    linear: Array
    constant: float = 0.0
    terms: Sequence[Term] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.size, self.linear = self.linear.size, lean(self.linear)
        self.convex = all(term.f.convex for term in self.terms)
        self.quadratic = all(term.f.quadratic for term in self.terms)
        self.work = sum(term.f.work + 2 * term.K.work for term in self.terms)
        self.name = " + ".join(dict.fromkeys(t.f.name for t in self.terms)) or (
            "linear" if self.linear.any() else "0"
        )

    def value(self, x: Array) -> float:
        return float(
            self.constant + self.linear @ x + sum(term.f.value(term.inner(x)) for term in self.terms)
        )

    def gradient(self, x: Array) -> Array:
        total = self.linear.copy()
        for term in self.terms:
            term.K.add_adjoint(term.f.gradient(term.inner(x)), total)
        return total

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return self.value(x), self.gradient(x)

    def hessian(self, x: Array) -> Gram | None:
        terms = [term.f.hessian_through(term.K, term.inner(x)) for term in self.terms]
        return None if any(W is None for _, W in terms) else Gram(np.zeros(self.size), terms)

    def formed_hessian(self, x: Array) -> Gram | None:
        """None also if it is known only through its products."""
        if (hessian := self.hessian(x)) is None:
            return None
        pairs = zip(self.terms, hessian.terms)
        terms = [(K, _formed(W) if term.f.by_differences else W) for term, (K, W) in pairs]
        return (
            None if any(W is None or isinstance(W, LinearMap) for _, W in terms) else Gram(hessian.d, terms)
        )

    @cached_property
    def majorant(self) -> Gram | None:
        """A bound on the Hessian's magnitude that holds everywhere, if there is one."""
        terms = [(term.K, term.f.majorant) for term in self.terms]
        return None if any(W is None for _, W in terms) else Gram(np.zeros(self.size), terms)

    @cached_property
    def lipschitz(self) -> float:
        """A Lipschitz constant of the gradient; inf if none is known."""
        if self.majorant is None:
            return np.inf
        H = self.hessian(np.zeros(self.size))
        if self.quadratic and not self.convex and H is not None:
            return float(np.sqrt(top_eigenvalue(lambda x: H.apply(H.apply(x)), self.size)))
        return top_eigenvalue(self.majorant.apply, self.size) if self.terms else 0.0

    def padded(self, size: int) -> "Smooth":
        """The same function of a longer vector, whose further entries it ignores."""
        if size == self.size:
            return self
        head = Select(np.arange(self.size), size)
        terms = [replace(term, K=compose(term.K, head)) for term in self.terms]
        return Smooth(head.adjoint(self.linear), self.constant, terms)
