"""A model with most of its variables held at zero. Columns and Gram matrices carry over between sets."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.smooth import Smooth, Term
from cvxppg.linear.gather import gathered
from cvxppg.linear.gram import weighted_gram
from cvxppg.linear.maps import Dense, LinearMap
from cvxppg.model import Model, Pins, Point
from cvxppg.solver.presolve.gram_form import Grams, Known, compressed, is_least_squares, is_tall


class Restriction:
    """`index` lists the `chosen` variables. Those that `previous` had come first, in its order."""

    index: Array
    reached: Array | None = None  # the whole v last claimed on this set

    def __init__(self, whole: Model, chosen: Array, previous: "Restriction | None") -> None:
        self.whole, self.chosen = whole, chosen
        previous = previous if previous and previous.chosen.size == chosen.size else None
        if previous is None:
            self._kept, self.index = np.arange(0), np.flatnonzero(chosen)
        else:
            self._kept = np.flatnonzero(chosen[previous.index])
            fresh = np.flatnonzero(chosen & ~previous.chosen)
            self.index = np.concatenate([previous.index[self._kept], fresh])
        self._unchanged = previous is not None and self._kept.size == self.index.size == previous.index.size
        self.maps: dict[LinearMap, LinearMap] = {}
        self.grams: Grams = dict(previous.grams) if previous and self._unchanged else {}
        terms = [Term(term.f, self._columns(term.K, previous), term.b) for term in whole.S.terms]
        self.smooth = Smooth(whole.S.linear[self.index], whole.S.constant, terms)
        for big, small in zip(whole.S.terms, terms):
            if previous and not self._unchanged:
                self._extend_gram(small, previous.grams.get(previous.maps.get(big.K, big.K)))
        K, h = self._columns(whole.K, previous), whole.h.take(self.index)
        self.model = compressed(Model(self.smooth, h, K, whole.b, whole.g, self._pins()), self.grams)

    def _pins(self) -> Pins:
        pins, inside = self.whole.pins, self.chosen[self.whole.pins.column]
        if not inside.any():
            return Pins()
        position = np.full(self.chosen.size, -1)
        position[self.index] = np.arange(self.index.size)
        return Pins(pins.row[inside], position[pins.column[inside]], pins.scale[inside])

    def _columns(self, K: LinearMap, previous: "Restriction | None") -> LinearMap:
        known, old = previous.maps.get(K) if previous else None, self._kept.size
        if known is not None and self._unchanged:
            self.maps[K] = known
        elif isinstance(known, Dense) and isinstance(added := gathered(K, self.index[old:]), Dense):
            # Held by columns, since it is by columns that it is cut and extended.
            data = np.empty((K.shape[0], self.index.size), order="F")
            data[:, :old] = known.data if old == known.shape[1] else known.data[:, self._kept]
            data[:, old:] = added.data
            self.maps[K] = Dense(data)
        else:
            self.maps[K] = gathered(K, self.index)
        return self.maps[K]

    def _extend_gram(self, term: Term, known: Known | None) -> None:
        if known is None or not (isinstance(term.K, Dense) and is_least_squares(term) and is_tall(term.K)):
            return
        W, before = known.weights, known.gram
        if not np.array_equal(W, np.asarray(term.f.hessian(term.b))):
            return
        old, data = self._kept.size, term.K.data
        gram = np.empty((self.index.size,) * 2)
        gram[:old, :old] = before if old == len(before) else before[self._kept][:, self._kept]
        gram[:old, old:] = data[:, :old].T @ (W[:, None] * data[:, old:])
        gram[old:, old:] = weighted_gram(data[:, old:], W)
        gram[old:, :old] = gram[:old, old:].T
        self.grams[term.K] = Known.of(W, gram)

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
