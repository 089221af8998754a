"""One rule for each kind of constraint. Each gives the way back from multipliers to CVXPY's dual values."""

from collections.abc import Callable
from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.cones import Cone

from cvxppg.arrays import condense
from cvxppg.atoms.term import flat
from cvxppg.canon.affine import Affine
from cvxppg.canon.balls import ball, ellipsoid
from cvxppg.canon.cones import CONE_RULES, semidefinite_block, under_norm
from cvxppg.canon.conic import reduce_quadrature, simpler_constraints
from cvxppg.canon.duals import Duals
from cvxppg.canon.nonconvex import Rewriter, conic_form, is_convex
from cvxppg.canon.pieces import Block, Grade, Interval, Pieces, finite
from cvxppg.canon.private import kind_of
from cvxppg.canon.reader import VIRTUAL, Reader
from cvxppg.canon.sets import nonconvex_set
from cvxppg.canon.variables import Slot
from cvxppg.errors import Unsupported
from cvxppg.functions.semidefinite import NegLogDet
from cvxppg.functions.separable import Box
from cvxppg.linear.maps import scatter


def add_constraint(reader: Reader, pieces: Pieces, constraint: cp.Constraint) -> Duals:
    mark, rule = pieces.nonlinear.mark(), _RULES.get(kind_of(constraint), _by_reduction)
    duals = nonconvex_set(reader, pieces, constraint) or rule(reader, pieces, constraint)
    pieces.nonlinear.credit(constraint, mark)
    return duals


def add_constraints(reader: Reader, pieces: Pieces, constraints: list[cp.Constraint]) -> None:
    """Add constraints of our own making, whose duals nobody asks for."""
    for constraint in constraints:
        add_constraint(reader, pieces, constraint)


def reduced(reader: Reader, pieces: Pieces, expression: cp.Expression) -> cp.Expression:
    """An affine stand-in for a DCP expression. The cones that tie the two are added."""
    stand_in, constraints = conic_form(reader, expression)
    add_constraints(reader, pieces, constraints)
    return stand_in


def _boxes(specs: list[tuple[int, float]]) -> Box:
    sizes, lowers = zip(*specs)
    return Box(sum(sizes), np.repeat(lowers, sizes), 0.0)


def _nonlinear_rows(pieces: Pieces, argument: Affine, lower: float) -> Block:
    """lower ≤ argument ≤ 0, for an argument on the tape."""
    pieces.nonlinear.blocks.append(Block(argument, _boxes, (argument.size, lower), Box, may_be_direct=False))
    return pieces.nonlinear.blocks[-1]


