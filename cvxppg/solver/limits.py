"""A solve that ends at a limit gives the best point that it has seen, feasible before infeasible."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

from cvxppg.errors import Diverged, OutOfTime, Unsupported
from cvxppg.functions.custom import interrupted_at
from cvxppg.model import Model, Point
from cvxppg.solver.judge.rows import is_feasible
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import USER_LIMIT, Outcome, Parameters
from cvxppg.solver.outer.continuation import witnessed
from cvxppg.solver.outer.supports.exact import made_exact
from cvxppg.solver.parts import parts_of
from cvxppg.solver.plan import Plan, Search
from cvxppg.solver.seen import USABLE, Measured, Seen, measured

HALVINGS = 30  # of the way that is left to a lower point; after these, that point is as good as feasible
TIE = 1e-9  # a point must be lower by this share to replace the search's own, which has the better duals


def is_usable(model: Model, point: Point, eps: float) -> bool:
    """Whether the judge finds the constraints met, at a tolerance no tighter than `USABLE`."""
    return is_feasible(model.tangent(point.v), point.v, max(eps, USABLE))


def within_limits(plan: Plan, monitor: Monitor, solve: Callable[[], Outcome]) -> Outcome:
    """The outcome of `solve`. What fails once a limit is reached is put down to the limit."""
    if plan.search is Search.PAPER:
        return solve()
    model, options = plan.model, plan.options
    seen = monitor.seen = Seen(model)
    seen.add(plan.start)
    is_alone = model.team.processes == 1  # one MPI rank cannot leave a step without the others
    try:
        with interrupted_at(monitor.deadline if is_alone else None):
            outcome = solve()
    except (Diverged, OutOfTime, Unsupported):
        monitor.look_at_clock()
        if not (is_alone and monitor.stopped):
            raise
        outcome = Outcome(USER_LIMIT, plan.start, Parameters(options.rho or 1.0, options.beta or 0.0))
    if outcome.status != USER_LIMIT or outcome.unattained:
        return outcome
    seen.add(outcome.point)
    own, front = measured(model, outcome.point), seen.front()
    best = _best(model, front, options.eps) if front else own
    if own.violation <= best.violation and own.objective <= best.objective + TIE * abs(best.objective):
        best = own
    point = made_exact(model, parts_of(model), best.point)[0] if plan.central else best.point
    return replace(outcome, point=witnessed(model, point))


def _best(model: Model, front: list[Measured], eps: float) -> Measured:
    """The feasible point with the least objective; if there is none, the one with the least violation."""

    def fails(at: Measured) -> bool:
        return at.violation > 0 and not is_usable(model, at.point, eps)

    if fails(front[0]):
        return front[0]
    feasible = bisect_left(front, True, 1, key=fails)
    best = front[feasible - 1]
    if feasible == len(front):
        return best
    # An iteration nears the constraints from outside, so its start may be the only feasible point that it
    # has seen. Most of the way from there to a lower point may be feasible too.
    lower = front[feasible].point

    def on_the_way(halvings: int) -> Measured:
        return measured(model, replace(lower, v=lower.v + (best.point.v - lower.v) / 2**halvings))

    halvings = bisect_left(range(HALVINGS), True, 1, key=lambda number: fails(on_the_way(number))) - 1
    between = on_the_way(halvings)
    return between if halvings and between.objective < best.objective else best
