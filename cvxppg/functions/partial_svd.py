"""The few singular triplets that a prox keeps, followed along a sequence of nearby matrices."""

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.prox import Proximal

SPARE = 5  # directions carried beyond the rank: they speed convergence and let the rank grow
ACCURACY = 0.05  # the error left, as a share of what the matrix's last move caused
ROUNDING = 1e-13  # an error this far below the largest singular value cannot fall further
LEAST_SWEEPS = 2  # if a full decomposition costs less than this many, there is nothing to gain
REFRESH = 40  # calls between full decompositions, which find a direction that the sweeps cannot see
# Costs, in multiplications at full speed.
EIGEN_CUBE, EIGEN_SQUARE = 5, 1500  # a symmetric eigendecomposition, for each n³ and n²
THIN, ORTHOGONAL, CALLS = 4, 40, 2e6  # a sweep: its two products, its two decompositions, and Python


def rank_of(values: Array) -> int:
    """How many there are up to the last that is not zero."""
    return int(np.flatnonzero(values).max(initial=-1)) + 1


class PartialSVD:
    """Warm-started subspace iteration on a tall matrix. It wants the values that `shrink` keeps."""

    def __init__(self, shape: tuple[int, int], shrink: Proximal) -> None:
        self.shape, self.shrink = shape, shrink
        self._basis, self._calls_left = np.empty((0, 0)), 0

    def _budget(self, width: int) -> int:
        """How many sweeps cost as much as a full decomposition."""
        m, n = self.shape
        full = m * n * n / 2 + EIGEN_CUBE * n**3 + EIGEN_SQUARE * n * n
        return int(full / (THIN * m * n * width + ORTHOGONAL * (m + 3 * n) * width**2 + CALLS))

    def restart(self, rank: int, vectors: Array) -> None:
        """Learn from a full decomposition's right vectors, of which the first `rank` were kept."""
        width = rank + SPARE
        worthwhile = width < vectors.shape[1] and self._budget(width) >= LEAST_SWEEPS
        self._basis = vectors[:, :width].copy()
        self._calls_left = REFRESH if worthwhile else 0

    def __call__(self, matrix: Array) -> tuple[Array, Array, Array] | None:
        """The leading part of U·Σ, σ and V; None if a full decomposition is needed."""
        if not self._calls_left:
            return None
        self._calls_left -= 1
        basis, width = self._basis, self._basis.shape[1]
        image, moved = matrix @ basis, None
        for _ in range(self._budget(width)):
            left = np.linalg.qr(image)[0]
            vectors, values, turn = np.linalg.svd(matrix.T @ left, full_matrices=False)
            shrunk = self.shrink(np.concatenate([values, np.zeros(self.shape[1] - width)]))[:width]
            rank = rank_of(shrunk)
            if rank == width:
                return None
            found = left @ (turn[:rank].T * values[:rank])
            if moved is None:
                kept = vectors[:, :rank]
                moved = np.linalg.norm((kept - basis @ (basis.T @ kept)) * shrunk[:rank])
            image = matrix @ vectors
            error = np.linalg.norm((image[:, :rank] - found) * (shrunk[:rank] / values[:rank]))
            if error <= ACCURACY * moved + ROUNDING * values[0]:
                self._basis = _resized(vectors, rank + SPARE, matrix)
                return found, values, vectors
        return None


def _resized(basis: Array, width: int, matrix: Array) -> Array:
    """An orthonormal basis of about this width. New directions start from rows of the matrix."""
    lacking = min(width, basis.shape[0]) - basis.shape[1]
    if lacking <= 0:
        return basis[:, :width]
    return np.linalg.qr(np.hstack([basis, matrix[:: len(matrix) // lacking][:lacking].T]))[0]