def _equality(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    argument, rewriter = finite(reader.affine(constraint.expr)), Rewriter(reader, pieces)
    piece: Interval | Block
    if argument.linear.top < VIRTUAL:
        pieces.equalities.append(piece := Interval(argument, 0.0, 0.0))
    elif rewriter.grade(constraint.expr) <= Grade.ALMOST_SMOOTH:
        piece = _nonlinear_rows(pieces, rewriter.on_tape(argument), 0.0)
        add_constraints(reader, pieces, rewriter.needed)
    else:
        # A kink is convex on one side of an equality and concave on the other.
        below, above = (
            _inequality(reader, pieces, side <= 0) for side in (constraint.expr, -constraint.expr)
        )
        return lambda found: [a - b for a, b in zip(below(found) or (), above(found) or ())]
    return lambda found: [found.of(piece)]


def _inequality(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    sign = -1.0 if kind_of(constraint) == "nonneg" else 1.0
    argument = reader.affine(constraint.expr)
    argument = argument if sign > 0 else argument.scaled(sign)
    if not (argument.offset < np.inf).all():
        raise Unsupported("its data contains NaN, or an infinite bound that nothing can meet")
    if argument.linear.top >= VIRTUAL:
        for rule in (ellipsoid, ball, under_norm):
            if (duals := rule(reader, pieces, argument)) is not None:
                return duals
        if not is_convex(constraint.expr, sign):
            return _nonconvex_inequality(reader, pieces, argument)
        if (duals := _ellipsoid_of_stand_ins(reader, pieces, argument)) is not None:
            return duals
        argument = reader.affine(reduced(reader, pieces, constraint.expr)).scaled(sign)
    piece = Interval(argument, -np.inf, 0.0)
    pieces.inequalities.append(piece)
    return lambda found: [np.maximum(found.of(piece), 0.0)]


def _ellipsoid_of_stand_ins(reader: Reader, pieces: Pieces, excess: Affine) -> Duals | None:
    """For squares of convex terms, such as hinges. A cone for each square is degenerate where that is 0."""
    if ellipsoid(reader, Pieces(), excess, reader.affine) is None:  # a trial, which adds nothing
        return None
    return ellipsoid(reader, pieces, excess, lambda term: reader.affine(reduced(reader, pieces, term)))


def _nonconvex_inequality(reader: Reader, pieces: Pieces, excess: Affine) -> Duals:
    rewriter, binding = Rewriter(reader, pieces), np.flatnonzero(np.isfinite(excess.offset))
    argument = rewriter.from_above(excess.gathered(binding))
    piece: Interval | Block
    if argument.linear.top < VIRTUAL:  # convex after all, at these values of the parameters
        pieces.inequalities.append(piece := Interval(argument, -np.inf, 0.0))
    else:
        piece = _nonlinear_rows(pieces, argument, -np.inf)
    add_constraints(reader, pieces, rewriter.needed)
    return lambda found: [scatter(binding, np.maximum(found.of(piece), 0.0), excess.size)]


def _with_sides(constraint: Any, sides: list[cp.Expression]) -> Any:
    other = copy(constraint)
    other.args = sides
    return other


def _cone(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    """A side that is not affine is given a variable, which must equal it."""
    if not all(reader.real(arg) for arg in constraint.args):
        rewriter = Rewriter(reader, pieces)
        sides = [arg if reader.real(arg) else rewriter.variable_for(arg, 0.0) for arg in constraint.args]
        add_constraints(reader, pieces, rewriter.needed)
        constraint = _with_sides(constraint, sides)
    return CONE_RULES[kind_of(constraint)](reader, pieces, constraint)


def _quadrature(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    add_constraints(reader, pieces, reduce_quadrature(constraint))
    return lambda found: None


def _by_reduction(reader: Reader, pieces: Pieces, constraint: Any) -> Duals:
    """A kind that only CVXPY knows. It acts on copies of its sides, and their multipliers are its duals."""
    copies = [cp.Variable(arg.shape) for arg in constraint.args]
    simpler = (
        None if kind_of(constraint) == "finiteset" else simpler_constraints(_with_sides(constraint, copies))
    )
    if simpler is None:
        raise Unsupported("this kind of constraint is not supported; only continuous ones are")
    add_constraints(reader, pieces, simpler)
    ties = [_equality(reader, pieces, side == arg) for side, arg in zip(copies, constraint.args)]
    if not isinstance(constraint, Cone) or len(ties) != len(constraint.dual_variables):
        return lambda found: None
    return lambda found: [values for tie in ties for values in tie(found) or ()]


_RULES: dict[str, Callable[[Reader, Pieces, Any], Duals]] = {
    **dict.fromkeys(("equality", "zero"), _equality),
    **dict.fromkeys(("inequality", "nonpos", "nonneg"), _inequality),
    **dict.fromkeys(CONE_RULES, _cone),
    **dict.fromkeys(("relentrconequad", "oprelentrconequad"), _quadrature),
}


def add_attributes(reader: Reader, pieces: Pieces, slot: Slot) -> None:
    """The constraints that a variable's attributes imply."""
    variable, attributes = slot.variable, slot.variable.attributes
    if variable.bounds or any(attributes[name] for name in ("nonneg", "pos", "nonpos", "neg")):
        _add_bounds(reader, pieces, slot)
    # A log-determinant of the variable keeps it semidefinite already.
    implied = any(
        b.argument is slot.affine and isinstance(b.spec, NegLogDet)
        for b in pieces.blocks
        if attributes["PSD"]
    )
    if (attributes["PSD"] and not implied) or attributes["NSD"]:
        argument = slot.affine if attributes["PSD"] else slot.affine.scaled(-1.0)
        pieces.blocks.append(semidefinite_block(argument, variable.shape)[0])


def _add_bounds(reader: Reader, pieces: Pieces, slot: Slot) -> None:
    variable, attributes = slot.variable, slot.variable.attributes
    ends = (
        reader.constant(end) if isinstance(end, cp.Expression) else end
        for end in variable.bounds or (-np.inf, np.inf)
    )
    lower, upper = (
        condense(flat(end, variable.shape)[slot.entries] if np.ndim(end) else end) for end in ends
    )
    if not (np.all(lower < np.inf) and np.all(upper > -np.inf)):
        raise Unsupported("its bounds contain NaN, or an infinity that nothing can meet")
    lower = np.maximum(lower, 0.0) if attributes["nonneg"] or attributes["pos"] else lower
    upper = np.minimum(upper, 0.0) if attributes["nonpos"] or attributes["neg"] else upper
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        pieces.inequalities.append(Interval(slot.affine.gathered(slot.entries), lower, upper))
