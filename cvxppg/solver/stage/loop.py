"""The main loop of auto mode: iterate, measure, and make a claim when there is one to make."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind, Rewrite
from cvxppg.solver.stage.infeasibility import InfeasibilityDetection
from cvxppg.solver.stage.run import Run
from cvxppg.solver.stage.termination import Termination

RESTARTS = 12  # the most new equilibrations in a stage; each follows a tenfold change of curvature, or more


@dataclass(frozen=True)
class Task:
    """What `Stage.claims` was asked for."""

    model: Model
    start: Point
    eps: float
    patient: bool
    lift: Callable[[Point], Point]
    judged: bool = False  # whether the model was the user's own, so that the claims go to the judge
    search: "Callable[[Task], Iterator[Claim]] | None" = None  # takes the place of the main loop

    def rewritten(self, rewrite: Rewrite) -> "Task":
        start = rewrite.lower(self.start)
        return replace(self, model=rewrite.model, start=start, lift=lambda p: self.lift(rewrite.lift(p)))


def claims_of(task: Task, run_from: Callable[[Point, bool], Run], limit: int | None) -> Iterator[Claim]:
    """`run_from(start, afresh)` sets up the iteration, with a new metric if `afresh`."""
    test = Termination(task.eps, task.patient, task.start)
    for restarts in range(RESTARTS + 1):
        run = run_from(test.latest, restarts > 0)
        detection, stuck = InfeasibilityDetection(run), False
        for found, source in run.checks():
            if test.has_arrived(found, run, source) or (limit and run.iterations >= limit):
                yield Claim(Kind.STATIONARY, run.polished(found.point), run.parameters())
                test.ask_for_more(found, run)
            yield from detection.claims(found, source)
            if (stuck := test.is_stuck(run)) or (restarts < RESTARTS and run.is_stale(found)):
                break
        if run.monitor.stopped or stuck:
            break
    if stuck:
        run.job.cache.rho = None  # where a run has stalled, its ρ is no guide for the next
    yield Claim(Kind.UNFINISHED, test.best, run.parameters(), badly_scaled=test.badly_scaled)
