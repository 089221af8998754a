"""One rule for each affine atom. It takes the node and its arguments, each an `Affine` or a constant.

A rule gives None where its atom is not affine after all, as for a product of two variables.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, lean
from cvxppg.atoms.term import flat
from cvxppg.canon.affine import Affine, total_of
from cvxppg.canon.private import kind_of
from cvxppg.errors import Unsupported
from cvxppg.linear.arraywise import Convolution, MatrixProduct, RunningSum, band
from cvxppg.linear.compose import FEW_ROWS
from cvxppg.linear.maps import Dense, Sparse, dense, from_matrix

# Data with more entries than these stays as it is, in a product, since its triplets would be slower.
DENSE_KEPT, SPARSE_KEPT = 2500, 50_000
SHORT_SUMS = 10_000  # entries of running sums, beyond which their triangles would fill a factorisation
SHORT_KERNEL = 50  # up to this length, a convolution is faster as a band than by Fourier transforms
LARGEST_BAND = 2_000_000  # and so is one with at most this many entries, which can also be factorised


def positions(shape: tuple[int, ...]) -> Array:
    """Where each entry of an array lands when it is flattened by columns."""
    return np.arange(prod(shape)).reshape(shape, order="F")


def reduction_targets(shape: tuple[int, ...], axis: Any) -> Array:
    """For each entry of an array, the entry of its sum along `axis` that it goes to."""
    if axis is None:
        return np.zeros(prod(shape), dtype=np.intp)
    axes = np.atleast_1d(axis) % len(shape)
    kept = tuple(1 if i in axes else length for i, length in enumerate(shape))
    return np.broadcast_to(positions(kept), shape).ravel(order="F")


def by_groups(shape: tuple[int, ...], axis: Any) -> Array:
    """The entries of an array, with those that are reduced together along `axis` next to each other."""
    axes = np.sort(np.atleast_1d(axis) % len(shape))
    return np.moveaxis(positions(shape), axes, range(axes.size)).ravel(order="F")


def as_affine(value: Any, shape: tuple[int, ...]) -> Affine:
    return value if isinstance(value, Affine) else Affine.constant(flat(value, shape))


def broadcast(value: Affine, shape: tuple[int, ...], to: tuple[int, ...]) -> Affine:
    if shape == to or value.size == prod(to):
        return value
    return value.gathered(np.broadcast_to(positions(shape), to).ravel(order="F"))


def all_finite(data: Matrix) -> bool:
    values = data.data if sp.issparse(data) else np.asarray(data)
    return bool(np.isfinite(values.sum()) or np.isfinite(values).all())  # the sum allocates nothing


def _coefficients(data: Matrix) -> Matrix:
    if not all_finite(data):
        raise Unsupported("its data contains NaN or infinity; remove or fill in those entries")
    return data


def add(node: Any, args: list[Any]) -> Affine:
    linears, offset = [], np.zeros(node.size)
    for value, arg in zip(args, node.args):
        if isinstance(value, Affine):
            value = broadcast(value, arg.shape, node.shape)
            linears.append(value.linear)
            offset += value.offset
        else:
            offset += flat(value, node.shape)
    return Affine(total_of(linears), lean(offset))


def indexed(node: Any) -> Array:
    """Which entries of its argument an index takes."""
    return node.numeric([positions(node.args[0].shape)]).ravel(order="F")


def index(node: Any, args: list[Any]) -> Affine:
    return args[0].gathered(indexed(node))


def sources(node: Any) -> Array:
    """For an atom that moves entries about: where each of its own is among its arguments'; −1 for a zero."""
    firsts = np.cumsum([1, *(arg.size for arg in node.args)])
    numbers = node.numeric([positions(arg.shape) + first for arg, first in zip(node.args, firsts)])
    return np.ravel(numbers, order="F").astype(np.intp) - 1


def moved(whole: Affine, source: Array) -> Affine:
    if (source >= 0).all():
        return whole.gathered(source)
    filled = np.flatnonzero(source >= 0)
    return whole.mixed(source.size, filled, source[filled], np.ones(filled.size))


def rearrange(node: Any, args: list[Any]) -> Affine:
    if kind_of(node) == "reshape" and node.order == "F":
        return args[0]
    return moved(
        Affine.stack([as_affine(value, arg.shape) for value, arg in zip(args, node.args)]), sources(node)
    )


def summed(node: Any, args: list[Any]) -> Affine:
    size = args[0].size
    return args[0].mixed(
        node.size, reduction_targets(node.args[0].shape, node.axis), np.arange(size), np.ones(size)
    )


def trace(node: Any, args: list[Any]) -> Affine:
    source = np.diagonal(positions(node.args[0].shape), axis1=-2, axis2=-1).ravel(order="F")
    return args[0].mixed(node.size, np.arange(source.size) % node.size, source, np.ones(source.size))


def cumsum(node: Any, args: list[Any]) -> Affine:
    shape, value = node.args[0].shape or (1,), args[0]
    if node.axis is None:
        value, shape = value.gathered(positions(shape).ravel()), (value.size,)
    running = RunningSum(shape, (node.axis or 0) % len(shape))
    if running.entries > SHORT_SUMS:
        return value.behind(running)
    entries = sp.coo_array(running.matrix)
    return value.mixed(value.size, entries.row.astype(np.intp), entries.col, entries.data)


