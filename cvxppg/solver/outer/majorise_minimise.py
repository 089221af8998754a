"""Majorise-minimise: where the direct iteration would cycle or climb, convex majorants take over.

For the penalties here that is reweighted ℓ1. No step of it can raise the objective.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.model import Model, Point
from cvxppg.solver.anderson import OuterAnderson
from cvxppg.solver.judge.rows import is_feasible
from cvxppg.solver.outcome import Claim, Kind, Parameters
from cvxppg.solver.outer.continuation import FIRST_MAJORANT, witnessed
from cvxppg.solver.outer.subproblems import Subproblem, outer_steps
from cvxppg.solver.plan import Plan
from cvxppg.solver.presolve.origin import is_far
from cvxppg.solver.stage.stage import Stage

CLIMB = 1e-2  # a relaxation's solution is only roughly feasible, so an end this share above it is no climb
TIE = 20.0  # times eps: the error in an objective that the judge lets pass, at both ends together
AHEAD = 0.03  # a majorant is solved to this share of the last step's change of slopes
STALLED = 1e-5  # a step that gains less than this share of the objective was solved too roughly to tell
TIGHTER = 0.1  # the factor on the tolerance after such a step, and on the target after a refused claim
# In a row, with no new low of the objective or of the change of slopes: rounding has taken over.
IDLE_STEPS = 10
MANY_STEPS = 20  # after so many, it is worth asking whether a shift makes every majorant look solved
NEARLY_SETTLED = 1e-3  # but not if the slopes have changed by less than this share in a step
LEAST_EPS = 1e-14  # no subproblem can be solved more accurately


def _change(model: Model, true: Point, used: Point) -> float:
    """How far the subgradients of a majorant are from the true ones, as a share of the penalties' slopes."""
    changes = (true.s - used.s, model.h.slope), (true.y - used.y, model.g.slope)
    return max(largest((change / slope)[slope > 0]) for change, slope in changes)


class Majorant:
    """Each majorant has the same constraints and an objective that is nowhere lower, so none can climb."""

    def __init__(
        self,
        model: Model,
        start: Point,
        eps: float,
        first_eps: float,
        has_fallback: bool,
        rough_start: bool = False,
    ) -> None:
        self._has_fallback, self._steps, self.most_steps = has_fallback, 0, np.inf
        self.model, self.point, self._target, self._eps = model, start, eps, first_eps
        if start.has_multipliers and not rough_start:  # a rough solve would spoil a start that is near
            change = _change(model, witnessed(model, start), start)
            self._eps = max(min(first_eps, AHEAD * change), TIGHTER * eps)
        self._linear: list[Array] = []
        self._level, self._anderson = np.inf, OuterAnderson(start.v.size)
        self._ahead: Point | None = None
        self._idle, self._lowest, self._least_change = 0, np.inf, np.inf

    def next_subproblem(self) -> Subproblem | None:
        model, point, at = self.model, self.point, self._ahead or self.point
        self._steps += 1
        creeps = self._steps % MANY_STEPS == 0 and self._least_change > NEARLY_SETTLED
        is_lost = creeps and self._has_fallback and is_far(model, point)
        if self._target < LEAST_EPS or self._idle > IDLE_STEPS or is_lost or self._steps > self.most_steps:
            return None
        (h, on_v), (g, on_z) = model.h.majorant(at.v), model.g.majorant(at.z)
        self._linear = on_v, on_z = [
            np.zeros(size) if linear is None else linear for linear, size in ((on_v, h.size), (on_z, g.size))
        ]
        # With this constant the majorant touches the objective, so the history shows true values.
        offset = model.h.value(at.v) - h.value(at.v) + model.g.value(at.z) - g.value(at.z)
        offset += on_z @ (model.b - at.z) - on_v @ at.v
        linear = model.S.linear + on_v + (model.K.adjoint(on_z) if on_z.any() else 0.0)
        S = replace(
            model.S, linear=linear, constant=model.S.constant + (offset if np.isfinite(offset) else 0.0)
        )
        start = replace(point, s=point.s - on_v, y=point.y - on_z)
        return Subproblem(replace(model, S=S, h=h, g=g), start, self._eps)

    def advance(self, solved: Claim) -> Kind | None:
        if solved.kind is not Kind.STATIONARY:
            self._target = 0.0
            if solved.kind is Kind.UNFINISHED and self._level == np.inf:
                self.point = solved.point
            return solved.kind
        model, (on_v, on_z) = self.model, self._linear
        new = replace(solved.point, s=solved.point.s + on_v, y=solved.point.y + on_z)
        level = model.objective(new)
        if self._ahead is not None:
            self._ahead = None
            self._anderson.landed(gained := level <= self._level + self._eps * AHEAD * abs(level))
            if not gained:
                return None
        self.point = witnessed(model, new)
        change = _change(model, self.point, new)
        settled = max(change, self._eps) <= self._target
        self._target *= TIGHTER if settled else 1.0
        stalled = self._level - level < STALLED * abs(level)
        self._idle = self._idle + 1 if level >= self._lowest and change >= self._least_change else 0
        self._lowest, self._least_change = min(level, self._lowest), min(change, self._least_change)
        eps = max(min(self._eps * (TIGHTER if stalled else 1), AHEAD * change), TIGHTER * self._target)
        if eps < self._eps:  # a rough solve understates both, and would make accurate ones look idle
            self._lowest = self._least_change = np.inf
        self._eps = eps
        # Rough steps still choose the basin, and their moves are mostly noise.
        self._ahead = self._anderson.beyond(self.point) if self._eps < FIRST_MAJORANT else None
        self._level = level
        return Kind.STATIONARY if settled else None


