"""A few columns of a map as a map of their own, whose products cost in step with their number."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, pick
from cvxppg.linear.arraywise import Convolution, MatrixProduct
from cvxppg.linear.compose import Product, Stack, Sum, compose, restrict, stack
from cvxppg.linear.explicit import FULL_ENOUGH, expands
from cvxppg.linear.gram import Gram, weighted_gram
from cvxppg.linear.maps import SMALL, Dense, LinearMap, Select, dense, from_matrix, is_identity, zeros

# A product of dense matrices does this many multiplications in the time that a sparse one does one.
DENSE_GAIN = 20
# The same gain over a product with a vector, at the few columns that a working set has.
PADDED_GAIN = 2
# A map that takes no more than this work a row only moves and scales rows.
LIGHT = 20


class PartialProduct(LinearMap):
    """Some columns of a `MatrixProduct`, which is `count` problems that share one set of atoms.

    Variable i is the coefficient of row `atom[i]` of `atoms` in `problem[i]`.
    """

    def __init__(self, atoms: Array, atom: Array, problem: Array, count: int, right: bool) -> None:
        self.atoms, self.atom, self.problem, self.count, self.right = atoms, atom, problem, count, right
        self.shape, self.entries = (atoms.shape[1] * count, atom.size), atoms.shape[1] * atom.size
        self._padded = atoms.size * count < DENSE_GAIN * self.entries
        self.work = atoms.size * count / PADDED_GAIN if self._padded else self.SPARSE_COST * self.entries

    @staticmethod
    def of(K: MatrixProduct, index: Array) -> "PartialProduct":
        M = K.factor.data
        atom, problem = np.divmod(index, K.count) if K.right else np.divmod(index, M.shape[1])[::-1]
        used, atom = np.unique(atom, return_inverse=True)
        atoms = dense(M[used] if K.right else K.factor.columns(used).T)
        return PartialProduct(atoms, atom, problem, K.count, K.right)

    def apply(self, x: Array) -> Array:
        if not self._padded:
            return self.matrix @ x
        coefficients = np.zeros((len(self.atoms), self.count))
        coefficients[self.atom, self.problem] = x
        return (self.atoms.T @ coefficients if self.right else coefficients.T @ self.atoms).ravel()

    def adjoint(self, y: Array) -> Array:
        if not self._padded:
            return self._transposed @ y
        by_problem = y.reshape(-1, self.count) if self.right else y.reshape(self.count, -1).T
        return (self.atoms @ by_problem)[self.atom, self.problem]

    @cached_property
    def _transposed(self) -> Matrix:
        return self.matrix.T

    def _explicit(self) -> Matrix:
        length = self.atoms.shape[1]
        steps, problem = np.arange(length, dtype=np.int32), self.problem[:, None].astype(np.int32)
        rows = steps * self.count + problem if self.right else steps + problem * length
        starts = np.arange(self.atom.size + 1, dtype=np.int32) * length
        return sp.csc_array((self.atoms[self.atom].ravel(), rows.ravel(), starts), shape=self.shape)

    def _squares(self) -> LinearMap:
        return PartialProduct(self.atoms**2, self.atom, self.problem, self.count, self.right)

    @property
    def pairs(self) -> float:
        """The number of entries in `gram`."""
        return float(np.sum(np.bincount(self.problem) ** 2))

    def gram(self) -> Matrix:
        """The products of the columns. Those of different problems are zero."""
        order, sizes = np.argsort(self.problem, kind="stable"), np.bincount(self.problem)
        widths, firsts = sizes[self.problem], (np.cumsum(sizes) - sizes)[self.problem]
        starts = np.concatenate([[0], np.cumsum(widths)])
        partner = order[np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], widths)]
        pairs = np.repeat(self.atom * len(self.atoms), widths) + self.atom[partner]
        products = (self.atoms @ self.atoms.T).take(pairs)
        return sp.csr_array((products, partner, starts), shape=(self.atom.size,) * 2)


def is_repeating(K: LinearMap) -> bool:
    """Whether the map applies the same data many times over, so that its entries are best not formed."""
    parts = [getattr(K, name) for name in ("outer", "inner") if hasattr(K, name)]
    return isinstance(K, MatrixProduct | PartialProduct | Convolution) or any(
        map(is_repeating, [*parts, *getattr(K, "parts", ())])
    )


def can_gather(K: LinearMap) -> bool:
    if isinstance(K, Sum | Stack):
        return all(map(can_gather, K.parts))
    if isinstance(K, Product) and isinstance(K.inner, Select):
        return can_gather(K.outer)
    if isinstance(K, Product) and K.outer.work <= LIGHT * max(K.outer.shape):
        return can_gather(K.inner)
    return isinstance(K, MatrixProduct | Convolution) or not expands(K)


def gathered(K: LinearMap, index: Array) -> LinearMap:
    """These columns, in this order, of a map for which `can_gather` holds."""
    if not (index.size and K.shape[0]):
        return zeros(K.shape[0], index.size)
    return _RULES.get(type(K), _of_any)(K, index)


def _of_any(K: LinearMap, index: Array) -> LinearMap:
    return from_matrix(K.columns(index))


def _of_matrix_product(K: MatrixProduct, index: Array) -> LinearMap:
    if isinstance(K.factor, Dense):
        return PartialProduct.of(K, index)
    M, width = K.factor.data, K.shape[1] // K.count
    atom, problem = np.divmod(index, K.count) if K.right else np.divmod(index, width)[::-1]
    found = sp.coo_array((M.T if K.right else M)[:, atom])
    length = K.shape[0] // K.count
    rows = found.row * K.count + problem[found.col] if K.right else found.row + length * problem[found.col]
    return from_matrix(sp.csc_array((found.data, (rows, found.col)), shape=(K.shape[0], index.size)))


def _of_product(K: Product, index: Array) -> LinearMap:
    outer, inner = K.outer, K.inner
    if isinstance(inner, Select):
        position = np.full(K.shape[1], -1)
        position[index] = np.arange(index.size)
        placed = position[inner.where]
        rows = np.flatnonzero(placed >= 0)
        rows = rows[np.argsort(placed[rows])]
        return compose(gathered(outer, rows), Select(placed[rows], index.size, pick(inner.scale, rows)))
    if isinstance(outer, Select) or is_repeating(inner):
        return compose(outer, gathered(inner, index))
    return _of_any(K, index)


def _of_sum(K: Sum, index: Array) -> LinearMap:
    total = Sum([gathered(part, index) for part in K.parts])
    return total if is_repeating(total) else from_matrix(total.matrix)


_RULES: dict[type, Callable[[Any, Array], LinearMap]] = {
    Select: restrict,
    MatrixProduct: _of_matrix_product,
    Product: _of_product,
    Sum: _of_sum,
    Stack: lambda K, index: stack([gathered(part, index) for part in K.parts], index.size),
}


def submatrix(gram: Gram, index: Array) -> Matrix:
    """Some rows and the same columns of a `Gram` whose d is zero, dense unless all its terms are sparse."""

    def part(K: LinearMap, W: Matrix) -> Matrix:
        if is_identity(K) and W.ndim == 2:
            return W[index][:, index]
        columns = gathered(K, index).matrix
        return weighted_gram(
            dense(columns) if columns.size > FULL_ENOUGH * K.shape[0] * index.size else columns, W
        )

    blocks = [part(K, W) for K, W in gram.terms]
    if index.size**2 <= SMALL or not all(map(sp.issparse, blocks)):
        blocks = [dense(block) for block in blocks]
    return sum(blocks[1:], blocks[0])
