"""The matrix of trace(Fᵢ·G·Fⱼ·G) for fixed sparse symmetric Fᵢ, as Fujisawa, Kojima and Nakata form it.

The sparsest Fᵢ are paired entry by entry. Each of the others is multiplied out on the rows that it touches.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix
from cvxppg.linear import cost

FULL = 0.1  # with this share of its entries, a matrix multiplies faster as a dense one
CHUNK = 2**18  # floats of products that are held at once, so that they stay in the cache
PAIR = 2.5 * cost.CELL  # gathering and multiplying the four entries of G for two entries of the Fᵢ


class Congruences:
    """Row i of `F` holds Fᵢ. Only the rows in `used` are not zero, and the result is on those."""

    def __init__(self, F: Matrix, side: int) -> None:
        F = sp.csr_array(F)
        self.side, counts = side, np.diff(F.indptr)
        self.used = np.flatnonzero(counts)[np.argsort(counts[counts > 0], kind="stable")]
        self._F, counts = F[self.used], counts[self.used]
        self._count = F.shape[0]
        row, (i, j) = np.repeat(np.arange(counts.size), counts), np.divmod(self._F.indices, side)
        self._entries, upper = (row, i, j), i <= j
        self._touched = np.zeros((counts.size, side), dtype=bool)
        self._touched[row, i] = True
        self._cells, first = np.unique(self._F.indices[upper], return_index=True)
        # The work if the first 0, 1, 2, … of the Fᵢ are paired.
        cells = np.cumsum(np.bincount(row[upper][first] + 1, minlength=counts.size + 1), dtype=float)
        paired = cells * (PAIR * cells + cost.SPARSE_FLOP * np.append(0, np.cumsum(counts)) / 2)
        paired[cells**2 > cost.MEMORY_LIMIT / 4] = np.inf
        traces = min(cost.SPARSE_FLOP * F.nnz / 2, cost.BLAS_FLOP * counts.size * self._cells.size)
        each = side**2 * (cost.CELL / 3 + 3 * cost.BLAS_FLOP * self._touched.sum(axis=1))
        each += traces + cost.CELL * self._cells.size
        work = paired + np.append(np.cumsum(each[::-1])[::-1] + cost.CALL, 0.0)
        self._paired = int(work.argmin())
        self.work = float(work.min()) + 2 * cost.CALL + 2 * cost.CELL * counts.size**2

    def _on(self, F: Matrix, cells: Array) -> Matrix:
        """The entries in these cells of the upper triangle, with those of the lower one added."""
        i, j = np.divmod(cells, self.side)
        return F[:, cells] @ sp.diags_array(np.where(i == j, 1.0, 2.0))

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Matrix]:
        F = self._F[: self._paired]
        cells = np.intersect1d(F.indices, self._cells)
        return *np.divmod(cells, self.side), _thickened(self._on(F, cells))

    @cached_property
    def _traces(self) -> Matrix:
        return _thickened(self._on(self._F, self._cells))

    def _batched(self, start: int) -> list[tuple[slice, Array, Array]]:
        """Consecutive Fᵢ, the rows that each touches, and its entries on those, padded to one size."""
        (row, i, j), found, length = self._entries, [], max(CHUNK // self.side**2, 1)
        place = np.cumsum(self._touched, axis=1) - 1
        for first in range(start, self.used.size, length):
            own = slice(first, min(first + length, self.used.size))
            width, at = place[own].max() + 1, slice(*self._F.indptr[[own.start, own.stop]])
            support = np.argsort(~self._touched[own], axis=1, kind="stable")[:, :width]
            blocks = np.zeros((len(support), width, width))
            blocks[row[at] - first, place[row[at], i[at]], place[row[at], j[at]]] = self._F.data[at]
            found.append((own, support, blocks))
        return found

    @cached_property
    def _batches(self) -> list[tuple[slice, Array, Array]]:
        return self._batched(self._paired)

    def roots(self, left: Array) -> Array:
        """A row for each Fᵢ, used or not. Their inner products are the matrix for G = leftᵀ·left."""
        i, j = np.triu_indices(self.side)
        out = np.zeros((self._count, i.size))
        for own, support, blocks in self._batched(0):
            out[self.used[own]] = _multiplied(left.T[support], blocks).take(i * self.side + j, axis=1)
        return out * np.where(i == j, 1.0, np.sqrt(2))

    def __call__(self, G: Array) -> Array:
        out, k = np.empty((self.used.size,) * 2), self._paired
        if k:
            i, j, F = self._pairs
            left, right = G[i], G[j]
            products = left.take(i, axis=1) * right.take(j, axis=1)
            products += left.take(j, axis=1) * right.take(i, axis=1)
            out[:k, :k] = F @ (F @ products).T / 2
        for own, support, blocks in self._batches:
            out[:, own] = self._traces @ _multiplied(G[support], blocks).take(self._cells, axis=1).T
        out[k:, :k] = out[:k, k:].T
        return out


def _multiplied(rows: Array, blocks: Array) -> Array:
    return (rows.swapaxes(1, 2) @ (blocks @ rows)).reshape(len(rows), -1)


def _thickened(M: Matrix) -> Matrix:
    return M.toarray() if M.nnz > FULL * M.shape[0] * M.shape[1] else sp.csr_array(M)
