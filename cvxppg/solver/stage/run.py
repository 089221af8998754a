"""The engines' steps on one model, counted and recorded, as a stream of checks."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cvxppg.model import Point
from cvxppg.solver import cost
from cvxppg.solver.engines.base import CHECK_EVERY, Job
from cvxppg.solver.engines.residuals import Residuals
from cvxppg.solver.metric import is_stale
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Parameters
from cvxppg.solver.plan import Plan
from cvxppg.solver.stage.handover import Handover
from cvxppg.solver.stage.normals import with_exact_normals

# Iterations before a run is first examined for a stale metric or no solution; the wait then doubles.
FIRST_LOOK = 50
BLOWN = 1e100  # a point this many times the data's size is about to overflow


class Run:
    """`lift` takes the model's points to the user's, for the callback."""

    def __init__(self, plan: Plan, job: Job, monitor: Monitor, lift: Callable[[Point], Point]) -> None:
        self.plan, self.job, self.monitor, self.lift = plan, job, monitor, lift
        self.model, self.metric, self.iteration = job.model, job.metric, plan.iteration(job)
        self._look, self._name = FIRST_LOOK, object()  # the monitor keeps its name, and not its memory

    @property
    def iterations(self) -> int:
        """Those of the first-order engine."""
        return self.iteration.iterations

    def parameters(self) -> Parameters:
        """The iteration's. If it has not run on this model, those that it last had."""
        cache = self.job.cache
        if self.iterations:
            cache.parameters = self.iteration.parameters()
        return cache.parameters or Parameters(self.metric.rho, 0.0)

    def checks(self) -> Iterator[tuple[Residuals, str]]:
        """Residuals, and the kind of step that led to them, until the monitor calls a stop."""
        monitor, engines = self.monitor, [kind(self.job) for kind in self.plan.second_order]
        steps = Handover(self.iteration, engines, self.plan.resumes_with).steps()
        spent = -cost.set_up(self.model)
        while not monitor.stopped:
            engine, found = next(steps)
            before, spent = spent, self.iteration.spent + sum(each.spent for each in engines)
            monitor.spend(spent - before)
            monitor.tick(lambda: self.lift(engine.point()), engine.kind)  # noqa: B023 (it is called at once)
            if found is not None or monitor.stopped:
                yield self._recorded(found or self.job.measure(engine.point()), engine.kind)
            elif engine is not self.iteration and monitor.k >= monitor.last_record + CHECK_EVERY:
                self._recorded(self.job.measure(engine.point()), engine.kind)

    def _recorded(self, found: Residuals, kind: str) -> tuple[Residuals, str]:
        if not self.has_blown_up(found):
            self.monitor.record(found.objective, found.feasibility, found.stationarity, kind)
            self.monitor.note(self._name, found, self.lift)
        return found, kind

    def has_blown_up(self, found: Residuals) -> bool:
        return not (np.isfinite(found.merit) and found.length < BLOWN * self.metric.length)

    def is_stale(self, found: Residuals) -> bool:
        """Whether the run should start again with a metric made for this point."""
        if self.iterations < self._look or self.monitor.stopped or self.has_blown_up(found):
            return False
        self._look *= 2
        return is_stale(self.metric, self.model, found.point.v)

    def polished(self, point: Point) -> Point:
        """With exact normals of the cones, and zeros wherever a penalty on a copy of a variable has them."""
        point = with_exact_normals(self.model, point, self.job.options.eps)
        if not (point.z[self.model.pins.row] == 0).any():
            return point
        return replace(point, v=self.model.h.domain().prox(self.model.with_zeros(point.v, point.z), 1.0))
