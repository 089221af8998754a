"""The affine atoms on complex arguments. As in ../affine_rules.py, a rule gives None if it is not affine."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, lean
from cvxppg.canon import affine_rules
from cvxppg.canon.affine import Affine, total_of
from cvxppg.canon.affine_rules import AFFINE_RULES, MOVERS, WRAPS, broadcast, positions, sides, times
from cvxppg.canon.complex.atoms import expand, paired
from cvxppg.canon.private import kind_of
from cvxppg.canon.rounding import NOISE
from cvxppg.errors import Unsupported
from cvxppg.linear.maps import dense


class Paired(Affine):
    """A complex expression: row 2k is the real part of its entry k, and row 2k + 1 the imaginary part."""


def is_complex(value: Any) -> bool:
    return type(value) is Paired if isinstance(value, Affine) else value.dtype.kind == "c"


def apply_complex(node: Any, args: list[Any]) -> Affine | None:
    kind = kind_of(node)
    if kind in _REAL_VALUED:
        return _REAL_VALUED[kind](node, _without_noise(_pairs(args[0], node.args[0].shape)))
    if kind not in AFFINE_RULES:
        return None
    value = _RULES.get(kind, _by_parts)(node, args)
    return None if value is None else Paired(value.linear, value.offset)


def _without_noise(value: Affine) -> Affine:
    """A part that is only rounding error beside the other is zero, as the imaginary part of tr(HX) is."""

    def negligible(sizes: Array) -> Array:
        return sizes < NOISE * sizes.reshape(-1, 2)[:, ::-1].ravel()

    sizes = value.linear.row_sizes()
    if not (noise := negligible(sizes)).any():
        return value
    linear = value.linear.scaled(1.0 - noise).tidy if sizes[noise].any() else value.linear
    return Affine(linear, np.where(noise & negligible(np.abs(value.offset)), 0.0, value.offset))


def _doubled(index: Array) -> Array:
    """The rows of these entries."""
    return (2 * index[:, None] + np.arange(2)).ravel()


def _entries(data: Matrix, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(dense(data), shape).ravel(order="F")


def _pairs(value: Any, shape: tuple[int, ...]) -> Affine:
    """Any argument, real or constant too, with two rows for each entry."""
    if isinstance(value, Paired):
        return Affine(value.linear, value.offset)
    if not isinstance(value, Affine):
        return Affine.constant(paired(_entries(value, shape)))
    return _placed(value, 0)


def _placed(value: Affine, part: int) -> Affine:
    rows = np.arange(value.size)
    return value.mixed(2 * value.size, 2 * rows + part, rows, np.ones(value.size))


def _part(value: Any, part: int) -> Any:
    """The real or the imaginary part; None for the imaginary part of what is real."""
    if not is_complex(value):
        return None if part else value
    if isinstance(value, Affine):
        return value.gathered(np.arange(part, value.size, 2))
    return value.imag if part else value.real


def _sum(parts: list[Affine]) -> Affine:
    return Affine(
        total_of([part.linear for part in parts]), lean(np.sum([part.offset for part in parts], axis=0))
    )


def _broadcast(value: Any, shape: tuple[int, ...], to: tuple[int, ...]) -> Affine:
    if not isinstance(value, Affine):
        return _pairs(value, to)
    return broadcast(_pairs(value, shape), (2, *(1,) * (len(to) - len(shape)), *shape), (2, *to))


def _add(node: Any, args: list[Any]) -> Affine:
    return _sum([_broadcast(value, arg.shape, node.shape) for value, arg in zip(args, node.args)])


def _index(node: Any, args: list[Any]) -> Affine:
    return args[0].gathered(_doubled(affine_rules.indexed(node)))


def _rearrange(node: Any, args: list[Any]) -> Affine:
    whole = Affine.stack([_pairs(value, arg.shape) for value, arg in zip(args, node.args)])
    return affine_rules.moved(whole, _doubled(affine_rules.sources(node)))


def _scaled(value: Affine, factor: Array) -> Affine:
    """Each entry times its own factor."""
    straight = value.scaled(np.repeat(factor.real, 2))
    if not factor.imag.any():
        return straight
    rows = np.arange(value.size)
    weight = np.concatenate([np.repeat(factor.real, 2), paired(factor.imag * (1j - 1))])
    return value.mixed(value.size, np.tile(rows, 2), np.concatenate([rows, rows ^ 1]), weight)


def _multiply(node: Any, args: list[Any]) -> Affine | None:
    if (found := sides(args)) is None:
        return None
    side, value, data = found
    return _scaled(_broadcast(value, node.args[side].shape, node.shape), _entries(data, node.shape))


def _divide(node: Any, args: list[Any]) -> Affine | None:
    if (found := sides(args)) is None or found[0]:
        return None
    divisor = _entries(found[2], node.shape)
    if not divisor.all():
        raise Unsupported("it divides by zero")
    return _scaled(_broadcast(args[0], node.args[0].shape, node.shape), 1 / divisor)


def _transposed(value: Affine, rows: int, width: int) -> Affine:
    """The transpose of a matrix with this many rows, each entry of which is `width` rows of `value`."""
    return value.gathered(positions((width, rows, value.size // (width * rows))).swapaxes(1, 2).ravel("F"))


def _matmul(node: Any, args: list[Any]) -> Affine | None:
    """Large data stays one real matrix product, which needs it to be on a certain side."""
    if not (node.args[0].shape and node.args[1].shape):
        return _multiply(node, args)
    if (found := sides(args)) is None:
        return None
    side, value, data = found
    if data.ndim > 2 or node.args[side].ndim > 2:
        return _by_parts(node, args)
    on_right, width = side == 0, 2 if isinstance(value, Paired) else 1
    data = data.reshape((-1, 1) if on_right else (1, -1)) if data.ndim == 1 else data
    inner, outer = data.shape if on_right else data.shape[::-1]
    count = value.size // (width * inner)
    # Real data multiplies from the right, where it sees the two parts as two rows. Complex data cannot.
    real = not is_complex(data)
    turned = on_right != real
    if turned:
        value, data = _transposed(value, count if on_right else inner, width), data.T
    if not real:
        data = expand(data) if width == 2 else _rows_paired(data)
    product = times(value, data, on_right=real)
    return _transposed(product, outer if on_right else count, 2) if turned else product


def _rows_paired(data: Matrix) -> Matrix:
    """What complex data does to a real vector."""
    if sp.issparse(data):
        return expand(data)[:, ::2]
    return np.stack([data.real, data.imag], axis=1).reshape(-1, data.shape[1])


def _by_parts(node: Any, args: list[Any]) -> Affine | None:
    """For an atom that is linear in each of its one or two arguments: its real rule on each part."""
    rule, terms = AFFINE_RULES[kind_of(node)], []
    for choice in np.ndindex(*(2,) * len(args)):
        parts = [_part(value, part) for value, part in zip(args, choice)]
        if any(part is None for part in parts):
            continue
        if (term := rule(node, parts)) is None:
            return None
        terms.append(_placed(term.scaled(-1.0) if sum(choice) == 2 else term, sum(choice) % 2))
    return _sum(terms)


def _expanded(node: Any, value: Affine) -> Affine:
    real = 2 * positions(node.args[0].shape)
    source = np.kron(real, np.ones((2, 2), dtype=np.intp)) + np.tile([[0, 1], [1, 0]], real.shape)
    return value.gathered(source.ravel("F")).scaled(np.tile([[1.0, -1.0], [1.0, 1.0]], real.shape).ravel("F"))


_REAL_VALUED: dict[str, Callable[[Any, Affine], Affine]] = {
    "real": lambda node, value: value.gathered(np.arange(0, value.size, 2)),
    "imag": lambda node, value: value.gathered(np.arange(1, value.size, 2)),
    "parts": lambda node, value: value,
    "expanded": _expanded,
}
VIEWS = ("parts", "expanded")  # these come here with a real argument too

_RULES: dict[str, Callable[[Any, list[Any]], Affine | None]] = {
    **dict.fromkeys(MOVERS, _rearrange),
    **dict.fromkeys(WRAPS, affine_rules.unchanged),
    "addexpression": _add,
    "negexpression": lambda node, args: args[0].scaled(-1.0),
    "conj": lambda node, args: args[0].scaled(np.tile([1.0, -1.0], node.size)),
    "index": _index,
    "specialindex": _index,
    "multiply": _multiply,
    "divexpression": _divide,
    "mulexpression": _matmul,
}
