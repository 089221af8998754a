"""Who takes a nonlinear model: Newton's method, and sequential convex programming where that has no answer.

A nonconvex smooth objective needs neither, but may need their damping and their starts.
"""

from collections.abc import Iterator

from cvxppg.errors import Diverged
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.multistart import SAME
from cvxppg.solver.outer.newton_starts import NewtonStarts
from cvxppg.solver.outer.sequential_convex.search import SequentialConvex
from cvxppg.solver.outer.sequential_convex.starts import taped
from cvxppg.solver.plan import Plan
from cvxppg.solver.stage.stage import Search, Stage


def as_nonlinear(model: Model, start: Point, cold: bool, stage: Stage, plain: Search) -> Iterator[Claim]:
    """`plain` is the search for models with no nonlinear part."""
    claim = None
    if (program := stage.plan(model, start, cold).program) is not None:
        for claim in NewtonStarts(program, start, stage).claims(cold):
            yield claim
    if claim is None:
        yield from SequentialConvex(model if model.nonlinear else taped(model), start, stage, plain).claims(
            cold
        )


def or_by_linearising(plan: Plan, stage: Stage, plain: Search) -> Iterator[Claim]:
    """The claims of `plain`, after any lower minimum. If it diverges or gives up, linearising takes over."""
    model, start, cold = plan.model, plan.start, plan.cold
    program = plan.program if plan.takes_more_starts else None
    try:
        for claim in plain(model, start, cold, stage):
            if claim.kind is Kind.UNFINISHED and not stage.monitor.stopped:
                start, cold = (start, cold) if program else (claim.point, False)
                break
            if claim.kind is Kind.STATIONARY and program is not None:
                level = model.objective(claim.point)
                others = NewtonStarts(program, start, stage).claims(cold, level - SAME * abs(level))
                program = None  # the other starts are taken once
                yield from (other for other in others if other.kind is Kind.STATIONARY)
            yield claim
        else:
            return
    except Diverged:
        stage.cache.rho = None
    yield from as_nonlinear(model, start, cold, stage, plain)
