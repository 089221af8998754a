"""Lifting: sums as variables, where a map with few numbers in it would multiply out to a dense one.

s = cumsum(u) is a dense triangle, but diff(s) = u has two diagonals. x − mean(x) is a dense square, but
x − m with m = mean(x) has one dense row and one dense column.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.separable import Box
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.arraywise import RunningSum
from cvxppg.linear.compose import Product, Stack, Sum, compose, simplest, stack
from cvxppg.linear.explicit import expands
from cvxppg.linear.maps import LinearMap, Select, Sparse, identity
from cvxppg.model import Model, Point
from cvxppg.solver.warm_start import WarmStart

THIN = 8  # a new map with no more entries than this a row is multiplied out
LARGE = 250_000  # a product with fewer entries than this is cheap to factorise as it is
NARROW = 10  # a larger product is split if it has this many times the entries of its two factors


@dataclass
class Link:
    """The variables in `columns` are `sums` of `summed`, which reads only earlier ones."""

    sums: LinearMap  # running sums, or the identity
    summed: LinearMap
    columns: slice


class Links:
    """The maps on the longer vector. They depend on the old maps alone, and last for as long as those do."""

    def __init__(self, maps: list[LinearMap], size: int) -> None:
        self.links: list[Link] = []
        self.first, self.size = size, size + sum(map(_summed_entries, maps))
        old = Select(np.arange(size), self.size)
        K, *self.of_terms = (_tidy(self._lifted(K, old)) for K in maps)
        self.K = stack([K, *(_tidy(self._rows(link)) for link in self.links)], self.size)
        self.equalities = np.arange(K.shape[0], self.K.shape[0]), Box(self.size - size, 0.0, 0.0)

    def _lifted(self, K: LinearMap, source: LinearMap) -> LinearMap:
        """K @ source, with new variables in place of each running sum and each waist."""
        if not _summed_entries(K):
            return compose(K, source)
        if isinstance(K, Product):
            inner = self._lifted(K.inner, source)
            return self._lifted(K.outer, self._linked(identity(_waist(K)), inner) if _waist(K) else inner)
        if isinstance(K, Sum | Stack):
            parts = [_tidy(self._lifted(part, source)) for part in K.parts]
            return Sum(parts) if isinstance(K, Sum) else stack(parts, self.size)
        return self._linked(K, source)

    def _linked(self, sums: LinearMap, summed: LinearMap) -> Select:
        start = self.links[-1].columns.stop if self.links else self.first
        self.links.append(Link(sums, summed, slice(start, start + sums.shape[0])))
        return self._of(self.links[-1])

    def _of(self, link: Link) -> Select:
        return Select(np.arange(link.columns.start, link.columns.stop), self.size)

    def _rows(self, link: Link) -> LinearMap:
        sums = link.sums
        undo = Sparse(-sums.inverse) if isinstance(sums, RunningSum) else identity(sums.shape[0], -1.0)
        return Sum([link.summed, compose(undo, self._of(link))])


def _waist(K: Product) -> int:
    """How many numbers pass between the factors, if the product is to be cut there; else 0."""
    between = K.inner.shape[0]
    dense = K.entries > max(LARGE, NARROW * (K.outer.entries + K.inner.entries))
    return between if dense and NARROW * between <= min(K.shape) else 0


def _summed_entries(K: LinearMap) -> int:
    if isinstance(K, RunningSum):
        return K.shape[0]
    if isinstance(K, Product):
        return _summed_entries(K.outer) + _waist(K) + _summed_entries(K.inner)
    return sum(map(_summed_entries, K.parts)) if isinstance(K, Sum | Stack) else 0


def _tidy(K: LinearMap) -> LinearMap:
    thin = isinstance(K, Product | Sum) and K.entries <= THIN * K.shape[0] and not expands(K)
    return simplest(K.matrix) if thin and K.shape[0] else K


class Lifting:
    """The new variables come after the old ones, and their rows after the old rows."""

    name = "lifting of sums to variables"

    def __init__(self, whole: Model, found: Links) -> None:
        self.links, self.n, self.m, added = found.links, whole.S.size, whole.b.size, found.size - whole.S.size
        terms = [replace(term, K=K) for term, K in zip(whole.S.terms, found.of_terms)]
        self.model = replace(
            whole,
            S=Smooth(np.pad(whole.S.linear, (0, added)), whole.S.constant, terms),
            h=Stacked(found.size, whole.h.parts),
            K=found.K,
            b=np.pad(whole.b, (0, added)),
            g=Stacked(self.m + added, [*whole.g.parts, found.equalities]),
        )

    def lower(self, point: Point) -> Point:
        """The new rows get the multipliers that make the new variables stationary."""
        v, s, z, y = (self._padded(part) for part in (point.v, point.s, point.z, point.y))
        for link in self.links:
            v[link.columns] = link.sums.apply(link.summed.apply(v))
        gradient = self.model.S.gradient(v) + self.model.K.adjoint(y)
        for link in reversed(self.links):
            rows = slice(link.columns.start - self.n + self.m, link.columns.stop - self.n + self.m)
            y[rows] = link.sums.adjoint(gradient[link.columns])
            gradient += link.summed.adjoint(y[rows])
        return Point(v, s, z, y)

    def _padded(self, values: Array) -> Array:
        return np.pad(values, (0, self.model.S.size - self.n))

    def lift(self, point: Point) -> Point:
        return Point(point.v[: self.n], point.s[: self.n], point.z[: self.m], point.y[: self.m])

    def direction(self, ray: Array) -> Array:
        return ray[: self.n]


def lifted(model: Model, start: Point, cache: WarmStart) -> Lifting | None:
    maps = [model.K, *(term.K for term in model.S.terms)]
    if not any(map(_summed_entries, maps)):
        return None
    return Lifting(model, cache.reuse("lifting", maps, lambda: Links(maps, model.S.size), list.__eq__))
