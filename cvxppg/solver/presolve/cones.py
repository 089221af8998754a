"""Brings a solution that lies far out in a cone to the cone's middle, by a map of its rows."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Matrix
from cvxppg.functions.balance import balancing
from cvxppg.functions.semidefinite import NegLogDet
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import compose
from cvxppg.linear.maps import Sparse, from_matrix
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Presolve
from cvxppg.solver.sizes import filled
from cvxppg.solver.warm_start import WarmStart

FORMED_UP_TO = 1e6  # entries of K, up to which the product is formed, so that its columns' sizes are exact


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


def balanced_cones(model: Model, at: Point, cache: WarmStart) -> BalancedCones | None:
    return None if (maps := cone_maps(model, at)) is None else BalancedCones(model, *maps)
