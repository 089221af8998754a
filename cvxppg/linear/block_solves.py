"""Solves with a block-diagonal `Gram`, one block at a time."""

from collections import defaultdict

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, as_slice
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.compose import restrict
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.linear.maps import LinearMap, Sparse, from_matrix

FEW_ENTRIES = 2500  # a dense block with no more is not worth a call of its own in each solve


def factorize_blocks(gram: Gram, labels: Array) -> Factor:
    """`labels` gives each column's block. No row of any term may touch two blocks."""
    gram = gram.folded()
    # One sparse factorisation keeps small blocks apart by itself, and needs no loop.
    if all(isinstance(K, Sparse) or K.entries <= FEW_ENTRIES for K, _ in gram.terms) or np.ptp(labels) == 0:
        return factorize(gram)
    order = np.argsort(labels, kind="stable")
    columns = dict(zip(np.unique(labels), np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)))
    terms: dict[int, list[tuple[LinearMap, Matrix]]] = defaultdict(list)
    for K, W in gram.terms:
        touched = np.unique(labels[K.squared.adjoint(np.ones(K.shape[0])) > 0])
        if touched.size == 1:
            terms[touched[0]].append((restrict(K, columns[touched[0]]), W))
            continue
        by_column = sp.csc_array(K.matrix)
        for label in touched:
            block = by_column[:, columns[label]]
            rows = np.unique(block.indices)
            terms[label].append((from_matrix(block[rows]), W[rows] if W.ndim == 1 else W[rows][:, rows]))
    factors = [
        (as_slice(index), factorize(Gram(gram.d[index], terms[label]))) for label, index in columns.items()
    ]

    def solve(b: Array) -> Array:
        x = np.empty_like(b)
        for where, factor in factors:
            x[where] = factor.solve(b[where])
        return x

    return Factor(solve, sum(f.work for _, f in factors), sum(f.setup for _, f in factors), False)
