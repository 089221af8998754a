"""A model with most of its variables held at zero. Its maps are kept for as long as the set is."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.smooth import Smooth, Term
from cvxppg.linear.gather import gathered
from cvxppg.linear.maps import LinearMap
from cvxppg.model import Model, Point
from cvxppg.solver.presolve.gram_form import Grams, compressed


class Restriction:
    """`index` lists the `chosen` variables."""

    reached: Array | None = None  # the whole v last claimed on this set

    def __init__(self, whole: Model, chosen: Array, previous: "Restriction | None") -> None:
        self.whole, self.chosen, self.index = whole, chosen, np.flatnonzero(chosen)
        same = previous if previous and np.array_equal(previous.chosen, chosen) else None
        self.grams: Grams = dict(same.grams) if same else {}
        self.maps: dict[LinearMap, LinearMap] = {
            K: same.maps[K] if same and K in same.maps else gathered(K, self.index)
            for K in (whole.K, *(term.K for term in whole.S.terms))
        }
        terms = [Term(term.f, self.maps[term.K], term.b) for term in whole.S.terms]
        self.smooth = Smooth(whole.S.linear[self.index], whole.S.constant, terms)
        K, h = self.maps[whole.K], whole.h.take(self.index)
        pins = whole.pins.take(chosen[whole.pins.column])
        pins.column = np.searchsorted(self.index, pins.column)
        self.model = compressed(Model(self.smooth, h, K, whole.b, whole.g, pins), self.grams)

    def lower(self, point: Point) -> Point:
        return replace(point, v=point.v[self.index], s=point.s[self.index])

    def lift(self, point: Point) -> Point:
        return replace(point, v=self.direction(point.v), s=self.direction(point.s))

    def direction(self, v: Array) -> Array:
        whole = np.zeros(self.chosen.size)
        whole[self.index] = v
        return whole

    def descent(self, point: Point) -> Array:
        """−(∇S + Kᵀy) on all the variables, at a point of the restricted model."""
        total = -self.whole.S.linear
        if point.y.size:
            self.whole.K.add_adjoint(-point.y, total)
        for big, small in zip(self.whole.S.terms, self.smooth.terms):
            big.K.add_adjoint(-small.f.gradient(small.inner(point.v)), total)
        return total
