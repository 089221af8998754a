"""A model as the second-order steps see it: min cᵀv + vᵀPv/2 + Σ elements(Ev + e), in scaled variables."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxppg.arrays import NO_INDEX, Array, largest
from cvxppg.functions.smooth import Smooth
from cvxppg.linear.backends.rows import Combinations
from cvxppg.linear.cost import dense_factorisation
from cvxppg.linear.maps import scatter
from cvxppg.linear.regularised import RegularisedSystem
from cvxppg.linear.schur import SchurSystem, dearest
from cvxppg.model import Model, Point
from cvxppg.solver.engines.interior.layout import Layout, stays_rows
from cvxppg.solver.engines.interior.matrices import Matrices
from cvxppg.solver.engines.interior.matrix_rows import with_forms
from cvxppg.solver.engines.interior.polyhedra import Equalities, Kinks, Losses
from cvxppg.solver.engines.interior.reading import RULES, Placed, Reading

NOISE = 1e-7  # of the variables: a smaller row of the last solution is a zero that was rounded


class Sizes(NamedTuple):
    """Of the scaled variables and of their subgradients."""

    length: float
    slope: float

    @property
    def unit(self) -> float:
        """A weight that is neither heavy nor light."""
        return self.slope / self.length


class Program:
    """Vectors on the rows of the KKT system hold each element's entries and then its outer products."""

    def __init__(self, model: Model, layout: Layout, slope: float) -> None:
        self.model, self.layout, self.n = model, layout, model.S.size
        reading, kept = Reading(layout.length, slope), [term for term in model.S.terms if stays_rows(term)]
        for first, stacked in ((0, model.h), (self.n, model.g)):
            for index, piece in stacked.parts:
                RULES[type(piece)][1](reading, first + index, piece)
        first = self.n + model.b.size
        for term in kept:
            reading.block(Losses(term.b.size, term.f), first + np.arange(term.b.size), np.ones(1))
            first += term.b.size
        self._linear = reading.linear
        self._shift = np.concatenate([np.zeros(self.n), model.b, *(t.b for t in kept)])
        self._place(with_forms(reading.placed(), layout.rows))
        fixed = Smooth(model.S.linear, 0.0, [term for term in model.S.terms if not stays_rows(term)])
        c = fixed.gradient(np.zeros(self.n)) + self._linear[: self.n]
        on_rows = self._linear[self.n : self.n + model.b.size]
        self.c = layout.scale * (c + model.K.adjoint(on_rows) if on_rows.any() else c)

    def _place(self, placed: list[Placed]) -> None:
        self.elements = [part.element for part in placed]
        self.degree = sum(element.degree for element in self.elements)
        size = sum(element.size + element.rank for element in self.elements)
        self._rows, self._gain, self._origin = np.zeros(size, dtype=np.intp), np.zeros(size), np.zeros(size)
        self.entries, self.whole, owners, members, start, rank = [], [], [NO_INDEX], [NO_INDEX], 0, 0
        self.real = np.zeros(size, dtype=bool)
        for part in placed:
            element = part.element
            own = slice(start, start + element.size)
            self._rows[own], self._gain[own], self._origin[own] = part.rows, part.gain, part.origin
            self.real[own] = True
            owners.append(rank + element.owner)
            members.append(start + element.member)
            self.entries.append(own)
            self.whole.append(slice(start, own.stop + element.rank))
            start, rank = own.stop + element.rank, rank + element.rank
        self._members = np.concatenate(members)
        self._wanted = Combinations(np.concatenate(owners), self._rows[self._members])
        self.offset = self._gain * (self._shift[self._rows] - self._origin)
        picked = self._rows.copy()
        picked[~self.real] = self._shift.size + np.arange(rank)
        self._terms = picked, np.where(self.real, self._gain, 1.0)
        self.curved = any(element.curved for element in self.elements)
        self._matrices = [element for element in self.elements if type(element) is Matrices]
        self.layout.make_room(self._wanted)
        # The system of a crossover, which a Schur complement cannot serve; and that of the path.
        self.faces = None if self._matrices else self.layout.regularised
        if self.faces:
            self.faces.attach(*self._terms)
        self.system: RegularisedSystem | SchurSystem = self.faces or self._schur

    @cached_property
    def _schur(self) -> SchurSystem:
        matrices, equalities = [], np.zeros(self.offset.size, dtype=bool)
        for element, own in zip(self.elements, self.entries):
            equalities[own] = isinstance(element, Equalities)
            if type(element) is Matrices:
                cells = element.side**2
                matrices += [slice(first, first + cells) for first in range(own.start, own.stop, cells)]
        system = SchurSystem(*self.layout.hessian, self.layout.rows)
        system.attach(*self._terms)
        system.declare(matrices, self.offset, equalities)
        return system

    def sharpen(self) -> bool:
        """Whether the path now turns to a dense system, which needs no regularisation in fixed units.

        Far out on a curved cone, the weights are heavier than any that the regularised system tells apart.
        """
        if not (self.curved and self.system is self.faces and self.faces and self.faces.is_strained):
            return False
        most = dearest(self.system.work)
        if dense_factorisation(self.n) <= most and self._schur.work <= most:
            self.system = self._schur
        return self.system is not self.faces

    def values(self, v: Array) -> Array:
        return self.system.apply(v) + self.offset

    def joined(self, parts: Sequence[Array]) -> Array:
        """From a vector on each element's entries to one on the rows of the KKT system."""
        total = np.zeros(self.offset.size)
        for own, part in zip(self.entries, parts):
            total[own] = part
        return total

    def factor(
        self,
        weights: Sequence[Array],
        shares: Sequence[Array],
        unit: float,
        on_face: bool = False,
        damping: float = 0.0,
    ) -> None:
        if self._members.size:
            self._shares = np.concatenate(shares)
            self.system.rows.combine(self._shares * self._gain[self._members])
        scalings = (pair for each in self._matrices for pair in zip(each.root, each.inverse_root))
        if on_face:
            assert self.faces is not None
            self.faces.factor(np.concatenate(weights), unit, True, damping)
        elif isinstance(self.system, SchurSystem):
            self.system.factor(np.concatenate(weights), unit, list(scalings))
        else:
            self.system.factor(np.concatenate(weights), unit, False)

    def with_outer(self, targets: Array) -> Array:
        """Targets on the entries, and those that follow for the outer products."""
        if self._members.size:
            targets[~self.real] = scatter(self._wanted.owner, self._shares * targets[self._members], 0)
        return targets

    def without_outer(self, multipliers: Array) -> Array:
        """The multipliers on the entries, with those of the outer products passed on to them."""
        if not self._members.size:
            return multipliers
        passed = self._shares * multipliers[~self.real][self._wanted.owner]
        return multipliers * self.real + scatter(self._members, passed, multipliers.size)

    def lower(self, point: Point) -> tuple[Array, Array, Array]:
        """The scaled variables, the entries as the point's prox steps have them, and their subgradients."""
        v, others = point.v / self.layout.scale, np.zeros(self._shift.size - self.n - point.z.size)
        u, left = (np.concatenate([*pair, others]) for pair in ((point.v, point.z), (point.s, point.y)))
        w, y = self._gain * (u[self._rows] - self._origin), np.zeros(self.offset.size)
        left -= self._linear
        for element, own in zip(self.elements, self.entries):
            rows, gain = self._rows[own], self._gain[own]
            y[own] = left[rows] / gain
            if isinstance(element, Kinks):
                y[own] = np.clip(y[own], -element.slope, element.slope)
                left[rows] -= gain * y[own]
            y[own] = element.aligned(w[own] * (np.abs(w[own]) > NOISE * largest(v)), y[own])
        return v, w, y

    def lift(self, v: Array, y: Array) -> tuple[Array, Array, Array]:
        """The model's variables, and the subgradients on them and on its rows."""
        duals = scatter(self._rows, self._gain * y, self._shift.size) + self._linear
        return v * self.layout.scale, duals[: self.n], duals[self.n : self.n + self.model.b.size]
