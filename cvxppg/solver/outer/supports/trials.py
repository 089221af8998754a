"""Fits of the true model on the supports that are proposed, of which the best is kept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from cvxppg.arrays import largest
from cvxppg.functions.penalties import Concave
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind, Parameters
from cvxppg.solver.outer.starts import into_domain
from cvxppg.solver.outer.supports.envelopes import Envelopes
from cvxppg.solver.outer.supports.face import Face
from cvxppg.solver.parts import Part, is_flat, joined
from cvxppg.solver.stage.stage import Search, Stage

FIRST_BUDGET, LEAST_BUDGET = 5000, 300  # iterations for a fit before and after one has converged
BUDGET_FACTOR = 3  # a fit may take this many times the iterations of the slowest that converged
OUTSIDE = 1e-9  # a relative distance from a domain that is no rounding error


@dataclass
class Trial:
    claim: Claim  # on the whole model
    value: float  # inf unless the fit converged
    further: Iterator[Claim]  # ever more accurate
    budget: Any  # the `Budget` that limits them


@dataclass
class Trials:
    model: Model
    parts: list[Part]
    stage: Stage
    plain: Search

    def __post_init__(self) -> None:
        self.best: Trial | None = None
        self.work, self._slowest, self._flat = 0.0, 0, is_flat(self.model, self.parts)
        self._values: dict[bytes, float] = {}  # by pattern
        self.unexplored: dict[bytes, Point] = {}  # fits whose neighbours are not yet tried

    def _pattern(self, point: Point) -> bytes:
        """Which magnitudes are zero, and which lie where their penalty is flat."""
        w, flags = joined(point)[0], []
        for part in self.parts:
            if part.sparse:
                a = part.magnitudes(w)
                flags.append(a == 0)
                if isinstance(part.penalty, Concave):
                    flags.append(part.penalty._rise(a * np.abs(part.law.scale)) == 0)
        return np.concatenate(flags).tobytes()

    def _fitted(self, proposal: Point, origin: Point) -> Trial:
        face, stage = Face(self.model, proposal), self.stage
        before, spent = stage.monitor.k, stage.monitor.work
        model, start, ceiling = face.model, face.lower(proposal), np.inf
        if self.best is not None:  # the face leaves out what its support costs
            ceiling = self.best.value - self.model.objective(proposal) + model.objective(start)
        if model.S.majorant is None:  # a quadratic's proposal may lie far up a wall of exp, or beyond a log
            safe = face.lower(origin)
            if np.isfinite(level := model.S.value(safe.v)) and not model.S.value(start.v) <= level:
                start = safe
            rng = np.random.default_rng(stage.options.seed)
            if (inside := into_domain(model, start.v, rng)) is None:
                failed = Claim(Kind.UNFINISHED, origin, stage.cache.parameters or Parameters(1.0, 0.0))
                return Trial(failed, np.inf, iter(()), stage.on(face).monitor)
            start = replace(start, v=inside)
        iterations = max(BUDGET_FACTOR * self._slowest, LEAST_BUDGET) if self._slowest else FIRST_BUDGET
        inner = stage.on(face, iterations)
        found = Envelopes(model, inner, self.plain, ceiling).claims(start, cold=False)
        lifted = (_lifted(face, claim) for claim in found)
        claim, used = next(lifted), stage.monitor.k - before
        self.work += stage.monitor.work - spent
        v, value = claim.point.v, np.inf
        if largest(self.model.h.domain().prox(v, 1.0) - v) > OUTSIDE * largest(v):
            claim = replace(claim, kind=Kind.UNFINISHED)
        elif claim.kind is Kind.STATIONARY:
            value, self._slowest = self.model.objective(claim.point), max(self._slowest, used, 1)
        return Trial(claim, -np.inf if claim.kind is Kind.RAY else value, lifted, inner.monitor)

    def improves(self, proposal: Point, origin: Point) -> bool:
        """Fit on the support of a proposal made at `origin`, unless that was done; say if it is the best."""
        if (pattern := self._pattern(proposal)) in self._values:
            return False
        if self._flat and self.best and self.model.objective(proposal) >= self.best.value:
            self._values[pattern] = self.best.value
            return False
        trial, best = self._fitted(proposal, origin), self.best
        gain = self.stage.options.eps * abs(trial.value) if np.isfinite(trial.value) else 0.0
        if best is None or trial.value < best.value - gain:
            self.best = trial
        reached = self._pattern(trial.claim.point)
        if trial.value < self._values.get(reached, np.inf) - gain:
            self._values[reached], self.unexplored[reached] = trial.value, trial.claim.point
        self._values.setdefault(pattern, trial.value)
        return self.best is trial and trial.value < np.inf

    def is_feasible(self, tried: Point) -> bool:
        return self._values[self._pattern(tried)] < np.inf

    def next_to_explore(self) -> Point:
        return self.unexplored.pop(min(self.unexplored, key=self._values.__getitem__))

    @property
    def feasible(self) -> bool:
        return self.best is not None and self.best.value < np.inf

    @property
    def unbounded(self) -> bool:
        return self.best is not None and self.best.value == -np.inf

    def claims(self) -> Iterator[Claim]:
        """Those of the best fit, which may now take as long as it needs."""
        assert self.best is not None
        self.best.budget.last = np.inf
        for claim in chain([self.best.claim], self.best.further):
            if claim.kind is Kind.SEPARATED:  # that one support has no feasible point says nothing of others
                yield replace(claim, kind=Kind.UNFINISHED)
                return
            yield claim


def _lifted(face: Face, claim: Claim) -> Claim:
    whole = claim.lifted(face)
    return replace(whole, point=face.with_normals(whole.point))
