"""Linear maps that act along the axes of an array, which they get flattened by columns."""

import numpy as np
import scipy.sparse as sp
from scipy.fft import irfft, next_fast_len, rfft

from cvxppg.arrays import Array, Matrix
from cvxppg.linear.maps import Dense, LinearMap, Sparse

# The time that each entry takes, in the multiplications of a dense product.
SUM_WORK, FOURIER_WORK = 10, 200


class MatrixProduct(LinearMap):
    """W ↦ M @ W, or W @ M if `right`, on W flattened by columns. `count` is W's other dimension."""

    def __init__(self, factor: Dense | Sparse, count: int, right: bool) -> None:
        self.factor, self.count, self.right = factor, count, right
        rows, columns = factor.shape[::-1] if right else factor.shape
        self.shape = (rows * count, columns * count)
        self.work, self.entries = factor.work * count / 2, factor.entries * count

    def _times(self, M: Matrix, x: Array) -> Array:
        # A matrix flattened by columns is its transpose flattened by rows.
        if self.right:
            return (M.T @ x.reshape(-1, self.count)).ravel()
        return (x.reshape(self.count, -1) @ M.T).ravel()

    def apply(self, x: Array) -> Array:
        return self._times(self.factor.data, x)

    def adjoint(self, y: Array) -> Array:
        return self._times(self.factor.data.T, y)

    def _explicit(self) -> Matrix:
        M, eye = sp.csr_array(self.factor.data), sp.eye_array(self.count)
        return sp.csr_array(sp.kron(M.T, eye) if self.right else sp.kron(eye, M))

    def _squares(self) -> LinearMap:
        return MatrixProduct(type(self.factor)(self.factor.data * self.factor.data), self.count, self.right)


class RunningSum(LinearMap):
    """Cumulative sums along one axis of an array flattened by columns."""

    def __init__(self, dimensions: tuple[int, ...], axis: int) -> None:
        self.view = (-1, dimensions[axis], int(np.prod(dimensions[:axis])))
        size = int(np.prod(dimensions))
        self.shape, self.work, self.entries = (size, size), SUM_WORK * size, size * (dimensions[axis] + 1) / 2

    def apply(self, x: Array) -> Array:
        return x.reshape(self.view).cumsum(axis=1).ravel()

    def adjoint(self, y: Array) -> Array:
        return y.reshape(self.view)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()

    @property
    def inverse(self) -> Matrix:
        """The differences along the axis."""
        _, length, stride = self.view
        follows = np.arange(stride, self.shape[0]) // stride % length > 0
        return sp.csr_array(sp.eye_array(self.shape[0]) - sp.diags_array(follows * 1.0, offsets=-stride))

    def _explicit(self) -> Matrix:
        _, length, before = self.view
        if length == self.shape[0]:
            return np.tri(length)
        one = sp.kron(sp.csr_array(np.tri(length)), sp.eye_array(before))
        return sp.csr_array(sp.kron(sp.eye_array(self.shape[0] // (length * before)), one))

    def _squares(self) -> LinearMap:
        return self


def band(kernel: Array, size: int, columns: Array | None = None) -> Matrix:
    """The matrix of the full convolution of `size` entries with a kernel, or some of its columns."""
    used, columns = np.flatnonzero(kernel), np.arange(size) if columns is None else columns
    small = np.int32 if (size + 1) * kernel.size < 2**31 else np.intp
    rows = (columns.astype(small)[:, None] + used.astype(small)).ravel()
    starts = np.arange(columns.size + 1, dtype=small) * used.size
    shape = size + kernel.size - 1, columns.size
    return sp.csc_array((np.tile(kernel[used], columns.size), rows, starts), shape).tocsr()


class Convolution(LinearMap):
    """The full convolution of `size` entries with a kernel, by Fourier transforms."""

    def __init__(self, kernel: Array, size: int) -> None:
        self.kernel, self.shape = kernel, (size + kernel.size - 1, size)
        self.length = next_fast_len(self.shape[0], real=True)
        self.spectrum = rfft(kernel, self.length)
        self.work, self.entries = FOURIER_WORK * self.length, size * kernel.size

    def apply(self, x: Array) -> Array:
        return irfft(self.spectrum * rfft(x, self.length), self.length)[: self.shape[0]]

    def adjoint(self, y: Array) -> Array:
        return irfft(self.spectrum.conj() * rfft(y, self.length), self.length)[: self.shape[1]]

    def _explicit(self) -> Matrix:
        return band(self.kernel, self.shape[1])

    def columns(self, index: Array) -> Matrix:
        return band(self.kernel, self.shape[1], index)

    def _squares(self) -> LinearMap:
        return SquaredConvolution(self.kernel**2, self.shape[1])


class SquaredConvolution(Convolution):
    """Its products with weights are never negative, though rounding in the transforms could make them so."""

    def apply(self, x: Array) -> Array:
        return np.abs(super().apply(x))

    def adjoint(self, y: Array) -> Array:
        return np.abs(super().adjoint(y))
