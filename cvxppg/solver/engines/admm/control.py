"""The controller of ρ and of the perturbation."""

from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import TINY

RANGE = 1e6  # the factor by which ρ may move from its first value, each way
MOST_CHANGE = 10.0  # the largest factor on ρ in one decision
MOST_IMBALANCE = 1e3  # the residuals' ratio is trusted only this far
DAMPING = 0.375  # ρ is scaled by this power of the product of two estimates of its error; ½ would overshoot
BAND, COSTLY_BAND = 1.5, 4.0  # a smaller factor on ρ is not worth a new factorisation, cheap or costly
SHORTEST_WAIT, WAIT = 5, 0.25  # between decisions: iterations, and the share of those so far
EARLY_DECISIONS = 4  # changes of ρ that may come before their wait is over, when ρ is plainly too small
# ρ is plainly too small if λ moves this many times as far as x and z, and the primal residual is this
# many times the dual one.
DUAL_MOVE, LAGGING = 30.0, 3.0
X_MOVE = 10.0  # if x moves this many times as far as z, curvature limits its steps, and not ρ
LEAST_MARGIN, MOST_MARGIN = 4.0, 100.0  # ρ over the weak convexity γ; over-relaxation needs the first
WIDER, NARROWER = 2.0, 1.5  # factors on that margin: it rises faster than it falls, so that a cycle ends
STALLED = 0.7  # residuals that stay above this share of their last best have stopped falling
CIRCLING = 0.25  # a run goes in circles if it gets no further than this share of its path
LIGHT_BETA = 1e-7  # ρβ until a run cycles: a larger one would only slow it
FIRST_BETA, MOST_BETA = 1e-3, 0.1  # ρβ from then on, which grows with the square of the margin


@dataclass
class Progress:
    """A check's findings. Residuals are relative; distances are in the norm that ρ and τ define."""

    primal: float
    shifted: float  # of r + β(λ − λ̄)
    dual: float
    step: float  # the length of the last iteration
    moved_x: float  # how far x has come since the last decision
    moved_z: float
    moved_lam: float
    units: float  # the size that `primal` is relative to, over that of `dual`

    @property
    def moved(self) -> float:
        return float(np.hypot(self.moved_x, self.moved_z))

    @property
    def merit(self) -> float:
        return max(self.primal, self.dual)


@dataclass
class Controller:
    """Sets `rho` so that z and λ move alike, and keeps ρ above `margin`·γ on nonconvex rows.

    Its decisions come at growing intervals, so it cannot cycle. The margin rises when a nonconvex
    run goes in circles and falls when it gains, within fixed limits, so it cannot run away.
    """

    rho: float
    nonconvex: bool
    curved: bool  # whether the move of x is weighed by curvature alone; an agent's is by ρ too

    def __post_init__(self) -> None:
        self.margin, self._limits = LEAST_MARGIN, (self.rho / RANGE, self.rho * RANGE)
        self._due, self._path, self._early = SHORTEST_WAIT, 0.0, EARLY_DECISIONS
        self._best = self._best_before = np.inf
        self._checked, self.has_cycled = 0, False

    @property
    def rho_beta(self) -> float:
        return (
            min(MOST_BETA, FIRST_BETA * (self.margin / LEAST_MARGIN) ** 2) if self.has_cycled else LIGHT_BETA
        )

    def measure_from_here(self) -> None:
        """Moves are from now on measured from the present point, and so is the path."""
        self._path = 0.0

    def decides(self, k: int, progress: Progress) -> bool:
        """Take note of a check after k iterations, and say whether a decision is due."""
        self._best = min(self._best, progress.merit)
        self._path, self._checked = self._path + (k - self._checked) * progress.step, k
        # If λ keeps moving while z stands still, there is no need to wait.
        lags = progress.moved_lam > DUAL_MOVE * progress.moved and progress.primal > LAGGING * progress.dual
        early = self._early > 0 and lags
        self._early -= early and k < self._due
        return early or k >= self._due

    def decide(self, k: int, progress: Progress, effective: float, costly: bool, held: bool) -> bool:
        """`effective` is the typical ρ in use, margins included. If ρ is `held`, only the margin can change.

        Says whether the parameters changed.
        """
        before = self.rho, self.margin
        factor = _within(self._factor(progress, effective) ** DAMPING, MOST_CHANGE)
        band = np.inf if held else COSTLY_BAND if costly else BAND
        if factor > band:
            self.rho = min(max(self.rho, effective) * factor, self._limits[1])
        elif factor < 1 / band:
            self.rho = max(self.rho * factor, self._limits[0])
        if self.nonconvex:
            stalled = self._best > STALLED * self._best_before
            if stalled and np.hypot(progress.moved, progress.moved_lam) < CIRCLING * self._path:
                self.margin, self.has_cycled = min(WIDER * self.margin, MOST_MARGIN), True
            elif factor < 1 / BAND:
                self.margin = max(self.margin / NARROWER, LEAST_MARGIN)
        self._due, self._path = k + max(SHORTEST_WAIT, int(WAIT * k)), 0.0
        self._best_before, self._best = self._best, np.inf
        return (self.rho, self.margin) != before

    def _factor(self, progress: Progress, effective: float) -> float:
        """The product of two estimates of how much too small ρ is."""
        if self.curved and progress.moved_x > X_MOVE * progress.moved_z:
            # Then the dual residual says nothing of ρ, and a smaller ρ would only let λ lag.
            return _within(max(progress.moved_lam / (progress.moved_z + TINY), 1.0), MOST_IMBALANCE) ** 2
        ratio = (progress.moved_lam + TINY) / (progress.moved + TINY)
        # That ratio is blind to a slow mode in a few entries, but the largest residuals show it.
        balance = effective * progress.units * (progress.primal + TINY) / (progress.dual + TINY)
        return ratio * _within(balance, MOST_IMBALANCE)


def _within(value: float, factor: float) -> float:
    """The nearest value within this factor of 1."""
    return min(max(value, 1 / factor), factor)
