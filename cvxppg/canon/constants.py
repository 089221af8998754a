"""Evaluates atoms of constants. Sparse data stays sparse, which CVXPY's own arithmetic does not ensure."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Matrix
from cvxppg.canon.affine_rules import WRAPS
from cvxppg.canon.private import kind_of
from cvxppg.linear.maps import SMALL


def as_data(value: Any) -> Matrix:
    """An array of floats or of complex numbers, copied only if it has another type."""
    kind = complex if np.iscomplexobj(value) else float
    return value.astype(kind, copy=False) if sp.issparse(value) else np.asarray(value, dtype=kind)


def evaluate(node: Any, values: list[Matrix]) -> Matrix:
    if not node.size:
        return np.zeros(node.shape)
    rule = _RULES.get(kind_of(node))
    value = None if rule is None else rule(node, values)
    if value is None:
        value = node.numeric([v.toarray() if sp.issparse(v) else v for v in values])
        if np.shape(value) != node.shape and np.size(value) == node.size and not sp.issparse(value):
            value = np.reshape(value, node.shape, order="F")  # upper_tri gives a vector for its column
    return as_data(value)


def _promote(node: Any, values: list[Matrix]) -> Matrix | None:
    """A view of the one number, so that scaling a sparse matrix allocates nothing of its shape."""
    return None if sp.issparse(values[0]) else np.broadcast_to(values[0].reshape(()), node.shape)


def _diagonal_matrix(node: Any, values: list[Matrix]) -> Matrix | None:
    if node.size <= SMALL or sp.issparse(values[0]):
        return None
    return sp.diags_array(values[0].ravel(), offsets=node.k, format="csr")


def _sparse(operation: Callable[..., Matrix | None]) -> Callable[[Any, list[Matrix]], Matrix | None]:
    """A rule that applies only if some argument is a sparse matrix, and none has more dimensions."""

    def rule(node: Any, values: list[Matrix]) -> Matrix | None:
        if not any(sp.issparse(value) and value.ndim == 2 for value in values):
            return None
        if node.ndim > 2 or any(value.ndim > 2 for value in values):
            return None
        return operation(node, *(sp.csr_array(value) if sp.issparse(value) else value for value in values))

    return rule


def _add(node: Any, *values: Matrix) -> Matrix | None:
    if not all(sp.issparse(value) and value.shape == node.shape for value in values):
        return None
    return sum(values[1:], values[0])


def _entrywise(operation: Callable[..., Matrix], node: Any, a: Matrix, b: Matrix) -> Matrix | None:
    """`operation` on the entries that a stores."""
    if not sp.issparse(a) or a.shape != node.shape or sp.issparse(b):
        return None
    a = a.tocoo()
    return sp.csr_array(
        (operation(a.data, np.broadcast_to(b, a.shape)[a.row, a.col]), (a.row, a.col)), a.shape
    )


def _multiply(node: Any, a: Matrix, b: Matrix) -> Matrix | None:
    if sp.issparse(a) and sp.issparse(b):
        return a.multiply(b)
    return _entrywise(np.multiply, node, *((a, b) if sp.issparse(a) else (b, a)))


def _stack(axis: int | None, values: tuple[Matrix, ...]) -> Matrix | None:
    if axis is None or any(value.ndim != 2 for value in values):
        return None
    return (sp.hstack if axis % 2 else sp.vstack)([sp.csr_array(value) for value in values], format="csr")


def _index(node: Any, a: Matrix) -> Matrix | None:
    """Slices that go backwards or give a vector are left to NumPy."""
    return a[node.key] if node.ndim == 2 and all(part.step > 0 for part in node.key) else None


_SPARSE: dict[str, Any] = {
    "addexpression": _add,
    "negexpression": lambda node, a: -a,
    "multiply": _multiply,
    "divexpression": lambda node, a, b: _entrywise(np.divide, node, a, b),
    "mulexpression": lambda node, a, b: a @ b if a.ndim and b.ndim else None,
    "kron": lambda node, a, b: sp.kron(a, b, format="csr"),
    "transpose": lambda node, a: a if tuple(getattr(node, "axes", None) or ()) == (0, 1) else a.T,
    "hstack": lambda node, *values: _stack(1, values),
    "vstack": lambda node, *values: _stack(0, values),
    "concatenate": lambda node, *values: _stack(node.axis, values),
    "index": _index,
    "sum": lambda node, a: np.reshape(a.sum(None if node.size == 1 else node.axis), node.shape),
    "trace": lambda node, a: a.trace(),
    "diagmat": lambda node, a: a.diagonal(node.k),
    "conj": lambda node, a: a.conj(),
    "real": lambda node, a: a.real,
    "imag": lambda node, a: a.imag,
    "expanded": lambda node, a: node.numeric([a]),
}
_RULES: dict[str, Callable[[Any, list[Matrix]], Matrix | None]] = {
    "promote": _promote,
    **dict.fromkeys(WRAPS, lambda node, values: values[0]),
    "diagvec": _diagonal_matrix,
    **{name: _sparse(operation) for name, operation in _SPARSE.items()},
}
