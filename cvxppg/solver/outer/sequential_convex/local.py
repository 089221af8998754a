"""A nonlinear model as it looks from one point: its linearisation, and sizes that make units comparable."""

from functools import cached_property
from typing import TypeGuard

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.separable import Box
from cvxppg.model import Model

# A row's own value counts for this share of its size, so that one with no slope still has a size.
OWN_VALUE = 0.1
NUDGE = 0.01  # a move by this share of the variables' lengths is off the edge of a domain, and still close
INSIDE = 1e-9  # a violation below this share of a row's size is rounding


class Local:
    """A variable's length is its own size, or its entry of `least` if that is more."""

    def __init__(self, model: Model, v: Array, least: Array) -> None:
        assert model.nonlinear is not None
        self.model, self.nonlinear, self.least = model, model.nonlinear, least
        self.trace = self.nonlinear.at(v)
        self.v, self.smooth_value = self.trace.inputs, model.S.value(self.trace.inputs) + self.trace.value[0]
        self.nonlinear_rows = self.trace.value[1:]
        self.lengths = model.h.pool(np.maximum(np.abs(self.v), least))

    def moved_to(self, v: Array) -> "Local":
        return Local(self.model, v, self.least)

    def on(self, model: Model) -> "Local":
        return self if model is self.model else Local(model, self.v, self.least)

    @cached_property
    def tangent(self) -> Model:
        return self.model.linearised(self.trace)

    @cached_property
    def gradient(self) -> Array:
        return self.tangent.S.gradient(self.v)

    @cached_property
    def rows(self) -> Array:
        return self.tangent.rows(self.v)

    @cached_property
    def is_defined(self) -> bool:
        if not (np.isfinite(self.smooth_value) and np.isfinite(self.nonlinear_rows).all()):
            return False
        return bool(np.isfinite(self.gradient).all() and np.isfinite(self.rows).all())

    @cached_property
    def _nearby(self) -> list["Local"]:
        """The slope of a root at zero says nothing of its size, but the slope a little way on does."""
        if not any(step.operation.steep for step in self.nonlinear.tape.steps):
            return []
        others = (self.moved_to(self.v + side * self.lengths) for side in (NUDGE, -NUDGE))
        return [other for other in others if other.is_defined]

    @cached_property
    def row_sizes(self) -> Array:
        """How far each row moves when the variables move by their lengths."""
        squares = [at.tangent.K.squared.apply(self.lengths**2) for at in (self, *self._nearby)]
        sizes = np.sqrt(np.min(squares, axis=0)) + OWN_VALUE * np.abs(self.rows)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def slope(self) -> float:
        """How far the objective moves when one variable or row moves by its size."""
        gradient = np.min([np.abs(at.gradient) for at in (self, *self._nearby)], axis=0)
        on_v = (gradient + self.model.h.slope) * self.lengths
        return max(largest(on_v), largest(self.model.g.slope * self.row_sizes))

    @property
    def is_inside(self) -> bool:
        """Whether the constraints that are not linearised hold."""
        plain = self.model.affine_part()
        checks = (plain.h, self.v, self.lengths), (plain.g, self.rows, self.row_sizes)
        return all(largest((f.domain().prox(u, 1.0) - u) / sizes) <= INSIDE for f, u, sizes in checks)

    @cached_property
    def excess(self) -> Array:
        """How far each row lies outside a nonlinear constraint."""
        return outside(self.model, self.rows)


def _binds(piece: ProxFunction) -> TypeGuard[Box]:
    return isinstance(piece, Box) and not np.any(piece.upper)


def constraints_of(model: Model) -> list[tuple[Array, Box]]:
    """The nonlinear constraints. Each row is at most zero, or is zero."""
    assert model.nonlinear is not None
    first = model.nonlinear.first_row
    return [(rows, piece) for rows, piece in model.g.parts if rows[0] >= first and _binds(piece)]


def outside(model: Model, rows: Array) -> Array:
    """The signed distance of these values of the rows from the nonlinear constraints."""
    excess = np.zeros(rows.size)
    for index, box in constraints_of(model):
        excess[index] = rows[index] - box.project(rows[index])
    return excess
