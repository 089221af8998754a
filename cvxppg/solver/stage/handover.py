"""The one rule by which the iteration hands over to second-order steps.

At each check, the iteration forecasts the work that it still needs, from its own rate so far. Each
second-order engine forecasts its own. The one with the least goes on from the iteration's point, if that is
below the iteration's forecast, and if the iteration has had its trial: a share of the second-order work.
"""

from collections.abc import Generator, Iterator

import numpy as np

from cvxppg.model import Point
from cvxppg.solver import cost
from cvxppg.solver.engines.base import Engine, FirstOrder
from cvxppg.solver.engines.residuals import Residuals

TRIAL = 0.2  # the iteration's work, as a share of the second-order work that it allows
OVERRUN = 10.0  # second-order steps are given up when they have taken this many times the work allowed
DISTRUST = 4.0  # an engine's forecasts are multiplied by this each time that it gives up
FAR_AHEAD = 100.0  # the iteration starts again from a second-order point whose merit is this much lower
DEARER = 10.0  # the engine that ended the last run begins a warm one, unless it is now this much dearer
FAR_DEARER = 500.0  # the one that the plan names does, unless it takes this many times the work of setting up


class Handover:
    def __init__(
        self, iteration: FirstOrder, others: list[Engine], resumes_with: type[Engine] | None
    ) -> None:
        self.resumes_with = resumes_with
        self.iteration, self.others, self.job = iteration, others, iteration.job
        self._distrust = dict.fromkeys(others, 1.0)

    def steps(self) -> Iterator[tuple[Engine, Residuals | None]]:
        """Each step of a run, with the engine that took it. They never end."""
        job, start = self.job, self.job.start
        if (engine := self._opening()) is not None:
            start = (yield from self._turn(engine, start, None)) or start
        while True:
            job.cache.finisher = None
            for found in self.iteration.steps(start):
                yield self.iteration, found
                engine = None if found is None else self._successor(found)
                if found and engine and (ahead := (yield from self._turn(engine, found.point, found))):
                    start = ahead
                    break

    @property
    def _allowed(self) -> float:
        return self.iteration.spent / TRIAL

    @property
    def _spent(self) -> float:
        return sum(engine.spent for engine in self.others)

    def _successor(self, at: Residuals) -> Engine | None:
        if not self.others or not np.isfinite(at.merit):
            return None
        chosen, least = None, min(self.iteration.work_left(at, np.inf), self._allowed - self._spent)
        for engine in self.others:
            distrust = self._distrust[engine]
            if (forecast := distrust * engine.work_left(at, least / distrust)) <= least:
                chosen, least = engine, forecast
        if chosen is not None and chosen.resumes:
            self.job.cache.finisher = chosen.kind, least
        return chosen

    def _opening(self) -> Engine | None:
        """For a warm run: the engine that the plan names, or that ended the last run on a like model."""
        job = self.job
        if not job.start.has_multipliers or job.options.tunes_iteration:
            return None
        if self.resumes_with is not None:
            kind, most = self.resumes_with.kind, FAR_DEARER * cost.set_up(job.model)
        elif job.cache.finisher is not None:
            kind, most = job.cache.finisher[0], DEARER * job.cache.finisher[1]
        else:
            return None
        engine = next((engine for engine in self.others if engine.kind == kind), None)
        return engine if engine and engine.work_left(job.measure(job.start), most) <= most else None

    def _turn(
        self, engine: Engine, start: Point, at: Residuals | None
    ) -> Generator[tuple[Engine, Residuals | None], None, Point | None]:
        """Its steps until it gives up. Gives their best point, if the iteration should go on from it."""
        lead = at
        for found in engine.steps(start):
            yield engine, found
            lead = found if found is not None and self._is_ahead(found, lead) else lead
            if at is not None and self._spent > OVERRUN * self._allowed:
                break
        self._distrust[engine] *= DISTRUST
        self.job.cache.finisher = None
        return None if lead is at or lead is None else lead.point

    def _is_ahead(self, new: Residuals, old: Residuals | None) -> bool:
        if old is None:
            return True
        return new.merit < old.merit / FAR_AHEAD if self.job.model.b.size else new.objective < old.objective
