"""Symmetric matrices held as diag(d) + Σ KᵀWK: Hessians, and the matrix of the exact step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix
from cvxppg.linear.compose import Stack
from cvxppg.linear.maps import LinearMap, Select, dense, is_identity, scatter

CHUNK = 2_000_000  # entries that are scaled at a time, so that no copy of large data is made


@dataclass
class Gram:
    """Each W is a vector, which stands for a diagonal, or a symmetric matrix."""

    d: Array
    terms: Sequence[tuple[LinearMap, Matrix]] = ()

    def __add__(self, other: "Gram") -> "Gram":
        return Gram(self.d + other.d, [*self.terms, *other.terms])

    def apply(self, x: Array) -> Array:
        total = self.d * x
        for K, W in self.terms:
            u = K.apply(x)
            total += K.adjoint(W * u if W.ndim == 1 else W @ u)
        return total

    def diagonal(self) -> Array:
        """Exact where each K holds data and each W is diagonal; else an estimate."""
        total = self.d.copy()
        for K, W in self.terms:
            total += K.squared.adjoint(W if W.ndim == 1 else W.diagonal())
        return total

    def pieces(self) -> Iterator[tuple[LinearMap, Matrix]]:
        """The terms with stacks taken apart, so that dense and sparse rows are treated apart."""
        for K, W in self.terms:
            if isinstance(K, Stack) and W.ndim == 1:
                yield from ((part, W[rows]) for part, rows in zip(K.parts, K.slices))
            elif K.shape[0]:
                yield K, W

    def folded(self) -> "Gram":
        """The same matrix with every diagonal term moved into d."""
        d, rest = self.d.copy(), []
        for K, W in self.pieces():
            if isinstance(K, Select) and W.ndim == 1:
                d += scatter(K.index, W * K.scale**2, d.size)
            else:
                rest.append((K, W))
        return Gram(d, rest)

    def toarray(self) -> Array:
        folded = self.folded()
        total = np.zeros((self.d.size, self.d.size))
        for K, W in folded.terms:
            total += dense(W if is_identity(K) else weighted_gram(K.matrix, W))
        total.flat[:: self.d.size + 1] += folded.d
        return total


def weighted_gram(M: Matrix, W: Matrix) -> Matrix:
    """MᵀWM."""
    if W.ndim == 2:
        return M.T @ (W @ M)
    if not isinstance(M, np.ndarray):
        return M.T @ (sp.diags_array(W) @ M)
    total = np.zeros((M.shape[1], M.shape[1]))
    chunk = max(1, CHUNK // max(M.shape[1], 1))
    for sign in (1, -1):
        rows = np.flatnonzero(sign * W > 0)
        for start in range(0, rows.size, chunk):
            some = rows[start : start + chunk]
            root = M[some] * np.sqrt(sign * W[some])[:, None]
            # NumPy halves the work for a product of an array with its own transpose.
            total += sign * (root.T @ root)
    return total
