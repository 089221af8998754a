"""Where each operation's first and second derivatives can be nonzero, and their values there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import NO_INDEX, NO_VALUE, Array
from cvxppg.functions.operations import (
    EDGE,
    EachEntry,
    Grouped,
    Identity,
    MatrixProducts,
    Operation,
    QuadraticForm,
)
from cvxppg.functions.reductions import Blocks, Product, RankOne, SumSquares

MOST_DENSE = 400  # arguments of an operation whose derivatives have no known zeros
MOST_BY_DIFFERENCES = 40  # the same if each column of its Hessian costs two gradients


class Sparsity(NamedTuple):
    """The Hessian names each pair once. Its indices count the arguments, and then the outputs.

    An entry on outputs stands for the outer product of their gradients.
    """

    jacobian: tuple[Array, Array]  # outputs and arguments
    slopes: Callable[[Array, Array], Array]  # from the argument and the value
    hessian: tuple[Array, Array] = (NO_INDEX, NO_INDEX)
    bends: Callable[[Array, Array, Array], Array] = lambda u, value, weight: NO_VALUE


def _each_entry(operation: EachEntry, size: int) -> Sparsity:
    every, loss, edge = np.arange(size), operation.loss, operation.edge

    def slopes(u: Array, value: Array) -> Array:
        return loss._gradient(u if edge is None else np.maximum(u, edge + EDGE))

    def bends(u: Array, value: Array, weight: Array) -> Array:
        return weight * loss._curvature(u) if edge is None else operation.hessian(u, value, weight).d

    return Sparsity((every, every), slopes, (every, every), bends)


def _grouped(operation: Grouped, size: int) -> Sparsity | None:
    every, rows, flat = np.arange(size), operation.rows, operation.flat
    count, length = operation.shape

    def slopes(u: Array, value: Array) -> Array:
        return flat(operation.slopes(rows(u), value[:, None]))

    if isinstance(operation, RankOne):
        both = np.arange(size + count * (not isinstance(operation, SumSquares)))

        def with_outer(u: Array, value: Array, weight: Array) -> Array:
            diagonal, multiple = (weight[:, None] * each for each in operation.bends(rows(u), value[:, None]))
            return np.append(flat(np.broadcast_to(diagonal, operation.shape)), multiple)[: both.size]

        return Sparsity((operation.labels, every), slopes, (both, both), with_outer)
    if not isinstance(operation, Blocks) or length > MOST_DENSE:
        return None
    i, j = np.triu_indices(length, int(isinstance(operation, Product)))

    def in_blocks(u: Array, value: Array, weight: Array) -> Array:
        if i.size == 1 and isinstance(operation, Product):
            return weight
        return (weight[:, None] * operation.blocks(rows(u), value[:, None])[..., i, j]).ravel()

    return Sparsity(
        (operation.labels, every), slopes, (rows(every)[:, i].ravel(), rows(every)[:, j].ravel()), in_blocks
    )


def _matrix_products(operation: MatrixProducts) -> Sparsity:
    x, y, out = operation.terms
    others = np.hstack([y, x])
    return Sparsity(
        (np.tile(out, 2), np.hstack([x, y])), lambda u, _: u[others], (x, y), lambda u, _, w: w[out]
    )


def _quadratic_form(P: sp.coo_array) -> Sparsity:
    upper, times, size = P.row <= P.col, sp.csr_array(P), P.shape[0]
    jacobian, entries = (np.zeros(size, dtype=np.intp), np.arange(size)), P.data[upper]
    return Sparsity(
        jacobian, lambda u, _: times @ u, (P.row[upper], P.col[upper]), lambda u, _, w: w * entries
    )


def _dense(operation: Operation, size: int, outputs: int) -> Sparsity:
    upper = np.triu_indices(size)
    return Sparsity(
        np.divmod(np.arange(outputs * size), size),
        lambda u, value: operation.jacobian(u, value).toarray().ravel(),
        upper,
        lambda u, value, weight: operation.hessian(u, value, weight).toarray()[upper],
    )


def sparsity(operation: Operation, size: int, outputs: int) -> Sparsity | None:
    """None for an operation with kinks, or with derivatives that are unknown or too many."""
    if isinstance(operation, EachEntry):
        return _each_entry(operation, size)
    if isinstance(operation, Identity):
        return Sparsity((np.arange(size), np.arange(size)), lambda u, _: np.ones(size))
    if isinstance(operation, Grouped):
        return _grouped(operation, size)
    if isinstance(operation, MatrixProducts):
        return _matrix_products(operation)
    if isinstance(operation, QuadraticForm):
        return _quadratic_form(sp.coo_array(operation.P))
    has_hessian = type(operation).hessian is not Operation.hessian
    fits = size <= (MOST_BY_DIFFERENCES if operation.by_differences else MOST_DENSE)
    return _dense(operation, size, outputs) if has_hessian and fits else None
