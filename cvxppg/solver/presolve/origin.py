"""Measures a model from a point near its solution, so that large offsets take no digits from the rest."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.stacked import Stacked
from cvxppg.model import Model, Point
from cvxppg.solver import sizes
from cvxppg.solver.presolve.variables import ChangeOfVariables
from cvxppg.solver.warm_start import WarmStart

PRESSED = 1e3  # a bound's multiplier is cut down to this multiple of the slopes on the free variables
FAR = 300.0  # terms that cancel to this factor make relative residuals look that much better than they are
NEARLY_ALL = 0.1  # the quantile of rows that must cancel so: in a flat picture, half the differences are tiny


def _room(pieces: Stacked, u: Array) -> Array:
    """The distance of each entry from its nearest bound or kink; zero where it has neither."""
    room = np.where(pieces.covered, np.abs(u), 0.0)
    for index, piece in pieces.parts:
        if isinstance(piece, Separable):
            room[index] = np.abs(u[index] + piece.shift / piece.scale)
    for index, box in pieces.domain().parts:
        if isinstance(box, Box):
            room[index] = np.minimum(room[index], np.minimum(u[index] - box.lower, box.upper - u[index]))
    return room


def is_far(model: Model, at: Point) -> bool:
    """Whether the point is large beside the distances that matter to it, as after a shift."""
    if not model.b.size:
        return False
    groups = [(np.abs(at.v), _room(model.h, at.v))]
    groups += [(np.sqrt(model.K.squared.apply(at.v**2)), _room(model.g, at.z))]
    groups += [(np.abs(term.b), np.abs(term.inner(at.v))) for term in model.S.terms]
    return any(sizes.quantile((terms / room)[room > 0], NEARLY_ALL) > FAR for terms, room in groups)


def _excess_pressure(model: Model, point: Point) -> Array:
    """How much harder than it needs to a huge cost presses its variable on a bound."""
    on_box = np.zeros(point.v.size, dtype=bool)
    for index, piece in model.h.domain().parts:
        on_box[index] = isinstance(piece, Box) and (point.v[index] == piece.lower) | (
            point.v[index] == piece.upper
        )
    roots = np.sqrt(sizes.column_weights(model, sizes.curvature(model.S, point.v)))
    others = np.sqrt(model.K.squared.adjoint(point.y**2)) + model.h.slope
    free = largest(((np.abs(model.S.linear) * ~on_box) + others) / roots)
    most = PRESSED * (free or np.inf) * roots
    return on_box * (point.s - np.clip(point.s, -most, most))


class Origin(ChangeOfVariables):
    """v = origin + the new variables. A cost that only presses on a bound loses its excess too."""

    name = "shift of the origin"

    def __init__(self, whole: Model, at: Point) -> None:
        super().__init__(whole, at.v, np.ones(at.v.size))
        self.pressure, S = _excess_pressure(whole, at), self.model.S
        self.model = replace(self.model, S=replace(S, linear=S.linear + self.pressure))

    def lower(self, point: Point) -> Point:
        return super().lower(replace(point, s=point.s - self.pressure))

    def lift(self, point: Point) -> Point:
        return super().lift(replace(point, s=point.s + self.pressure))


def shifted(model: Model, start: Point, cache: WarmStart) -> Origin:
    return Origin(model, start)
