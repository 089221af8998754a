"""The one interface of all engines, and what the two forms of the iteration share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from cvxppg.arrays import TINY
from cvxppg.model import Model, Point
from cvxppg.options import Options
from cvxppg.solver.engines.residuals import Residuals, measure
from cvxppg.solver.engines.step_sizes import prox_step
from cvxppg.solver.metric import Metric
from cvxppg.solver.outcome import Parameters
from cvxppg.solver.ppg.steps import ProxStep
from cvxppg.solver.warm_start import WarmStart

CHECK_EVERY = 10  # iterations; a check of the residuals costs about two
EARLY, LATE = 40, 200  # iterations before which checks may come twice as often, and after which half as often
LEAST_TAU = 1e-9  # as a share of ρ, where the smooth part has curvature of its own to set the step


@dataclass
class Job:
    """One model to solve, as its engines share it."""

    model: Model
    metric: Metric
    start: Point
    eps: float  # it falls after a refused claim
    options: Options
    cache: WarmStart

    def __post_init__(self) -> None:
        self.rho = self.metric.rho  # the iteration's latest

    def measure(self, point: Point) -> Residuals:
        return measure(self.model, self.metric, point)

    @cached_property
    def gradient_step(self) -> ProxStep:
        """The proximal gradient step of a model with no rows."""
        model, metric = self.model, self.metric
        least = metric.rho * model.h.pool(metric.columns) * (LEAST_TAU if metric.typical_curvature else 1.0)
        return prox_step(model.S, model.h, self.start.v, 0.0, least, self.options.tau_f)


class Engine(ABC):
    """Making one costs nothing. It sets itself up when it is first asked for a forecast or a step."""

    kind: ClassVar[str]  # as `Result.steps` names it
    resumes: ClassVar[bool] = False  # whether it starts so well from a like model's solution as to go first

    def __init__(self, job: Job) -> None:
        self.job, self.model, self.metric = job, job.model, job.metric
        self.spent = 0.0  # the work of its steps so far

    @staticmethod
    def accepts(model: Model) -> bool:
        return True

    @abstractmethod
    def work_left(self, at: Residuals, within: float) -> float:
        """A forecast of its work from here to the tolerance. It may be inf for anything above `within`."""

    @abstractmethod
    def steps(self, start: Point) -> Iterator[Residuals | None]:
        """One item for each step: the residuals if it measured them. They end when it can get no further."""

    @abstractmethod
    def point(self) -> Point:
        """Where the last step stands."""


class FirstOrder(Engine):
    """A form of Algorithm 1. It never gives up, and forecasts its work from its own rate so far."""

    work: float  # of one step

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.iterations = 0
        self._progress = [(0.0, 1.0)]  # at each check: the work spent, and the least merit, which starts at 1

    @abstractmethod
    def _begin(self, start: Point) -> None: ...

    @abstractmethod
    def _step(self) -> None: ...

    @abstractmethod
    def _adapt(self, found: Residuals) -> None:
        """Take note of a check."""

    @property
    @abstractmethod
    def _checks_early(self) -> bool:
        """Whether a check costs little beside the iterations that it may save."""

    @abstractmethod
    def parameters(self) -> Parameters: ...

    def steps(self, start: Point) -> Iterator[Residuals | None]:
        self._begin(start)
        while True:
            batch = CHECK_EVERY if self.iterations < LATE else 2 * CHECK_EVERY
            for left in range(batch // 2 if self.iterations < EARLY and self._checks_early else batch, 0, -1):
                self._step()
                self.iterations, self.spent = self.iterations + 1, self.spent + self.work
                yield from [None] if left > 1 else []
            found = self.job.measure(self.point())
            self._progress.append((self.spent, min(found.merit, self._progress[-1][1])))
            yield found
            if np.isfinite(found.merit):
                self._adapt(found)

    def work_left(self, at: Residuals, within: float) -> float:
        """At the linear rate of the latter half of its run."""
        (then, before), (now, merit) = self._progress[(len(self._progress) - 1) // 2], self._progress[-1]
        gained = np.log((before + TINY) / (merit + TINY))
        needed = max(np.log((merit + TINY) / (self.job.eps + TINY)), 1)
        return (now - then) * needed / gained if gained > 0 else np.inf
