"""Compositions of operations, with exact first and second derivatives.

The tape works on one long vector: the inputs, then the output of each step. A step applies one
operation to an affine function of what came before it, and the tape's result is one more such function.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, largest, ripple
from cvxppg.functions.operations import Operation, Symmetric
from cvxppg.functions.smooth import SmoothFunction
from cvxppg.linear.gram import Gram, weighted_gram
from cvxppg.linear.maps import LinearMap, Select, dense, from_matrix

# Up to this many entries, or this many for each nonzero, dense derivatives beat SciPy's sparse ones.
DENSE_ENTRIES, DENSE_PER_NONZERO = 100_000, 8
# A Hessian with more entries than this is left as an operator.
HESSIAN_ENTRIES = 2_000_000
# Up to this many variables, a Hessian by differences takes no more gradients than a few products with it.
FORMED_UNASKED = 40
# The work of a step apart from its map: Python's overhead, and the operation on each entry.
STEP_WORK, ENTRY_WORK = 1e5, 30
# The curvature of up to this many variables is probed for each apart.
PROBED_APART = 8
# A term such as x·y bends only across variables; this share of that counts as each one's own.
CROSS_SHARE = 1e-2


@dataclass
class Argument:
    """K @ vector[entries] + b."""

    entries: Array
    K: LinearMap
    b: Array

    def at(self, vector: Array) -> Array:
        return self.K.apply(vector[self.entries]) + self.b


@dataclass
class Step:
    operation: Operation
    argument: Argument
    output: slice


@dataclass
class Link:
    """An argument's coefficients on the inputs, and on the outputs of the steps in `sources`."""

    on_inputs: Matrix
    sources: list[int]
    on_outputs: Matrix


class Tape:
    def __init__(self, size: int, steps: Sequence[Step], result: Argument) -> None:
        self.size, self.steps, self.result = size, steps, result
        self.length = steps[-1].output.stop if steps else size
        self.arguments = [*(step.argument for step in steps), result]
        self.work = sum(STEP_WORK + 2 * a.K.work + ENTRY_WORK * a.b.size for a in self.arguments)
        # A guess at the nonzeros of all the derivatives.
        self.entries = sum(a.K.entries for a in self.arguments)
        self.entries += sum(step.operation.fill * step.argument.b.size for step in steps)
        rows = sum(a.b.size for a in self.arguments)
        self.dense = rows * size <= max(DENSE_ENTRIES, DENSE_PER_NONZERO * self.entries)

    def at(self, u: Array) -> "Trace":
        return Trace(self, u)

    @cached_property
    def links(self) -> list[Link]:
        """One for each step, and one for the result."""
        starts = np.array([step.output.start for step in self.steps], dtype=np.intp)
        return [self._link(argument, starts) for argument in self.arguments]

    def _link(self, argument: Argument, starts: Array) -> Link:
        later = argument.entries[argument.entries >= self.size]
        sources = np.unique(np.searchsorted(starts, later, side="right") - 1).tolist()
        outputs = [np.arange(self.steps[i].output.start, self.steps[i].output.stop) for i in sources]
        columns = np.concatenate([np.arange(self.size), *outputs])
        placed = Select(np.searchsorted(columns, argument.entries), columns.size).matrix
        if self.dense and isinstance(placed, np.ndarray):
            whole = argument.K.matrix @ placed
        else:
            whole = sp.csr_array(argument.K.matrix) @ sp.csr_array(placed)
        on_inputs = whole[:, : self.size]
        return Link(dense(on_inputs) if self.dense else on_inputs, sources, whole[:, self.size :])


