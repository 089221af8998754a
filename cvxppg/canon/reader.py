"""Reads expression trees into `Affine` functions, without recursion.

A nonlinear atom is read as if it were a new variable, on columns from `VIRTUAL` up. So every
expression comes out affine, and its coefficients on those columns are the weights of its terms.
"""

from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, constant
from cvxppg.canon.affine import VIRTUAL, Affine, Linear
from cvxppg.canon.affine_rules import AFFINE_RULES, as_affine
from cvxppg.canon.complex.affine_rules import VIEWS, Paired, apply_complex, is_complex
from cvxppg.canon.constants import as_data, evaluate
from cvxppg.canon.messages import blaming, refusal
from cvxppg.canon.private import hidden_leaves, is_atom, kind_of, stored_value
from cvxppg.canon.rewrites import rewritten
from cvxppg.canon.sparse_expressions import LAZY, apply_sparse
from cvxppg.canon.variables import Slot, identity_of
from cvxppg.errors import Unsupported

__all__ = ["VIRTUAL", "Reader"]


@dataclass(slots=True, eq=False)
class Reading:
    node: Any  # held so that its id is not reused
    value: Any  # an `Affine`, or a constant array
    varies: bool = False  # whether the value depends on a parameter
    inputs: Sequence["Reading"] = ()  # what it is computed from, if it varies
    wanted: bool = False  # whether a later build will ask for it


