"""A local minimum may have a lower one just across a kink. The descent starts again from there."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from cvxppg.model import Model, Point
from cvxppg.solver.judge.descent import way_down
from cvxppg.solver.judge.kkt import Audit
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Claim, Kind

GAIN = 1e-6  # the share of the objective that a restart must gain
MOST_RESTARTS = 50  # a factorisation may need one for each unit of its rank


def over_kinks(model: Model, point: Point, eps: float) -> Point | None:
    """Under an ℓ1 penalty the zero of U @ V is a local minimum, but a long enough step leaves it."""
    on_kinks = (model.h.slope * (point.v == 0)).any() or (model.g.slope * (point.z == 0)).any()
    return way_down(model, Audit(model, point, eps), over_kinks=True) if on_kinks else None


def _is_lower(model: Model, new: float, old: float) -> bool:
    return new < old == np.inf or new < old - GAIN * min(abs(old), abs(old - model.S.constant))


def with_restarts(
    model: Model,
    start: Point,
    descend: Callable[[Point], Iterator[Claim]],
    monitor: Monitor,
    jump: Callable[[Model, Point], Point | None],
) -> Iterator[Claim]:
    """The claims of `descend`, which starts again wherever `jump` takes a stationary point."""
    claims, restarts, examined = descend(start), 0, np.inf
    while (claim := next(claims, None)) is not None:
        level = model.objective(claim.point) if claim.kind is Kind.STATIONARY else examined
        is_new = _is_lower(model, level, examined) or _is_lower(model, examined, level)
        if claim.kind is Kind.STATIONARY and is_new and restarts < MOST_RESTARTS:
            examined = level
            if (other := jump(model, claim.point)) is not None:
                first = next(others := descend(other))
                if first.kind is Kind.RAY or _is_lower(model, model.objective(first.point), level):
                    claims, restarts = chain([first], others), restarts + 1
                    continue
                if first.kind is Kind.UNFINISHED and not monitor.stopped and not model.S.convex:
                    yield first  # a safer search may go on from there
                if monitor.stopped:
                    claim = replace(claim, kind=Kind.UNFINISHED)
        yield claim
