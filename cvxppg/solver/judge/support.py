"""Spares the judge most of its passes over the data, where a penalty holds most variables at zero."""

from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.smooth import Smooth, Term
from cvxppg.linear.gather import can_gather, gathered
from cvxppg.model import Model, Point
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.kkt import Audit
from cvxppg.solver.judge.subgradients import block_sums
from cvxppg.solver.sizes import excess_at_zero


def is_audited_in_part(model: Model, nonzeros: int) -> bool:
    """Whether the data is large, and this many variables are few."""
    maps = [model.K, *(term.K for term in model.S.terms)]
    large = at.WORTH_GATHERING < sum(K.entries for K in maps) < np.inf
    few = nonzeros <= at.MOSTLY_ZERO * model.S.size
    return large and few and model.h.divisible and all(map(can_gather, maps))


def _support(model: Model, v: Array) -> Array | None:
    """The variables that no kink holds at zero, if the audit is to be of those."""
    if not is_audited_in_part(model, 0):
        return None
    kept = (v != 0) | (model.h.slope == 0)
    index = np.flatnonzero(kept if model.h.blocks() is None else block_sums(model.h, kept) > 0)
    return index if is_audited_in_part(model, index.size) else None


@dataclass
class Passed:
    """An audit that holds. If it was of some variables only, `index` gives them, and the rest is of all."""

    audit: Audit
    point: Point
    d: Array
    smooth_value: float
    index: Array | None = None


def _passed(found: Audit) -> Passed | None:
    return Passed(found, found.point, found.d, found.smooth_value) if found.passes() else None


def _without_noise(found: Audit) -> Passed | None:
    """At an exact fit, the multipliers of the constraints are noise, and zero is what they stand for."""
    model, point = found.model, found.point
    is_exact = found.objective <= at.LEAST_ERROR * found.negligible
    if not (is_exact and model.team.any(point.has_multipliers)):
        return None
    idle = replace(point, s=point.s * (model.h.slope > 0), y=point.y * (model.g.slope > 0))
    return _passed(Audit(model, idle, found.eps))


def audit(model: Model, point: Point, eps: float) -> Passed | None:
    """The audit of a point that passes it; None if it fails.

    The subgradients of the variables left out are not taken from the claim. Each is the one nearest to
    what stationarity asks, and the result's `point` has them.
    """
    if (index := _support(model, point.v)) is None:
        return _passed(whole := Audit(model, point, eps)) or _without_noise(whole)
    S, h = model.S, model.h.take(index)
    terms = [Term(term.f, gathered(term.K, index), term.b) for term in S.terms]
    of_the_rest = model.h.value(point.v) - h.value(point.v[index])
    smooth = Smooth(S.linear[index], S.constant + of_the_rest, terms)
    small = Model(smooth, h, gathered(model.K, index), model.b, model.g)
    found = Audit(small, replace(point, v=point.v[index], s=point.s[index]), eps)
    if not found.passes():
        return None
    pull = -S.linear - model.K.adjoint(point.y) if point.y.size else -S.linear
    for term, each in zip(S.terms, found.terms):
        term.K.add_adjoint(-each.slope, pull)
    d = -excess_at_zero(model.h, pull)
    s = pull + d
    d[index], s[index] = found.d, point.s[index]
    passed = Passed(found, replace(point, s=s), d, found.smooth_value - of_the_rest, index)
    beyond = np.abs(d) > eps * model.h.slope
    beyond[index] = False
    if not beyond.any():
        return passed
    # Their own slope is the least allowance of these columns, and the whole audit may grant a little more.
    if (np.abs(d[beyond]) > np.sqrt(eps) * model.h.slope[beyond]).any():
        return None
    return _passed(Audit(model, passed.point, eps))
