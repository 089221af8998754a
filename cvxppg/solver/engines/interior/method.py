"""The order of the steps on one program: along the central path, and crossover once an active set shows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array
from cvxppg.solver.engines.base import Job
from cvxppg.solver.engines.interior.crossover import Crossover
from cvxppg.solver.engines.interior.path import Path
from cvxppg.solver.engines.interior.program import Program, Sizes

# The first barrier parameter, as a multiple of the duality gap that the start's residuals would open. Too
# large a one costs a step or two, and too small a one dozens.
NEAR_GAP, ROUGH_GAP = 0.3, 10.0
LEAST_ROUGH_GAP = 1e-3  # times length·slope, for a start whose small residuals have proved misleading
RESTART_GAP = 100.0  # times length·slope, for a start from the origin
FARTHEST_GAP = (
    1e14  # the same for a last one: on curved cones, a path jams if it starts short of the solution
)
# The merit at which it is first tried, and its fall between tries.
FIRST_CROSSOVER, NEXT_CROSSOVER = 3e-6, 30.0
# On a settled active set, each must cut the merit by this factor.
MOST_CROSSOVER_STEPS, CROSSOVER_GAIN = 12, 2.0
# An active set is settling while so few entries change, or this share of the last.
FEW_CHANGES, SETTLING = 10, 0.8
LOST = 10.0  # a crossover step that ends with this merit was taken on an active set that has no minimum
# A point is offered at these shares of the tolerance, since another step is cheaper than a refusal.
AFTER_CROSSOVER, ON_PATH = 1e-2, 0.1
# The merit of an offer; a rougher point blurs near ties, and sends reweighting to another minimum.
ROUGHEST = 1e-5
PATIENCE, PROGRESS = 25, 0.7  # within so many steps, the residuals or the gap must fall to this share
SHORT_PATIENCE = 8  # the same near the path's end, and with a small first gap
JAMMED, JAMMED_STEPS = 1e-3, 5  # after so many steps this short, the path will not move again
BROKEN = 1e4  # a merit this many times its least shows that rounding has taken over
JAMMED_IF_CURVED = 0.1  # on curved cones, a start further inside is then quicker
MOST_STEPS = 300  # several times what the hardest solvable models take
EXHAUSTED = 1e-20  # a gap this far below the merit has nothing more to give


class StallTest:
    """Tells from a path's steps when it has nothing more to give."""

    def __init__(self, patience: int) -> None:
        self._patience, self._idle, self._least = patience, 0, np.full(2, np.inf)
        self._lengths, self._best = [1.0] * JAMMED_STEPS, np.inf

    def has_stalled(self, path: Path) -> bool:
        """Take note of a step."""
        closer = path.remaining < PROGRESS * self._least
        self._least = np.where(closer, path.remaining, self._least)
        self._idle = 0 if closer.any() else self._idle + 1
        self._lengths = [*self._lengths[1:], path.length]
        exhausted = 0 < path.gap < EXHAUSTED * path.merit * path.reach.length * path.reach.slope
        patience = SHORT_PATIENCE if path.merit < ROUGHEST else self._patience
        self._best = min(self._best, path.merit)
        broken = path.program.curved and self._best < ROUGHEST and path.merit > BROKEN * self._best
        return (
            broken
            or exhausted
            or self._idle > patience
            or max(self._lengths) < (JAMMED_IF_CURVED if path.program.curved else JAMMED)
        )


