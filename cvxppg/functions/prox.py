"""What the solver needs from a nonsmooth piece."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, Values, condense, largest

Proximal: TypeAlias = Callable[[Array], Array]

# Beyond this many entries a prox Jacobian is not formed, and the Newton polish is left out.
JACOBIAN_LIMIT = 1_000_000
DIFFERENCE = 1e-8  # the relative step at which a forward difference is most accurate


class ProxFunction(ABC):
    """A closed function g of a flat vector with `size` entries, known through its prox."""

    size: int
    name: str
    gamma: Values = 0.0  # weak-convexity constant by entry; inf where there is none
    slope: Values = 0.0  # the size of a typical subgradient by entry; 0 for a set
    cost: float = 1.0  # work of one prox for each entry, relative to soft thresholding
    divisible: bool = False  # whether `take` works
    convex_domain: bool = True  # False for a count, a sphere and the like

    @abstractmethod
    def value(self, u: Array) -> float:
        """g(u) for u in the domain. A set gives 0: distance from it is measured apart."""

    @abstractmethod
    def proximal(self, tau: Array) -> Proximal:
        """The map from u to a global minimiser of g(p) + Σ τᵢ(pᵢ − uᵢ)²/2.

        `tau` has one entry for each of u and is constant on each block. The map leaves u as it is.
        """

    def following(self, tau: Array) -> Proximal:
        """`proximal` for an iteration: its error may be a small share of the move since its last call."""
        return self.proximal(tau)

    def prox(self, u: Array, tau: Values) -> Array:
        return self.proximal(np.full(self.size, tau, dtype=float))(np.asarray(u, dtype=float))

    def blocks(self) -> Array | None:
        """A label from 0 up for each entry, shared by entries that g couples; None if it couples none."""
        return np.zeros(self.size, dtype=np.intp)

    def pool(self, metric: Array) -> Array:
        """The nearest metric that is constant on each block: its geometric mean there."""
        labels = self.blocks()
        if labels is None or isinstance(condense(metric), float):
            return metric
        return np.exp(np.bincount(labels, np.log(metric)) / np.bincount(labels))[labels]

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        """A generalised Jacobian of the prox at u, where p is its value there.

        A vector for a diagonal, else a symmetric sparse array; None if too large or unknown.
        """
        return None

    def derivative(self, u: Array, tau: Array) -> Proximal:
        """The product with that Jacobian, whatever its size."""
        prox, length = self.proximal(tau), DIFFERENCE * (largest(u) or 1.0)
        p = prox(u)

        def product(x: Array) -> Array:
            step = length / (largest(x) or 1.0)
            return (prox(u + step * x) - p) / step

        return product

    def domain(self) -> "ProxFunction | None":
        """The closure of the set where g is finite, or None if that is everywhere."""
        return None

    def relaxed(self, t: float) -> "ProxFunction":
        """A path from the convex relaxation at t = 0 to g at t = 1; `self` if there is none."""
        return self

    def softened(self, stiffness: Values) -> "ProxFunction":
        """For a g that is not weakly convex, a stand-in with γ = stiffness; `self` if there is none."""
        return self

    def majorant(self, u: Array) -> "tuple[ProxFunction, Array | None]":
        """A convex piece and a linear term whose sum, up to a constant, touches g at u and lies above it.

        The piece is `self` if g is convex or has no such bound.
        """
        return self, None

    def take(self, index: Array) -> "ProxFunction":
        """g on some whole blocks, given by their entries in increasing order."""
        raise TypeError(f"{self.name} cannot be divided")


class Set(ProxFunction):
    """The indicator of a closed set: its prox is the projection at every step."""

    @abstractmethod
    def project(self, u: Array) -> Array: ...

    def value(self, u: Array) -> float:
        return 0.0

    def proximal(self, tau: Array) -> Proximal:
        return self.project

    def domain(self) -> ProxFunction:
        return self


class Envelope:
    """The Moreau envelope of a prox piece, shifted by a multiplier."""

    def __init__(self, piece: ProxFunction, rho: Array, multiplier: Array) -> None:
        self.piece, self.rho, self.shift, self._prox = piece, rho, multiplier / rho, piece.proximal(rho)

    def at(self, u: Array) -> tuple[Array, Array]:
        """The prox point, and the gradient, which is an exact subgradient of the piece there."""
        shifted = u + self.shift
        p = self._prox(shifted)
        return p, self.rho * (shifted - p)

    def value(self, p: Array, gradient: Array) -> float:
        return self.piece.value(p) + float(gradient @ (gradient / self.rho)) / 2

    def hessian(self, u: Array, p: Array) -> Matrix | None:
        return complement(self.piece.jacobian(u + self.shift, p, self.rho), self.rho)


def complement(J: Matrix | None, weights: Array) -> Matrix | None:
    """diag(weights)·(I − J), in the form that the Jacobian J has."""
    if J is None or J.ndim == 1:
        return None if J is None else weights * (1 - J)
    if isinstance(J, np.ndarray):
        return np.diag(weights) - weights[:, None] * J
    return sp.csr_array(sp.diags_array(weights) @ (sp.eye_array(weights.size) - J))