def _level_at_rows(model: Model, point: Point) -> float:
    """A rough point's z has zeros that its rows have not, which would understate the penalties."""
    return model.objective(replace(point, z=model.g.domain().prox(model.rows(point.v), 1.0)))


class Ceiling:
    """The level of a start, above which a descent from it must not end."""

    def __init__(self, model: Model, start: Point, eps: float) -> None:
        self.model, self.v, self.eps = model, start.v, eps
        self._level = _level_at_rows(model, start)

    @cached_property
    def _is_feasible(self) -> bool:
        model, v = self.model, self.v
        if largest(model.h.domain().prox(v, 1.0) - v) > self.eps * largest(v):
            return False
        return not model.g.domain().parts or is_feasible(model, v, self.eps)

    def is_passed(self, claim: Claim, roughly_feasible: bool = False) -> bool:
        if claim.kind not in (Kind.STATIONARY, Kind.UNFINISHED):
            return False
        level_of = Model.objective if claim.kind is Kind.STATIONARY else _level_at_rows
        rise, size = level_of(self.model, claim.point) - self._level, abs(self._level)
        if roughly_feasible and claim.kind is Kind.STATIONARY and rise > CLIMB * size:
            return True
        return rise > TIE * self.eps * size and self._is_feasible


def descend(plan: Plan, stage: Stage, rough: Point | None, start: Point) -> Iterator[Claim]:
    """By the direct iteration, then by rough majorants, then by exact ones, each if the one before climbs.

    `rough` is where a continuation ended, if any.
    """
    model, eps = plan.model, stage.options.eps
    has_majorants = model.relaxed(0.0) is not model
    # With no rows, each step of the iteration descends anyway.
    if not (has_majorants or (model.b.size and plan.linearises_on_failure)):
        yield from stage.claims(model, start, eps)
        return
    ceiling = Ceiling(model, start, eps)
    at_start = Claim(Kind.UNFINISHED, start, stage.cache.parameters or Parameters(1.0, 0.0))
    if not has_majorants:  # sequential convex programming goes on from an unfinished claim
        for claim in stage.claims(model, start, eps):
            yield at_start if ceiling.is_passed(claim) else claim
        return
    if not plan.majorises:
        for claim in stage.claims(model, start, eps, patient=False):
            if claim.badly_scaled and plan.shortcuts:
                yield claim  # majorants would be scaled as badly
                return
            circles = claim.kind is Kind.UNFINISHED and not stage.monitor.stopped
            if circles or ceiling.is_passed(claim, roughly_feasible=start.has_multipliers):
                break
            yield claim
            if claim.kind is Kind.UNFINISHED:
                return
    majorant = Majorant(model, start, eps, FIRST_MAJORANT, plan.shortcuts, start is rough)
    for claim in outer_steps(majorant, stage, at_start):
        if ceiling.is_passed(claim):
            break
        yield claim
    else:
        return
    # Exact steps end higher only by rounding, or if a limit cuts the first one short.
    for claim in outer_steps(Majorant(model, start, eps, TIGHTER * eps, plan.shortcuts), stage, at_start):
        yield at_start if claim.kind is Kind.UNFINISHED and ceiling.is_passed(claim) else claim
