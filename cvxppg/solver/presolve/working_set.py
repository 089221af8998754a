"""Chooses the few variables that may be nonzero, from one product with all the data."""

from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, count
from cvxppg.model import Model, Point
from cvxppg.solver.sizes import excess_at_zero

KINK_STEP, SET_STEP = 1e-8, 1e6  # of a prox that finds a row's subgradient: short, or for a set long


def first_descent(model: Model, point: Point) -> Array:
    """−(∇S + Kᵀy) at a start, where the rows' subgradients replace multipliers not yet known."""
    if point.s.any():
        return point.s  # what the last solve ended with
    descent, y = -model.S.gradient(point.v), point.y
    if y.size and not y.any():
        tau = model.g.pool(np.where(model.g.slope > 0, model.g.slope / KINK_STEP, 1 / SET_STEP))
        y = tau * (point.z - model.g.proximal(tau)(point.z))
    return descent - model.K.adjoint(y) if y.size else descent


class Screen:
    """What `descent`, the Lagrangian's negative gradient, says of the variables at zero. Sets are masks."""

    def __init__(self, model: Model, descent: Array) -> None:
        self.model, self.descent, self.labels = model, descent, model.h.blocks()

    @cached_property
    def excess(self) -> Array:
        return excess_at_zero(self.model.h, self.descent)

    def is_content(self, v: Array, chosen: Array) -> bool:
        """Whether every variable outside this set is at zero, and is held there."""
        whole = self.labels is None or np.array_equal(self.whole_blocks(chosen), chosen)
        return whole and bool((chosen | ((v == 0) & (self.excess == 0) & (self.model.h.slope > 0))).all())

    def _by_block(self, values: Array) -> Array:
        """The root mean square over each entry's block."""
        if self.labels is None:
            return np.abs(values)
        return np.sqrt(np.bincount(self.labels, values**2) / np.bincount(self.labels))[self.labels]

    def whole_blocks(self, mask: Array) -> Array:
        if self.labels is None:
            return mask
        touched = np.zeros(mask.size, dtype=bool)
        touched[self.labels[mask]] = True
        return touched[self.labels]

    @cached_property
    def _over(self) -> Array:
        return self._by_block(self.excess)

    def violators(self, eps: float) -> Array:
        return self._over > eps * self.model.h.slope

    def unsuited(self) -> Array:
        """The variables that no kink holds at zero."""
        return (self.model.h.slope == 0) | (excess_at_zero(self.model.h, np.zeros(self.descent.size)) != 0)

    @cached_property
    def _score(self) -> Array:
        """The negative gradient, in the directions that bounds allow, over what the kink can hold."""
        bounds, slope = self.model.h.domain(), self.model.h.slope
        allowed = excess_at_zero(bounds, self.descent) if bounds.parts else self.descent
        score = self._by_block(allowed)
        np.minimum(score, slope, out=score)
        score += self._over
        return np.divide(score, slope, out=score, where=slope > 0)

    def within(self, share: float) -> Array:
        """The variables whose gradient is beyond their kink, or short of it by at most this share."""
        return self._score >= 1 - share

    def most_violated(self, among: Array, number: int) -> Array:
        """About `number` of these variables."""
        if count(among) <= number:
            return self.whole_blocks(among)
        rows, chosen = np.flatnonzero(among), np.zeros(among.size, dtype=bool)
        chosen[rows[np.argpartition(-self._score[rows], number)[:number]]] = True
        return self.whole_blocks(chosen)
