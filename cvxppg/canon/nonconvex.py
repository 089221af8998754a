"""Brings an expression that is not convex by CVXPY's rules into a form that can be linearised.

What is smooth or concave goes on the tape. A convex kink cannot: its linearisation would hide it from the
solver. So it gets a variable that bounds it from above, tied to it by convex constraints.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.atoms.term import TermAtom
from cvxppg.canon import private
from cvxppg.canon.affine import VIRTUAL, Affine, Linear, total_of
from cvxppg.canon.conic import reduce_to_cones
from cvxppg.canon.messages import quote, refusal
from cvxppg.canon.pieces import Grade, Interval, Pieces
from cvxppg.canon.reader import Reader
from cvxppg.canon.recording import atoms_of, record, under
from cvxppg.errors import Unsupported
from cvxppg.linear.square_root import fills_in

LARGE_JACOBIAN = 250_000  # with fewer entries, a dense one costs less than more variables would
DENSER = 10  # a map with this many entries for each multiplication in a product only seems to be dense
_JUMPING = ("ceil", "floor", "sign", "length")


def is_convex(node: Any, sign: float) -> bool:
    """Whether sign·node is convex by CVXPY's rules, and so is to be put in cones.

    A sparse form whose cone would need too large a factor does not count: the tape takes it as it is.
    """
    for P in private.sparse_forms(node):
        if fills_in(P.value):
            return False
        private.settle_definiteness(P)
    return bool(node.is_convex() if sign > 0 else node.is_concave())


def conic_form(reader: Reader, expression: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An affine stand-in for a DCP expression, and the cones that tie the two."""
    for parameter in expression.parameters():
        reader.read(parameter)
    stand_in, constraints = reduce_to_cones(expression, lambda side: reader.affine(side).offset)
    if reader.real(stand_in) is None:
        raise Unsupported("CVXPY has no conic form for it")
    return stand_in, constraints


def refuse_nonlinear(pieces: Pieces, who: str, advice: str) -> None:
    """Only the outer step takes concave terms and nonlinear rows. `who` has none."""
    if pieces.nonlinear:
        reason = f"{who} takes only affine or convex constraints, and no concave or nested nonsmooth term"
        raise refusal(pieces.nonlinear.sources[0], f"{reason}; {advice}")


def monotony(node: Any, index: int) -> float:
    """1 if the atom grows with this argument, −1 if it falls, and 0 if neither is known."""
    if isinstance(node, TermAtom):
        return float(getattr(node.kind, "_radial", False) and node.args[index].is_nonneg())
    return 1.0 if node.is_incr(index) else -float(node.is_decr(index))


def _why_no_slope(node: Any) -> str:
    if isinstance(node, TermAtom):
        return "it jumps, or we have no slope for it"
    return "it jumps" if private.kind_of(node) in _JUMPING else "we have no gradient for it"


