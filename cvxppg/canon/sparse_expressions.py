"""Large matrices that are mostly zero, such as `diag(x)`. Their cost follows the entries that are not.

A rule here is tried before its namesake in affine_rules.py, and gives None to leave the atom to that one.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, Values, constant, pick, spans
from cvxppg.canon.affine import Affine, Linear
from cvxppg.canon.affine_rules import sides
from cvxppg.canon.private import kind_of
from cvxppg.linear.maps import SMALL, dense, scatter

MOSTLY_ZERO = 0.1  # with a larger share of its entries in use, a matrix is cheaper to hold in full


class SparseAffine(Affine):
    """Entry (i[k], j[k]) gains row k of `filled`. It is spread out only if a rule needs all its rows."""

    def __init__(self, shape: tuple[int, ...], i: Array, j: Array, filled: Affine) -> None:
        self.shape, self.i, self.j, self.filled = shape, i, j, filled

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def linear(self) -> Linear:  # type: ignore[override]
        count = self.i.size
        return self.filled.linear.mixed(self.size, self._rows, np.arange(count), np.ones(count))

    @cached_property
    def offset(self) -> Array:  # type: ignore[override]
        offset = self.filled.offset
        return scatter(self._rows, offset, self.size) if offset.any() else constant(self.size, 0.0)

    @property
    def _rows(self) -> Array:
        return self.i + self.shape[0] * self.j

    def scaled(self, factor: Values) -> Affine:
        return SparseAffine(self.shape, self.i, self.j, self.filled.scaled(pick(factor, self._rows)))

    def collected(self, size: int, target: Array, kept: Array | None = None) -> Affine:
        """The vector whose entry `target[k]` gains the k-th of the entries that are `kept`."""
        source = np.arange(self.i.size) if kept is None else np.flatnonzero(kept)
        return self.filled.mixed(size, target, source, np.ones(source.size))


class Repeated(Affine):
    """A scalar in each entry of a large matrix, which a sparse factor may yet make sparse, as in t·I."""

    def __init__(self, shape: tuple[int, ...], scalar: Affine) -> None:
        self.shape, self.scalar = shape, scalar

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def linear(self) -> Linear:  # type: ignore[override]
        return self.scalar.linear.gathered(np.zeros(self.size, dtype=np.intp))

    @cached_property
    def offset(self) -> Array:  # type: ignore[override]
        return constant(self.size, self.scalar.offset[0])


LAZY = (SparseAffine, Repeated)


def is_worthwhile(shape: tuple[int, ...], count: int) -> bool:
    """Whether an array with so many entries in use should be a sparse expression."""
    return len(shape) == 2 and shape[0] * shape[1] > max(SMALL, count / MOSTLY_ZERO)


def apply_sparse(node: Any, args: list[Any]) -> Affine | None:
    rule = _RULES.get(kind_of(node))
    # An atom that only reshapes passes a value on as it is, with its old shape.
    fitting = [value.shape == arg.shape for value, arg in zip(args, node.args) if type(value) in LAZY]
    applies = all(fitting) if fitting else rule in _MAKERS
    if Repeated in map(type, args):
        rule = _times_sparse if kind_of(node) == "multiply" else None
    return rule(node, args) if rule is not None and applies and node.ndim <= 2 else None


def _promote(node: Any, args: list[Any]) -> Affine | None:
    return Repeated(node.shape, args[0]) if is_worthwhile(node.shape, 1) else None


def _times_sparse(node: Any, args: list[Any]) -> Affine | None:
    if (found := sides(args)) is None or not sp.issparse(found[2]) or found[2].shape != node.shape:
        return None
    data, scalar = _of_data(found[2]), args[found[0]].scalar
    filled = scalar.gathered(np.zeros(data.i.size, dtype=np.intp)).scaled(data.filled.offset)
    return SparseAffine(node.shape, data.i, data.j, filled)


def _of_data(matrix: Matrix) -> SparseAffine:
    data = sp.coo_array(matrix)
    return SparseAffine(
        data.shape, data.row.astype(np.intp), data.col.astype(np.intp), Affine.constant(data.data)
    )


def _diagonal_matrix(node: Any, args: list[Any]) -> Affine | None:
    places = np.arange(args[0].size)
    matrix = SparseAffine(node.shape, places + max(-node.k, 0), places + max(node.k, 0), args[0])
    return matrix if is_worthwhile(node.shape, places.size) else None


def _kron(node: Any, args: list[Any]) -> Affine | None:
    if (found := sides(args)) is None or any(arg.ndim != 2 for arg in node.args):
        return None
    side, value, data = found
    data, (m, n) = _of_data(data), node.args[side].shape
    if not is_worthwhile(node.shape, data.i.size * value.size):
        return None
    entry, source = np.divmod(np.arange(data.i.size * value.size), value.size)
    own, theirs = (source % m, source // m), (data.i[entry], data.j[entry])
    outer, inner, steps = (theirs, own, (m, n)) if side else (own, theirs, data.shape)
    i, j = (a * step + b for a, b, step in zip(outer, inner, steps))
    return SparseAffine(node.shape, i, j, value.gathered(source).scaled(data.filled.offset[entry]))


def _add(node: Any, args: list[Any]) -> Affine | None:
    parts = []
    for value in args:
        value = _of_data(value) if sp.issparse(value) and value.ndim == 2 else value
        if type(value) is not SparseAffine or value.shape != node.shape:
            return None
        parts.append(value)
    i, j = np.concatenate([part.i for part in parts]), np.concatenate([part.j for part in parts])
    return SparseAffine(node.shape, i, j, Affine.stack([part.filled for part in parts]))


def _entrywise(node: Any, args: list[Any]) -> Affine | None:
    found = sides(args)
    if found is None or type(value := found[1]) is not SparseAffine or value.shape != node.shape:
        return None
    data, divides = found[2], kind_of(node) == "divexpression"
    if divides and (found[0] or not dense(data).all()):
        return None
    stays_sparse = sp.issparse(data) and data.shape == node.shape
    data = sp.csr_array(data) if stays_sparse else np.broadcast_to(dense(data), node.shape)
    factor = data[value.i, value.j]
    return SparseAffine(node.shape, value.i, value.j, value.filled.scaled(1 / factor if divides else factor))


def _transpose(node: Any, args: list[Any]) -> Affine | None:
    value = args[0]
    return None if getattr(node, "axes", None) else SparseAffine(node.shape, value.j, value.i, value.filled)


def _matmul(node: Any, args: list[Any]) -> Affine | None:
    """Each entry meets one row of data on its right, or one column of data on its left."""
    found = sides(args)
    if found is None or type(value := found[1]) is not SparseAffine or found[2].ndim not in (1, 2):
        return None
    on_right, data = found[0] == 0, found[2]
    data = sp.csr_array(data.reshape((-1, 1)) if data.ndim == 1 else data if on_right else data.T)
    kept, summed = (value.i, value.j) if on_right else (value.j, value.i)
    counts = np.diff(data.indptr)[summed]
    if counts.sum() > max(value.size, data.nnz):
        return None
    entry, source = spans(data.indptr[summed], counts), np.repeat(np.arange(summed.size), counts)
    i, j = kept[source], data.indices[entry].astype(np.intp)
    shape = value.shape[not on_right], data.shape[1]
    filled = value.filled.gathered(source).scaled(data.data[entry])
    product = SparseAffine(shape, i, j, filled) if on_right else SparseAffine(shape[::-1], j, i, filled)
    return product if is_worthwhile(node.shape, source.size) else Affine(product.linear, product.offset)


def _sum(node: Any, args: list[Any]) -> Affine | None:
    value, axes = args[0], np.atleast_1d((0, 1) if node.axis is None else node.axis) % 2
    return value.collected(node.size, value.i * (0 not in axes) + value.j * (1 not in axes))


def _diagonal(node: Any, args: list[Any]) -> Affine | None:
    """The diagonal, or the trace, which has one entry."""
    value = args[0]
    kept = value.j - value.i == getattr(node, "k", 0)
    return value.collected(node.size, np.minimum(value.i, value.j)[kept] % node.size, kept)


_MAKERS = (_diagonal_matrix, _kron, _promote)
_RULES: dict[str, Callable[[Any, list[Any]], Affine | None]] = {
    "diagvec": _diagonal_matrix,
    "kron": _kron,
    "promote": _promote,
    "addexpression": _add,
    **dict.fromkeys(("multiply", "divexpression"), _entrywise),
    "transpose": _transpose,
    "mulexpression": _matmul,
    "sum": _sum,
    **dict.fromkeys(("diagmat", "trace"), _diagonal),
}
