"""Constraints that have slack, and the model without them."""

from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import Array, distinct, largest, ripple
from cvxppg.functions.stacked import Stacked, join
from cvxppg.linear.compose import some_rows
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Rewrite
from cvxppg.solver.warm_start import WarmStart

SLACK = 1e-6  # a constraint has slack if it still holds when the variables move by this share, either way
ROUNDING = 1e-12  # a projection that moves a point by less than this share of its size leaves it where it is


@dataclass
class Constraints:
    """Some convex constraints of a model, as one function of its variables and rows joined end to end."""

    model: Model
    sets: Stacked
    labels: Array  # for each entry of that vector, a number that the entries of one constraint share

    @staticmethod
    def with_slack(model: Model, at: Point) -> "Constraints | None":
        both, n = join(model.h, model.g), model.S.size
        sets = [
            (i, f) for i, f in both.parts if f.domain() is f and f.convex_domain and not both.fixed[i].all()
        ]
        if not sets:
            return None
        of_rows = np.searchsorted(model.first_rows, np.arange(model.b.size), "right")
        labels = np.concatenate([np.full(n, -1), of_rows])
        for number, (index, piece) in enumerate(sets):
            if index[0] < n or not piece.divisible:
                labels[index] = -2 - number
        every = Constraints(model, Stacked(both.size, sets), labels)
        move = SLACK * (1 + np.abs(at.v)) * ripple(n)
        binds = every.violated(at.v + move) | every.violated(at.v - move)
        return every.without(binds | (np.concatenate([at.s, at.y]) != 0))

    def __len__(self) -> int:
        return np.unique(self.labels[self.sets.covered]).size

    def violated(self, v: Array) -> Array:
        """By entry. A point that is not finite violates all."""
        w, found = np.concatenate([v, self.model.rows(v)]), np.zeros(self.sets.size, dtype=bool)
        if not np.isfinite(w).all():
            return self.sets.covered
        for index, piece in self.sets.parts:
            size = np.abs(w[index]) if piece.blocks() is None else largest(w[index])
            found[index] = np.abs(piece.prox(w[index], 1.0) - w[index]) > ROUNDING * size
        return found

    def without(self, entries: Array) -> "Constraints | None":
        """Less each constraint that has any of these entries; None if that leaves none."""
        covered = self.sets.covered
        left = np.flatnonzero(covered & ~np.isin(self.labels, self.labels[entries & covered]))
        parts = [(left[index], piece) for index, piece in self.sets.take(left).parts]
        return replace(self, sets=Stacked(self.sets.size, parts)) if parts else None


class Without(Rewrite):
    """The model without these constraints, whose multipliers are then zero.

    A term that acted on a copy of some variables, since one of the constraints had them, gets the variables.
    """

    def __init__(self, constraints: Constraints, cache: WarmStart) -> None:
        whole, gone, n = constraints.model, constraints.sets.covered.copy(), constraints.model.S.size
        parts = [(index, piece) for index, piece in whole.h.parts if not gone[index[0]]]
        free, copied = ~whole.h.covered | gone[:n], np.full(whole.b.size, -1)
        plain = whole.pins.take((whole.pins.scale == 1) & (whole.b[whole.pins.row] == 0))
        copied[plain.row], self._copies = plain.column, []
        for rows, piece in whole.g.parts if gone[:n].any() else ():
            columns = copied[rows]
            is_copy = columns.min() >= 0 and distinct(columns).size == rows.size
            if is_copy and free[columns].all() and not gone[n + rows].any():
                free[columns], gone[n + rows] = False, True
                parts.append((columns, piece))
                self._copies.append((rows, columns))
        self.whole, self._rows = whole, np.flatnonzero(~gone[n:])
        self.model = replace(whole, h=Stacked(n, parts))
        if gone[n:].any():
            # The same map serves the next solve, so that what is cached for it does too.
            key = whole.K, self._rows.tobytes()
            K = cache.reuse("active rows", key, lambda: some_rows(whole.K, self._rows), tuple.__eq__)
            on_rows = whole.b[self._rows], whole.g.take(self._rows), whole.pins.in_rows(self._rows)
            self.model = Model(whole.S, self.model.h, K, *on_rows)

    def lower(self, point: Point) -> Point:
        s = np.array(point.s)
        for rows, columns in self._copies:
            s[columns] = point.y[rows]
        return Point(point.v, s, point.z[self._rows], point.y[self._rows])

    def lift(self, point: Point) -> Point:
        s, z, y = np.array(point.s), self.whole.rows(point.v), np.zeros(self.whole.b.size)
        z[self._rows], y[self._rows] = point.z, point.y
        for rows, columns in self._copies:
            y[rows], s[columns] = point.s[columns], 0.0
        return Point(point.v, s, z, y)
