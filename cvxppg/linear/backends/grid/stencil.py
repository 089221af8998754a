"""Recognises a matrix that couples only near neighbours on a grid of two or more axes."""

from dataclasses import dataclass
from math import gcd

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix

MOST_REACH = 4  # along one axis: what a blur five pixels wide, multiplied by its transpose, needs
MOST_DIAGONALS = 125  # all the neighbours within two steps in three dimensions
FILL = 10.0  # eliminating a square grid of n cells takes this many times n√n multiplications


@dataclass(frozen=True)
class Stencil:
    """Entry i is the cell `np.unravel_index(i, shape)`. Each of `steps` leads from a cell to a later
    neighbour, except the first, which stays."""

    shape: tuple[int, ...]
    steps: tuple[tuple[int, ...], ...]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def reach(self) -> Array:
        return np.abs(self.steps).max(axis=0)

    @property
    def flops(self) -> float:
        """An estimate of the multiplications in an elimination, from the separator that halves the grid."""
        *across, _ = sorted(length for length, reach in zip(self.shape, self.reach) if reach)
        cut = self.reach.max() * np.prod(across, dtype=float)
        return FILL * self.size * cut**2 / max(across, default=1)

    def diagonals(self, H: Matrix) -> Array:
        """For each step and cell, the entry that couples the cell to that neighbour."""
        strides = np.cumprod((1, *self.shape[:0:-1]))[::-1]
        table = np.zeros((len(self.steps), self.size))
        for row, offset in zip(table, np.array(self.steps) @ strides):
            row[: self.size - offset] = H.diagonal(offset)
        return table


def find_stencil(H: Matrix) -> Stencil | None:
    """The stencil of a symmetric sparse matrix, or None if it has none."""
    entries, n = sp.coo_array(H), H.shape[0]
    used = np.bincount(np.abs(entries.col - entries.row), minlength=1)
    used[0] = 1
    offsets = np.flatnonzero(used).tolist()
    if 2 * len(offsets) - 1 > MOST_DIAGONALS:
        return None
    # Interleaved colours that nothing couples make every offset a multiple of their number.
    layers = gcd(n, *offsets)
    stencil = _unfolded(n // layers, [offset // layers for offset in offsets])
    if stencil is None or len(stencil.shape) < 2:
        return None
    if layers > 1:
        stencil = Stencil((*stencil.shape, layers), tuple((*step, 0) for step in stencil.steps))
    return None if _wraps(stencil, stencil.diagonals(H)) else stencil


def _unfolded(size: int, offsets: list[int]) -> Stencil | None:
    """A grid on which every offset is a short step. The length of its last axis is one of the offsets."""
    if max(map(abs, offsets)) <= MOST_REACH:
        return Stencil((size,), tuple((offset,) for offset in offsets))
    for length in sorted(set(offsets)):
        if length <= MOST_REACH or size % length:
            continue
        lines = [round(offset / length) for offset in offsets]
        within = [offset - line * length for offset, line in zip(offsets, lines)]
        if max(map(abs, within)) <= MOST_REACH and (rest := _unfolded(size // length, lines)):
            return Stencil(
                (*rest.shape, length), tuple((*far, near) for far, near in zip(rest.steps, within))
            )
    return None


def _wraps(stencil: Stencil, table: Array) -> bool:
    """Whether some entry couples a cell to a place beyond the grid's edge."""
    for step, diagonal in zip(stencil.steps, table):
        cells = diagonal.reshape(stencil.shape)
        for axis, move in enumerate(step):
            edge = slice(-move, None) if move > 0 else slice(-move)
            if np.moveaxis(cells, axis, 0)[edge].any():
                return True
    return False
