"""`problem.solve(method="ppgadmm")`: options, canonical form, solve, write back."""

import time
import warnings
from contextlib import closing
from contextvars import copy_context
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from cvxppg.atoms.error import ModelError
from cvxppg.canon.canonical import Canonical
from cvxppg.canon.nonconvex import refuse_nonlinear
from cvxppg.canon.scope import LinearisingScope, Scope
from cvxppg.canon.size import out_of_memory
from cvxppg.composite import Composite
from cvxppg.errors import Diverged, Unsupported
from cvxppg.finish import conclude, header, shortfalls, store
from cvxppg.linear import cost
from cvxppg.network.site import NetworkSite
from cvxppg.options import parse_options
from cvxppg.report.plan import described
from cvxppg.report.progress import Progress
from cvxppg.site import Site
from cvxppg.solver.driver import first_plan, solve_model
from cvxppg.solver.limits import within_limits
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.threads import threads_restored
from cvxppg.solver.warm_start import WarmStart

CALLER = 3  # the frame of the user's own call: above `solve` is CVXPY's `Problem.solve`


class Kept(NamedTuple):
    """What lasts from one solve of a problem to the next."""

    canonical: Canonical
    cache: WarmStart


# Held beside the problem and not on it, so that a solved problem still pickles and copies.
_KEPT: "WeakKeyDictionary[cp.Problem, Kept]" = WeakKeyDictionary()


def canonicalize(problem: cp.Problem, blocks: Any = None) -> Composite:
    """The problem in the paper's form, with matrices flattened by columns."""
    canonical = Canonical.of(problem)
    refuse_nonlinear(canonical.pieces, "the paper's form", "auto mode solves this model by linearising it")
    return canonical.split(blocks).composite


def kept(problem: cp.Problem) -> Kept:
    """The state that the next central solve will start from, up to date with the parameters."""
    state = _KEPT[problem] = _take_kept(problem, LinearisingScope())
    return state


def forget(problem: cp.Problem) -> None:
    _KEPT.pop(problem, None)


def solve(problem: cp.Problem, solver: Any = None, **given: Any) -> float:
    for warning in run(problem, given if solver is None else {**given, "solver": solver}):
        warnings.warn(warning, stacklevel=CALLER)
    return problem.value


def run(problem: cp.Problem, given: dict[str, Any]) -> list[str]:
    """Solve with these options, store the answer in the problem, and give what there is to warn of."""
    began = time.perf_counter()
    try:
        # Ctrl-C can cut short the clean-up of a `with` further in. The first two then do it instead.
        with threads_restored(), np.errstate(**np.geterr()), closing(_site_for(given)) as site:
            return copy_context().run(_run, problem, given, site, began)
    except Unsupported as error:
        raise ModelError(f"Cannot solve this model: {error}.") from None
    except MemoryError as error:
        raise out_of_memory(problem) from error
    except Diverged as error:
        raise cp.SolverError(f"ppgadmm diverged: {error}.") from None


def _site_for(given: dict[str, Any]) -> Site:
    central = given.get("agents") is None and given.get("comm") is None
    return Site() if central else NetworkSite(given.get("comm"))


def _run(problem: cp.Problem, given: dict[str, Any], site: Site, began: float) -> list[str]:
    with site.phase():
        options = parse_options(given)
        scope = site.scope(options)
        may_adapt = scope.is_whole and options.mode != "paper"
        cost.time_limit.set(options.time_limit if may_adapt and options.time_limit is not None else np.inf)
        state = _take_kept(problem, scope)
        canonical = state.canonical
        if options.mode == "paper":
            refuse_nonlinear(canonical.pieces, "Algorithm 1", "use mode='auto', which linearises them")
        v, known = canonical.values(options.warm_start)
    blocks, stamp, may_recall = site.join(canonical, options, state.cache.stamp)
    model, cache = blocks.model, state.cache if options.warm_start and may_recall else WarmStart()
    cache.stamp = stamp
    with site.phase():
        if not model.team.any(known.any()):
            cache.rho = None
        setup, progress = time.perf_counter() - began, None
        with np.errstate(all="ignore"):
            plan = first_plan(blocks, v, known, options, cache)
            # Among MPI ranks, all must take part in making the plan that one of them prints.
            steps = described(plan, cache) if model.team.any(options.verbose) else []
        if options.verbose and site.speaks:
            progress = Progress(options, canonical.sign, site.header + header(model), steps)
        monitor = Monitor(options, site.express, began, progress.row if progress else None, model.team)
        with np.errstate(all="ignore"):
            outcome = within_limits(plan, monitor, lambda: solve_model(plan, monitor, cache))
            result, objective, cache.point = conclude(model, outcome, monitor, canonical.sign)
            site.confirm(outcome, options)
            answer = canonical.answer(cache.point)
    with np.errstate(all="ignore"):
        store(problem, answer, result, lambda: site.objective(canonical, objective), began, setup)
    _KEPT[problem] = Kept(canonical, cache)
    if progress is not None:
        progress.close(result, problem.value, setup, problem.solver_stats.solve_time)
    return shortfalls(problem, model, result, monitor, outcome)


def _take_kept(problem: cp.Problem, scope: Scope) -> Kept:
    """The state is out while a solve runs, so one that fails or is interrupted leaves none half changed."""
    state = _KEPT.pop(problem, None)
    if state is None or state.canonical.scope.key != scope.key:
        return Kept(Canonical.of(problem, scope), WarmStart())
    state.canonical.refresh()
    return state
