"""Linear maps on flat vectors: the base class and the maps that hold data."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from cvxppg.arrays import Array, Matrix, Values, as_slice, condense, spread

# Up to this many entries a dense product beats the overhead of a sparse one.
SMALL = 20_000
COPIED_UP_TO = 1e6  # entries of dense data, beyond which a copy costs memory that shows
# The top eigenvalue.
THIN, FEW_COLUMNS = 200, 50  # up to these, a decomposition of the factor or of the matrix is quickest
EXACT_UP_TO, EXACT, ROUGH = 2000, 1e-9, 1e-3  # Lanczos's tolerance up to this size, and beyond it
RESTARTS, LOOSER = 30, 30.0  # after so many restarts, the tolerance grows by this factor


class LinearMap(ABC):
    """A matrix known through its products. `@`, `.T`, `.shape` and `.toarray()` work as in SciPy."""

    shape: tuple[int, int]
    work: float  # multiplications in one product, a sparse one counting as `SPARSE_COST`
    entries: float  # roughly how many entries `matrix` stores

    SPARSE_COST = 6

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """The product with a vector. It may be a view of x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    def add_adjoint(self, y: Array, total: Array) -> None:
        """Add the transposed product to `total`, touching only the columns in use where that is known."""
        total += self.adjoint(y)

    def _explicit(self) -> Matrix:
        """A subclass gives this, or `columns`, or both."""
        return self.columns(np.arange(self.shape[1]))

    def _squares(self) -> "LinearMap":
        """This forms the entries, so a map with structure to keep gives its own."""
        return Dense(dense(self.matrix)).squared

    @cached_property
    def matrix(self) -> Matrix:
        """The entries, dense or sparse. Check `entries` first: this may allocate."""
        return self._explicit()

    @cached_property
    def squared(self) -> "LinearMap":
        """The map with each entry squared. For products and sums, cross terms are left out."""
        return self._squares()

    def columns(self, index: Array) -> Matrix:
        return self.matrix[:, index]

    def rows(self, index: Array) -> Array:
        """A few rows, dense."""
        return np.array([self.adjoint(np.eye(1, self.shape[0], i)[0]) for i in index])

    @cached_property
    def norm(self) -> float:
        """The spectral norm."""
        return float(np.sqrt(top_eigenvalue(lambda x: self.adjoint(self.apply(x)), self.shape[1], self)))

    def __matmul__(self, other: Matrix) -> Array:
        x = np.asarray(other, dtype=float)
        if x.ndim not in (1, 2) or x.shape[0] != self.shape[1]:
            raise ValueError(f"cannot multiply shapes {self.shape} and {x.shape}")
        if x.ndim == 1:
            return np.array(self.apply(x))
        return np.array([self.apply(column) for column in x.T]).reshape(x.shape[1], self.shape[0]).T

    @property
    def T(self) -> "LinearMap":
        return Transposed(self)

    def toarray(self) -> Array:
        return np.array(dense(self.matrix))

    def __repr__(self) -> str:
        return f"<{self.shape[0]}x{self.shape[1]} linear map>"


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def top_eigenvalue(product: Matrix, size: int, factor: LinearMap | None = None) -> float:
    """The largest eigenvalue of a positive semidefinite product, which is factorᵀ·factor if given."""
    if factor is not None and min(factor.shape) <= THIN and factor.shape[0] * size <= COPIED_UP_TO:
        return float(np.linalg.norm(dense(factor.matrix), 2)) ** 2 if min(factor.shape) else 0.0
    if size <= FEW_COLUMNS:
        return float(np.linalg.eigvalsh(np.array([product(e) for e in np.eye(size)]))[-1]) if size else 0.0
    start = np.random.default_rng(0).standard_normal(size)
    if not product(start).any():
        return 0.0
    # Lanczos approaches from below, and slowly on clustered spectra, so a loose tolerance is added back.
    tolerance = EXACT if size <= EXACT_UP_TO else ROUGH
    operator = LinearOperator((size, size), matvec=lambda x: product(x.ravel()), dtype=float)
    while True:
        try:
            found = eigsh(
                operator, 1, which="LA", v0=start, maxiter=RESTARTS, tol=tolerance, return_eigenvectors=False
            )
            return float(found[0]) * (1 + tolerance if tolerance > EXACT else 1)
        except ArpackNoConvergence:
            tolerance *= LOOSER


class Transposed(LinearMap):
    def __init__(self, original: LinearMap) -> None:
        self.original, self.shape = original, (original.shape[1], original.shape[0])
        self.work, self.entries = original.work, original.entries

    def apply(self, x: Array) -> Array:
        return self.original.adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self.original.apply(y)

    def _explicit(self) -> Matrix:
        return self.original.matrix.T

    def _squares(self) -> LinearMap:
        return self.original.squared.T


