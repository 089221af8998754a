"""Carries out a plan's search."""

from collections.abc import Iterator
from functools import partial

from cvxppg.arrays import count
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.continuation import FIRST_MAJORANT, from_relaxation
from cvxppg.solver.outer.exchange import exchanged
from cvxppg.solver.outer.graduated import graduated, has_few_zeros
from cvxppg.solver.outer.majorise_minimise import descend
from cvxppg.solver.outer.nonlinear import as_nonlinear, or_by_linearising
from cvxppg.solver.outer.restarts import over_kinks, with_restarts
from cvxppg.solver.outer.shake import shaken
from cvxppg.solver.outer.supports.search import exactly, search_sets
from cvxppg.solver.plan import LEVELS, Plan, Search
from cvxppg.solver.stage.stage import Stage

# With this share of its variables nonzero, a relaxation gives no working set, but later stages may.
DENSE = 0.4


def search(model: Model, start: Point, cold: bool, stage: Stage) -> Iterator[Claim]:
    """Claims for the judge. A `cold` start is only a default, which the user did not ask for."""
    match stage.plan(model, start, cold).search:
        case Search.NEWTON | Search.SEQUENTIAL_CONVEX:
            return exactly(model, as_nonlinear(model, start, cold, stage, search))
        case Search.SUPPORTS | Search.ENVELOPES:
            return search_sets(model, start, cold, stage, _descent)
    return _descent(model, start, cold, stage)


def _descent(model: Model, start: Point, cold: bool, stage: Stage) -> Iterator[Claim]:
    if (plan := stage.plan(model, start, cold)).linearises_on_failure:
        return or_by_linearising(plan, stage, _by_iterating)
    return _by_iterating(model, start, cold, stage)


def _by_iterating(model: Model, start: Point, cold: bool, stage: Stage) -> Iterator[Claim]:
    plan = stage.plan(model, start, cold)
    if plan.search is Search.CONVEX:
        return stage.claims(model, start, stage.options.eps)
    if not plan.presolves_once:
        return _to_local_minimum(plan, stage, plan.levels)
    return _on_working_set(plan, stage) if plan.working_set else _on_presolved(plan, start, stage, LEVELS)


def _on_working_set(plan: Plan, stage: Stage) -> Iterator[Claim]:
    """The convex relaxation finds the working set, and all the rest of the search happens on that."""
    start, levels = plan.start, LEVELS[1:]
    if plan.cold and plan.model.relaxed(0.0) is not plan.model:
        relaxed = from_relaxation(plan.model, start, stage, LEVELS[:1])
        if relaxed.kind is Kind.STATIONARY and count(relaxed.point.v) > DENSE * start.v.size:
            relaxed, levels = from_relaxation(plan.model, relaxed.point, stage, levels), ()
        if relaxed.kind in (Kind.SEPARATED, Kind.RAY) or stage.monitor.stopped:
            yield relaxed
        start = relaxed.point
    yield from _on_presolved(plan, start, stage, levels)


def _on_presolved(plan: Plan, start: Point, stage: Stage, levels: tuple[float, ...]) -> Iterator[Claim]:
    """Of the stages of the continuation, those at `levels` are still to come."""
    left = iter([levels])  # only the search on the first working set takes them

    def inner(model: Model, at: Point, cold: bool, within: Stage) -> Iterator[Claim]:
        small, allowed = within.plan(model, at, cold), next(left, ())
        wanted = tuple(t for t in small.levels if t in allowed or (allowed and t == 1))
        return _to_local_minimum(small, within, wanted)

    return stage.searched(plan.model, start, plan.cold, inner)


def _to_local_minimum(plan: Plan, stage: Stage, levels: tuple[float, ...]) -> Iterator[Claim]:
    model, start = plan.model, plan.start
    if levels:
        if plan.shakes:
            relaxed = shaken(model, start, stage, levels)
        elif plan.starts_from_relaxation:
            relaxed = from_relaxation(model, start, stage, levels, FIRST_MAJORANT)
            if relaxed.kind is Kind.STATIONARY and has_few_zeros(model, relaxed.point):
                relaxed = graduated(model, relaxed, stage)
        else:
            relaxed = from_relaxation(model, start, stage, levels)
        # The relaxation has the same constraints, and an objective that is nowhere lower.
        if relaxed.kind in (Kind.SEPARATED, Kind.RAY) or stage.monitor.stopped:
            yield relaxed
        start = relaxed.point
    if not plan.central:
        yield from stage.claims(model, start, stage.options.eps)
        return
    descent = partial(descend, plan, stage, start if levels else None)
    if plan.exchanges:
        yield from with_restarts(
            model, start, descent, stage.monitor, partial(exchanged, relaxed=plan.start.v)
        )
    elif plan.crosses_kinks:
        yield from with_restarts(
            model, start, descent, stage.monitor, partial(over_kinks, eps=stage.options.eps)
        )
    else:
        yield from descent(start)
