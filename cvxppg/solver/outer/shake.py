"""A better minimum for penalties on differences, where the data leave the place of an edge open.

With ρ near γ the iteration jumps between minima. Some jumps gain and some lose, but each is local, so
the result of such a shaking is taken only in the patches where it is lower.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxppg.arrays import Array, count
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.continuation import from_relaxation
from cvxppg.solver.stage.stage import Stage

LOOSE = 0.1  # the tolerance of the stages before the shaking: the patches are compared to second order
DESCENT = 30  # iterations, enough to choose a basin; later, a few entries keep the residuals high for long
MARGINS = (0.6, 1.5)  # of ρ over γ: one at which the iteration jumps, and one at which it calms down
ITERATIONS = 10  # at each of those values of ρ
MOVED = 0.2  # a row belongs to a patch if its variables moved by this share of the penalty's width
MOST_PATCHES = 100  # each costs an evaluation of the whole objective


def shaken(model: Model, start: Point, stage: Stage, levels: tuple[float, ...]) -> Claim:
    """A rough minimum, reached from the convex relaxation's and then shaken."""
    claim = from_relaxation(model, start, replace(stage, limit=DESCENT), levels, LOOSE)
    if claim.kind is not Kind.STATIONARY:
        return claim
    other = claim.point
    for margin in MARGINS:
        options = replace(stage.options, rho=margin * model.g.weak_convexity)
        other = replace(stage, options=options, limit=ITERATIONS).solve(model, other, 0.0).point
    return replace(claim, point=best_of_both(model, claim.point, other))


def best_of_both(model: Model, point: Point, other: Point) -> Point:
    """The first point, with each patch of the other that lowers it."""
    level = _lagrangian(model, point)
    for rows, columns in _patches(model, other.v - point.v):
        v, s = (np.where(columns, *pair) for pair in ((other.v, point.v), (other.s, point.s)))
        z, y = (np.where(rows, *pair) for pair in ((other.z, point.z), (other.y, point.y)))
        if (reached := _lagrangian(model, mixed := Point(v, s, z, y))) < level:
            point, level = mixed, reached
    return point


def _lagrangian(model: Model, point: Point) -> float:
    """Near a minimum its error is of second order, where the objective's is of the first."""
    return model.objective(point) + float(point.y @ (model.rows(point.v) - point.z))


def _patches(model: Model, move: Array) -> Iterator[tuple[Array, Array]]:
    """The rows and the columns of each connected place where much has moved, the largest move first."""
    g, K = model.g, sp.csr_array(model.K.matrix)
    reach = g.gamma * np.sqrt(model.K.squared.apply(move**2))
    moved = np.flatnonzero(reach > MOVED * g.slope)
    links = abs(K[moved])
    labels = connected_components(links.T @ links, directed=False)[1]
    touched = np.bincount(links.indices, minlength=move.size) > 0
    sizes = np.bincount(labels, touched * move**2)
    for label in np.argsort(-sizes)[: min(count(sizes), MOST_PATCHES)]:
        columns = labels == label
        yield model.K.squared.apply(1.0 - columns) == 0, columns
