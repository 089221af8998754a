"""Collects the variables, operations and rows of a smooth program, and compiles them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import NO_INDEX, NO_VALUE, Array, Values, spread
from cvxppg.functions.compiled import CompiledTape, NotCompiled, Sized
from cvxppg.functions.operations import Operation
from cvxppg.functions.tape import Argument, Tape
from cvxppg.linear.explicit import expands, explicit
from cvxppg.linear.maps import LinearMap, Select

MOST_ENTRIES = 5e6  # of one map; larger data is better left to products with it

Start: TypeAlias = Callable[[Array], Array]  # an added variable's value, from the model's variables and rows


@dataclass
class Affine:
    """A vector, as the entries of a sparse matrix on the builder's columns, and offsets."""

    row: Array
    column: Array
    value: Array
    offset: Array

    @staticmethod
    def of(columns: Array) -> "Affine":
        return Affine(np.arange(columns.size), columns, np.ones(columns.size), np.zeros(columns.size))

    @staticmethod
    def mapped(K: LinearMap, columns: Array, offset: Array) -> "Affine":
        if isinstance(K, Select):
            return Affine.of(columns[K.index]) * K.scale + offset
        if expands(K) or K.entries > MOST_ENTRIES:
            raise NotCompiled
        if isinstance(M := explicit(K), np.ndarray):
            row, column = np.nonzero(M)
            return Affine(row, columns[column], M[row, column], offset)
        M = sp.coo_array(M)
        return Affine(M.row.astype(np.intp), columns[M.col], M.data, offset)

    @staticmethod
    def stacked(parts: "list[Affine]") -> "Affine":
        starts = np.cumsum([0, *(part.size for part in parts)])
        fields = [
            (part.row + start, part.column, part.value, part.offset) for part, start in zip(parts, starts)
        ]
        return Affine(*map(np.concatenate, zip((NO_INDEX, NO_INDEX, NO_VALUE, NO_VALUE), *fields)))

    @property
    def size(self) -> int:
        return self.offset.size

    def __add__(self, other: "Affine | Values") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.row, self.column, self.value, self.offset + other)
        row, column, value = map(np.concatenate, zip(*((a.row, a.column, a.value) for a in (self, other))))
        return Affine(row, column, value, self.offset + other.offset)

    def __mul__(self, factor: Values) -> "Affine":
        return Affine(
            self.row, self.column, self.value * spread(factor, self.size)[self.row], self.offset * factor
        )

    def __sub__(self, other: "Affine") -> "Affine":
        return self + other * -1.0

    def part(self, start: int, stop: int) -> "Affine":
        kept = (self.row >= start) & (self.row < stop)
        return Affine(self.row[kept] - start, self.column[kept], self.value[kept], self.offset[start:stop])

    def summed(self, labels: Array, size: int) -> "Affine":
        """Entry k adds up those with the label k."""
        return Affine(labels[self.row], self.column, self.value, np.bincount(labels, self.offset, size))

    def matrix(self, order: Array) -> sp.csr_array:
        """With column k in the place `order[k]`."""
        return sp.csr_array((self.value, (self.row, order[self.column])), shape=(self.size, order.size))


class Builder:
    """The first columns are the model's variables.

    Next come `read` columns, which stand for its variables and rows as the prox pieces read them. The
    derivative of the Lagrangian by those is the pieces' subgradient.
    """

    def __init__(self, variables: int, rows: int) -> None:
        self.read, self._columns = variables + np.arange(variables + rows), 2 * variables + rows
        self.variables = [np.arange(variables)]
        self.bounds = [(np.full(variables, -np.inf), np.full(variables, np.inf))]
        self.starts = list[Start]()
        self._steps, self._arguments, self._outputs = list[Sized](), list[Affine](), list[Array]()
        self._objective, self._rows, self.row_bounds = (
            list[Affine](),
            list[Affine](),
            list[tuple[Array, Array]](),
        )

    def _new(self, size: int) -> Array:
        self._columns += size
        return np.arange(self._columns - size, self._columns)

    def variable(self, size: int, start: Start, lower: Values = 0.0) -> Affine:
        self.variables.append(self._new(size))
        self.bounds.append((spread(lower, size), np.full(size, np.inf)))
        self.starts.append(start)
        return Affine.of(self.variables[-1])

    def apply(self, operation: Operation, arguments: list[Affine], outputs: int) -> Affine:
        self._arguments.append(Affine.stacked(arguments))
        self._steps.append(Sized(operation, self._arguments[-1].size, outputs))
        self._outputs.append(self._new(outputs))
        return Affine.of(self._outputs[-1])

    def run(self, tape: Tape, inputs: Array) -> Affine:
        """The result of a tape on these columns."""

        def read(argument: Argument) -> Affine:
            return Affine.mapped(argument.K, columns[argument.entries], argument.b)

        columns = np.concatenate([inputs, np.zeros(tape.length - tape.size, dtype=np.intp)])
        for step in tape.steps:
            outputs = step.output.stop - step.output.start
            columns[step.output] = self.apply(step.operation, [read(step.argument)], outputs).column
        return read(tape.result)

    def minimise(self, terms: Affine) -> None:
        self._objective.append(terms.summed(np.zeros(terms.size, dtype=np.intp), 1))

    def require(self, rows: Affine, lower: Values, upper: Values) -> None:
        self._rows.append(rows)
        self.row_bounds.append((spread(lower, rows.size), spread(upper, rows.size)))

    def compiled(self, meaning: Affine) -> tuple[CompiledTape, sp.csr_array]:
        """The tape, and the coefficients of its arguments and results on the `read` columns.

        Its results are the objective and the rows. `meaning` is what `read` stands for.
        """
        objective = sum(self._objective[1:], self._objective[0])
        everything = Affine.stacked([*self._arguments, objective, *self._rows])
        order = np.argsort(np.concatenate([*self.variables, *self._outputs, self.read]))
        A, kept = everything.matrix(order), self._columns - self.read.size
        on_read = A[:, kept:]
        A = sp.csr_array(A[:, :kept] + on_read @ meaning.matrix(order)[:, :kept])
        A.eliminate_zeros()
        size = sum(map(len, self.variables))
        return CompiledTape(size, self._steps, A, everything.offset + on_read @ meaning.offset), on_read
