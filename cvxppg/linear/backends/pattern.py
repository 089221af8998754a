"""What the pattern of a KKT system says about the size of its factors."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cvxppg.arrays import Array, Matrix, count
from cvxppg.linear.backends.rows import LONG_ROW, Rows


def bandwidth(P: Matrix | None, A: Matrix, position: Array) -> int:
    """How far P + AᵀA reaches from the diagonal when the variables stand in these positions."""
    width = 0
    if A.nnz:
        placed, starts = position[A.indices], A.indptr[:-1]
        width = int((np.maximum.reduceat(placed, starts) - np.minimum.reduceat(placed, starts)).max())
    if P is not None and P.nnz:
        width = max(width, int((np.repeat(position, np.diff(P.indptr)) - position[P.indices]).max()))
    return width


def band_order(P: Matrix | None, rows: Rows) -> tuple[Array, Array]:
    """A band order of the variables, and the length that each column of the whole factor then has."""
    n, size, A = rows.n, rows.middle, rows.sparse
    i, j = np.repeat(np.arange(n, size), np.diff(A.indptr)), A.indices
    if P is not None:
        own = np.repeat(np.arange(n), np.diff(P.indptr))
        i, j = np.concatenate([i, own[own > P.indices]]), np.concatenate([j, P.indices[own > P.indices]])
    # A minimum-degree order leaves the hubs for last, where each reaches all the way.
    hub = np.bincount(i, minlength=size) + np.bincount(j, minlength=size) > LONG_ROW * np.sqrt(size)
    kept = ~(hub[i] | hub[j])
    i, j = np.concatenate([i[kept], j[kept]]), np.concatenate([j[kept], i[kept]])
    graph = sp.csr_array((np.ones(i.size, dtype=bool), (i, j)), shape=(size, size))
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    position, first = np.empty(size, dtype=np.intp), np.arange(size)
    position[order] = first
    np.minimum.at(first, position[i], position[j])
    heights = np.cumsum(np.bincount(first, minlength=size)) - np.arange(1, size + 1)
    return order[order < n], heights + float(count(hub) + len(rows.dense))
