"""Continuation on weakly convex envelopes of the hard pieces, whose curvature grows until the two agree.

Where they agree, the envelope's prox is the piece's own, and its curvature keeps ρ large enough for that.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import Array, Values, largest
from cvxppg.errors import Diverged
from cvxppg.functions.penalties import Concave
from cvxppg.functions.separable import Separable
from cvxppg.functions.smooth import Smooth
from cvxppg.linear.maps import top_eigenvalue
from cvxppg.model import Model, Point
from cvxppg.solver.metric import equilibrate
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.continuation import continuation
from cvxppg.solver.parts import Part, changed, joined, moved, parts_of
from cvxppg.solver.sizes import typical
from cvxppg.solver.stage.stage import Search, Stage

COLD_SHARE = 1 / 16  # an envelope's first curvature over the model's: so little keeps the model nearly convex
HOLD = 0.5  # a sphere's least curvature over the objective's concavity; with ρ above it, iterates stay near
GROWTH = 4.0  # of an envelope's curvature in a round: more could skip a basin, and less takes more rounds
ROUNDS = 12  # of the continuation; at the curvature that so many reach, no step moves the point
RETRIES = 3  # after iterates have run off a sphere, each with more curvature
ROUGH = 1e-2  # the tolerance while the curvature is not yet known
ROUND_ITERATIONS = 1000  # the limit in one round, which only has to choose a basin
AGREE = 1e-9  # the relative difference up to which an envelope is exact
TIE_BREAK = 1e-3  # the share of the last start that gives a direction to what has shrunk to zero


def natural_curvature(model: Model, v: Array) -> Array:
    """For each variable and row, the ρ that would balance the model's other terms."""
    plain = changed(model.tangent(v), lambda _, part: part.unpenalised if part.hard else part.piece)
    metric = equilibrate(plain, v)
    weights, rho = np.concatenate([metric.columns, metric.rows]), metric.rho
    radii = [
        typical(weights[p.index]) * np.mean(p.law.radius**2) / p.index.size * p.law.size
        for p in parts_of(model)
        if p.sphere
    ]
    if length := model.team.max(max(radii, default=0.0)) ** 0.5:  # nothing else may set the solution's size
        rho = max(metric.typical_curvature, metric.slope / length)
    return rho * weights


def _concavity(model: Model, natural: Array) -> float:
    """The steepest concave curvature over the natural one."""
    bound = Smooth(model.S.linear, 0.0, [term for term in model.S.terms if not term.f.convex]).majorant
    if bound is None or not bound.terms:
        return 0.0
    roots = np.sqrt(natural)
    return top_eigenvalue(lambda x: bound.apply(x / roots) / roots, roots.size)


def _agrees(part: Part, soft: Part, w: Array, eps: float) -> bool:
    a = part.magnitudes(w)
    if isinstance(part.law, Separable):
        assert isinstance(part.penalty, Concave) and isinstance(soft.penalty, Concave)
        x = a * np.abs(part.law.scale)
        slope, of_envelope = part.penalty._rise(x), soft.penalty._rise(x)
        return bool(((a == 0) | (np.abs(slope - of_envelope) <= AGREE * soft.penalty.eta)).all())
    # The zeros of another piece, passed on at a rough point, move it off a sphere by less than its tolerance.
    return largest(part.law.prox(a, 1.0) - a) <= (max(AGREE, eps) if part.sphere else AGREE) * largest(a)


