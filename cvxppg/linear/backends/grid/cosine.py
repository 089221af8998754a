"""The cosine transform diagonalises a symmetric stencil that is the same all over a mirrored grid."""

from collections.abc import Callable

import numpy as np
from scipy.fft import dctn, idctn

from cvxppg.arrays import Array
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.backends.grid.stencil import Stencil

WORK = 40.0  # multiplications for each cell and axis, in a transform and its inverse


def eigenvalues(stencil: Stencil, product: Callable[[Array], Array]) -> Array:
    """Those of the matrix that acts everywhere as `product` does in the middle of the grid."""
    middle = tuple(length // 2 for length in stencil.shape)
    pulse = np.zeros(stencil.shape)
    pulse[middle] = 1.0
    values = product(pulse.ravel()).reshape(stencil.shape)
    for length, centre in zip(stencil.shape, middle):
        reached = np.flatnonzero(values.reshape(length, -1).any(axis=1))
        waves = np.cos(np.outer(reached - centre, np.pi * np.arange(length) / length))
        values = np.tensordot(values[reached], waves, (0, 0))
    return values


def cosine_solve(stencil: Stencil, values: Array) -> Factor:
    """A solve with the matrix that has these positive eigenvalues."""
    varying = [axis for axis in range(values.ndim) if np.diff(values, axis=axis).any()]

    def solve(b: Array) -> Array:
        return idctn(dctn(b.reshape(values.shape), axes=varying) / values, axes=varying).ravel()

    work = WORK * len(varying) * stencil.size
    return Factor(solve, work, work)
