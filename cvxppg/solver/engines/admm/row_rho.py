"""A ρ for each row, once one for all is slow.

The iteration is quickest where ρ is the curvature of the row's prox piece: huge at a kink, and next to
nothing where the piece is straight. One ρ cannot be both, which is why flat regions of a picture take
so long to settle. The curvature is read from how each row's z and λ have moved.
"""

from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import TINY, Array
from cvxppg.functions.stacked import Stacked
from cvxppg.solver.engines.admm.control import Progress

FIRST = 25  # iterations with one ρ, at least, to find the kinks
# One ρ also serves until the primal residual is below this, since a large ρ holds a row at its kink.
ROUGH = 1e-2
PAID = 0.4  # before each update, the iterations must have cost this share of a factorisation
WAIT, LONGER = 10, 0.1  # between updates: at least so many iterations, and this share of all so far
QUICK = 10.0  # residuals that fall by this factor in `WAIT` iterations need no update
MOST_RISE, MOST_FALL = 30.0, 1e4  # of ρ in one update; a row that has left its kink must get away at once
LOWEST, HIGHEST = 1e-2, 3e4  # a row's ρ, as multiples of the common ρ and of the natural one
RELAXATION = 1.2  # with a ρ that fits, the step needs little over-relaxation


@dataclass
class RowRho:
    """`factors` multiply the common ρ; they are None until that has proved slow."""

    piece: Stacked
    factors: Array | None = None

    def __post_init__(self) -> None:
        self._updated, self._looked, self._merit = 0, 0, np.inf
        self._earlier: tuple[Array, Array] | None = None

    def is_due(self, k: int, progress: Progress, cost: float) -> bool:
        """After k iterations. A factorisation costs as much as `cost` of them."""
        if self._earlier is None or k - self._updated < max(PAID * cost, LONGER * k, WAIT):
            return False
        slow = progress.merit * QUICK ** ((k - self._looked) / WAIT) > self._merit
        return slow and (self.factors is not None or (k >= FIRST and progress.primal < ROUGH))

    def note(self, k: int, merit: float, z: Array, lam: Array) -> None:
        self._looked, self._merit, self._earlier = k, merit, (z, lam)

    def update(self, k: int, z: Array, lam: Array, rho: Array, common: Array, natural: float) -> None:
        """`natural` is that ρ as a multiple of the common one."""
        assert self._earlier is not None
        of_z, of_lam = (self._squares(now - then) for now, then in zip((z, lam), self._earlier))
        change = (np.sqrt(of_lam) + TINY) / (rho * np.sqrt(of_z) + TINY)
        self.factors = (rho / common * change.clip(1 / MOST_FALL, MOST_RISE)).clip(
            LOWEST, max(HIGHEST * natural, 1.0)
        )
        self._updated, self._earlier = k, None

    def _squares(self, move: Array) -> Array:
        """For each entry, the squared length of the move in its block."""
        labels = self.piece.blocks()
        return move**2 if labels is None else np.bincount(labels, move**2)[labels]
