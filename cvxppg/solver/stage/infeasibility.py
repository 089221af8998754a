"""Detects that a model is infeasible or unbounded from the course of a run, and looks for the certificate."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from cvxppg.arrays import Array
from cvxppg.errors import Diverged
from cvxppg.model import Point
from cvxppg.options import Options
from cvxppg.solver.engines.base import CHECK_EVERY, Job
from cvxppg.solver.engines.residuals import Residuals
from cvxppg.solver.judge.certificates import descends_for_ever, separates
from cvxppg.solver.judge.rows import is_feasible
from cvxppg.solver.judge.separation import escape
from cvxppg.solver.judge.units import Units
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.stage.least_violation import least_violation
from cvxppg.solver.stage.run import FIRST_LOOK, Run
from cvxppg.solver.warm_start import WarmStart
from cvxppg.splitting import BlockSplit

RAN_OFF = 1e9  # a point this many times the data's size is looked at at once
FAR_FROM_FEASIBLE = 1e-3  # a relative violation above this that does not halve is suspect soon
SUSPECT_SOON, SUSPECT_LATE = 100, 800  # iterations, above and below that violation
LONG_SEARCH = 10_000  # iterations on the least violation, when the run itself has nowhere to go
CERTIFICATE_ACCURACY = 1e-12  # of that search: a certificate must cancel to many more digits than a solution
WELL_INSIDE = 0.1  # a point counts as feasible at this share of eps, so that the judge agrees
LEAST_EPS = 1e-9  # feasibility is not asked to more digits than this


class InfeasibilityDetection:
    def __init__(self, run: Run) -> None:
        self.run, self._due, self._far = run, FIRST_LOOK, RAN_OFF
        self._feasible: Point | None = None
        self._primal = self._primal_before = np.inf
        self._recent: dict[str, list[Array]] = {}  # the last two points from each kind of step

    @cached_property
    def _units(self) -> Units:
        return Units(self.run.model, self.run.job.start.v)

    def claims(self, found: Residuals, source: str) -> Iterator[Claim]:
        """Take note of a check. Iterates that blow up with no certificate are an error."""
        run, blown = self.run, self.run.has_blown_up(found)
        seen = self._recent.setdefault(source, [run.job.start.v])
        if not blown:
            seen[:], self._primal = [seen[-1], found.point.v], min(self._primal, found.primal)
        if found.length > self._far * run.metric.length:
            self._far = np.inf  # second-order steps get this far long before a look is due
        elif run.iterations >= self._due or blown:
            self._due *= 2
        else:
            return
        if (
            not blown
            and found.primal < FAR_FROM_FEASIBLE
            and (out := escape(run.model, found.point)) is not None
        ):
            yield Claim(Kind.RAY, found.point, run.parameters(), ray=out)
        ray, stalled = self._ray(blown), self._has_stalled()
        if ray is not None or stalled or blown:
            # From a point that has run far away, rounding would hide the fall along the ray.
            for near in (run.job.start,) if blown else (run.job.start, found.point):
                self._note_if_feasible(near)
            farkas = self._farkas(run.iterations // 2 if ray is None and not blown else LONG_SEARCH)
            if farkas is not None:
                point = run.job.start if blown else found.point
                yield Claim(Kind.SEPARATED, point, run.parameters(), farkas=farkas)
        if ray is not None and self._feasible is not None:
            yield Claim(Kind.RAY, self._feasible, run.parameters(), ray=ray)
        if blown and not run.monitor.stopped:
            raise Diverged(_why_it_blew_up(run.job.options))

    def _has_stalled(self) -> bool:
        primal, before = self._primal, self._primal_before
        self._primal_before, self._primal = primal, np.inf
        wait = SUSPECT_SOON if primal > FAR_FROM_FEASIBLE else SUSPECT_LATE
        return primal > before / 2 and self.run.iterations >= wait

    def _note_if_feasible(self, point: Point) -> None:
        model, eps = self.run.model, WELL_INSIDE * max(self.run.job.options.eps, LEAST_EPS)
        if self._feasible is None:
            v = model.h.domain().prox(point.v, 1.0)
            self._feasible = replace(point, v=v) if is_feasible(model, v, eps, self._units) else None

    def _ray(self, blown: bool) -> Array | None:
        run = self.run
        for direction in self._directions(blown):
            if descends_for_ever(run.model, run.job.start.v, direction, self._units):
                return direction
        return None

    def _directions(self, blown: bool) -> Iterator[Array]:
        yield from (points[-1] - points[0] for points in self._recent.values())
        if blown:
            # Growth can overflow before the first check, so the direction is taken from a fresh run.
            job = replace(self.run.job)
            engine, v = self.run.plan.iteration(job), job.start.v
            for _ in islice(engine.steps(job.start), CHECK_EVERY):
                before, v = v, engine.point().v
                yield v - before

    @cached_property
    def _search(self) -> tuple[Monitor, Iterator[tuple[Point, Array]]]:
        """Points of ever less violation, each with the multipliers that it suggests."""
        run = self.run
        model, violation = least_violation(run.model, run.metric.rows)
        options = Options(
            run.job.options.mode, time_limit=run.job.options.time_limit, max_iter=np.iinfo(int).max
        )
        monitor = Monitor(options, run.monitor.express, run.monitor.began, team=model.team)
        metric = replace(run.metric, typical_curvature=0.0, slope=run.metric.length, rho=1.0)
        start = model.start(np.zeros(model.S.size))
        plan = replace(run.plan, blocks=BlockSplit.whole(model), start=start, options=options)
        search = Run(
            plan, Job(model, metric, start, CERTIFICATE_ACCURACY, options, WarmStart()), monitor, run.lift
        )
        return monitor, (
            (found.point, violation.gradient(model.rows(found.point.v))) for found, _ in search.checks()
        )

    def _farkas(self, budget: int) -> Array | None:
        """Carry on with the least-violation problem for about this many iterations."""
        if self._feasible is not None:
            return None
        monitor, candidates = self._search
        limit = monitor.k + budget
        for point, multipliers in candidates:
            self._note_if_feasible(point)
            if self._feasible is None and separates(self.run.model, multipliers, self._units):
                return multipliers
            if self._feasible is not None or monitor.k > limit:
                break
        return None


def _why_it_blew_up(options: Options) -> str:
    if given := [name for name in ("rho", "tau_f", "tau_h") if getattr(options, name)]:
        return f"the iterates grew without bound. Leave out {' and '.join(given)}, or change it"
    return (
        "the iterates grew without bound or left the domain of a smooth term. The objective may be "
        "unbounded below: add bounds or a regulariser, or give the variables starting values"
    )
