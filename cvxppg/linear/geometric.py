"""Column scales that do not depend on the units in which rows and columns were written."""

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix
from cvxppg.linear.backends.iterative import conjugate_gradients

PULL = 1e-3  # towards the first guess, so that a long chain of unequal coefficients cannot compound for ever
ACCURACY, MOST_STEPS = 1e-4, 200  # scales need only be right to within a small factor


def geometric_scales(M: Matrix, guess: Array) -> Array:
    """The c for which |Mᵢⱼ| is nearest to rᵢ·cⱼ, in the logarithms (Curtis and Reid, 1972)."""
    logs = sp.csr_array(M, copy=True)
    logs.data = np.where(np.isfinite(logs.data), np.abs(logs.data), 0.0)
    logs.eliminate_zeros()
    pattern = sp.csr_array((np.ones(logs.nnz), logs.indices, logs.indptr), shape=logs.shape)
    logs.data = np.log(logs.data / guess[logs.indices])
    in_row, in_column = np.maximum(pattern.sum(axis=1), 1), pattern.sum(axis=0) + PULL

    def normal(c: Array) -> Array:  # with the best r for this c put in
        return in_column * c - (pattern @ c / in_row) @ pattern

    right = logs.sum(axis=0) - (logs.sum(axis=1) / in_row) @ pattern
    return guess * np.exp(conjugate_gradients(normal, lambda c: c / in_column, right, ACCURACY, MOST_STEPS))
