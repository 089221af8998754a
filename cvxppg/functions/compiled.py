"""A tape compiled for Newton's method: the Jacobian and the Hessian have fixed patterns, found once.

Every product of the chain rule is listed beforehand, so that each use is one gather and one sum. Steps that
do not depend on each other form a level, and share those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import NO_INDEX, NO_VALUE, Array, distinct, spans
from cvxppg.functions.operations import Operation
from cvxppg.functions.sparsity import Sparsity, sparsity

MOST_PRODUCTS = 1e7  # that are listed, or stand in a dense block; each takes about 40 bytes
FEW_PRODUCTS, FILL = 3e5, 20.0  # a larger Hessian with this many for each of the Jacobian's has filled in
WIDE = 400  # products in one entry of an operation's Hessian, from which a dense product is quicker
DENSE_SPEED = 40.0  # of a dense product's multiplications, over listed ones


class NotCompiled(Exception):
    """An operation has no fixed pattern, or the derivatives have too many entries."""


class Sized(NamedTuple):
    operation: Operation
    arguments: int
    outputs: int


class _Sum(NamedTuple):
    """Entry `place[i]` of the result adds `left[first[i]]·right[second[i]]`."""

    first: Array
    second: Array
    place: Array
    size: int

    def of(self, left: Array, right: Array) -> Array:
        return np.bincount(self.place, left[self.first] * right[self.second], self.size)


class _Entries(NamedTuple):
    """Of a sparse matrix. SciPy's own classes cost more to read than a small product does."""

    row: Array
    col: Array
    data: Array


@dataclass
class _Level:
    """`A` has the coefficients of its arguments, and `slopes` the pattern of its operations' Jacobians."""

    arguments: slice
    A: _Entries
    b: Array
    steps: list[tuple[Operation, Sparsity, slice, slice]] = field(default_factory=list)
    slopes: tuple[Array, Array] = (NO_INDEX, NO_INDEX)
    chain: list[tuple[_Sum, slice]] = field(
        default_factory=list
    )  # to its arguments' gradients, then outputs'


