"""A change of variables in which some rows, such as differences, are themselves coordinates."""

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from cvxppg.arrays import Array, Matrix, largest, ripple
from cvxppg.linear.explicit import expands
from cvxppg.linear.maps import LinearMap

MOST_VARIABLES = 20_000  # the Hessian's diagonal in the new coordinates takes a solve for each
MOST_ENTRIES = 4e6  # of the constraint matrix, above which factorising its rows costs too much
ROUND_TRIP = 1e-6  # a larger error in changing the variables there and back shows that the rows are dependent


class Basis(LinearMap):
    """The inverse of the identity matrix with its rows `pivots` replaced by those of D."""

    def __init__(self, D: Matrix, pivots: Array) -> None:
        n, others = D.shape[1], np.setdiff1d(np.arange(D.shape[1]), pivots)
        whole = sp.csr_array(sp.vstack([D, sp.eye_array(n, format="csr")[others]]))
        self.forward = sp.csc_matrix(whole[np.argsort(np.concatenate([pivots, others]))])
        self.pivots, self._size, self._factors = pivots, n, splu(self.forward)
        self.shape, self.entries, self.work = (n, n), n * n, self.SPARSE_COST * self._factors.nnz

    def padded(self, size: int) -> "Basis":
        """The same on a longer vector, whose further entries stay as they are."""
        longer = copy(self)
        longer.shape = size, size
        return longer

    def _solved(self, x: Array, how: str) -> Array:
        return np.concatenate([self._factors.solve(x[: self._size], how), x[self._size :]])

    def apply(self, x: Array) -> Array:
        return self._solved(x, "N")

    def adjoint(self, y: Array) -> Array:
        return self._solved(y, "T")

    def columns(self, index: Array) -> Array:
        units = np.zeros((self.shape[0], index.size), order="F")
        units[index, np.arange(index.size)] = 1.0
        return self.apply(units)


def basis_for(K: LinearMap, rows: Array, taken: Array) -> Basis | None:
    """None unless these rows of K are independent on the variables that are not `taken`."""
    free = np.flatnonzero(~taken)
    if (
        not 0 < rows.size <= free.size
        or taken.size > MOST_VARIABLES
        or K.entries > MOST_ENTRIES
        or expands(K)
    ):
        return None
    D = sp.csr_array(K.matrix)[rows]
    # Pivots at the ends of the rows make a triangle. Any other matching may be singular.
    D.sort_indices()
    pivots = D.indices[D.indptr[1:] - 1] if np.diff(D.indptr).all() else free[:0]
    if np.unique(pivots).size < rows.size or taken[pivots].any():
        matched = maximum_bipartite_matching(sp.csr_matrix(D[:, free]), perm_type="column")
        if (matched < 0).any():
            return None
        pivots = free[matched]
    try:
        basis = Basis(D, pivots.astype(np.intp))
    except RuntimeError:
        return None
    probe = ripple(taken.size)
    return basis if largest(basis.apply(basis.forward @ probe) - probe) <= ROUND_TRIP else None
