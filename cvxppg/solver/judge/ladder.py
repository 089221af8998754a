"""Follows directions from a stationary point, with steps of every length, for as long as nothing rises."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from cvxppg.arrays import Array, ripple
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.restoration import Restoration, Trial


class Ladder:
    """No length of the point enters, so no shift of the variables changes what is found.

    Beyond rounding, a fall must be above `least` to count, and a rise above `slight` more.
    """

    def __init__(
        self, around: Restoration, here: Trial, residual: Array, least: float, slight: float
    ) -> None:
        self.around, self.here, self.residual = around, here, residual
        self.least = least + around.noise(here)
        self.visible = self.least + slight

    def _is_lower(self, trial: Trial) -> bool:
        fall = self.here.value - trial.value - self.least
        return fall > 0 and fall > self.around.noise(trial)

    def _rise(self, trial: Trial | None, over: Trial) -> float:
        """In visible changes, without the first-order cost of leaving a bound whose multiplier is weak."""
        if trial is None:
            return np.inf
        critical, excused = self.around.critical, 0.0
        for face, move in (critical.on_v, trial.v - self.here.v), (critical.on_z, trial.z - self.here.z):
            if face.inward.any():
                excused += float(np.abs(face.s * face.inward * move) @ (face.pieces.slope == 0))
        change = trial.value - over.value
        return (
            (max(change - excused, 0.0) if change > 0 else change) / self.visible
            if change == change
            else np.inf
        )

    def follows_its_model(self, basis: Array) -> bool:
        """Whether the objective rises both ways about as much as the curvature, which is 1, says."""
        if not basis.size:
            return True
        mix = ripple(basis.shape[1])
        direction, t = basis @ mix / np.linalg.norm(mix), np.sqrt(2 * at.TRUSTED * self.visible)
        trials = (self.around.after(self.here.v, side * t * direction) for side in (1, -1))
        return all(1 / 2 < self._rise(trial, self.here) / at.TRUSTED < 2 for trial in trials)

    def by_newton(self, basis: Array) -> Trial | None:
        """Along Newton's direction in a space of positive curvature, if that promises a fall that counts."""
        slope = self.residual @ basis
        return self.along(-basis @ slope) if slope @ slope / 2 > self.least else None

    def along(self, move: Array) -> Trial | None:
        lowest = self._along(move, None, False)[0]
        return lowest if self._is_lower(lowest) else None

    def in_space(self, basis: Array, valley: Array | None = None, over_ridges: bool = False) -> Trial | None:
        """Tries a mix of the columns. Each next one is at a right angle to the gradient where that rose.

        With `valley`, the eigenvectors of positive curvature, each step returns to the valley's floor.
        """
        mix = ripple(basis.shape[1])
        for _ in range(min(2 * basis.shape[1] - 1, at.TURNS)):
            mix, risen = mix / np.linalg.norm(mix), None
            for side in (1, -1):
                lowest, beyond = self._along(
                    side * np.sqrt(self.visible) * (basis @ mix), valley, over_ridges
                )
                if self._is_lower(lowest):
                    return lowest
                risen = risen or beyond
            if risen is None:
                break
            slope = self.around.gradient(risen) @ basis
            turned = mix - slope * (slope @ mix) / (slope @ slope)
            mix = turned if np.linalg.norm(turned) > at.FLAT else np.roll(mix, 1) * np.sign(ripple(mix.size))
        return None

    def _stepped(self, move: Array, valley: Array | None) -> Trial | None:
        trial = self.around.after(self.here.v, move)
        if valley is None or not valley.size:
            return trial
        for _ in range(at.CORRECTIONS):
            if trial is None or not 1 < self._rise(trial, self.here) < np.inf:
                break
            slope = self.around.gradient(trial) @ valley
            if not slope @ slope / 2 / (trial.value - self.here.value) > 1 / 2:
                break  # the rise is not that of the valley's wall
            other = self.around.after(trial.v, -valley @ slope)
            if other is None or other.value >= trial.value:
                break
            trial = other
        return trial

    def _along(self, move: Array, valley: Array | None, over_ridges: bool) -> tuple[Trial, Trial | None]:
        """The lowest point before the first rise, and a point where that rise shows."""
        rung: Callable[[float], Trial | None] = cache(lambda k: self._stepped(at.RUNG**k * move, valley))
        lowest = self.here

        def is_level(down: int) -> bool:
            return abs(self._rise(rung(-down), self.here)) <= 1

        # On a plateau the curvature suggests a step that may be hundreds of decades too long.
        far = next((2**k - 1 for k in range(at.DOUBLINGS) if is_level(2**k - 1)), 2**at.DOUBLINGS)
        low: float = -bisect_left(range(far), True, (far + 1) // 2, key=is_level)
        if (trial := rung(low)) is not None and trial.value < lowest.value:
            lowest = trial
        while low < at.RUNGS and (trial := rung(low + 1)) is not None:
            on_ridge = over_ridges and not self._is_lower(lowest) and trial.value - lowest.value < lowest.mass
            if self._rise(trial, lowest) > 1 and not on_ridge:
                break
            levels_off = lowest.value - trial.value < at.FLAT * (self.here.value - lowest.value)
            if levels_off and self._is_lower(lowest):
                return lowest, None
            lowest, low = trial if trial.value < lowest.value else lowest, low + 1
        high = low + 1
        for _ in range(at.HALVINGS if rung(high) is not None else 2):
            gently = self._rise(rung(high), lowest) < at.SUDDEN and self._rise(lowest, self.here) >= -1
            if gently or (high - low < 1 / 4 and self._is_lower(lowest)):
                break
            middle = (low + high) / 2
            if (trial := rung(middle)) is None or self._rise(trial, lowest) > 1:
                high = middle
            else:
                lowest, low = trial if trial.value < lowest.value else lowest, middle
        beyond = rung(high)
        return lowest, beyond if beyond is not None and beyond.value < np.inf else None
