"""Rows sorted by how full they are, with room for combinations of them that change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import NO_INDEX, NO_VALUE, Array, Matrix, count, spans
from cvxppg.linear.maps import dense, scatter

DENSE_SHARE = 0.25  # a row this full multiplies faster as a dense one
WIDE_SHARE, WIDE_ROW = 0.05, 100  # one this full and this long factorises faster as a dense one
LONG_ROW = 10  # times √n: a row with more entries would fill a sparse factor by itself
FEW_ROWS = 50  # this many long rows may be stored dense, however many zeros that takes


@dataclass
class Combinations:
    """Combination `owner[i]` takes a share of row `member[i]`. The owners count up from 0."""

    owner: Array
    member: Array

    @property
    def size(self) -> int:
        return int(self.owner[-1]) + 1 if self.owner.size else 0


def csr(values: Array, columns: Array, counts: Array, width: int) -> Matrix:
    pointers = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    return sp.csr_array((values, columns.astype(np.int32), pointers), shape=(counts.size, width))


def _too_full(counts: Array, n: int) -> Array:
    long = counts > LONG_ROW * np.sqrt(n)
    return (counts > max(1, min(DENSE_SHARE * n, max(WIDE_SHARE * n, WIDE_ROW)))) | (
        long & (count(long) <= FEW_ROWS)
    )


def _split(M: Matrix) -> tuple[Array, Array, Array, Array, Array]:
    """Which rows are dense, those rows, and the counts, columns and values of the others."""
    if isinstance(M, np.ndarray):
        counts = np.count_nonzero(M, axis=1)
        full = _too_full(counts, M.shape[1])
        rest = M[~full]
        row, column = np.nonzero(rest)
        return full, M[full], counts[~full], column, rest[row, column]
    M = sp.csr_array(M)
    if not (M.has_canonical_format and M.data.all()):
        M = M.copy()
        M.sum_duplicates()
        M.eliminate_zeros()
    counts = np.diff(M.indptr)
    full = _too_full(counts, M.shape[1])
    kept = np.repeat(~full, counts)
    return full, dense(M[np.flatnonzero(full)]), counts[~full], M.indices[kept], M.data[kept]


class Rows:
    """The rows of the identity and of `parts`, scaled to unit length after their columns are scaled.

    Each is a multiple of one *coordinate*: a variable, a row of `sparse` or a row of `dense`, in that
    order. `place` gives the coordinate and `length` the multiple. The combinations follow the given
    rows in both, and are the last rows of `sparse` and of `dense`.
    """

    def __init__(self, parts: Sequence[Matrix], scale: Array) -> None:
        n = self.n = scale.size
        empty = np.zeros(0, dtype=bool), np.zeros((0, n)), NO_INDEX, NO_INDEX, NO_VALUE
        full, self.dense, counts, columns, values = map(np.concatenate, zip(empty, *map(_split, parts)))
        self.dense *= scale
        dense_lengths = np.sqrt(np.einsum("ij,ij->i", self.dense, self.dense))
        self.dense /= dense_lengths[:, None]

        values, owner = values * scale[columns], np.repeat(np.arange(counts.size), counts)
        lengths = np.sqrt(scatter(owner, values**2, counts.size))
        several = counts > 1
        kept = several[owner]
        self.sparse = csr((values / lengths[owner])[kept], columns[kept], counts[several], n)
        places = np.where(several, n + np.cumsum(several) - 1, 0)
        places[owner[~kept]], lengths[owner[~kept]] = columns[~kept], values[~kept]

        self.place = np.concatenate([np.arange(n), np.zeros(full.size, dtype=np.intp)])
        self.length = np.concatenate([scale, np.zeros(full.size)])
        self.place[n:][~full], self.length[n:][~full] = places, lengths
        self.place[n:][full] = n + count(several) + np.arange(count(full))
        self.length[n:][full] = dense_lengths
        self.given_sparse, self.given_dense = self.sparse.shape[0], self.dense.shape[0]
        self.members = 0  # of all combinations
        self._index()

    def _index(self) -> None:
        self.transposed = self.sparse.T
        self.middle = self.n + self.sparse.shape[0]
        self.size = self.middle + self.dense.shape[0]
        self.work = 6 * self.sparse.nnz + self.dense.size

    def make_room(self, wanted: Combinations) -> None:
        """Add rows for the combinations. `combine` fills them."""
        n, A, k, place = self.n, self.sparse, wanted.size, self.place[wanted.member]
        self._sign, self.members = self.length[wanted.member], wanted.member.size
        self._on_dense = np.flatnonzero(place >= self.middle)
        thin = np.flatnonzero(place < self.middle)
        counts = np.concatenate([np.ones(n, dtype=np.intp), np.diff(A.indptr)])
        entries = spans((np.cumsum(counts) - counts)[place[thin]], counts[place[thin]])
        self._source = np.repeat(thin, counts[place[thin]])
        self._value = np.concatenate([np.ones(n), A.data])[entries]
        cells = wanted.owner[self._source] * np.int64(n) + np.concatenate([np.arange(n), A.indices])[entries]
        cells, self._cell = np.unique(cells, return_inverse=True)
        owner, column = np.divmod(cells, n)
        widths = np.bincount(owner, minlength=k)
        full = _too_full(widths, n)
        full[wanted.owner[self._on_dense]] = True
        number = np.where(full, np.cumsum(full), np.cumsum(~full)) - 1
        self._to_dense = full[owner]
        self._dense_cell = (number[owner] * np.int64(n) + column)[self._to_dense]
        taken = np.bincount(number[wanted.owner[self._on_dense]], minlength=count(full))
        self._mix = csr(np.ones(taken.sum()), place[self._on_dense] - self.middle, taken, self.given_dense)

        column = column[~self._to_dense]
        self._first_entry = A.nnz
        self.sparse = csr(
            np.concatenate([A.data, np.zeros(column.size)]),
            np.concatenate([A.indices, column]),
            np.concatenate([counts[n:], widths[~full]]),
            n,
        )
        self.dense = np.concatenate([self.dense, np.zeros((count(full), n))])
        self.place[self.place >= self.middle] += count(~full)
        self._index()
        first = np.where(full, self.middle + self.given_dense, n + self.given_sparse)
        self.place = np.concatenate([self.place, first + number])
        self.length = np.concatenate([self.length, np.ones(k)])

    def combine(self, shares: Array) -> None:
        shares = shares * self._sign
        cells = scatter(self._cell, shares[self._source] * self._value, self._to_dense.size)
        self.sparse.data[self._first_entry :] = cells[~self._to_dense]
        self.transposed.data = self.sparse.data
        if (made := self.dense[self.given_dense :]).size:
            self._mix.data = shares[self._on_dense]
            made[:] = self._mix @ self.dense[: self.given_dense] if self._on_dense.size else 0.0
            made.ravel()[self._dense_cell] += cells[self._to_dense]

    def coordinates(self, places: Array) -> Matrix:
        """These coordinates as the rows of one sparse matrix."""
        parts = [sp.eye_array(self.n, format="csr"), self.sparse, sp.csr_array(self.dense)]
        return sp.vstack(parts, format="csr")[places]

    def apply(self, v: Array) -> Array:
        """The coordinates after the variables."""
        return np.concatenate([self.sparse @ v, self.dense @ v])

    def adjoint(self, y: Array) -> Array:
        return self.transposed @ y[: self.middle - self.n] + y[self.middle - self.n :] @ self.dense
