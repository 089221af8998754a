"""Hands a finished solve back to the CVXPY problem."""

import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from cvxppg.canon import private
from cvxppg.canon.write import Answer
from cvxppg.model import Model, Point
from cvxppg.report.violation import no_feasible_point
from cvxppg.result import Result
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import INACCURATE, INFEASIBLE, UNBOUNDED, USER_LIMIT, Outcome


def header(model: Model) -> list[str]:
    kind = "convex" if model.convex else "nonconvex"
    return [
        f"problem:  {model.S.size} variables, {model.b.size} rows, {kind}",
        f"smooth:   {model.S.name}",
        f"prox:     {model.h.name} on the variables; {model.g.name} on the rows",
    ]


def conclude(
    model: Model, outcome: Outcome, monitor: Monitor, sign: float
) -> tuple[Result, float, Point | None]:
    """The result, the objective at the variables' values, and the point if there is one to store."""
    point, smooth, d2 = outcome.point, outcome.smooth_value, 0.0
    model = model.tangent(point.v)
    rows = model.rows(point.v)
    # Rows that lie just outside a term's domain count as at its edge.
    # A penalty that jumps would charge for their rounding errors.
    on_rows = model.g.value(np.where(np.isinf(model.g.gamma), point.z, rows))
    value = model.h.value(point.v) + (on_rows if np.isfinite(on_rows) else model.g.value(point.z))
    if smooth is None:
        smooth, gradient = model.S.value_and_gradient(point.v)
        d2 = float(np.sum((gradient + point.s + model.K.adjoint(point.y)) ** 2))
    value += smooth
    r, share = rows - point.z, model.team.share(rows.size)
    shifted = r - outcome.parameters.beta * point.y
    value, *squares = model.team.combine((), (value, d2, r @ (share * r), shifted @ (share * shifted)))[1]
    stationarity, feasibility, perturbed = np.sqrt(squares).tolist()
    stationarity = stationarity if outcome.stationarity is None else outcome.stationarity
    x, z, lam = map(np.array, monitor.express(point))
    result = Result(
        status=outcome.status,
        x=x,
        z=z,
        lam=lam,
        iterations=monitor.k,
        stationarity=stationarity,
        feasibility=feasibility,
        akkt_residual=max(stationarity, perturbed),
        kkt_residual=max(stationarity, feasibility),
        history=monitor.history(sign),
        steps=monitor.steps,
        **vars(outcome.parameters),
    )
    return result, float(value), None if outcome.status in (INFEASIBLE, UNBOUNDED) else point


def store(
    problem: cp.Problem,
    answer: Answer,
    result: Result,
    objective: Callable[[], float],
    began: float,
    setup: float,
) -> None:
    """Write values, duals, status and statistics, all or none. `objective` may read the stored values."""
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    by_id = answer.by_id()

    def write() -> None:
        answer.store()
        limit = {INFEASIBLE: np.inf, UNBOUNDED: -np.inf}.get(result.status)
        value = np.float64(sign * (objective() if limit is None else limit) + 0.0)
        stats = {
            "solve_time": time.perf_counter() - began - setup,
            "setup_time": setup,
            "num_iters": result.iterations,
            "solver_specific_stats": result,
        }
        private.store_outcome(problem, result.status, value, by_id, stats)

    try:
        write()
    except KeyboardInterrupt:
        write()  # so that no old value is left beside new ones
        raise


def shortfalls(
    problem: cp.Problem, model: Model, result: Result, monitor: Monitor, outcome: Outcome
) -> list[str]:
    """What to warn of, if the answer falls short."""
    if outcome.unattained:
        return [
            "The minimum is not attained: an unpenalised direction separates the data, so the loss keeps "
            "falling as the coefficients grow, and their size means nothing. MCP and SCAD do not penalise "
            "large coefficients. Add a small ridge term or bounds, or raise the penalty."
        ]
    residuals = f"feasibility {result.feasibility:.1e}, stationarity {result.stationarity:.1e}"
    if result.status == USER_LIMIT:
        if (violated := no_feasible_point(problem, model, outcome.point, monitor.options.eps)) is not None:
            return [
                f"ppgadmm stopped early because {monitor.stopped or 'it could get no closer'}. {violated}"
            ]
        why = monitor.stopped or "it could get no closer to the tolerance"
        return [f"ppgadmm stopped early because {why}. The solution may be inaccurate ({residuals})."]
    if result.status == INACCURATE and outcome.lower is not None:
        return [
            "The point is stationary, but no minimum: the objective is lower just beside it. Algorithm 1 has "
            "no step that leaves such a point. Start elsewhere, or use mode='auto'."
        ]
    if result.status == INACCURATE:
        return [
            f"The solution is inaccurate: it is an ε-AKKT point only, since the perturbation leaves "
            f"Ax + Bz − c = −βλ ({residuals}). Lower beta, or use mode='auto'."
        ]
    return []
