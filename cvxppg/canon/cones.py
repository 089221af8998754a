"""One rule for each cone with affine sides. Each gives the way back from multipliers to CVXPY's duals."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array
from cvxppg.atoms.term import flat
from cvxppg.canon.affine import Affine
from cvxppg.canon.affine_rules import positions
from cvxppg.canon.duals import Duals, Multipliers
from cvxppg.canon.pieces import Block, Pieces, finite
from cvxppg.canon.prox_rules import grouped
from cvxppg.canon.reader import VIRTUAL, Reader
from cvxppg.canon.rewrites import is_norm2
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.power import Power
from cvxppg.functions.second_order import HALF_ROOT, Rotated, SecondOrder
from cvxppg.functions.semidefinite import Semidefinite


def _cone(reader: Reader, pieces: Pieces, constraint: Any, layout: list[Array], **block: Any) -> Duals:
    """`layout` has, for each argument, a row for each cone that lists the argument's entries in it."""
    arguments = [finite(reader.affine(arg)) for arg in constraint.args]
    starts = np.cumsum([0, *(argument.size for argument in arguments)])
    order = np.hstack([entries + start for entries, start in zip(layout, starts)]).ravel()
    cone = Block(Affine.stack(arguments).gathered(order), may_be_direct=False, **block)
    pieces.blocks.append(cone)
    return lambda found: np.split(-found.of(cone)[np.argsort(order)], starts[1:-1])


def _by_cone(expression: cp.Expression, axis: int) -> Array:
    entries = np.atleast_1d(positions(expression.shape))
    return np.atleast_2d(entries.T if axis == 0 else entries)


def _one_each(expression: cp.Expression) -> Array:
    return np.arange(expression.size)[:, None]


def _hyperbolic_place(by_cone: Affine, width: int) -> int | None:
    """The entry x of the cones such that t + x and t − x hold fewer variables than t and x do."""
    t = by_cone.gathered(np.arange(0, by_cone.size, width))
    for place in {1, width - 1} if width > 2 else ():
        x = by_cone.gathered(np.arange(place, by_cone.size, width))
        sizes = [side.linear.tidy.val.size for side in (t, x, t.minus(x), t.minus(x.scaled(-1.0)))]
        if sum(sizes[2:]) < sum(sizes[:2]):
            return place
    return None


def _second_order_cones(pieces: Pieces, by_cone: Affine, width: int) -> Callable[[Multipliers], Array]:
    """Adds consecutive cones (t, x), and gives the way back to their duals in that order.

    A square under a variable comes as ‖(1 − y, 2x)‖ ≤ 1 + y, in which a large y swamps the 1. Such a
    cone is turned into the rotated one, whose entries are the 1 and the y themselves.
    """
    sizes, place = np.full(by_cone.size // width, width), _hyperbolic_place(by_cone, width)
    kind = SecondOrder if place is None else Rotated
    block = Block(by_cone, lambda specs: kind(np.concatenate(specs)), sizes, kind, may_be_direct=False)
    pieces.blocks.append(block)
    if place is None:
        return lambda found: -found.of(block)
    entries = np.arange(by_cone.size).reshape(-1, width)
    t, x = by_cone.gathered(entries[:, 0]), by_cone.gathered(entries[:, place])
    heads = [t.minus(x.scaled(sign)) for sign in (-1.0, 1.0)]
    heads = [Affine(head.linear.tidy, head.offset).scaled(HALF_ROOT) for head in heads]
    rest = np.delete(entries, [0, place], axis=1)
    turned = (
        np.arange(2 * sizes.size).reshape(2, -1).T,
        2 * sizes.size + np.arange(rest.size).reshape(rest.shape),
    )
    block.argument = Affine.stack([*heads, by_cone.gathered(rest.ravel())]).gathered(
        np.hstack(turned).ravel()
    )

    def duals(found: Multipliers) -> Array:
        y, out = -found.of(block).reshape(-1, width), np.empty(by_cone.size)
        out[entries[:, 0]], out[entries[:, place]] = (
            HALF_ROOT * (y[:, 0] + y[:, 1]),
            HALF_ROOT * (y[:, 0] - y[:, 1]),
        )
        out[rest] = y[:, 2:]
        return out

    return duals


def _second_order(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    t, X = constraint.args
    order = np.hstack([_one_each(t), t.size + _by_cone(X, constraint.axis)])
    by_cone = Affine.stack([finite(reader.affine(t)), finite(reader.affine(X))]).gathered(order.ravel())
    duals = _second_order_cones(pieces, by_cone, order.shape[1])
    return lambda found: np.split(duals(found)[np.argsort(order.ravel())], [t.size])


def under_norm(reader: Reader, pieces: Pieces, excess: Affine) -> Duals | None:
    """w·‖affine‖ ≤ affine, as cones with no further variable; None for any other inequality."""
    linear = excess.linear.tidy
    on_norm = linear.col >= VIRTUAL
    if (
        linear.products
        or not on_norm.any()
        or not np.array_equal(linear.row[on_norm], np.arange(excess.size))
    ):
        return None
    node, start, _ = next(reader.atoms_in(linear.col))
    w, whole = linear.val[on_norm], np.array_equal(linear.col[on_norm], start + np.arange(node.size))
    if not (whole and is_norm2(node) and (w > 0).all() and np.isfinite(excess.offset).all()):
        return None
    if (argument := reader.real(node.args[0])) is None:
        return None
    x, length = grouped(node, finite(argument))
    real = linear.renumbered(lambda columns: np.where(columns < VIRTUAL, columns, -1))
    order = np.column_stack([np.arange(w.size), w.size + np.arange(x.size).reshape(w.size, length)])
    by_cone = Affine.stack([Affine(real, excess.offset).scaled(-1 / w), x]).gathered(order.ravel())
    duals = _second_order_cones(pieces, by_cone, length + 1)
    return lambda found: [duals(found)[:: length + 1] / w]


def _exponential(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    return _cone(
        reader, pieces, constraint, [_one_each(arg) for arg in constraint.args],
        build=lambda counts: Exponential(sum(counts)), spec=constraint.args[0].size, family=Exponential,
    )  # fmt: skip


def _power(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    alpha = flat(reader.constant(constraint.alpha), constraint.alpha.shape)
    if len(constraint.args) == 3:
        layout, alpha = [_one_each(arg) for arg in constraint.args], np.column_stack([alpha, 1 - alpha])
    else:
        layout = [_by_cone(constraint.args[0], constraint.axis), _one_each(constraint.args[1])]
        alpha = alpha[layout[0]]
    return _cone(
        reader, pieces, constraint, layout,
        build=lambda alphas: Power(np.vstack(alphas)), spec=alpha, family=(Power, alpha.shape[1]),
    )  # fmt: skip


def semidefinite_block(argument: Affine, shape: tuple[int, ...]) -> tuple[Block, Array]:
    n = shape[-1]
    order = positions(shape).swapaxes(-1, -2).ravel()
    family = (Semidefinite, n)
    block = Block(
        argument.gathered(order), lambda counts: Semidefinite(n, sum(counts)), order.size // n**2, family
    )
    return block, order


def _semidefinite(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    cone, order = semidefinite_block(finite(reader.affine(constraint.args[0])), constraint.args[0].shape)
    pieces.blocks.append(cone)
    return lambda found: [-found.of(cone)[np.argsort(order)]]


CONE_RULES: dict[str, Callable[[Reader, Pieces, Any], Duals]] = {
    "soc": _second_order,
    "expcone": _exponential,
    **dict.fromkeys(("powcone3d", "powconend"), _power),
    "psd": _semidefinite,
}
