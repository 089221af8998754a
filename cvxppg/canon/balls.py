"""Constraints of the form "convex atom ≤ constant" whose sets we project on. A rule gives None for others."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvxppg.arrays import Array
from cvxppg.canon.affine import Affine
from cvxppg.canon.affine_rules import all_finite, reduction_targets
from cvxppg.canon.duals import Duals, Multipliers
from cvxppg.canon.pieces import Block, Interval, Pieces, finite
from cvxppg.canon.private import kind_of
from cvxppg.canon.prox_rules import grouped
from cvxppg.canon.reader import VIRTUAL, Reader
from cvxppg.canon.rewrites import is_norm2
from cvxppg.functions.ordered import L1Ball
from cvxppg.functions.radial import Radial
from cvxppg.functions.separable import Box
from cvxppg.functions.spectral import Spectral
from cvxppg.linear.maps import from_matrix, scatter
from cvxppg.linear.square_root import fills_in, square_root

_BALLS = ("abs", "norminf", "max", "min", "pnorm", "norm1", "sigmamax")

Read = Callable[[Any], Affine | None]  # what to take for the argument of a square


def _balls(specs: list[tuple[int, Array]]) -> Radial:
    radii = np.concatenate([radius for _, radius in specs])
    return Radial(
        np.repeat([length for length, _ in specs], [r.size for _, r in specs]),
        Box(radii.size, -np.inf, radii),
    )


def ball(reader: Reader, pieces: Pieces, excess: Affine) -> Duals | None:
    """w·atom(affine) ≤ constant, for the atoms whose sublevel sets we project on."""
    linear = excess.linear.tidy
    if not linear.simple:
        return None
    node, start, _ = next(reader.atoms_in(linear.col))
    name, sign = kind_of(node), -1.0 if kind_of(node) == "min" else 1.0
    w = sign * linear.val
    if node.size != linear.size or (linear.col != start + np.arange(node.size)).any() or (w <= 0).any():
        return None
    if name not in _BALLS or (name == "pnorm" and not is_norm2(node)) or not reader.real(node.args[0]):
        return None
    argument, radius = finite(reader.affine(node.args[0])), -excess.offset / w
    if name in ("abs", "norminf", "max", "min"):
        argument, length = (argument, 1) if name == "abs" else grouped(node, argument)
        upper = np.repeat(radius, length)
        box = Interval(argument.scaled(sign), -upper if name in ("abs", "norminf") else -np.inf, upper)
        pieces.inequalities.append(box)
        return lambda found: [np.abs(found.of(box)).reshape(-1, length).sum(axis=1) / w]
    if (radius <= 0).any() or (node.size > 1 and name != "pnorm"):
        return None
    argument, length = grouped(node, argument)
    shape = node.args[0].shape
    if name == "norm1":
        block = Block.single(L1Ball(argument.size, radius.item()), argument)
    elif name == "sigmamax":
        block = Block.single(Spectral(shape, Box(min(shape), -np.inf, radius.item())), argument)
    else:
        block = Block(argument, _balls, (length, radius), family=Radial)
    return _bounded(pieces, block, length, -excess.offset, 1)


def _bounded(pieces: Pieces, block: Block, length: int, bound: Array, degree: int) -> Duals:
    """Add the set on which a homogeneous function of each `length` entries is at most `bound`."""
    if np.isinf(bound).all():
        return lambda found: [np.zeros(bound.size)]
    pieces.blocks.append(block)

    def duals(found: Multipliers) -> list[Array]:
        # By Euler's identity, ⟨y, z⟩ = dual · degree · bound.
        inner = (found.of(block) * found.witness(block)).reshape(-1, length).sum(axis=1)
        return [np.maximum(inner, 0.0) / (degree * bound)]

    return duals


def _root(reader: Reader, node: Any, w: Array, read: Read) -> Affine | None:
    """An affine function whose sum of squares is w·node, if the node is a convex quadratic."""
    name = kind_of(node)
    if name not in ("power", "quadoverlin", "quadform") or (argument := read(node.args[0])) is None:
        return None
    data = reader.constant(node.p if name == "power" else node.args[1])
    if data is None or not all_finite(data):
        return None
    if name == "quadform":
        P = w.item() * data.reshape(argument.size, argument.size)
        root = None if fills_in(P) else square_root(P)
        return None if root is None else finite(argument).behind(from_matrix(root))
    if (w < 0).any() or not (data == 2 if name == "power" else data.item() > 0):
        return None
    if name == "quadoverlin":
        w = w[reduction_targets(node.args[0].shape, getattr(node, "axis", None))] / data.item()
    used = np.flatnonzero(w)
    return finite(argument).gathered(used).scaled(np.sqrt(w[used]))


def ellipsoid(reader: Reader, pieces: Pieces, excess: Affine, read: Read | None = None) -> Duals | None:
    """A sum of squares at most a constant. CVXPY's cone for it is badly scaled unless that is near 1."""
    bound, linear, read = -excess.offset, excess.linear.tidy, read or reader.real
    only_atoms = linear.top >= VIRTUAL and linear.support[0] >= VIRTUAL
    if not (only_atoms and (bound > 0).all()):
        return None
    if excess.size > 1:
        return None if linear.products else _ellipsoids(reader, pieces, excess, read)
    columns, values = linear.adjoint(np.ones(1))
    roots = []
    for node, start, where in reader.atoms_in(columns):
        w = scatter(columns[where] - start, values[where], node.size)
        if (root := _root(reader, node, w, read)) is None:
            return None
        roots.append(root)
    whole = Affine.stack(roots)
    if not whole.size:
        return None
    return _bounded(pieces, Block(whole, _balls, (whole.size, np.sqrt(bound)), Radial), whole.size, bound, 2)


def _ellipsoids(reader: Reader, pieces: Pieces, excess: Affine, read: Read) -> Duals | None:
    """Each row adds up its own entry of the same few atoms, as in p² + q² ≤ limit."""
    bound, linear, count = -excess.offset, excess.linear.tidy, excess.size
    roots, places = list[Affine](), list[Array]()
    for node, start, where in reader.atoms_in(linear.col):
        rows, entries = linear.row[where], linear.col[where] - start
        if not (node.size == count == where.size and (rows == entries).all()):
            return None
        if (root := _root(reader, node, scatter(rows, linear.val[where], count), read)) is None:
            return None
        root, length = (root, 1) if kind_of(node) == "power" else grouped(node, root)
        places.append(sum(each.size for each in roots) + np.arange(count * length).reshape(count, length))
        roots.append(root)
    order = np.hstack(places)
    argument, length = Affine.stack(roots).gathered(order.ravel()), order.shape[1]
    return _bounded(pieces, Block(argument, _balls, (length, np.sqrt(bound)), Radial), length, bound, 2)
