"""A model on one support: what is zero is held there, and variables so held are left out."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.nonconvex_sets import Count, held_at_zero
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.radial import Radial
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.smooth import Smooth, Term
from cvxppg.functions.spectral_sets import SpectralSet
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import compose, restrict, simplest
from cvxppg.linear.explicit import expands
from cvxppg.linear.maps import LinearMap, Select, scatter, zeros
from cvxppg.model import Model, Pins, Point
from cvxppg.solver.parts import Part, changed, joined, parts_of

SHORT_STEP = 1e-8  # moves a point by this share of its size, so that a prox sees only where it stands


def _holding(part: Part, w: Array) -> ProxFunction:
    """The piece with its zeros held. Nothing else is left of a count; a penalised rank becomes a limit."""
    if part.spectral and part.counts and part.jumps:
        rank, most = np.append(_held_items(part, w), True).argmax(), min(part.shape)
        free = Box(part.index.size, -np.inf, np.inf)
        return SpectralSet(part.shape, Count(np.array([rank]), most)) if rank < most else free
    if not part.steep or part.spectral:
        return part.piece
    zero = part.groups.expand(_held_items(part, w))
    if part.counts and not (isinstance(part.piece, Separable) and part.piece.box):
        box = held_at_zero(zero)
        return Box(zero.size, box.lower + part.centre, box.upper + part.centre)
    convex = part.piece.majorant(w[part.index])[0]
    if part.counts:
        return convex.domain() or convex
    law = replace(part.law, box=Part(part.index, convex).law.domain())
    return Radial(part.groups.sizes, law) if isinstance(part.piece, Radial) else law


def _held_items(part: Part, w: Array) -> Array:
    return (part.magnitudes(w) == 0) & (np.asarray(part.law.gamma) > 0)


class Face:
    """The support is that of `at`."""

    def __init__(self, whole: Model, at: Point) -> None:
        self.whole, w, n = whole, joined(at)[0], at.v.size
        self.model = changed(whole, lambda _, part: _holding(part, w))
        counted, held, centre = np.zeros(w.size, dtype=bool), np.zeros(w.size, dtype=bool), np.zeros(w.size)
        self._parts = [part for part in parts_of(whole) if part.counts and not part.spectral]
        for part in self._parts:
            counted[part.index], centre[part.index] = True, part.centre
            held[part.index] = part.groups.expand(_held_items(part, w))
        # Held rows that are just a variable hold that variable, if its own piece can be split off.
        pins = whole.pins
        copies = held[n + pins.row] & _separable_entries(whole.h)[pins.column]
        self._copies = Pins(pins.row[copies], pins.column[copies], pins.scale[copies])
        self.held, self._fixed = held[:n].copy(), centre[:n] * held[:n]
        self.held[self._copies.column] = True
        self._fixed[self._copies.column] = 0.0 - whole.b[self._copies.row] / self._copies.scale
        needed = held[n:] | ~counted[n:]
        needed[self._copies.row] = False
        self._columns, self._rows = np.arange(n), np.arange(whole.b.size)
        if whole.nonlinear is None and not self.held.all():
            self._columns, self._rows = np.flatnonzero(~self.held), np.flatnonzero(needed)
            self.model = self._reduced(self.model)

    def _reduced(self, model: Model) -> Model:
        columns, rows, fixed, S = self._columns, self._rows, self._fixed, model.S
        terms = [Term(term.f, _some_columns(term.K, columns), term.inner(fixed)) for term in S.terms]
        smooth = Smooth(S.linear[columns], S.constant + float(S.linear @ fixed), terms)
        K = zeros(0, columns.size)
        if rows.size:
            K = _some_columns(compose(Select(rows, model.b.size), model.K), columns)
        pins = model.pins
        kept = ~self.held[pins.column] & np.isin(pins.row, rows)
        pins = Pins(
            np.searchsorted(rows, pins.row[kept]),
            np.searchsorted(columns, pins.column[kept]),
            pins.scale[kept],
        )
        h = [(index, piece) for index, piece in model.h.take(columns).parts if not _is_free(piece)]
        return Model(smooth, Stacked(columns.size, h), K, model.rows(fixed)[rows], model.g.take(rows), pins)

    def lower(self, point: Point) -> Point:
        columns, rows = self._columns, self._rows
        return Point(point.v[columns], point.s[columns], point.z[rows], point.y[rows])

    def lift(self, point: Point) -> Point:
        """With no subgradients yet for the held variables: see `with_normals`."""
        v, s, y = self._fixed.copy(), np.zeros(self._fixed.size), np.zeros(self.whole.b.size)
        v[self._columns], s[self._columns], y[self._rows] = point.v, point.s, point.y
        v[self.held] = self._fixed[self.held]
        z = self.whole.rows(v)
        z[self._rows], z[self._copies.row] = point.z, 0.0
        return Point(v, s, z, y)

    def direction(self, ray: Array) -> Array:
        return scatter(self._columns, ray, self.held.size)

    def with_normals(self, point: Point) -> Point:
        """A held variable's subgradient comes from its own piece as far as can be, and else its count."""
        model, copies, held, v = self.whole.tangent(point.v), self._copies, self.held, point.v
        y = point.y.copy()
        y[copies.row] = 0.0
        dual = np.where(held, -model.S.gradient(v) - model.K.adjoint(y), point.s)
        tau = (largest(dual) + largest(model.h.slope) or 1.0) / (largest(v) or 1.0) / SHORT_STEP
        back = model.h.prox(v + dual / tau, tau)
        s = np.where(held & (back != v), tau * (v + dual / tau - back), dual) if copies.row.size else dual
        s[~model.h.covered] = 0.0
        # Of several counts of one variable, a full one takes the rest.
        order = np.argsort(open_entries(self._parts, point)[v.size + copies.row], kind="stable")
        first = order[np.unique(copies.column[order], return_index=True)[1]]
        y[copies.row[first]] = (dual - s)[copies.column[first]] / copies.scale[first]
        return replace(point, s=s, y=y)


def open_entries(parts: list[Part], point: Point) -> Array:
    """The variables and rows under a count that has room for more."""
    w = joined(point)[0]
    found = np.zeros(w.size, dtype=bool)
    for part in parts:
        if part.counts and not part.jumps and not part.spectral:
            law = part.law
            used = np.count_nonzero(part.magnitudes(w).reshape(-1, law.length), axis=1)
            found[part.index] = part.groups.expand(np.repeat(used < law.limits, law.length))
    return found


def _is_free(piece: ProxFunction) -> bool:
    return isinstance(piece, Box) and not (np.isfinite(piece.lower).any() or np.isfinite(piece.upper).any())


def _separable_entries(h: Stacked) -> Array:
    found = np.ones(h.size, dtype=bool)
    for index, piece in h.parts:
        found[index] = piece.divisible or Part(index, piece).counts and not Part(index, piece).spectral
    return found


def _some_columns(K: LinearMap, columns: Array) -> LinearMap:
    return restrict(K, columns) if expands(K) else simplest(K.columns(columns))
