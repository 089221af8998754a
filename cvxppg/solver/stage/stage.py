"""Solves any one model from one start: through its plan's presolve, down to the main loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TypeAlias

import numpy as np

from cvxppg.model import Model, Point
from cvxppg.options import Options
from cvxppg.solver.engines.base import Job
from cvxppg.solver.metric import Metric, equilibrate
from cvxppg.solver.monitor import Budget, Monitor
from cvxppg.solver.outcome import Claim, Rewrite
from cvxppg.solver.plan import Plan
from cvxppg.solver.presolve.gram_form import compressed
from cvxppg.solver.stage.loop import Task, claims_of
from cvxppg.solver.stage.on_working_set import on_working_set
from cvxppg.solver.stage.run import Run
from cvxppg.solver.threads import with_threads_for
from cvxppg.solver.warm_start import WarmStart
from cvxppg.splitting import BlockSplit

Search: TypeAlias = Callable[[Model, Point, bool, "Stage"], Iterator[Claim]]  # from a start, cold or not


@dataclass
class Stage:
    """`blocks` is the user's own model and split. Other models may be any that a search makes."""

    blocks: BlockSplit
    options: Options
    monitor: Monitor
    cache: WarmStart
    fallback: bool = False
    linearised: bool = False
    within: Task | None = None  # for a stage that serves a search on a model that is already presolved
    limit: int | None = None  # iterations after which a run makes a claim, however far it has come
    _metric: tuple[Model, Metric] | None = field(default=None, init=False)

    def plan(self, model: Model, start: Point, cold: bool = False) -> Plan:
        return Plan(
            self.blocks, start, self.options, cold, self.fallback, self.within is not None, self.linearised
        ).of(model, start)

    def budgeted(self, steps: float, eps: float, share: float = np.inf) -> "Stage":
        """For a subproblem with a tolerance of its own, within so many steps and this share of the limits."""
        monitor = Budget(self.monitor, steps, lambda point: point, share)
        return replace(self, options=replace(self.options, eps=eps), monitor=monitor)

    def on(self, rewrite: Rewrite, steps: float = np.inf) -> "Stage":
        """For a search on a model with other variables."""
        monitor = Budget(self.monitor, steps, rewrite.lift)
        return replace(self, blocks=BlockSplit.whole(rewrite.model), monitor=monitor, cache=WarmStart())

    def solve(self, model: Model, start: Point, eps: float, patient: bool = True) -> Claim:
        """The first claim, for a search that needs no more than scaled residuals below eps."""
        return next(self.claims(model, start, eps, patient))

    def claims(self, model: Model, start: Point, eps: float, patient: bool = True) -> Iterator[Claim]:
        """Ever more accurate claims, and last the best point as an unfinished one.

        A run that is not `patient` ends once it goes in circles.
        """
        if self.within is not None:
            return self._iterated(Task(model, start, eps, patient, self.within.lift))
        judged = model is self.blocks.model
        return self._presolved(Task(model, start, eps, patient, lambda point: point, judged))

    def searched(self, model: Model, start: Point, cold: bool, search: Search) -> Iterator[Claim]:
        """The claims of a whole search on the presolved model, so that its steps do not read all the data."""

        def inner(task: Task) -> Iterator[Claim]:
            stage = replace(self, options=replace(self.options, eps=task.eps), within=task)
            return search(task.model, task.start, cold, stage)

        judged = model is self.blocks.model
        return self._presolved(Task(model, start, self.options.eps, True, lambda point: point, judged, inner))

    def _presolved(self, task: Task) -> Iterator[Claim]:
        applied: list[Rewrite] = []
        for presolve in self.plan(task.model, task.start).presolve:
            if (rewrite := presolve(task.model, task.start, self.cache)) is not None:
                task, applied = task.rewritten(rewrite), [rewrite, *applied]
        if self.plan(task.model, task.start).working_set:
            claims = on_working_set(task, self._in_gram_form, self._iterated, self.monitor, self.cache)
        else:
            claims = self._in_gram_form(task)
        return (reduce(Claim.lifted, applied, claim) for claim in claims)

    def _in_gram_form(self, task: Task) -> Iterator[Claim]:
        if self.plan(task.model, task.start).gram_form:
            task = replace(task, model=compressed(task.model, self.cache.grams))
        return self._iterated(task)

    def _iterated(self, task: Task) -> Iterator[Claim]:
        if task.search is not None:
            return task.search(task)
        model, plan = task.model, self.plan(task.model, task.start)

        def run_from(start: Point, afresh: bool) -> Run:
            if afresh:
                self._metric, self.cache.rho = None, None
            # Models that differ only in their prox pieces share a metric, and with it a factorisation.
            if self._metric is None or not _same_maps(self._metric[0], model):
                self._metric = model, equilibrate(model, start.v, plan.thorough, plan.scales_afresh)
            job = Job(model, self._metric[1], start, task.eps, self.options, self.cache)
            return Run(plan, job, self.monitor, task.lift)

        return with_threads_for(model, claims_of(task, run_from, self.limit))


def _same_maps(a: Model, b: Model) -> bool:
    terms = [[(id(term.f), id(term.K)) for term in model.S.terms] for model in (a, b)]
    blocks = [[id(index) for index, _ in (*model.h.parts, *model.g.parts)] for model in (a, b)]
    return a.K is b.K and terms[0] == terms[1] and blocks[0] == blocks[1]