class Dense(LinearMap):
    """The user's array itself, never a copy."""

    def __init__(self, data: Array) -> None:
        self.data, self.shape = data, (data.shape[0], data.shape[1])
        self.work = self.entries = data.size

    def apply(self, x: Array) -> Array:
        return self.data @ x

    def adjoint(self, y: Array) -> Array:
        return y @ self.data

    def _explicit(self) -> Array:
        return self.data

    def _squares(self) -> LinearMap:
        return Dense(self.data * self.data) if self.data.size <= COPIED_UP_TO else DenseSquares(self.data)

    def rows(self, index: Array) -> Array:
        return self.data[index]


class DenseSquares(Dense):
    """The squared entries of an array too large to copy. It serves for products only."""

    def apply(self, x: Array) -> Array:
        return np.einsum("ij,ij,j->i", self.data, self.data, x)

    def adjoint(self, y: Array) -> Array:
        return np.einsum("ij,ij,i->j", self.data, self.data, y)


class Sparse(LinearMap):
    def __init__(self, data: Matrix) -> None:
        self.data = data if data.format in ("csr", "csc") else sp.csr_array(data)
        self.transposed = self.data.T
        self.shape, self.entries = data.shape, data.nnz
        self.work = self.SPARSE_COST * data.nnz

    def apply(self, x: Array) -> Array:
        return self.data @ x

    def adjoint(self, y: Array) -> Array:
        return self.transposed @ y

    def _explicit(self) -> Matrix:
        return self.data

    def _squares(self) -> LinearMap:
        data = self.data
        return Sparse(type(data)((data.data**2, data.indices, data.indptr), shape=data.shape))

    def rows(self, index: Array) -> Array:
        return self.data[index].toarray()


class Select(LinearMap):
    """Row i is scaleᵢ times entry indexᵢ: an identity, a diagonal, a slice or a permutation."""

    def __init__(self, index: Array, size: int, scale: Values = 1.0) -> None:
        self.index, self.scale, self.shape = index, condense(scale), (index.size, size)
        self.where = as_slice(index)
        self.unit = isinstance(self.scale, float) and self.scale == 1
        self.identity = self.unit and index.size == size and isinstance(self.where, slice)
        self.work = self.entries = index.size

    def apply(self, x: Array) -> Array:
        return x[self.where] if self.unit else self.scale * x[self.where]

    def adjoint(self, y: Array) -> Array:
        scaled = y if self.unit else self.scale * y
        if not isinstance(self.where, slice):
            return scatter(self.index, scaled, self.shape[1])
        if self.shape[0] == self.shape[1]:
            return scaled
        out = np.zeros(self.shape[1])
        out[self.where] = scaled
        return out

    def add_adjoint(self, y: Array, total: Array) -> None:
        if isinstance(self.where, slice):
            total[self.where] += y if self.unit else self.scale * y
        else:
            total += self.adjoint(y)

    def _explicit(self) -> Matrix:
        m = self.shape[0]
        if m * self.shape[1] > SMALL:
            return sp.csr_array((spread(self.scale, m), self.index, np.arange(m + 1)), shape=self.shape)
        out = np.zeros(self.shape)
        out[np.arange(m), self.index] = self.scale
        return out

    def _squares(self) -> LinearMap:
        # A map that held itself would stay in memory until the next garbage collection.
        return copy(self) if self.unit else Select(self.index, self.shape[1], self.scale**2)

    @cached_property
    def norm(self) -> float:
        return float(np.sqrt(self.squared.adjoint(np.ones(self.shape[0])).max(initial=0)))


def scatter(index: Array, values: Array, size: int) -> Array:
    """The vector whose entry j sums the values with index j."""
    return np.bincount(index, values, size).astype(float, copy=False)


def identity(size: int, scale: Values = 1.0) -> Select:
    return Select(np.arange(size), size, scale)


def is_identity(K: LinearMap) -> bool:
    return isinstance(K, Select) and K.identity


def zeros(rows: int, columns: int) -> LinearMap:
    small = rows * columns <= SMALL
    return Dense(np.zeros((rows, columns))) if small else Sparse(sp.csr_array((rows, columns)))


def from_triplets(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    if shape[0] * shape[1] <= SMALL:
        return scatter(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)
    return sp.csr_array((values, (rows, columns)), shape=shape)


def from_matrix(matrix: Matrix) -> LinearMap:
    """Wrap a matrix of our own making in whichever form multiplies faster."""
    if isinstance(matrix, np.ndarray):
        return Dense(matrix)
    size = matrix.shape[0] * matrix.shape[1]
    return Dense(matrix.toarray()) if size <= max(SMALL, 3 * matrix.nnz) else Sparse(matrix)