class Trace:
    """A tape run at one point. Each derivative is worked out when it is first asked for."""

    def __init__(self, tape: Tape, u: Array) -> None:
        self.tape, self.vector = tape, np.empty(tape.length)
        self.inputs = self.vector[: tape.size] = u
        self._given: list[Array] = []
        for step in tape.steps:
            self._given.append(step.argument.at(self.vector))
            self.vector[step.output] = step.operation.value(self._given[-1])
        self.value = tape.result.at(self.vector)

    def softened(self, share: float) -> Tape:
        """The tape with its maxima and minima blurred, on the scale that they have here."""
        tape = self.tape
        steps = [
            replace(s, operation=s.operation.softened(u, share)) for s, u in zip(tape.steps, self._given)
        ]
        if all(new.operation is old.operation for new, old in zip(steps, tape.steps)):
            return tape
        soft = copy(tape)
        soft.steps = steps
        return soft

    @cached_property
    def _slopes(self) -> list[LinearMap]:
        """The Jacobian of each operation."""
        steps = zip(self.tape.steps, self._given)
        return [step.operation.jacobian(u, self.vector[step.output]) for step, u in steps]

    def _backward(self, total: Array, extras: Sequence[Array] = ()) -> Array:
        """Carry cotangents back to the inputs. Each step adds its entry of `extras` to its argument's."""
        for i, step in reversed(list(enumerate(self.tape.steps))):
            pulled = self._slopes[i].adjoint(total[step.output])
            total[step.argument.entries] += step.argument.K.adjoint(pulled + extras[i] if extras else pulled)
        return total

    def _cotangents(self, weight: Array) -> Array:
        total = np.zeros(self.tape.length)
        total[self.tape.result.entries] = self.tape.result.K.adjoint(weight)
        return self._backward(total)

    def gradient(self, weight: Array) -> Array:
        """Of weight·result."""
        return self._cotangents(weight)[: self.tape.size]

    def _bends(self, weight: Array, convex: bool) -> list[Gram]:
        """The Hessian of each operation, weighted by what its outputs add to weight·result."""
        total, found = self._cotangents(weight), []
        for step, u in zip(self.tape.steps, self._given):
            hessian = step.operation.convex_hessian if convex else step.operation.hessian
            found.append(hessian(u, self.vector[step.output], total[step.output]))
        return found

    def hessian_operator(self, weight: Array) -> Symmetric:
        """The Hessian of weight·result. A product costs about two gradients."""
        tape, bends = self.tape, self._bends(weight, convex=False)

        def product(direction: Array) -> Array:
            moves, extras = np.empty(tape.length), []
            moves[: tape.size] = direction
            for step, slopes, bend in zip(tape.steps, self._slopes, bends):
                move = step.argument.K.apply(moves[step.argument.entries])
                moves[step.output] = slopes.apply(move)
                extras.append(bend.apply(move))
            return self._backward(np.zeros(tape.length), extras)[: tape.size]

        return Symmetric(tape.size, product)

    def _times(self, left: Matrix, right: Matrix) -> Matrix:
        return left @ right if self.tape.dense else sp.csr_array(left) @ right

    @cached_property
    def _chain(self) -> list[Matrix]:
        """The Jacobian, by the inputs, of each step's argument and then of the result."""
        of_arguments, of_outputs = [], list[Matrix]()
        join = np.vstack if self.tape.dense else sp.vstack
        for i, link in enumerate(self.tape.links):
            below = [of_outputs[source] for source in link.sources]
            total = link.on_inputs
            if below:
                total = total + self._times(link.on_outputs, below[0] if len(below) == 1 else join(below))
            of_arguments.append(total)
            if i < len(self._slopes):
                of_outputs.append(self._times(self._slopes[i].matrix, total))
        return of_arguments

    @property
    def jacobian(self) -> Matrix:
        return self._chain[-1]

    def hessian(self, weight: Array, convex: bool = False) -> Gram:
        """Of weight·result. If `convex`, only of the operations that are known to bend upwards."""
        terms = []
        for G, bend in zip(self._chain, self._bends(weight, convex)):
            terms += [(from_matrix(G), bend.d)] if bend.d.any() else []
            for K, W in bend.terms:
                rows = G if isinstance(K, Select) and K.identity else self._times(K.matrix, G)
                terms.append((from_matrix(rows), W.matrix if isinstance(W, LinearMap) else W))
        return Gram(np.zeros(self.tape.size), terms)


