"""The one place where a claim becomes a status."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxppg.linear.maps import scatter
from cvxppg.model import Model, Point
from cvxppg.solver.judge import certificates
from cvxppg.solver.judge.descent import way_down
from cvxppg.solver.judge.kkt import Audit
from cvxppg.solver.judge.rows import is_feasible
from cvxppg.solver.judge.separation import escape, levels_off, may_separate
from cvxppg.solver.judge.support import Passed, audit
from cvxppg.solver.judge.units import Units
from cvxppg.solver.outcome import INACCURATE, INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Claim, Kind, Outcome


def _beside(model: Model, found: Passed) -> Point | None:
    """A lower point beside the one that passed."""
    point, index = found.point, found.index
    if index is None:
        return way_down(model, found.audit)
    if model.nonlinear is not None:
        return way_down(model, Audit(model.tangent(point.v, point.y), point, found.audit.eps))
    lower = way_down(found.audit.model, found.audit)
    return lower and replace(point, v=scatter(index, lower.v, point.v.size), z=lower.z)


def _stationary(model: Model, claim: Claim, eps: float) -> Outcome | None:
    point, team = claim.point, model.team
    if escape(model, point) is not None:
        return Outcome(USER_LIMIT, point, claim.parameters, unattained=True)
    if (found := audit(model.tangent(point.v, point.y), point, eps)) is None:
        return None
    if not model.convex and team.holds_whole_model and (lower := _beside(model, found)) is not None:
        return Outcome(USER_LIMIT, point, claim.parameters, lower=lower)
    stationarity = float(np.sqrt(team.sum(float(found.d @ found.d))))
    return Outcome(OPTIMAL, found.point, claim.parameters, stationarity, found.smooth_value)


def _separated(model: Model, claim: Claim, eps: float) -> Outcome | None:
    model = model.affine_part()
    holds = certificates.bounds_cross(model) or (
        claim.farkas is not None and certificates.separates(model, claim.farkas, Units(model, claim.point.v))
    )
    return Outcome(INFEASIBLE, claim.point, claim.parameters) if holds else None


def _ray(model: Model, claim: Claim, eps: float) -> Outcome | None:
    assert claim.ray is not None
    if model.nonlinear is not None and not model.nonlinear.concave:
        return None  # only the tangent of a concave part bounds it everywhere
    if may_separate(model, claim.point.v) and levels_off(model, claim.point, claim.ray):
        return Outcome(USER_LIMIT, claim.point, claim.parameters, unattained=True)
    v = claim.point.v
    model = model.tangent(v)
    units = Units(model, v)
    holds = is_feasible(model, v, eps, units) and certificates.descends_for_ever(model, v, claim.ray, units)
    return Outcome(UNBOUNDED, claim.point, claim.parameters) if holds else None


_RULES: dict[Kind, Callable[[Model, Claim, float], Outcome | None]] = {
    Kind.STATIONARY: _stationary,
    Kind.SEPARATED: _separated,
    Kind.RAY: _ray,
    # The paper's ε-AKKT point is its own definition, and the status says that it falls short.
    Kind.PERTURBED: lambda model, claim, eps: Outcome(INACCURATE, claim.point, claim.parameters),
    Kind.UNFINISHED: lambda model, claim, eps: None,
}


def judge(model: Model, claim: Claim, eps: float) -> Outcome | None:
    """The outcome if the claim holds on this model, which is the user's own; else None."""
    return _RULES[claim.kind](model, claim, eps)
