"""The same model in the variables w of v = origin + scale·w."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.smooth import Quadratic, Smooth, Term
from cvxppg.functions.stacked import Stacked
from cvxppg.functions.tape import Argument, Composition, Tape
from cvxppg.linear.compose import compose, simplest
from cvxppg.linear.maps import SMALL, LinearMap, Select, identity
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Presolve


def movable(model: Model) -> Array:
    """The variables whose prox pieces have a form in other variables."""
    found = np.ones(model.S.size, dtype=bool)
    for index, piece in model.h.parts:
        found[index] = isinstance(piece, Box | Separable)
    if model.nonlinear is not None:
        found[model.nonlinear.defined] = False
    return found


def _piece(piece: ProxFunction, origin: Array, scale: Array) -> ProxFunction:
    if isinstance(piece, Box):
        return Box(piece.size, (piece.lower - origin) / scale, (piece.upper - origin) / scale)
    if isinstance(piece, Separable):
        box = None if piece.box is None else _piece(piece.box, origin, scale)
        own = piece.scale if (scale == 1).all() else piece.scale * scale
        return replace(piece, shift=piece.shift + piece.scale * origin, scale=own, box=box)  # type: ignore[arg-type]
    return piece


def _map(K: LinearMap, scale: Array) -> LinearMap:
    if (scale == 1).all():
        return K
    scaled = compose(K, identity(scale.size, scale))
    return simplest(scaled.matrix) if K.entries <= SMALL else scaled


def _tape(tape: Tape, origin: Array, scale: Array) -> Tape:
    later = tape.length - tape.size
    origin, scale = np.pad(origin, (0, later)), np.pad(scale, (0, later), constant_values=1.0)

    def moved(argument: Argument) -> Argument:
        return Argument(argument.entries, _map(argument.K, scale[argument.entries]), argument.at(origin))

    return Tape(
        tape.size, [replace(step, argument=moved(step.argument)) for step in tape.steps], moved(tape.result)
    )


def _smooth(S: Smooth, origin: Array, scale: Array) -> Smooth:
    linear, constant, terms = S.linear, S.constant + float(S.linear @ origin), []
    for term in S.terms:
        f, inner = term.f, term.inner(origin)
        if isinstance(f, Composition) and isinstance(term.K, Select):
            f = Composition(_tape(f.tape, inner, scale[term.K.index]), f.parts, f.convex)
            terms.append(Term(f, term.K, np.zeros(inner.size)))
            continue
        if isinstance(f, Quadratic):  # its large gradient there may cancel the linear part's
            linear, constant = linear + term.K.adjoint(f.gradient(inner)), constant + f.value(inner)
            inner = np.zeros(inner.size)
        terms.append(Term(f, _map(term.K, scale), inner))
    return Smooth(linear * scale, constant, terms)


class ChangeOfVariables(Presolve):
    """Variables that are not `movable` stay as they are. Powers of two as the scale round nothing."""

    name = "change of origin and units"

    def __init__(self, whole: Model, origin: Array, scale: Array) -> None:
        free = movable(whole)
        origin, scale = np.where(free, origin, 0.0), np.where(free, scale, 1.0)
        self.whole, self.origin, self.scale = whole, origin, scale
        parts = [(index, _piece(piece, origin[index], scale[index])) for index, piece in whole.h.parts]
        if (nonlinear := whole.nonlinear) is not None:
            tape, definitions = (
                _tape(each, origin, scale) for each in (nonlinear.tape, nonlinear.definitions)
            )
            nonlinear = replace(nonlinear, tape=tape, definitions=definitions, K=_map(nonlinear.K, scale))
        self.model = replace(
            whole,
            S=_smooth(whole.S, origin, scale),
            h=Stacked(whole.h.size, parts),
            K=_map(whole.K, scale),
            b=whole.K.apply(origin) + whole.b,
            pins=replace(whole.pins, scale=whole.pins.scale * scale[whole.pins.column]),
            nonlinear=nonlinear,
        )

    def lower(self, point: Point) -> Point:
        return replace(point, v=(point.v - self.origin) / self.scale, s=point.s * self.scale)

    def lift(self, point: Point) -> Point:
        v = self.origin + self.scale * point.v
        for (index, moved), (_, piece) in zip(self.model.h.domain().parts, self.whole.h.domain().parts):
            if isinstance(piece, Box) and isinstance(moved, Box):
                # Rounding must not take a variable off its bound, or across it.
                own, inside = point.v[index], piece.project(v[index])
                v[index] = np.select(
                    [own <= moved.lower, own >= moved.upper], [piece.lower, piece.upper], inside
                )
        return replace(point, v=v, s=point.s / self.scale)

    def direction(self, ray: Array) -> Array:
        return self.scale * ray