@dataclass
class Method:
    """Its generators yield once for each factorisation: whether the point is worth measuring."""

    program: Program
    sizes: Sizes
    job: Job
    v: Array  # where the steps stand, in scaled variables
    y: Array  # the subgradients on the elements there
    failed_from: float | None = None  # the merit of the start, if crossover from it has failed
    _reach: Sizes | None = None

    @property
    def unit(self) -> float:
        """For the prox step to a point. On a curved cone it decides which small eigenvalues are zeros.

        With no interior, the point or its multipliers run far out, and are then no guide to either.
        """
        if not (self.program.curved and self._reach):
            return self.sizes.unit
        metric = self.job.metric
        return min(self._reach.slope, metric.slope) / min(self._reach.length, metric.length)

    def steps(self, w: Array, crosses_below: float, near_below: float) -> Iterator[bool]:
        """Crossover, and a path with a small gap, if the start's merit is below these. Then a large gap."""
        v, y, (length, slope) = self.v, self.y, self.sizes
        crossover = Crossover(self.program, v, y, self.sizes)
        merit, size = crossover.merit, length * slope
        dual, primal = (np.sqrt(np.mean(r**2)) for r in (crossover.gradient, crossover.away))
        opened = dual * length + primal * slope
        yield from [True] if self._is_exact(crossover) else []
        if merit < crosses_below and self.program.faces:
            yield from self._crossed_over(crossover)
            self.failed_from = merit
        if merit < near_below:
            mu = NEAR_GAP * max(opened, np.finfo(float).eps * size)
            yield from self._along(Path(self.program, v, w, y, mu, self.sizes, self.job.eps), SHORT_PATIENCE)
        mu = ROUGH_GAP * opened + LEAST_ROUGH_GAP * size
        yield from self._along(Path(self.program, v, w, y, mu, self.sizes, self.job.eps), PATIENCE)

    def restarted(self, sizes: Sizes) -> Iterator[bool]:
        """From far inside, for when the start is on the wrong scale altogether."""
        self.sizes, self.y = sizes, np.zeros(self.y.size)
        # Only a smooth term with no bound on its curvature may be undefined at the origin.
        v = self.v if self.program.model.S.majorant is None else np.zeros(self.v.size)
        for gap in (RESTART_GAP, FARTHEST_GAP) if self.program.curved else (RESTART_GAP,):
            mu, w, y = gap * sizes.length * sizes.slope, self.program.values(v), np.zeros(self.y.size)
            yield from self._along(path := Path(self.program, v, w, y, mu, sizes, self.job.eps), PATIENCE)
            if path.merit < ROUGHEST:
                return

    def _is_exact(self, crossover: Crossover) -> bool:
        return crossover.merit <= AFTER_CROSSOVER * min(self.job.eps, FIRST_CROSSOVER)

    def _along(self, path: Path, patience: int) -> Iterator[bool]:
        due, test = FIRST_CROSSOVER, StallTest(patience)
        for _ in range(MOST_STEPS):
            try:
                path.step()
            except np.linalg.LinAlgError:
                return  # another path may still succeed
            if not np.isfinite(path.merit):
                return
            self.v, self.y, wanted = path.v, path.y, ON_PATH * self.job.eps
            self._reach = path.reach
            will_do = path.merit <= min(wanted, ROUGHEST)
            if self.program.curved:  # there the merit says little of how close the point is
                will_do = path.merit <= min(max(self.job.eps, self.job.options.eps), ROUGHEST)
            # Crossover gives exact answers, so it has the first turn unless a rough one is asked for.
            yield will_do and (path.merit >= due or wanted >= ROUGHEST or not self.program.faces)
            if path.merit < due and self.program.faces:
                due = path.merit / NEXT_CROSSOVER
                yield from self._crossed_over(
                    Crossover(self.program, path.v, path.y, path.reach, path.metrics)
                )
                self.v, self.y = path.v, path.y
                yield from [True] if will_do else []
            if test.has_stalled(path):
                return

    def _crossed_over(self, crossover: Crossover) -> Iterator[bool]:
        """For as long as the active set settles, or the steps on a settled one converge."""
        merit, changes = np.inf, np.inf
        for _ in range(MOST_CROSSOVER_STEPS):
            try:
                crossover.step()
            except np.linalg.LinAlgError:
                return
            if is_exact := self._is_exact(crossover):
                self.v, self.y = crossover.v, crossover.y
            yield is_exact
            settling = 0 < crossover.changes <= max(FEW_CHANGES, SETTLING * changes)
            if not (crossover.merit < LOST and (settling or crossover.merit < merit / CROSSOVER_GAIN)):
                return
            merit, changes = crossover.merit, crossover.changes
