"""Products, sums and stacks of linear maps."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, pick, spread
from cvxppg.linear.maps import (
    COPIED_UP_TO,
    SMALL,
    Dense,
    LinearMap,
    Select,
    Sparse,
    dense,
    from_matrix,
    zeros,
)

DENSE_ENOUGH = 3  # with a nonzero in every so many entries, a dense product is the faster
MOSTLY_EMPTY = 8  # with so many columns for each one in use, a sparse block is the smaller
FEW_ROWS = 4  # so few dense rows are cheaper as entries than as one more product in each step
CHEAP_TO_FORM = 10 * SMALL  # a small stack whose parts take more work than this hides large data
LARGEST_COPY = 3e6  # above this many entries, one product less is not worth a copy of the data


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    matrix = sp.csr_array(matrix)
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class Product(LinearMap):
    def __init__(self, outer: LinearMap, inner: LinearMap) -> None:
        self.outer, self.inner, self.shape = outer, inner, (outer.shape[0], inner.shape[1])
        self.work = outer.work + inner.work
        per_row = inner.entries / max(inner.shape[0], 1)
        self.entries = min(outer.entries * max(per_row, 1), self.shape[0] * self.shape[1])

    def apply(self, x: Array) -> Array:
        return self.outer.apply(self.inner.apply(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    def add_adjoint(self, y: Array, total: Array) -> None:
        self.inner.add_adjoint(self.outer.adjoint(y), total)

    def _squares(self) -> LinearMap:
        return Product(self.outer.squared, self.inner.squared)

    def columns(self, index: Array) -> Matrix:
        outer, inner = self.outer, self.inner
        if isinstance(outer, Select):
            rows = inner.columns(index)
            rows = (rows if isinstance(rows, np.ndarray) else sp.csr_array(rows))[outer.where]
            return rows if outer.unit else scale_rows(rows, spread(outer.scale, outer.shape[0]))
        if isinstance(inner, Select) and inner.unit and isinstance(inner.where, slice):
            inside = (index >= inner.where.start) & (index < inner.where.stop)
            if inside.all():
                return outer.columns(index - inner.where.start)
        if outer.entries <= inner.entries and not isinstance(inner, Select):
            block = inner.columns(index)
            # A few dense rows among many empty ones stay sparse.
            return outer.matrix @ (
                sp.csr_array(block) if outer.shape[0] > MOSTLY_EMPTY * outer.entries else block
            )
        right = sp.csr_array(inner.columns(index))
        used = np.flatnonzero(np.diff(right.indptr))
        left = outer.matrix if used.size == outer.shape[1] else outer.columns(used)
        if isinstance(left, np.ndarray) and index.size > MOSTLY_EMPTY * used.size:
            left = sp.csr_array(left)  # a dense block among many empty columns
        return left @ right[used]


class Sum(LinearMap):
    def __init__(self, parts: Sequence[LinearMap]) -> None:
        self.parts, self.shape = parts, parts[0].shape
        self.work, self.entries = sum(p.work for p in parts), sum(p.entries for p in parts)

    def apply(self, x: Array) -> Array:
        return sum((p.apply(x) for p in self.parts[1:]), self.parts[0].apply(x))

    def adjoint(self, y: Array) -> Array:
        total = np.zeros(self.shape[1])
        for part in self.parts:
            part.add_adjoint(y, total)
        return total

    def _squares(self) -> LinearMap:
        return Sum([p.squared for p in self.parts])

    def columns(self, index: Array) -> Matrix:
        blocks = [p.columns(index) for p in self.parts]
        return sum(blocks[1:], blocks[0])


class Stack(LinearMap):
    """Maps on the same vector, one above the other."""

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        ends = np.cumsum([p.shape[0] for p in parts]).tolist()
        self.parts, self.shape = parts, (ends[-1], parts[0].shape[1])
        self.slices = [slice(start, end) for start, end in zip([0, *ends], ends)]
        self.work, self.entries = sum(p.work for p in parts), sum(p.entries for p in parts)

    def apply(self, x: Array) -> Array:
        return np.concatenate([p.apply(x) for p in self.parts])

    def adjoint(self, y: Array) -> Array:
        total = np.zeros(self.shape[1])
        for part, rows in zip(self.parts, self.slices):
            part.add_adjoint(y[rows], total)
        return total

    def _explicit(self) -> Matrix:
        return _vstack([p.matrix for p in self.parts])

    def _squares(self) -> LinearMap:
        return Stack([p.squared for p in self.parts])

    def columns(self, index: Array) -> Matrix:
        return _vstack([p.columns(index) for p in self.parts])


def _vstack(blocks: list[Matrix]) -> Matrix:
    size = sum(b.shape[0] for b in blocks) * blocks[0].shape[1]
    if size <= max(SMALL, DENSE_ENOUGH * sum(b.size for b in blocks)):
        return np.vstack([dense(b) for b in blocks])
    return sp.csr_array(sp.vstack([sp.csr_array(b) for b in blocks]))


def compose(outer: LinearMap, inner: LinearMap) -> LinearMap:
    """outer @ inner, simplified where that copies no large data."""
    if isinstance(inner, Select) and inner.identity:
        return outer
    if isinstance(outer, Select) and outer.identity:
        return inner
    if isinstance(outer, Select) and isinstance(inner, Select):
        scale = outer.scale * pick(inner.scale, outer.index)
        return Select(inner.index[outer.index], inner.shape[1], scale)
    if isinstance(outer, Select) and isinstance(inner, Product) and isinstance(inner.outer, Select):
        return compose(compose(outer, inner.outer), inner.inner)
    return Product(outer, inner)


def stack(parts: Sequence[LinearMap], columns: int) -> LinearMap:
    """The parts one above the other, merged where one product is cheaper than several."""
    parts = [q for p in parts for q in (p.parts if isinstance(p, Stack) else [p]) if q.shape[0]]
    if len(parts) <= 1:
        return parts[0] if parts else zeros(0, columns)
    selects = [p for p in parts if isinstance(p, Select)]
    if len(selects) == len(parts):
        scales = np.concatenate([spread(p.scale, p.shape[0]) for p in selects])
        return Select(np.concatenate([p.index for p in selects]), columns, scales)
    whole = Stack(parts)
    if whole.shape[0] * columns <= SMALL and whole.work <= CHEAP_TO_FORM:
        return Dense(whole.matrix)
    thin = all(isinstance(p, Select | Sparse) or p.entries <= FEW_ROWS * columns for p in parts)
    if thin and whole.entries < LARGEST_COPY:
        return from_matrix(whole.matrix)
    return whole


def restrict(whole: LinearMap, index: Array) -> LinearMap:
    """Some columns of a map, as a map that copies no large data."""
    placed = Select(index, whole.shape[1])
    if placed.identity:
        return whole
    if not index.size or not whole.shape[0]:
        return zeros(whole.shape[0], index.size)
    if isinstance(whole, Select):
        position = np.full(whole.shape[1], -1)
        position[index] = np.arange(index.size)
        if (position[whole.index] >= 0).all():
            return Select(position[whole.index], index.size, whole.scale)
    if isinstance(whole, Select | Sparse) or whole.entries <= SMALL:
        return simplest(whole.columns(index))
    if isinstance(whole, Stack):
        return stack([restrict(part, index) for part in whole.parts], index.size)
    if isinstance(whole, Sum):
        parts = [part for part in (restrict(part, index) for part in whole.parts) if part.entries]
        return Sum(parts) if len(parts) > 1 else parts[0] if parts else zeros(whole.shape[0], index.size)
    if isinstance(whole, Product):
        inner = restrict(whole.inner, index)
        if inner.squared.apply(np.ones(index.size)).any():
            return compose(whole.outer, inner)
        return Sparse(sp.csr_array((whole.shape[0], index.size)))
    return Product(whole, placed.T)


def some_rows(whole: LinearMap, index: Array) -> LinearMap:
    """Some rows of a map, as a map that copies no large data."""
    if not index.size or np.array_equal(index, np.arange(whole.shape[0])):
        return whole if index.size else zeros(0, whole.shape[1])
    if isinstance(whole, Stack) and (np.diff(index) > 0).all():
        inside = [index[(index >= rows.start) & (index < rows.stop)] - rows.start for rows in whole.slices]
        return stack([some_rows(part, rows) for part, rows in zip(whole.parts, inside)], whole.shape[1])
    if isinstance(whole, Sparse) or whole.entries <= (COPIED_UP_TO if isinstance(whole, Dense) else SMALL):
        matrix = whole.matrix
        return simplest((matrix if isinstance(matrix, np.ndarray) else sp.csr_array(matrix))[index])
    return compose(Select(index, whole.shape[0]), whole)


def simplest(matrix: Matrix) -> LinearMap:
    """Wrap a matrix, as a `Select` if each row has exactly one entry."""
    m, n = matrix.shape
    if m and (np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz) == m:
        rows = sp.csr_array(matrix)
        if (np.diff(rows.indptr) == 1).all():
            return Select(rows.indices.astype(np.intp), n, rows.data)
    return from_matrix(matrix)
