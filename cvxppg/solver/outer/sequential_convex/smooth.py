"""A nonconvex smooth objective needs no linearising, but may need that method's damping and starts."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxppg.errors import Diverged
from cvxppg.functions.tape import Argument, Tape
from cvxppg.linear.maps import zeros
from cvxppg.model import Model, Nonlinear, Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.multistart import SAME
from cvxppg.solver.outer.sequential_convex.search import SequentialConvex
from cvxppg.solver.plan import Plan
from cvxppg.solver.stage.stage import Search, Stage


def taped(model: Model) -> Model:
    """The model with a nonlinear part that is empty."""
    none = np.zeros(0, np.intp)
    empty = Tape(model.S.size, [], Argument(none, zeros(1, 0), np.zeros(1)))
    return replace(model, nonlinear=Nonlinear(empty, model.K, False, none, empty))


def _by_linearising(model: Model, start: Point, cold: bool, stage: Stage, plain: Search) -> Iterator[Claim]:
    return SequentialConvex(taped(model), start, stage, plain).claims(cold)


def or_by_linearising(plan: Plan, stage: Stage, plain: Search) -> Iterator[Claim]:
    """The claims of `plain`, after any lower corner. If it diverges or gives up, linearising takes over."""
    model, start, cold, look_further = plan.model, plan.start, plan.cold, plan.tries_corners
    try:
        for claim in plain(model, start, cold, stage):
            if claim.kind is Kind.UNFINISHED and not stage.monitor.stopped:
                start, cold = claim.point, False
                break
            if claim.kind is Kind.STATIONARY and look_further:
                look_further, level = False, model.objective(claim.point)
                with suppress(Diverged):
                    other = next(_by_linearising(model, start, cold, stage, plain))
                    if other.kind is Kind.STATIONARY and model.objective(other.point) < level - SAME * abs(
                        level
                    ):
                        yield other
            yield claim
        else:
            return
    except Diverged:
        stage.cache.rho = None
    yield from _by_linearising(model, start, cold, stage, plain)
