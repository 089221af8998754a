"""The cosine transform diagonalises a symmetric stencil that is the same all over a mirrored grid."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.fft import dct, idct, next_fast_len

from cvxppg.arrays import TINY, Array, largest
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.backends.grid.stencil import Stencil

WELL_CONDITIONED = 1e5  # the condition number up to which single precision loses nothing in a correction
LONGEST_PRODUCT = 300  # an awkward length up to this is transformed faster by a product with a matrix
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
    top = values.max()
    kind = np.float32 if top < WELL_CONDITIONED * values.min() else float
    inverse = (top / values).astype(kind)
    varying = [axis for axis in range(values.ndim) if np.diff(values, axis=axis).any()]
    transforms = [_transform(values.shape[axis], axis, kind) for axis in varying]

    def solve(b: Array) -> Array:
        size = largest(b) + TINY
        cells = np.divide(b, size, out=np.empty(b.size, kind)).reshape(values.shape)
        for forward, _ in transforms:
            cells = forward(cells)
        cells *= inverse
        for _, back in transforms:
            cells = back(cells)
        return np.multiply(cells.ravel(), size / top, dtype=float)

    work = WORK * len(varying) * stencil.size
    return Factor(solve, work, work)


def _transform(length: int, axis: int, kind: type) -> tuple[Callable[[Array], Array], ...]:
    """The transform along one axis, and its inverse."""
    if length > LONGEST_PRODUCT or next_fast_len(length, real=True) == length:
        return tuple(partial(way, axis=axis, overwrite_x=True) for way in (dct, idct))

    def times(matrix: Array, cells: Array) -> Array:
        if axis == cells.ndim - 1:
            return cells @ matrix.T
        return (matrix @ cells.reshape(*cells.shape[: axis + 1], -1)).reshape(cells.shape)

    waves = dct(np.eye(length, dtype=kind), axis=0, norm="ortho")
    return partial(times, waves), partial(times, waves.T)