class CompiledTape:
    """`A` and `b` give each step's argument, and last the result, from the inputs and the outputs.

    The inputs, outputs and arguments are nodes, in that order. Each node has a sparse gradient.
    """

    def __init__(self, size: int, steps: Sequence[Sized], A: sp.csr_array, b: Array) -> None:
        self.size, self._first_argument, self._nodes = size, A.shape[1], sum(A.shape)
        self._levels = self._in_levels(steps, A, b)
        self._start, self._length = np.zeros((2, self._nodes), dtype=np.intp)
        self._start[:size], self._length[:size], self._columns = np.arange(size), 1, np.arange(size)
        self.work = 0.0
        for level in self._levels:
            level.chain = [self._chained(level.A.row + level.arguments.start, level.A.col)]
            level.chain += [self._chained(*level.slopes)] if level.steps else []
        result, self._result = self._levels[-1].arguments, self._levels[-1].chain[0][1]
        rows = np.repeat(np.arange(result.stop - result.start), self._length[result])
        self.jacobian_pattern = rows, self._columns[self._result]
        self.hessian_pattern = self._list_hessian()
        self.steps = len(steps)

    def _in_levels(self, steps: Sequence[Sized], A: sp.csr_array, b: Array) -> list[_Level]:
        groups, row, output, ready = list[list[tuple[Operation, Sparsity, slice, slice]]](), 0, self.size, 0
        for step in steps:
            if (found := sparsity(*step)) is None:
                raise NotCompiled
            if (
                not groups
                or A.indices[A.indptr[row] : A.indptr[row + step.arguments]].max(initial=0) >= ready
            ):
                groups, ready = [*groups, []], output
            own = slice(self._first_argument + row, self._first_argument + row + step.arguments)
            groups[-1].append((step.operation, found, own, slice(output, output + step.outputs)))
            row, output = row + step.arguments, output + step.outputs
        levels = []
        limits = [(group[0][2].start, group[-1][2].stop) for group in groups]
        for group, (first, last) in zip([*groups, []], [*limits, (self._first_argument + row, self._nodes)]):
            rows = slice(first - self._first_argument, last - self._first_argument)
            ends = A.indptr[rows.start : rows.stop + 1]
            stored, owners = slice(ends[0], ends[-1]), np.repeat(np.arange(ends.size - 1), np.diff(ends))
            entries = _Entries(owners, A.indices[stored].astype(np.intp), A.data[stored])
            level = _Level(slice(first, last), entries, b[rows], group)
            pairs = [(out.start + at.jacobian[0], own.start + at.jacobian[1]) for _, at, own, out in group]
            level.slopes = tuple(map(np.concatenate, zip(*pairs))) or level.slopes  # type: ignore[assignment]
            levels.append(level)
        return levels

    def _afford(self, products: float) -> None:
        self.work += products
        if self.work > MOST_PRODUCTS:
            raise NotCompiled

    def _chained(self, nodes: Array, sources: Array) -> tuple[_Sum, slice]:
        """Lays out the gradients of nodes that add up multiples of the gradients of their sources."""
        self._afford((lengths := self._length[sources]).sum())
        first, second = np.repeat(np.arange(nodes.size), lengths), spans(self._start[sources], lengths)
        cells, place = np.unique(nodes[first] * self.size + self._columns[second], return_inverse=True)
        owners, begins, lengths = np.unique(cells // self.size, return_index=True, return_counts=True)
        stored = slice(self._columns.size, self._columns.size + cells.size)
        self._start[owners], self._length[owners] = stored.start + begins, lengths
        self._columns = np.concatenate([self._columns, cells % self.size])
        return _Sum(first, second, place, cells.size), stored

    def _list_hessian(self) -> tuple[Array, Array]:
        """The upper triangle. Each entry of an operation's Hessian weighs a product of two gradients."""
        pairs = [(NO_INDEX, NO_INDEX)]
        for _, at, own, out in (step for level in self._levels for step in level.steps):
            nodes = np.concatenate([np.arange(own.start, own.stop), np.arange(out.start, out.stop)])
            pairs.append((nodes[at.hessian[0]], nodes[at.hessian[1]]))
        i, j = map(np.concatenate, zip(*pairs))
        counts = self._length[i] * self._length[j]
        in_block = self._dense_block(i, j, counts)
        if counts.sum() > max(FEW_PRODUCTS, FILL * self.work):
            raise NotCompiled
        self._afford(counts.sum())
        entry = np.repeat(np.arange(i.size), counts)
        a, b = np.divmod(spans(0 * counts, counts), self._length[j][entry])
        a, b, same = a + self._start[i][entry], b + self._start[j][entry], (i == j)[entry]
        entry, a, b, same = (each[~same | (a <= b)] for each in (entry, a, b, same))
        row, column = self._columns[a], self._columns[b]
        listed = np.minimum(row, column) * self.size + np.maximum(row, column)
        cells, place = np.unique(np.concatenate([listed, in_block]), return_inverse=True)
        self._listed, self._in_block = (entry, a, b, place[: entry.size]), place[entry.size :]
        self._twice, self._cells = 1.0 + (~same & (row == column)), cells.size
        return np.divmod(cells, self.size)

    def _dense_block(self, i: Array, j: Array, counts: Array) -> Array:
        """Takes the entries with long gradients out of `counts`, if that pays. Gives the block's cells."""
        wide, self._block = np.flatnonzero(counts > WIDE), None
        stored = [spans(self._start[nodes[wide]], self._length[nodes[wide]]) for nodes in (i, j)]
        used = distinct(self._columns[np.concatenate(stored)])
        if not wide.size or wide.size * used.size**2 > DENSE_SPEED * counts[wide].sum():
            return NO_INDEX
        if used.size**2 > max(FEW_PRODUCTS, FILL * self.work):
            raise NotCompiled
        self._afford(used.size * (used.size + wide.size))
        owners = (np.repeat(np.arange(wide.size), self._length[nodes[wide]]) for nodes in (i, j))
        cells = [k * used.size + np.searchsorted(used, self._columns[at]) for k, at in zip(owners, stored)]
        counts[wide], upper = 0, np.triu_indices(used.size)
        self._block = wide, np.where(i[wide] == j[wide], 1 / 2, 1.0), stored, cells, used.size, upper
        return used[upper[0]] * self.size + used[upper[1]]

    def at(self, u: Array) -> tuple[Array, Array]:
        """The result, and the values of all nodes, which the derivatives take."""
        nodes = np.empty(self._nodes)
        nodes[: self.size] = u
        for level in self._levels:
            A = level.A
            nodes[level.arguments] = np.bincount(A.row, A.data * nodes[A.col], level.b.size) + level.b
            for operation, _, own, out in level.steps:
                nodes[out] = operation.value(nodes[own])
        return nodes[self._levels[-1].arguments], nodes

    def linearised(self, nodes: Array) -> "Linearised":
        gradients, slopes = np.empty(self._columns.size), []
        gradients[: self.size] = 1.0
        for level in self._levels:
            if level.steps:
                slopes.append(
                    np.concatenate([at.slopes(nodes[own], nodes[out]) for _, at, own, out in level.steps])
                )
            for (product, stored), left in zip(level.chain, [level.A.data, *slopes[-1:]]):
                gradients[stored] = product.of(left, gradients)
        return Linearised(gradients[self._result], nodes, gradients, slopes)

    def cotangents(self, at: "Linearised", weight: Array) -> Array:
        """The derivative of weight·result by each node."""
        total = np.zeros(self._nodes)
        total[self._levels[-1].arguments] = weight
        for level, slopes in zip(self._levels[::-1], [NO_VALUE, *at.slopes[::-1]]):
            (outputs, arguments), A, own = level.slopes, level.A, level.arguments
            if level.steps:
                total[own] = np.bincount(arguments - own.start, slopes * total[outputs], level.b.size)
            total[: self._first_argument] += np.bincount(
                A.col, A.data * total[own][A.row], self._first_argument
            )
        return total

    def hessian(self, at: "Linearised", weight: Array) -> Array:
        """Of weight·result, on `hessian_pattern`."""
        total, nodes, gradients = self.cotangents(at, weight), at.nodes, at.gradients
        steps = (step for level in self._levels for step in level.steps)
        bends = np.concatenate(
            [NO_VALUE, *(f.bends(nodes[own], nodes[out], total[out]) for _, f, own, out in steps)]
        )
        entry, a, b, place = self._listed
        found = np.bincount(place, self._twice * bends[entry] * gradients[a] * gradients[b], self._cells)
        if self._block is None:
            return found
        wide, halves, stored, cells, size, upper = self._block
        left, right = np.zeros((2, wide.size, size))
        left.flat[cells[0]], right.flat[cells[1]] = gradients[stored[0]], gradients[stored[1]]
        half = (left.T * (halves * bends[wide])) @ right
        return found + np.bincount(self._in_block, (half + half.T)[upper], self._cells)


class Linearised(NamedTuple):
    jacobian: Array  # on the tape's `jacobian_pattern`
    nodes: Array
    gradients: Array
    slopes: list[Array]
