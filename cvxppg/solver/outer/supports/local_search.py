"""The search for a good support: quick models propose, and a fit of the true model decides."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.stacked import join
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.supports.envelopes import ROUGH, Envelopes, natural_curvature
from cvxppg.solver.outer.supports.face import open_entries
from cvxppg.solver.outer.supports.quadratic.items import Layout
from cvxppg.solver.outer.supports.quadratic.local_model import LocalModel
from cvxppg.solver.outer.supports.quadratic.pools import supports
from cvxppg.solver.outer.supports.trials import Trials
from cvxppg.solver.parts import joined, moved, parts_of
from cvxppg.solver.stage.stage import Search, Stage

QUICK = 0.1  # the share of the usual random kicks for a second solve, or on an approximate quadratic
SEARCH_SHARE = 0.7  # of `time_limit` and `max_iter`; the rest is left for the fit of the best support
TRIAL_WORK = 1e10  # multiplications that the fits of the true model may take in all
RUNNERS_UP, CHEAP = 3, 0.2  # so many lesser fits are explored too, within this share of TRIAL_WORK
SMOOTH_NEIGHBOURS, NEIGHBOURS = 4, 24  # fitted beside a quadratic's best support; kinks spoil its ranking
NO_STEP = 1e100  # a τ at which a prox only projects
STEPS = 2.0 ** np.arange(-1, 6)  # of the prox-gradient steps that propose supports, times the natural one


@dataclass
class Supports:
    model: Model
    stage: Stage
    plain: Search

    def __post_init__(self) -> None:
        self.parts = parts_of(self.model)
        self.layout = Layout(self.model, self.parts)
        self.trials = Trials(self.model, self.parts, self.stage, self.plain)
        self.rng = np.random.default_rng(self.stage.options.seed)
        # Whether the model is smooth and convex but for its items, bounds and linear rows.
        self._smooth = self.model.S.convex and all(p.linear or p in self.layout.parts for p in self.parts)
        self._solved = False  # whether the swaps were on the model itself, so that no fit can add to them
        self._careful = True

    def claims(self, start: Point, cold: bool) -> Iterator[Claim]:
        # A start that an earlier search left needs less care than one from the user or from another model.
        self._careful = cold or (self.stage.cache.point is None and not self.stage.monitor.k)
        trials, penalised = self.trials, any(part.jumps for part in self.parts)
        if self.stage.fallback and not cold:  # the search is over, and its fit was not good enough
            self._fit_nearest(start)
            yield from self._best_claims()
            return
        if self._smooth and not (cold and penalised):
            self._first_better(self._by_swaps(start), start)
        if not cold and not self._solved:
            self._fit_nearest(start)  # so that the answer is no worse than a feasible start
        if not trials.feasible or (cold and not self._solved and not self._stopped()):
            relaxed = self._from_relaxation(start, cold)
            if relaxed.kind is Kind.SEPARATED:
                yield relaxed
                yield replace(relaxed, kind=Kind.UNFINISHED)
                return
            if not trials.feasible and not self._stopped():
                self._first_better(self._by_swaps(relaxed.point), relaxed.point)
        self._explore()
        yield from self._best_claims()

    def _best_claims(self) -> Iterator[Claim]:
        """A fit holds its zeros even where a count has room, so its multipliers may not be the model's."""
        for claim in self.trials.claims():
            yield claim
            if claim.kind is Kind.STATIONARY and open_entries(self.parts, claim.point).any():
                free = next(Envelopes(self.model, self.stage, self.plain).claims(claim.point, cold=False))
                if free.kind is Kind.STATIONARY:
                    yield free

    def _stopped(self) -> bool:
        monitor = self.stage.monitor
        return self.trials.unbounded or bool(monitor.stopped) or monitor.used >= SEARCH_SHARE

    def _from_relaxation(self, start: Point, cold: bool) -> Claim:
        rough = Envelopes(self.model, self.stage.budgeted(np.inf, ROUGH, SEARCH_SHARE), self.plain)
        if (claim := next(rough.claims(start, cold))).kind is not Kind.SEPARATED:
            self._fit_nearest(claim.point)
        return claim

    def _fit_nearest(self, point: Point) -> None:
        w = joined(point)[0]
        self.trials.improves(self._thresholded(point, w, np.full(w.size, NO_STEP)), point)

    def _explore(self) -> None:
        """Try the neighbours of the best fit until none is better. If that was cheap, those of runners-up."""
        trials, failures = self.trials, 0
        while trials.unexplored and not self._solved and trials.work <= TRIAL_WORK and not self._stopped():
            point = trials.next_to_explore()
            proposals = chain(self._by_swaps(point), self._by_steps(point))
            failures = 0 if self._first_better(proposals, point) else failures + 1
            if failures > (RUNNERS_UP if self._careful and trials.work < CHEAP * TRIAL_WORK else 0):
                break

    def _first_better(self, proposals: Iterator[Point], origin: Point) -> bool:
        for proposal in proposals:
            if self.trials.improves(proposal, origin):
                return True
            if self.trials.work > TRIAL_WORK or self._stopped():
                break
        return False

    def _by_swaps(self, point: Point) -> Iterator[Point]:
        local = LocalModel(self.model, self.parts, self.layout, point) if self.layout.sound else None
        if local is None or local.quadratic is None:
            return
        effort = (1.0 if self._careful else QUICK) if local.exact else QUICK * self._careful
        others = SMOOTH_NEIGHBOURS * self._careful if self._smooth else NEIGHBOURS
        points = supports(local.quadratic, local.start(), effort, others, self.rng, self._stopped)
        found = map(local.proposal, points)
        if local.exact:
            self.trials.improves(best := next(found), point)
            self._solved = self.trials.is_feasible(best)
        if not self._solved:
            yield from found

    def _by_steps(self, point: Point) -> Iterator[Point]:
        """Ever longer prox-gradient steps: they trade many weak items for promising ones at once."""
        (w, normal), natural = joined(point), self._natural(point)
        for step in () if self._solved else STEPS:
            yield self._thresholded(point, w + normal * step / natural, natural / step)

    def _natural(self, point: Point) -> Array:
        return join(self.model.h, self.model.g).pool(natural_curvature(self.model, point.v))

    def _thresholded(self, point: Point, target: Array, tau: Array) -> Point:
        w = joined(point)[0]
        for part in self.parts:
            if part.sparse:
                w[part.index] = part.piece.proximal(tau[part.index])(target[part.index])
        return moved(self.model, point, w)
