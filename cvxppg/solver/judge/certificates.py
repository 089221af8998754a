"""Proofs that a model is infeasible or unbounded. Each must hold everywhere, not only near some point."""

from collections.abc import Iterator

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.nonconvex_sets import Count
from cvxppg.functions.power import Power
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.radial import Radial
from cvxppg.functions.second_order import Rotated, SecondOrder
from cvxppg.functions.semidefinite import Semidefinite
from cvxppg.functions.separable import Box
from cvxppg.functions.stacked import Stacked
from cvxppg.model import Model, Point
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.rows import row_terms
from cvxppg.solver.judge.units import Units
from cvxppg.team import Team

CONES = (SecondOrder, Rotated, Exponential, Power, Semidefinite)


def bounds_cross(model: Model) -> bool:
    boxes = [box for piece in (model.h, model.g) for _, box in piece.domain().parts if isinstance(box, Box)]
    crossed = (np.any(box.lower - box.upper > at.SUMMED_ROUNDING * np.abs(box.upper)) for box in boxes)
    return model.team.any(any(crossed))


def _trimmed(values: Array, scaled: Array, team: Team, cuts: tuple[float, ...]) -> Iterator[Array]:
    """The vector without its small entries, for a few meanings of small.

    A true certificate still holds once its noise is cut off. A false one, from a chain of growing terms
    or a point far out in a cone, has tiny entries that matter, and breaks wherever it is cut.
    """
    top = team.max(largest(scaled))
    return (np.where(np.abs(scaled) > cut * top, values, 0.0) for cut in (*cuts, 0.0))


def _has_its_diagonal(cone: ProxFunction, u: Array) -> bool:
    """A semidefinite matrix is zero in a row whose diagonal entry is, however small the others are."""
    if not isinstance(cone, Semidefinite):
        return True
    matrices = u.reshape(cone.count, cone.n, cone.n)
    return not (matrices + matrices.swapaxes(1, 2))[matrices.diagonal(0, 1, 2) == 0].any()


def _supported(piece: Stacked, y: Array, far: Array) -> tuple[Array, Array]:
    """The nearest direction to y in which the piece's domain is bounded, and its furthest point there."""
    normal, furthest = np.zeros(y.size), np.zeros(y.size)
    for index, region in piece.domain().parts:
        own = y[index]
        if isinstance(region, Box):
            end = np.where(own > 0, region.upper, region.lower)
            normal[index], furthest[index] = (np.where(np.isfinite(end), a, 0.0) for a in (own, end))
        elif isinstance(region, CONES):
            normal[index] = (own - region.project(own)) * _has_its_diagonal(region, own)
        elif region.convex_domain and own.any():
            normal[index] = own
            furthest[index] = region.prox(own * (largest(far[index]) / _least_block(region, own)), 1.0)
    return normal, furthest


def _least_block(region: ProxFunction, y: Array) -> float:
    labels = region.blocks()
    sums = np.abs(y) if labels is None else np.bincount(labels, np.abs(y))
    return float(sums[sums > 0].min())


def separates(model: Model, farkas: Array, units: Units) -> bool:
    """Farkas: if Kᵀy + s = 0, then ⟨y, Kv + b − z⟩ + ⟨s, v − v'⟩ is the same for every v.

    It is zero at a feasible point, so there is none if it is positive for all z and v' in their sets.
    """
    team, share, extent = model.team, model.team.share(farkas.size), units.extent or 1.0
    for cut in _trimmed(farkas, farkas * units.rows, team, at.CUTS):
        y, z = _supported(model.g, cut, at.FAR * extent * units.rows)
        pull = -model.K.adjoint(y)
        terms = np.sqrt(model.K.squared.adjoint(y * y))
        s, v = _supported(
            model.h, pull * (np.abs(pull) > at.CANCELS * terms), at.FAR * extent * units.columns
        )
        left = np.abs(s - pull)
        parts = np.concatenate([share * y * model.b, -share * y * z, -s * v])
        doubt = at.REACH * extent * (left @ units.columns) + at.SUMMED_ROUNDING * np.abs(parts).sum()
        if team.sum(parts.sum() - doubt) > 0 and team.all((left <= at.CANCELS * terms).all()):
            return True
    return False


def _recedes(piece: Stacked, origin: Array, direction: Array, terms: Array, gain: Array) -> bool:
    """Whether the piece's domain holds the ray, to a share of each entry's own terms.

    A cone must also hold it to a share of the `gain`, or a level ray would pass with a slight tilt.
    """
    for index, region in piece.domain().parts:
        own, nearest = direction[index], np.zeros(index.size)
        if isinstance(region, Box):
            nearest = np.where(np.isfinite(np.where(own > 0, region.upper, region.lower)), 0.0, own)
        elif isinstance(region, CONES):
            nearest = region.project(own) * _has_its_diagonal(region, own)
            if (np.abs(own - nearest) > at.OUTSIDE * gain[index]).any():
                return False
        elif isinstance(region.inner if isinstance(region, Radial) else region, Count):
            used = np.abs(origin[index]) + np.abs(own)
            nearest = own * np.array_equal(region.prox(used, 1.0) != 0, used != 0)
        if not (np.abs(own - nearest) <= at.CANCELS * terms[index]).all():
            return False
    return True


def _falls(model: Model, origin: Array, ray: Array, far: float) -> bool:
    """Whether the objective falls stride after stride along the ray, and not only through its noise."""
    inside_h, inside_g, values = model.h.domain(), model.g.domain(), []
    for distance in far * at.STRIDE ** np.arange(2.0 - at.STRIDES, 2):
        v = inside_h.prox(origin + distance * ray, 1.0)
        z = inside_g.prox(model.rows(v), 1.0)
        values.append(model.objective(Point(v, v, z, z)))
        if values[-1] == -np.inf:
            return True
        if len(values) > 1 and not values[-1] < values[-2]:
            return False
    falls = -np.diff(values)
    steep = falls[-1] > at.STEEP * model.team.sum(float(np.abs(model.S.linear) @ np.abs(v)))
    return bool(
        (falls[1:] >= at.STEADY * falls[:-1]).all() and (steep or falls[-1] < at.LOGARITHMIC * falls[0])
    )


def descends_for_ever(model: Model, origin: Array, direction: Array, units: Units) -> bool:
    """Whether the objective falls without end along a ray that keeps to the constraints."""
    team, scaled = model.team, direction / units.columns
    size, start = team.combine((largest(scaled), largest(origin / units.columns)), ())[0]
    if not 0 < size < np.inf:
        return False
    # A start and data that are tiny must not hide where a term that is no quadratic turns upwards.
    moves = [largest(term.K.apply(direction / size)) for term in model.S.terms if not term.f.convex]
    start = team.max(max([start, *(1 / move for move in moves if move > 0 and not model.S.quadratic)]))
    far, rows = at.FAR * (max(start, units.extent) or 1.0), model.rows(origin)
    for ray in _trimmed(direction / size, scaled, team, (at.MOVING, *at.CUTS)):
        fall, cost = -team.sum(float(model.S.linear @ ray)), team.max(largest(model.S.linear * units.columns))
        gain = fall / cost if fall > 0 else np.inf  # how far the ray goes down the linear term
        on_rows = _recedes(model.g, rows, model.K.apply(ray), row_terms(model, ray), gain * units.rows)
        inside = on_rows and _recedes(model.h, origin, ray, np.abs(ray), gain * units.columns)
        if team.all(inside) and _falls(model, origin, ray, far):
            return True
    return False