def sides(args: list[Any]) -> tuple[int, Affine, Matrix] | None:
    """Which argument of a product varies, that argument, and the other; None if both vary."""
    side = int(isinstance(args[1], Affine))
    return None if isinstance(args[1 - side], Affine) else (side, args[side], _coefficients(args[1 - side]))


def multiply(node: Any, args: list[Any]) -> Affine | None:
    if (found := sides(args)) is None:
        return None
    side, value, data = found
    return broadcast(value, node.args[side].shape, node.shape).scaled(flat(data, node.shape))


def divide(node: Any, args: list[Any]) -> Affine | None:
    if isinstance(args[1], Affine):
        return None
    divisor = flat(_coefficients(args[1]), node.shape)
    if not divisor.all():
        raise Unsupported("it divides by zero")
    return broadcast(args[0], node.args[0].shape, node.shape).scaled(1 / divisor)


def matmul(node: Any, args: list[Any]) -> Affine | None:
    if not (node.args[0].shape and node.args[1].shape):
        return multiply(node, args)
    if (found := sides(args)) is None:
        return None
    side, value, data = found
    shape, on_right = node.args[side].shape, side == 0
    if data.ndim > 2 or len(shape) > 2:
        return _batched(node, value, shape, dense(data), on_right)
    if data.ndim == 1:
        data = data.reshape((-1, 1) if on_right else (1, -1))
    return times(value, data, on_right)


def times(value: Affine, data: Matrix, on_right: bool) -> Affine:
    """A matrix, whose shape follows from the data's, times the data on its right or its left."""
    inner, outer = data.shape if on_right else data.shape[::-1]
    count, is_sparse = value.size // inner, sp.issparse(data)
    if outer > FEW_ROWS and data.size * count > (SPARSE_KEPT if is_sparse else DENSE_KEPT):
        wrap = Sparse if is_sparse else Dense
        if count == 1:
            return value.behind(wrap(data.T if on_right else data))
        return value.behind(MatrixProduct(wrap(data), count, on_right))
    if is_sparse:
        entries = sp.coo_array(data)
        i, j, weight = entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data
    else:
        i, j = np.nonzero(data)
        weight = data[i, j]
    other = np.arange(count)[:, None]
    target, source = (
        (other + count * j, other + count * i) if on_right else (i + outer * other, j + inner * other)
    )
    return value.mixed(outer * count, target.ravel(), source.ravel(), np.tile(weight, count))


def _batched(node: Any, value: Affine, shape: tuple[int, ...], data: Array, on_right: bool) -> Affine:
    left, right = (positions(shape), data) if on_right else (data, positions(shape))
    left, right = left[None] if left.ndim == 1 else left, right[:, None] if right.ndim == 1 else right
    left, right = np.broadcast_arrays(left[..., :, None, :], right.swapaxes(-1, -2)[..., None, :, :])
    target = np.broadcast_to(positions(left.shape[:-1])[..., None], left.shape)
    source, weight = (left, right) if on_right else (right, left)
    return value.mixed(node.size, target.ravel(), source.ravel(), weight.ravel())


def kron(node: Any, args: list[Any]) -> Affine | None:
    if (found := sides(args)) is None:
        return None
    side, value, data = found
    data, numbers = dense(data), positions(node.args[side].shape)
    order = slice(None, None, -1 if side else 1)
    source = np.kron(*[numbers, np.ones(data.shape, dtype=np.intp)][order]).ravel(order="F")
    weight = np.kron(*[np.ones(numbers.shape), data][order]).ravel(order="F")
    filled = np.flatnonzero(weight)
    return value.mixed(node.size, filled, source[filled], weight[filled])


def convolve(node: Any, args: list[Any]) -> Affine | None:
    if (found := sides(args)) is None:
        return None
    _, value, data = found
    kernel = np.ravel(dense(data))
    if kernel.size > SHORT_KERNEL and kernel.size * value.size > LARGEST_BAND:
        return value.behind(Convolution(kernel, value.size))
    if kernel.size * value.size > SPARSE_KEPT:
        return value.behind(from_matrix(band(kernel, value.size)))
    source = np.repeat(np.arange(value.size), kernel.size)
    target = source + np.tile(np.arange(kernel.size), value.size)
    return value.mixed(node.size, target, source, np.tile(kernel, value.size))


def unchanged(node: Any, args: list[Any]) -> Affine:
    return args[0]


MOVERS: tuple[str, ...] = (
    "reshape",
    "transpose",
    "promote",
    "broadcastto",
    "hstack",
    "vstack",
    "concatenate",
)
MOVERS += ("diagvec", "diagmat", "uppertri")
WRAPS = (
    "psdwrap",
    "nsdwrap",
    "symmetricwrap",
    "hermitianwrap",
    "skewsymmetricwrap",
    "nonnegwrap",
    "nonposwrap",
)

AFFINE_RULES: dict[str, Callable[[Any, list[Any]], Affine | None]] = {
    "addexpression": add,
    "negexpression": lambda node, args: args[0].scaled(-1.0),
    "index": index,
    "specialindex": index,
    "sum": summed,
    "trace": trace,
    "cumsum": cumsum,
    "multiply": multiply,
    "divexpression": divide,
    "mulexpression": matmul,
    "kron": kron,
    "conv": convolve,
    "convolve": convolve,
    "imag": lambda node, args: args[0].scaled(0.0),
    **dict.fromkeys(MOVERS, rearrange),
    **dict.fromkeys(("conj", "real", *WRAPS), unchanged),
}