@dataclass
class Envelopes:
    model: Model
    stage: Stage
    plain: Search  # for weakly convex models
    ceiling: float = np.inf  # a solve that is bound to end above this is given up

    def __post_init__(self) -> None:
        self.parts, self.team = parts_of(self.model), self.model.team
        self._curvature: dict[int, Values] = {}

    def _begin(self, start: Point, cold: bool) -> None:
        natural = natural_curvature(self.model, start.v)
        is_central = self.stage.plan(self.model, start).central
        concave = _concavity(self.model, natural[: start.v.size]) if is_central else 0.0
        for number, part in enumerate(self.parts):
            by_entry = natural[part.index]
            if part.hard:
                share = max(COLD_SHARE if cold and not part.jumps else 1.0, part.sphere * HOLD * concave)
                own = by_entry if isinstance(part.piece, Separable) else typical(by_entry)
                self._curvature[number] = share * own

    def _soft(self) -> Model:
        known = self._curvature
        return changed(self.model, lambda i, p: p.piece.softened(known[i]) if i in known else p.piece)

    def _tightened(self, soft: Model, claim: Claim, eps: float = 0.0) -> bool:
        """Raise the curvature of the envelopes that are not exact at the claim; say if there were any."""
        w, pairs = joined(claim.point)[0], enumerate(zip(self.parts, parts_of(soft)))
        wrong = [
            i
            for i, (part, mine) in pairs
            if part.hard and (claim.kind is Kind.RAY or not _agrees(part, mine, w, eps))
        ]
        for number in wrong:
            self._curvature[number] = GROWTH * self._curvature[number]
        return self.team.any(bool(wrong))

    def _on_spheres(self, point: Point, before: Point) -> Point:
        """The centre of a sphere is stationary for its envelope, so a round never starts there."""
        w, last = joined(point)[0], joined(before)[0]
        for part in self.parts:
            if part.sphere:
                w[part.index] = part.piece.prox(w[part.index] + TIE_BREAK * last[part.index], 1.0)
        return moved(self.model, point, w)

    def claims(self, start: Point, cold: bool) -> Iterator[Claim]:
        """Claims at the stage's tolerance. The curvature is kept for the next call."""
        if not self.team.any(any(part.hard for part in self.parts)) or (self._is_direct(start) and not cold):
            yield from self.plain(self.model, start, cold, self.stage)
            return
        if not self._curvature:
            self._begin(start, cold)
        for retries in reversed(range(RETRIES + 1)):
            try:
                yield from self._rounds(start, cold)
                return
            except Diverged:
                if not (retries and any(part.sphere for part in self.parts)):
                    raise
                self._curvature = {number: GROWTH * value for number, value in self._curvature.items()}

    def _rounds(self, start: Point, cold: bool) -> Iterator[Claim]:
        stage, hopeless, first = self.stage, self.ceiling + ROUGH * abs(self.ceiling), cold
        at = self._on_spheres(start, start)

        def solve(soft: Model, point: Point) -> Claim:
            nonlocal at, first
            # A given start asks for the minimum near it, so each round begins there.
            at = self._on_spheres(point, at) if cold and not first else at
            rough = stage.budgeted(ROUND_ITERATIONS, max(ROUGH, stage.options.eps))
            claims, first = self.plain(soft, at, first, rough), False
            return next(claims)

        for soft, _, claim in continuation((self._soft() for _ in range(ROUNDS)), at, solve, stage.monitor):
            if claim.kind is Kind.SEPARATED or stage.monitor.stopped:
                break
            if claim.kind is Kind.STATIONARY and soft.objective(claim.point) > hopeless:
                break  # the envelopes lie below the pieces
            if not self._tightened(soft, claim, ROUGH) and (yield from self._accurate(soft, claim.point)):
                return
        yield from self._without_sets(claim, start)

    def _accurate(self, soft: Model, start: Point) -> Generator[Claim, None, bool]:
        """Gives False, and ends early, if a closer look shows that an envelope is not exact after all."""
        direct = self._is_direct(start)
        for claim in self.plain(self.model if direct else soft, start, False, self.stage):
            if not direct and claim.kind is Kind.STATIONARY and self._tightened(soft, claim):
                return False
            yield claim
        return True

    def _is_direct(self, start: Point) -> bool:
        return self.stage.plan(self.model, start).projects_directly

    def _without_sets(self, claim: Claim, start: Point) -> Iterator[Claim]:
        """Only the convex constraints by themselves can prove that there is no feasible point."""
        if claim.kind is Kind.SEPARATED:
            convex = changed(self.model, lambda _, part: part.unpenalised if part.hard else part.piece)
            proof = next(self.plain(convex, start, False, self.stage.budgeted(ROUND_ITERATIONS, ROUGH)))
            if proof.kind is Kind.SEPARATED:
                yield proof
        yield replace(claim, kind=Kind.UNFINISHED)