class Rewriter:
    """Rewrites expressions. The caller must add the constraints that collect in `needed`."""

    def __init__(self, reader: Reader, pieces: Pieces) -> None:
        self.reader, self.pieces = reader, pieces
        self.needed: list[cp.Constraint] = []

    def grade(self, expression: cp.Expression) -> Grade:
        return record(self.reader, self.pieces, self.reader.affine(expression))

    def on_tape(self, expression: Affine, concave: bool = False) -> Affine:
        """The expression itself, with its atoms recorded and their domains kept."""
        record(self.reader, self.pieces, expression)
        nonlinear = self.pieces.nonlinear
        nonlinear.concave &= concave
        for start, atom in under(self.pieces.taped, atoms_of(self.reader, [expression])).items():
            if atom.grade == Grade.UNUSABLE:
                raise Unsupported(
                    f"it is not convex by CVXPY's rules, and {quote(atom.node)} cannot be linearised: "
                    + _why_no_slope(atom.node)
                )
            if start not in nonlinear.kept_in_domain:
                nonlinear.kept_in_domain.add(start)
                self.needed += domain_of(atom.node) if atom.grade != Grade.SMOOTH else []
                atom.arguments = [self._thin(argument) for argument in atom.arguments]
        return expression

    def _thin(self, argument: Affine) -> Affine:
        """A variable for an argument, such as a running sum, whose Jacobian would be needlessly dense."""
        linear = argument.linear
        if not linear.products or linear.top >= VIRTUAL:
            return argument
        K = linear.on(linear.support)
        if K.entries <= max(LARGE_JACOBIAN, DENSER * K.work):
            return argument
        variable = self.reader.affine(cp.Variable(argument.size))
        self.pieces.equalities.append(Interval(argument.minus(variable), 0.0, 0.0))
        self.pieces.nonlinear.definitions.append((variable, argument))
        return variable

    def from_above(self, expression: Affine) -> Affine:
        """A function on the tape that is at least the expression, and can be brought down to it."""
        atoms = atoms_of(self.reader, [expression])
        if not atoms:
            return expression
        linear = (
            expression.linear.multiplied_out() if expression.linear.products else expression.linear
        ).tidy
        kept, parts = np.ones(linear.col.size, dtype=bool), []
        for node, start, where in self.reader.atoms_in(linear.col):
            for sign in (1.0, -1.0):
                some = where[sign * linear.val[where] > 0]
                if some.size and (bound := self._bound(node, sign)) is not None:
                    kept[some] = False
                    parts.append(
                        bound.mixed(linear.size, linear.row[some], linear.col[some] - start, linear.val[some])
                    )
        if not parts:
            return expression
        rest = Linear(linear.size, linear.row[kept], linear.col[kept], linear.val[kept])
        offset = expression.offset + sum(part.offset for part in parts)
        return Affine(total_of([rest, *(part.linear for part in parts)]), offset)

    def _bound(self, node: Any, sign: float) -> Affine | None:
        """What stands in for an atom that has this sign; None if it can go on the tape as it is."""
        reader, own = self.reader, self.reader.affine(node)
        concave = is_convex(node, -sign)
        if concave or self.grade(node) <= Grade.ON_A_DOMAIN:
            self.on_tape(own, concave)
            return None
        if is_convex(node, sign):
            return self._in_cones(node)
        if self.has_convex_kink(node, sign):
            return self._in_cones(self.lifted(node, sign))
        if isinstance(node, TermAtom) and self._own_grade(node) == Grade.KINKED and sign > 0:
            return self.from_above(reader.affine(node.copy([cp.abs(node.args[0]), *node.args[1:]])))
        copy = self.lifted(node, sign, taped=True)
        return self.on_tape(reader.affine(copy))

    def _own_grade(self, node: Any) -> Grade:
        self.grade(node)
        return self.pieces.taped[next(iter(atoms_of(self.reader, [self.reader.affine(node)])))].grade

    def has_convex_kink(self, node: Any, sign: float) -> bool:
        """Whether sign·atom is convex and not smooth, whatever its arguments are."""
        convex = hasattr(node, "numeric") and (node.is_atom_convex() if sign > 0 else node.is_atom_concave())
        return bool(convex) and self._own_grade(node) >= Grade.STEEP

    def _in_cones(self, node: Any) -> Affine:
        stand_in, constraints = conic_form(self.reader, node)
        self.needed += constraints
        return self.reader.affine(stand_in)

    def can_be_taped(self, arg: cp.Expression, sign: float) -> bool:
        """Whether an argument hides no convex kink. Its `sign` is 0 where the atom is not monotone in it."""
        if sign and is_convex(arg, -sign):
            return True
        return self.grade(arg) <= (Grade.STEEP if sign else Grade.FOLDED)

    def lifted(self, node: Any, sign: float, taped: bool = False) -> Any:
        """A copy of the atom with variables for its nonlinear arguments.

        If the copy is to be `taped`, only for those that cannot go on the tape with it.
        """
        args = list(node.args)
        for i, arg in enumerate(args):
            side = sign * monotony(node, i)
            if self.reader.real(arg) is None and not (taped and self.can_be_taped(arg, side)):
                args[i] = self.variable_for(arg, side)
                if taped and self.grade(arg) < Grade.UNUSABLE:
                    self.pieces.nonlinear.definitions.append(
                        (self.reader.affine(args[i]), self.reader.affine(arg))
                    )
        return node if all(new is old for new, old in zip(args, node.args)) else node.copy(args)

    def variable_for(self, arg: cp.Expression, side: float) -> cp.Variable:
        """A variable that lies above the expression, below it, or at it, as `side` is 1, −1 or 0."""
        signs = {"nonneg": True} if arg.is_nonneg() else {"nonpos": True} if arg.is_nonpos() else {}
        variable = cp.Variable(arg.shape, **(signs if side else {}))
        self.needed.append(arg == variable if not side else arg <= variable if side > 0 else arg >= variable)
        return variable


def domain_of(node: Any) -> list[cp.Constraint]:
    """The constraints of an atom's domain, without those that hold by their signs."""
    found = [] if isinstance(node, TermAtom) else private.atom_domain(node)
    return [c for c in found if not (private.kind_of(c) == "inequality" and c.expr.is_nonpos())]
