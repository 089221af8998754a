"""Wächter and Biegler's filter: a step must lower the violation or the barrier objective, and not go back."""

import numpy as np

from cvxppg.solver.engines.nonlinear.iterate import Direction, Iterate, NewtonSystem, relative

# The constants of their paper.
MARGIN, ARMIJO = 1e-5, 1e-8
SMALL, LARGEST = 1e-4, 1e4  # violations, as multiples of the first or of 1
SLOPE_POWER, VIOLATION_POWER = 2.3, 1.1  # of the test whether a step is one for the objective
CORRECTIONS, CORRECTED = 3, 0.9  # second-order corrections go on while each leaves at most this share
SHORTEST = 1e-4  # the share of its longest length at which a step is given up
ROUNDING = 1e-14  # of the objective
TINY_STEP = 1e-10  # a relative step this short is taken untested, since the tests would see only rounding


class Filter:
    def __init__(self, system: NewtonSystem, mu: float, first: Iterate, anchor, stiffness) -> None:
        self.anchor, self.stiffness = anchor, stiffness
        self.system, self.mu, self._weights = system, mu, 1 / system.units.w[system.program.n :]
        violation = max(self._pair(first)[0], 1.0)
        self._small, self._barred = SMALL * violation, [(LARGEST * violation, -np.inf)]

    def _pair(self, at: Iterate) -> tuple[float, float]:
        """The violation and the barrier objective, in natural units."""
        return float(np.abs(at.r - at.u) @ self._weights), (at.f + at.u @ (self.anchor + self.stiffness * at.u / 2) + self.system.barrier(at, self.mu)) / self.system.units.slope

    def search(self, at: Iterate, step: Direction, slope: float, share: float) -> tuple[Iterate, Direction, float] | None:
        """The point, the direction and the length that are accepted, going at most `share` of the way to a bound."""
        (violation, value), slope = self._pair(at), slope / self.system.units.slope
        noise, is_tiny = ROUNDING * (abs(value) + 1), relative(step, self.system.units) < TINY_STEP

        def accepts(trial: Iterate, length: float) -> bool:
            theta, phi = self._pair(trial)
            if not np.isfinite(theta + phi) or not (is_tiny or all(theta < a or phi < b + noise for a, b in self._barred)):
                return False
            for_objective = slope < 0 and length * np.float64(-slope) ** SLOPE_POWER > violation**VIOLATION_POWER
            descends = for_objective and phi <= value + ARMIJO * length * slope + noise
            gains = theta <= (1 - MARGIN) * violation or phi <= value - MARGIN * violation + noise
            if not ((is_tiny or (descends if for_objective and violation <= self._small else gains)) and trial.is_defined):
                return False
            if not descends:
                self._barred.append(((1 - MARGIN) * violation, value - MARGIN * violation))
            return True

        length = longest = step.longest(at.gap, share)
        if accepts(trial := at.moved(step, length), length):
            return trial, step, length
        r, left, taken = at.r - at.u, self._pair(trial)[0], length
        for _ in range(CORRECTIONS if 0 < violation <= left < np.inf or violation == 0 < left < np.inf else 0):
            r = taken * r + trial.r - trial.u
            if (other := self.system.again(r)) is None:
                break
            taken = other.longest(at.gap, share)
            if accepts(trial := at.moved(other, taken), length):
                return trial, other, taken
            if not (now := self._pair(trial)[0]) < CORRECTED * left:
                break
            left = now
        while (length := length / 2) > SHORTEST * longest:
            if accepts(trial := at.moved(step, length), length):
                return trial, step, length
        return None
