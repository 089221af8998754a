"""Brings a solution that lies far out in a cone to the cone's middle, by a map of its rows."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.balance import balancing
from cvxppg.functions.groups import quotient
from cvxppg.functions.semidefinite import NegLogDet
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import compose
from cvxppg.linear.maps import Sparse, from_matrix
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Presolve
from cvxppg.solver.sizes import filled
from cvxppg.solver.warm_start import WarmStart

FORMED_UP_TO = 1e6  # entries of K, up to which the product is formed, so that its columns' sizes are exact
SHORT_STEP = 1e-6  # out of a cone, as a share of the point's size: well above rounding, and turning no normal
NEAR = 1e-2  # a normal further than this share from the multiplier is no repair of its rounding


class BalancedCones(Presolve):
    name = "cone balancing"

    def __init__(self, whole: Model, forward: Matrix, back: Matrix) -> None:
        self.forward, self.back, K = forward, back, whole.K
        K = from_matrix(forward @ K.matrix) if K.entries <= FORMED_UP_TO else compose(Sparse(forward), K)
        self.model = replace(whole, K=K, b=forward @ whole.b)

    def lower(self, point: Point) -> Point:
        return replace(point, z=self.forward @ point.z, y=point.y @ self.back)

    def lift(self, point: Point) -> Point:
        return replace(point, z=self.back @ point.z, y=point.y @ self.forward)


def balanced_determinants(model: Model, start: Point, cache: WarmStart) -> BalancedCones | None:
    """Before there is any iterate. Under a logarithm, a variable is about the inverse of its cost."""
    parts = [(index, piece) for index, piece in model.g.parts if isinstance(piece, NegLogDet)]
    if not parts:
        return None
    sizes = 1 / filled(np.abs(model.S.linear))
    guess = np.sqrt(model.K.squared.apply(sizes**2)) + np.abs(model.b)
    maps = balancing(Stacked(model.b.size, parts), guess)
    return None if maps is None else BalancedCones(model, *maps)


def cone_maps(model: Model, at: Point) -> tuple[Matrix, Matrix] | None:
    """A row that holds no variable is known exactly, however far the iterate still is from it."""
    if not model.b.size:
        return None
    varies = model.K.squared.apply(np.ones(at.v.size)) > 0
    return balancing(model.g, np.where(varies, at.z, model.b))


def with_exact_normals(model: Model, point: Point) -> Point:
    """The point with multipliers that are right entry by entry, where a cone's entries are very uneven.

    A multiplier is the difference of a point and its projection, so rounding swamps its small entries. At
    the edge of a domain those decide whether it is a normal. In the cone's middle the normal loses nothing.
    """
    if (maps := balancing(model.g, point.z)) is None:
        return point
    (forward, back), y, labels = maps, point.y, model.g.blocks()
    assert labels is not None

    def sums(values: Array) -> Array:
        return np.bincount(labels, values)[labels]

    u, s, project = forward @ point.z, y @ back, model.g.domain().proximal(np.ones(y.size))
    step = SHORT_STEP * s * np.sqrt(quotient(sums(u * u), sums(s * s)))
    # Rounding may even have turned the multiplier inwards.
    normal = sum(moved - project(moved) for moved in (u + step, u - step)) @ forward
    exact = normal * quotient(sums(normal * y), sums(normal * normal))
    is_uneven = sums(forward.diagonal() != 1) > 0
    return replace(point, y=np.where(is_uneven & (sums((exact - y) ** 2) <= NEAR**2 * sums(y * y)), exact, y))


def balanced_cones(model: Model, at: Point, cache: WarmStart) -> BalancedCones | None:
    return None if (maps := cone_maps(model, at)) is None else BalancedCones(model, *maps)
