"""One solve: search by the plan, ask the judge, and if it accepts no claim, fall back on a safer plan."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.errors import Diverged, OutOfTime, Unsupported
from cvxppg.model import Model, Point
from cvxppg.options import Options
from cvxppg.solver import sizes
from cvxppg.solver.judge.certificates import bounds_cross
from cvxppg.solver.judge.verdict import judge
from cvxppg.solver.monitor import Budget, CallbackFailed, Monitor
from cvxppg.solver.outcome import (
    INACCURATE,
    OPTIMAL,
    UNBOUNDED,
    USER_LIMIT,
    Claim,
    Kind,
    Outcome,
    Parameters,
    Rewrite,
)
from cvxppg.solver.outer.constraint_generation import with_constraint_generation
from cvxppg.solver.outer.multistart import Multistart
from cvxppg.solver.outer.search import search
from cvxppg.solver.outer.starts import first_start, random_start
from cvxppg.solver.plan import Plan, Search
from cvxppg.solver.ppg.paper import PaperRun, judged_at
from cvxppg.solver.presolve.middle import nearer_start
from cvxppg.solver.stage.stage import Stage
from cvxppg.solver.threads import threads_for
from cvxppg.solver.warm_start import WarmStart
from cvxppg.splitting import BlockSplit

PREFERRED = (UNBOUNDED, OPTIMAL, INACCURATE, USER_LIMIT)  # among starts, before their objectives
FALLBACKS = 10  # each starts from the last one's point, and so can gain as many digits as a first solve
MOST_ESCAPES = 50  # from saddles; a factorisation may need one for each unit of its rank
GENTLE = 1e-3  # a way down that gains less than this share of the objective may be on a flat slope
TIGHTER, TIGHTEST = 0.03, 1e-11  # the factor on the search's tolerance after each such way, and its end
FEWEST_STEPS = 1000  # for a tighter tolerance, which may be out of reach; or as many as were taken so far
WOUND_UP = 1e3  # multipliers this many times the objective's slopes mostly cancel each other


def first_plan(blocks: BlockSplit, v: Array, known: Array, options: Options, cache: WarmStart) -> Plan:
    """`v` holds the starting values, in the entries that are `known`."""
    model, paper = blocks.model, options.mode == "paper"
    if not paper:
        v, known = cache.without_stale(model, v, known)
    cold = not model.team.any(known.any())
    if bounds_cross(model):
        return Plan(blocks, model.start(v), options, cold)
    start = first_start(model, v, known, cache.point, np.random.default_rng(options.seed), paper)
    return Plan(blocks, start, options, cold)


def solve_model(plan: Plan, monitor: Monitor, cache: WarmStart) -> Outcome:
    """The best outcome over the starts."""
    model, options = plan.model, plan.options
    if bounds_cross(model):
        parameters = Parameters(options.rho or 1.0, options.beta or 0.0)
        return _first_accepted(model, iter([Claim(Kind.SEPARATED, plan.start, parameters)]), options.eps)
    if (rewrite := plan.standardised) is None:
        return _best_of_starts(plan, monitor, cache)
    outcome = _best_of_starts(rewritten(plan, rewrite), Budget(monitor, np.inf, rewrite.lift), WarmStart())
    return replace(outcome, point=rewrite.lift(outcome.point), stationarity=None, smooth_value=None)


def rewritten(plan: Plan, rewrite: Rewrite) -> Plan:
    """The plan in other variables. A cold start is at their origin."""
    model, start = rewrite.model, rewrite.lower(plan.start)
    if plan.cold:
        zero, rng = np.zeros(start.v.size), np.random.default_rng(plan.options.seed)
        with suppress(Unsupported):
            start = first_start(model, zero, zero != 0, None, rng, False)
    return replace(plan, blocks=replace(plan.blocks, model=model), start=start)


def _best_of_starts(plan: Plan, monitor: Monitor, cache: WarmStart) -> Outcome:
    model, options, best = plan.model, plan.options, _solved(plan, monitor, cache)
    # Sequential convex programming draws its own starts.
    if model.convex or model.nonlinear or options.starts == 1:
        return best
    starts = Multistart[Outcome](monitor, options.starts, options.starts)
    rng = np.random.default_rng(options.seed)
    starts.add(best, *_rank(model, best))
    while starts.best.status in (OPTIMAL, INACCURATE, USER_LIMIT) and starts.wants_more():
        cache.rho, start = None, random_start(model, starts.best.point.v, rng)
        try:
            other = _solved(replace(plan, start=start, cold=False), monitor, cache)
            starts.add(other, *_rank(model, other))
        except Diverged:
            starts.add(best, np.inf, np.inf)
        except OutOfTime:
            monitor.look_at_clock()
    return starts.best


def _solved(plan: Plan, monitor: Monitor, cache: WarmStart) -> Outcome:
    with threads_for(plan.model):
        if plan.search is not Search.PAPER:
            return _with_fallbacks(plan, monitor, cache)
        run = PaperRun(plan.blocks, plan.start, plan.options, monitor)
        outcome = _first_accepted(plan.model, run.claims(), judged_at(plan.options.eps))
        # Algorithm 1 promises a stationary point only, and has no step that leaves one.
        return run.reported(replace(outcome, status=INACCURATE) if outcome.lower else outcome)


def _past_saddles(start: Point, cold: bool, stage: Stage) -> Outcome:
    """Where the judge shows a lower point beside a claim, the search starts again from that."""
    model, eps, first = stage.blocks.model, stage.options.eps, stage
    for _ in range(MOST_ESCAPES):
        outcome = _first_accepted(model, with_constraint_generation(start, cold, stage, search), eps)
        if outcome.lower is None:
            return outcome
        start, cold, level = outcome.lower, False, model.objective(outcome.point)
        # On a gentle slope the search would stop again at once, unless it is asked for more.
        if level - model.objective(start) < GENTLE * abs(level - model.S.constant):
            tighter = max(TIGHTER * stage.options.eps, min(eps, TIGHTEST))
            stage = first.budgeted(max(first.monitor.k, FEWEST_STEPS), tighter)
        else:
            stage = first
        if first.monitor.stopped:
            break
    return replace(outcome, point=start)


def _with_fallbacks(plan: Plan, monitor: Monitor, cache: WarmStart) -> Outcome:
    model, options, start, cold = plan.model, plan.options, plan.start, plan.cold
    for attempt in range(1 + FALLBACKS):
        stage = Stage(plan.blocks, options, monitor, cache, fallback=attempt > 0)
        outcome = _past_saddles(start, cold, stage)
        if outcome.status != USER_LIMIT or outcome.unattained:
            return outcome
        if monitor.stopped or outcome.lower:
            break
        # The start of a nonconvex search chooses its minimum, so one that the user gave is not replaced.
        may_move = plan.central and not attempt and (cold or model.convex)
        start = nearer_start(model, outcome.point) if may_move else outcome.point
        cold, cache = cold and start is not outcome.point, WarmStart()
        # Multipliers from a failed search may take longer to undo than to find again.
        if plan.central and (attempt % 2 or _is_wound_up(model, start)):
            start = replace(start, s=np.zeros(start.s.size), y=np.zeros(start.y.size))
    return outcome


def _is_wound_up(model: Model, at: Point) -> bool:
    model = model.tangent(at.v)
    roots, squared = np.sqrt(sizes.column_weights(model, sizes.curvature(model.S, at.v))), model.K.squared
    own = np.abs(model.S.gradient(at.v)) + model.h.slope + np.sqrt(squared.adjoint(model.g.slope**2))
    return largest(np.sqrt(squared.adjoint(at.y**2)) / roots) > WOUND_UP * largest(own / roots)


def _first_accepted(model: Model, claims: Iterator[Claim], eps: float) -> Outcome:
    """A search makes at least one claim, and its last is its best point."""
    try:
        for claim in claims:
            if (outcome := judge(model, claim, eps)) is not None:
                return outcome
    except np.linalg.LinAlgError as error:
        raise Diverged(f"the iterates are no longer finite ({error}); check the scale of the data") from error
    except CallbackFailed as carrier:
        raise carrier.args[0] from carrier.args[0].__cause__
    return Outcome(USER_LIMIT, claim.point, claim.parameters)


def _rank(model: Model, outcome: Outcome) -> tuple[int, float]:
    place = PREFERRED.index(outcome.status) if outcome.status in PREFERRED else len(PREFERRED)
    return place, model.objective(outcome.point)
