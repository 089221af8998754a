"""A CVXPY problem in canonical form, kept up to date with its parameters."""

from collections.abc import Sequence
from itertools import filterfalse
from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array
from cvxppg.canon import private
from cvxppg.canon.blocks import choose_blocks, columns_of, ties_of
from cvxppg.canon.complex.problem import Restated, implied_by, real_problem
from cvxppg.canon.compositions import written_out
from cvxppg.canon.constraints import add_attributes, add_constraint
from cvxppg.canon.duals import Duals
from cvxppg.canon.loops import join_quadratics, joined_constraints, joined_terms
from cvxppg.canon.messages import blaming
from cvxppg.canon.objective import add_atom, weighted_atoms
from cvxppg.canon.pieces import Pieces
from cvxppg.canon.reader import Reader
from cvxppg.canon.reuse import keep_maps
from cvxppg.canon.scope import Scope
from cvxppg.canon.size import refuse_oversized
from cvxppg.canon.variables import Slot
from cvxppg.canon.write import Answer, answer_at, starting_values
from cvxppg.model import Model, Point
from cvxppg.splitting import BlockSplit

# A point a rounding error outside an atom's domain has a far value, which is not to be reported.
STAND_IN_GAP = 1e-3


def _is_equality(constraint: Restated) -> bool:
    return private.kind_of(constraint.real) in ("equality", "zero")


class Canonical:
    """Minimise sign·objective subject to the constraints, or the part of that which is in `scope`."""

    model: Model

    def __init__(
        self, objective: cp.Expression, sign: float, constraints: Sequence[cp.Constraint], scope: Scope
    ) -> None:
        self.objective, self.sign, self.scope = objective, sign, scope
        # A copy of a constraint has its CVXPY id, whatever its arguments, so only the object tells.
        distinct = list({id(constraint): constraint for constraint in constraints}.values())
        joined = joined_constraints(distinct) if scope.is_whole else [(c, [c]) for c in distinct]
        objective, stated = written_out(joined_terms(objective), [c for c, _ in joined])
        self._members = {id(constraint): members for constraint, (_, members) in zip(stated, joined)}
        self._real_objective, self._constraints = real_problem(objective, stated)
        self.reader = Reader()
        with np.errstate(all="ignore"):
            self._read_trees()
            self._build()
        self.reader.prune()

    @staticmethod
    def of(problem: cp.Problem, scope: Scope | None = None) -> "Canonical":
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"expected a cvxpy.Problem, not {type(problem).__name__}")
        refuse_oversized(problem, scope is None or scope.is_whole)
        sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        return Canonical(problem.objective.expr, sign, problem.constraints, scope or Scope())

    def refresh(self) -> None:
        """Take in the parameters that have changed. If this raises, the object is of no more use."""
        with np.errstate(all="ignore"):
            if self.reader.update():
                old = self.model
                self._build()
                keep_maps(old, self.model)

    def _build(self) -> None:
        self.pieces = Pieces()
        self.scope.begin(self.reader, self.pieces)
        self._add_constraints()
        self._add_objective()
        self._add_attributes()
        join_quadratics(self.pieces, self.reader.slots)
        self.slots, self.assembly = self.scope.assemble()
        self.model, self._ties = self.assembly.model, ties_of(self.slots, self.pieces, self._equalities)
        # The pieces take more memory than the model. Only the nonlinear ones are still asked about.
        self.pieces = self.scope.pieces = Pieces(nonlinear=self.pieces.nonlinear)

    def _read_trees(self) -> None:
        """The user's variables get their columns here, in the order in which they are met."""
        reader, constraints = self.reader, [constraint.real for constraint in self._constraints]
        for expression in (self._real_objective, *(arg for c in constraints for arg in c.args)):
            reader.read(expression)
        for constraint in constraints:
            if private.kind_of(constraint) in ("equality", "inequality"):
                reader.read(constraint.expr)
        self._terms = reader.outermost_atoms(self._real_objective)
        reader.close()

    def _add_constraints(self) -> None:
        """The user's equalities go first, so that they are the first rows of A, B and c."""
        held = [constraint for constraint in self._constraints if self.scope.holds(constraint.written)]
        self._duals: list[tuple[list[cp.Constraint], Duals]] = []
        for constraint in filter(_is_equality, held):
            self._add_constraint(constraint)
        self._equalities = len(self.pieces.equalities)
        for constraint in filterfalse(_is_equality, held):
            self._add_constraint(constraint)

    def _add_constraint(self, constraint: Restated) -> None:
        with blaming(constraint.written), self.scope.adding(constraint.written):
            duals = add_constraint(self.reader, self.pieces, constraint.real)
        if members := self._members.get(id(constraint.written)):  # a domain is nobody's constraint
            self._duals.append((members, constraint.duals(duals)))

    def _add_objective(self) -> None:
        reader, before = self.reader, len(self.reader.slots)
        with blaming(self.objective):
            objective = reader.affine(self._real_objective)
            atoms = weighted_atoms(reader, self.pieces, objective, np.array([self.sign]))
        weighted = {id(node) for node, _ in atoms}
        atoms += [(node, np.zeros(node.size)) for node in self._terms if id(node) not in weighted]
        self.scope.note_objective(atoms)
        for node, weight in atoms:
            if self.scope.holds(node):
                with self.scope.adding(node):
                    add_atom(reader, self.pieces, node, weight)
        # Evaluating a partial optimisation would call on another solver.
        self._reduced = len(reader.slots) > before and not reader.nested

    def _add_attributes(self) -> None:
        for slot in self.reader.slots:
            if not self.scope.holds(slot.variable):
                continue
            with blaming(slot.variable):
                if slot.variable.is_complex():
                    for constraint in implied_by(slot.variable):
                        add_constraint(self.reader, self.pieces, constraint)
                else:
                    add_attributes(self.reader, self.pieces, slot)

    @property
    def own_slots(self) -> list[Slot]:
        """Those of the user's variables. The others come from conic reductions."""
        return [slot for slot in self.slots if slot.own]

    def blocks(self, blocks: Any) -> tuple[list[Slot], list[Slot]]:
        return choose_blocks(self.slots, self._ties, blocks)

    def split(self, blocks: Any) -> BlockSplit:
        return BlockSplit(self.model, *map(columns_of, self.blocks(blocks)))

    def values(self, warm: bool = True) -> tuple[Array, Array]:
        """The variables' values, and which entries have one. A cold start takes none."""
        return starting_values(self.own_slots if warm else [], self.model.S.size)

    def answer(self, point: Point | None) -> Answer:
        return answer_at(self.slots, self._duals, self.assembly, point)

    def exact_objective(self, solved: float) -> float:
        """The objective at the stored values. A conic stand-in for it is only within tolerance."""
        if not self._reduced:
            return solved
        try:
            value = self.sign * float(np.asarray(self.objective.value).item())
        except (ArithmeticError, AssertionError, RecursionError, TypeError, ValueError):
            return solved
        return value if abs(value - solved) <= STAND_IN_GAP * (1 + abs(solved)) else solved