@dataclass
class Reader:
    """Readings are keyed by the node's object and hold it: CVXPY's own ids are shared by copies."""

    slots: list[Slot] = field(default_factory=list)
    _readings: dict[int, Reading] = field(default_factory=dict)
    _parameters: list[Reading] = field(default_factory=list)
    _varying: list[Reading] = field(default_factory=list)  # the atoms above parameters, each after its inputs
    _slot_of: dict[Hashable, Slot] = field(default_factory=dict)
    _atoms: list[Any] = field(default_factory=list)
    _starts: list[int] = field(default_factory=lambda: [VIRTUAL])
    _start_of: dict[int, int] = field(default_factory=dict)
    _rewritten: dict[int, Any] = field(default_factory=dict)  # so that a rewrite keeps its columns
    # Once the user's own trees have been read: how many slots, atoms and parameters they have.
    _own: tuple[int, int, int] | None = None
    _added: list[int] = field(default_factory=list)  # the keys of later readings
    nested: bool = False  # whether an expression holds variables or a problem of its own

    @property
    def size(self) -> int:
        return self.slots[-1].stop if self.slots else 0

    @property
    def has_parameters(self) -> bool:
        return bool(self._parameters)

    def close(self) -> None:
        """What is read from here on is our own addition, and is dropped by `update`."""
        self._own = len(self.slots), len(self._atoms), len(self._parameters)

    def prune(self) -> None:
        """Free the readings that no later build needs. Without a parameter there is no later build."""
        again = self.has_parameters
        self._readings = {key: r for key, r in self._readings.items() if again and (r.wanted or r.varies)}

    def update(self) -> bool:
        """Read again what depends on a parameter that has changed, and say whether any has."""
        changed = {r for r in self._parameters if not _same(stored_value(r.node), r.value)}
        if not changed:
            return False
        self._drop_additions()
        for reading in chain(self._parameters, self._varying):
            if reading in changed or not changed.isdisjoint(reading.inputs):
                reading.value = self._evaluate(reading.node, reading.inputs)
                changed.add(reading)
        return True

    def _drop_additions(self) -> None:
        assert self._own is not None
        slots, atoms, parameters = self._own
        for key in self._added:
            self._readings.pop(key, None)
        for slot in self.slots[slots:]:
            del self._slot_of[identity_of(slot.variable)]
        for atom in self._atoms[atoms:]:
            del self._start_of[id(atom)]
        del self.slots[slots:], self._atoms[atoms:], self._starts[atoms + 1 :]
        del self._parameters[parameters:], self._added[:]

    def alias(self, variable: cp.Variable, value: Affine) -> None:
        """Read this variable, which is ours, as `value` and give it no columns."""
        self._note(Reading(variable, value))

    def affine(self, expression: cp.Expression) -> Affine:
        if is_complex(value := self.read(expression)):
            raise Unsupported("complex values cannot be used here; take their cp.real and cp.imag")
        return as_affine(value, expression.shape)

    def real(self, expression: cp.Expression) -> Affine | None:
        """The expression if it is truly affine."""
        found = self.affine(expression)
        return found if found.linear.top < VIRTUAL else None

    def constant(self, expression: cp.Expression) -> Any:
        """The expression's value if it has no variable, else None."""
        found = self.read(expression)
        return None if isinstance(found, Affine) else found

    def atoms_in(self, columns: Array) -> Iterator[tuple[Any, int, Array]]:
        """Each nonlinear atom that these columns touch: the atom, its first column, and which they are."""
        order = np.argsort(columns, kind="stable")
        ordered = columns[order]
        begin = int(np.searchsorted(ordered, VIRTUAL))
        while begin < ordered.size:
            number = bisect_right(self._starts, int(ordered[begin])) - 1
            end = int(ordered.searchsorted(self._starts[number + 1]))
            yield self._atoms[number], self._starts[number], order[begin:end]
            begin = end

    def outermost_atoms(self, root: Any) -> list[Any]:
        """The nonlinear atoms that an expression is affine in, even with a coefficient of zero."""
        found, pending, seen = [], [root], set()
        while pending:
            if id(node := pending.pop()) not in seen:
                seen.add(id(node))
                if id(node) in self._start_of:
                    found.append(node)
                elif id(node) in self._rewritten:
                    pending.append(self._rewritten[id(node)])
                elif is_atom(node):
                    pending += node.args
        return found

    def read(self, root: Any) -> Any:
        reading = self._readings.get(id(root)) or self._walk(root)
        reading.wanted = True
        return reading.value

    def _walk(self, root: Any) -> Reading:
        readings, pending = self._readings, [root]
        while pending:
            node = pending[-1]
            if id(node) in readings:
                pending.pop()
            elif not is_atom(node):
                self._note(self._leaf(node))
            elif unread := [arg for arg in node.args if id(arg) not in readings]:
                pending.extend(reversed(unread))
            else:
                self._note(self._atom(node))
        return readings[id(root)]

    def _note(self, reading: Reading) -> None:
        self._readings[id(reading.node)] = reading
        if self._own is not None:
            self._added.append(id(reading.node))
        elif reading.inputs:
            self._varying.append(reading)

    def _leaf(self, node: Any) -> Reading:
        if isinstance(node, cp.Constant):
            return Reading(node, as_data(node.value))
        if isinstance(node, cp.Variable):
            with blaming(node):
                return Reading(node, self._slot(node).affine)
        if isinstance(node, cp.Parameter):
            self._parameters.append(Reading(node, self._evaluate(node, ()), varies=True))
            return self._parameters[-1]
        self.nested = True
        self._hidden_parameters(node)
        return Reading(node, self._virtual(node))

    def _slot(self, variable: cp.Variable) -> Slot:
        key = identity_of(variable)
        if (slot := self._slot_of.get(key)) is None:
            slot = self._slot_of[key] = Slot(variable, self.size, own=self._own is None)
            self.slots.append(slot)
        elif not any(variable is known for known in slot.objects):
            slot.objects.append(variable)
        return slot

    def _atom(self, node: Any) -> Reading:
        inputs = [self._readings[id(arg)] for arg in node.args]
        if kind_of(node) not in AFFINE_RULES:
            inputs += self._hidden_parameters(node)
        if (value := self._evaluate(node, inputs)) is None:
            simpler = self._rewritten.get(id(node))
            simpler = rewritten(node) if simpler is None else simpler
            if simpler is node:
                return Reading(node, self._virtual(node))
            if self._own is None:
                self._rewritten[id(node)] = simpler
            inputs = [self._walk(simpler)]
            value = inputs[0].value
        if any(reading.varies for reading in inputs):
            return Reading(node, value, varies=True, inputs=inputs)
        return Reading(node, value)

    def _evaluate(self, node: Any, inputs: Sequence[Reading]) -> Any:
        """The value of a parameter, or of an atom that is constant or affine. Else None."""
        if inputs and inputs[0].node is self._rewritten.get(id(node)):
            return inputs[0].value
        try:
            if not inputs:
                return _value_of(node)
            return _apply(node, [reading.value for reading in inputs[: len(node.args)]])
        except Unsupported as error:
            raise refusal(node, error) from None

    def _hidden_parameters(self, node: Any) -> list[Reading]:
        """Reading them is what makes a change of theirs noticed."""
        leaves = hidden_leaves(node)
        self.nested |= kind_of(node) == "suppfuncatom" or any(isinstance(x, cp.Variable) for x in leaves)
        return [self._walk(leaf) for leaf in leaves if isinstance(leaf, cp.Parameter)]

    def _virtual(self, node: Any) -> Affine:
        if id(node) not in self._start_of:
            self._start_of[id(node)] = self._starts[-1]
            self._atoms.append(node)
            self._starts.append(self._starts[-1] + node.size)
        start, size = self._start_of[id(node)], node.size
        return Affine(Linear.selection(np.arange(start, start + size)), constant(size, 0.0))


def _value_of(parameter: cp.Parameter) -> Any:
    value = stored_value(parameter)
    if value is None:
        raise Unsupported("this parameter has no value; set its .value before solving")
    return as_data(value).copy()


def _apply(node: Any, values: list[Any]) -> Any:
    kind = kind_of(node)
    types = {value.dtype.kind if type(value) is np.ndarray else type(value) for value in values}
    if types.isdisjoint((Affine, Paired, *LAZY)):
        if kind == "suppfuncatom":
            raise Unsupported("only another solver could evaluate it at a constant; put in its value")
        return evaluate(node, values)
    if 0 in node.shape:
        return Affine.constant(np.zeros(0))
    if kind in VIEWS or (not types <= {Affine, "f"} and any(map(is_complex, values))):
        return apply_complex(node, values)
    rule = AFFINE_RULES.get(kind)
    return None if rule is None else apply_sparse(node, values) or rule(node, values)


def _same(new: Any, old: Any) -> bool:
    if new is None or sp.issparse(new) != sp.issparse(old):
        return False
    return not (new != old).nnz if sp.issparse(new) else np.array_equal(new, old)
