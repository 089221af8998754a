"""Wächter and Biegler's filter: a step must lower the violation or the barrier objective, and not go back."""

from typing import NamedTuple

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.solver.engines.nonlinear.iterate import Direction, Iterate, NewtonSystem

# The constants of their paper.
MARGIN, ARMIJO = 1e-5, 1e-8
SMALL, LARGEST = 1e-4, 1e4  # violations, as multiples of the first or of 1
SLOPE_POWER, VIOLATION_POWER = 2.3, 1.1  # of the test whether a step is one for the objective
CORRECTIONS, CORRECTED = 3, 0.9  # second-order corrections go on while each leaves at most this share
SHORTEST = 1e-4  # the share of its longest length at which a step is given up
ROUNDING = 1e-14  # of the objective
TINY_STEP = 1e-10  # a relative step this short is taken untested, since the tests would see only rounding


class Pair(NamedTuple):
    """Of the perturbed barrier problem, in natural units."""

    violation: float
    value: float


class Filter:
    """The rows may be off by u, at the price λ̄ᵀu + ‖u‖²/2β, where λ̄ is the `anchor`."""

    def __init__(self, system: NewtonSystem, anchor: Array, beta: float) -> None:
        self.system, self._anchor, self._weights = system, anchor, 1 / system.sizes[system.program.n :]
        self._stiffness = system.slope / beta * self._weights**2
        self.clear()

    def clear(self) -> None:
        self._mu, self._small, self._barred = np.nan, 0.0, list[Pair]()
        self._last: tuple[Iterate | None, Pair] = None, Pair(0.0, 0.0)

    def _pair(self, at: Iterate) -> Pair:
        if self._last[0] is not at:
            value = (
                at.f + at.u @ (self._anchor + self._stiffness * at.u / 2) + self.system.barrier(at, self._mu)
            )
            self._last = (
                at,
                Pair(float(np.abs(at.r - at.u) @ self._weights), float(value) / self.system.slope),
            )
        return self._last[1]

    def _accepts(self, here: Pair, trial: Iterate, slope: float, length: float) -> bool:
        there, noise = self._pair(trial), ROUNDING * (abs(here.value) + 1)
        is_new = all(
            there.violation < each.violation or there.value < each.value + noise for each in self._barred
        )
        for_objective = (
            slope < 0 and length * np.float64(-slope) ** SLOPE_POWER > here.violation**VIOLATION_POWER
        )
        descends = for_objective and there.value <= here.value + ARMIJO * length * slope + noise
        corner = Pair((1 - MARGIN) * here.violation, here.value - MARGIN * here.violation)
        gains = there.violation <= corner.violation or there.value <= corner.value + noise
        is_better = descends if for_objective and here.violation <= self._small else gains
        if not (is_new and is_better and trial.is_defined):
            return False
        self._barred += [] if descends else [corner]
        return True

    def search(
        self, at: Iterate, step: Direction, mu: float, slope: float, share: float
    ) -> tuple[Iterate, Direction, float] | None:
        """The point, direction and length that it accepts, at most `share` of the way to a bound."""
        if mu != self._mu:
            self.clear()
            self._mu = mu
            first = max(self._pair(at).violation, 1.0)
            self._small, self._barred = SMALL * first, [Pair(LARGEST * first, -np.inf)]
        here, slope = self._pair(at), slope / self.system.slope
        trial = at.moved(step, longest := step.longest(at.gap, share))
        if self._accepts(here, trial, slope, longest):
            return trial, step, longest
        if largest(step.w / self.system.sizes) < TINY_STEP and trial.is_defined:
            return trial, step, longest
        r, left, length = at.r - at.u, self._pair(trial).violation, longest
        for _ in range(CORRECTIONS if here.violation <= left < np.inf and left else 0):
            if (other := self.system.again(r := length * r + trial.r - trial.u)) is None:
                break
            trial = at.moved(other, length := other.longest(at.gap, share))
            if self._accepts(here, trial, slope, longest):
                return trial, other, length
            if not (now := self._pair(trial).violation) < CORRECTED * left:
                break
            left = now
        length = longest
        while (length := length / 2) > SHORTEST * longest:
            if self._accepts(here, trial := at.moved(step, length), slope, length):
                return trial, step, length
        return None
