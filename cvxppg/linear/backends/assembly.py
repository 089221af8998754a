"""The entries of P + AᵀWA for a sparse A, laid out once and filled for each diagonal W."""

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, spans
from cvxppg.linear.backends.rows import Rows


def lower_triangle(P: Matrix | None) -> tuple[Array, Array, Array]:
    """Row, column and value of each entry on or below the diagonal."""
    P = sp.coo_array((0, 0) if P is None else P)
    lower = P.row >= P.col
    return P.row[lower], P.col[lower], P.data[lower]


class Products:
    """The products of every two entries of one sparse row, once. `chosen` marks the rows that take part."""

    def __init__(self, rows: Rows, chosen: Array | bool = True) -> None:
        self.rows, A = rows, rows.sparse
        self._row = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
        earlier = np.arange(A.nnz) - A.indptr[self._row] + 1
        earlier *= chosen if isinstance(chosen, bool) else chosen[self._row]
        self._first, self._second = np.repeat(np.arange(A.nnz), earlier), spans(A.indptr[self._row], earlier)

    @property
    def columns(self) -> tuple[Array, Array]:
        """The two variables of each product."""
        return self.rows.sparse.indices[self._first], self.rows.sparse.indices[self._second]

    def __call__(self, weights: Array) -> Array:
        data = self.rows.sparse.data
        return (data * weights[self._row])[self._first] * data[self._second]