def written_out(gram: Gram) -> Matrix | None:
    """The entries of a symmetric matrix, dense or sparse; None if they are too many."""
    n, terms = gram.d.size, list(gram.pieces())
    if any(isinstance(W, LinearMap) for _, W in terms):
        return None
    if n * n <= DENSE_ENTRIES:
        return gram.toarray()
    if sum(K.entries for K, _ in terms) > HESSIAN_ENTRIES * DENSE_PER_NONZERO:
        return None
    nonzeros = 0.0
    for K, W in terms:
        counts = np.asarray((K.matrix != 0).sum(axis=1), dtype=float)
        nonzeros += counts @ counts if W.ndim == 1 else counts @ ((W != 0) @ counts)
    if min(nonzeros, n * n) > HESSIAN_ENTRIES:
        return None
    if nonzeros * DENSE_PER_NONZERO > n * n and n * n <= HESSIAN_ENTRIES:
        return gram.toarray()
    parts = (weighted_gram(sp.csr_array(K.matrix), W if W.ndim == 1 else sp.csr_array(W)) for K, W in terms)
    return sp.csr_array(sum(parts, sp.diags_array(gram.d)))


class Composition(SmoothFunction):
    """The sum of a tape's results, as a smooth function of variables that lie in `parts`."""

    name = "Composition"

    def __init__(self, tape: Tape, parts: list[slice], convex: bool) -> None:
        self.tape, self.parts, self.convex, self.work = tape, parts, convex, tape.work
        self.weight = np.ones(tape.result.b.size)
        spread = tape.size if tape.dense else LinearMap.SPARSE_COST * ENTRY_WORK
        self.hessian_work = 2 * tape.work + spread * tape.entries
        if tape.size > FORMED_UNASKED and tape.entries <= HESSIAN_ENTRIES:
            self.by_differences = any(step.operation.by_differences for step in tape.steps)
            self.hessian_work += self.by_differences * 2 * tape.size * tape.work

    def value(self, u: Array) -> float:
        return float(self.tape.at(u).value.sum())

    def gradient(self, u: Array) -> Array:
        return self.tape.at(u).gradient(self.weight)

    def curvature(self, u: Array) -> Array:
        """One figure for each variable, since U and V in U @ V can differ by orders of magnitude."""
        size = self.tape.size
        out, H = np.empty(size), self.tape.at(u).hessian_operator(self.weight)
        for part in self.parts if len(self.parts) <= PROBED_APART else [slice(0, size)]:
            probe = np.zeros(size)
            probe[part] = (largest(u[part]) or 1.0) * ripple(part.stop - part.start)
            change = H.apply(probe)
            out[part] = max(np.linalg.norm(change[part]), CROSS_SHARE * np.linalg.norm(change))
            out[part] /= np.linalg.norm(probe)
        return out

    def hessian(self, u: Array) -> Matrix | None:
        trace, weight = self.tape.at(u), self.weight
        is_cheap = self.tape.entries <= HESSIAN_ENTRIES and not self.by_differences
        H = written_out(trace.hessian(weight)) if is_cheap else None
        if H is None:
            return trace.hessian_operator(weight)
        return H if np.isfinite(H if isinstance(H, np.ndarray) else H.data).all() else None


class Curvature(SmoothFunction):
    """uᵀHu/2, where H is the Hessian of weight·result at the point of a trace."""

    name, convex, quadratic = "Curvature", False, True

    def __init__(self, trace: Trace, weight: Array) -> None:
        self.trace, self.weight, self.work = trace, weight, 2 * trace.tape.work

    def value(self, u: Array) -> float:
        return float(u @ self.gradient(u)) / 2

    def gradient(self, u: Array) -> Array:
        return self.hessian(u) @ u if u.any() else u

    def hessian(self, u: Array) -> Matrix:
        return self.trace.hessian_operator(self.weight)

    def curvature(self, u: Array) -> Array:
        return self._upward

    @cached_property
    def _upward(self) -> Array:
        return np.maximum(self.trace.hessian(self.weight).diagonal(), 0.0)
