"""Nonconvex constraints whose sets we project on: counts, spheres and orthonormal columns."""

from typing import Any

import numpy as np

from cvxppg.arrays import Array, condense, largest, ripple
from cvxppg.canon.affine import Affine
from cvxppg.canon.affine_rules import all_finite, positions
from cvxppg.canon.balls import ball, ellipsoid
from cvxppg.canon.counts import count, holds_count
from cvxppg.canon.duals import Duals, Multipliers
from cvxppg.canon.pieces import Block, Pieces, finite
from cvxppg.canon.private import kind_of
from cvxppg.canon.reader import VIRTUAL, Reader
from cvxppg.functions.nonconvex_sets import Sphere
from cvxppg.functions.radial import Radial
from cvxppg.functions.spectral_sets import SpectralSet
from cvxppg.linear.maps import dense

SAME = 1e-12  # the relative difference up to which two computed arrays are equal
# The sign that turns each kind's expression into one that is at most, or exactly, zero.
_EQUALITIES = {"equality": 1.0, "zero": 1.0}
_SIGNS = {**_EQUALITIES, "inequality": 1.0, "nonpos": 1.0, "nonneg": -1.0}


def nonconvex_set(reader: Reader, pieces: Pieces, constraint: Any) -> Duals | None:
    """None, with nothing added, if the constraint is not one of these."""
    kind = kind_of(constraint)
    if kind not in _SIGNS or (excess := reader.affine(constraint.expr)).linear.top < VIRTUAL:
        return None
    excess, equality = excess.scaled(_SIGNS[kind]), kind in _EQUALITIES
    if holds_count(reader, excess):
        return count(reader, pieces, excess, equality)
    if not np.isfinite(excess.offset).all():
        return None
    found = _orthonormal(reader, pieces, excess) if equality else None
    return found or _sphere(reader, pieces, excess, equality)


def _sphere(reader: Reader, pieces: Pieces, excess: Affine, equality: bool) -> Duals | None:
    """The edge, or the outside, of what would be a 2-norm ball with the inequality turned round."""
    inside, scratch = excess if equality and (excess.offset < 0).all() else excess.scaled(-1.0), Pieces()
    degree = 2 if ellipsoid(reader, scratch, inside) else 1 if ball(reader, scratch, inside) else 0
    if not degree or not scratch.blocks or scratch.blocks[0].family is not Radial:
        return None
    argument = scratch.blocks[0].argument
    if (
        pieces.prefer_linearising
        and not equality
        and (argument.offset.any() or not argument.linear.tidy.simple)
    ):
        return None  # distances to keep overlap and are many, so projecting on each in turn goes in circles
    length, radii = scratch.blocks[0].spec

    def build(specs: list[tuple[int, Array]]) -> Radial:
        sizes = np.concatenate([np.full(radii.size, length) for length, radii in specs])
        radius = condense(np.concatenate([radii for _, radii in specs]))
        return Radial(sizes, Sphere(sizes.size, radius, outward=not equality))

    block = Block(scratch.blocks[0].argument, build, (length, radii), family=(Sphere, equality))
    block.turn = -1  # a sphere keeps zeros, so it can go on the variables and a count of them on rows
    pieces.blocks.append(block)

    def duals(found: Multipliers) -> list[Array]:
        # By Euler's identity, ⟨y, z⟩ = dual · degree · (the constant side).
        inner = (found.of(block) * found.witness(block)).reshape(-1, length).sum(axis=1)
        dual = inner / (degree * -excess.offset)
        return [dual if equality else np.maximum(dual, 0.0)]

    return duals


def _orthonormal(reader: Reader, pieces: Pieces, excess: Affine) -> Duals | None:
    """XᵀBX = M. With B = RᵀR and TᵀMT = I, the columns of RXT are orthonormal."""
    linear = excess.linear.tidy
    if not linear.simple or np.ndim(weight := condense(linear.val)) or linear.col.min() < VIRTUAL:
        return None
    node, start, _ = next(reader.atoms_in(linear.col))
    if kind_of(node) != "mulexpression" or not np.array_equal(linear.col, start + np.arange(node.size)):
        return None
    if (X := _gram_factor(reader, *node.args)) is None or X.shape[0] < X.shape[1]:
        return None
    k = X.shape[1]
    M = -excess.offset.reshape(k, k) / weight
    if (root := _cholesky(M)) is None:
        return None
    # A multiple of I only sets the radius, so that a plain variable stays one.
    radius = float(root[0, 0])
    T = np.eye(k) if _same(root, radius * np.eye(k)) else radius * np.linalg.inv(root)
    argument = reader.affine(X if np.array_equal(T, np.eye(k)) else X @ T)
    block = Block.single(SpectralSet(X.shape, Sphere(k, radius)), finite(argument))
    block.turn = 1  # its projection rounds zeros away, so a count goes on the variables before it
    pieces.blocks.append(block)

    def duals(found: Multipliers) -> list[Array]:
        # The normal is 2QΛ, and of the multipliers that give it we take the symmetric one.
        inner = found.witness(block).reshape(k, -1) @ found.of(block).reshape(k, -1).T
        return [(T @ (inner + inner.T) @ T.T / (4 * radius**2 * weight)).ravel()]

    return duals


def _gram_factor(reader: Reader, left: Any, right: Any) -> Any:
    """An affine X with XᵀX = left @ right, or None."""
    if left.ndim != 2 or right.ndim != 2:
        return None
    if _transposes(reader, left, right):
        return right
    for product, other, side in ((left, right, 1), (right, left, 0)):
        if kind_of(product) != "mulexpression" or (B := reader.constant(product.args[side])) is None:
            continue
        first, last = (product.args[0], other) if side else (other, product.args[1])
        if _transposes(reader, first, last) and all_finite(B) and (root := _cholesky(dense(B))) is not None:
            return root @ last
    return None


def _transposes(reader: Reader, left: Any, right: Any) -> bool:
    """Whether two expressions are affine, and each other's transpose, by one product with both."""
    if left.shape != right.shape[::-1] or not (reader.real(left) and reader.real(right)):
        return False
    a, b = reader.affine(left).gathered(positions(left.shape).T.ravel(order="F")), reader.affine(right)
    probe = ripple(a.size)
    images = [side.linear.to_map(reader.size).adjoint(probe) for side in (a, b)]
    return _same(a.offset, b.offset) and _same(*images)


def _same(a: Array, b: Array) -> bool:
    return largest(a - b) <= SAME * largest(a)


def _cholesky(matrix: Array) -> Array | None:
    """The upper triangular R with RᵀR = matrix, if that is symmetric and positive definite."""
    try:
        return np.linalg.cholesky(matrix).T if _same(matrix, matrix.T) else None
    except np.linalg.LinAlgError:
        return None
