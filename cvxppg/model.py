"""The user's problem before it is split in two blocks: minimise S(v) + h(v) + g(Kv + b).

S is smooth. h holds the prox pieces that act on variables directly, and g the rest, constraints
included. The solver is free to split this in whichever way suits it, and answers with a `Point`.

A model may also have a `Nonlinear` part, which adds a term to the objective and makes g's last rows
nonlinear. Only the outer step solves such a model, through plain ones: see `Model.tangent`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxppg.arrays import Array, constant
from cvxppg.functions.smooth import Smooth, Term
from cvxppg.functions.stacked import Stacked
from cvxppg.functions.tape import Curvature, Tape, Trace
from cvxppg.linear.compose import stack
from cvxppg.linear.maps import LinearMap, from_matrix, identity
from cvxppg.team import Team


@dataclass
class Point:
    """s ∈ ∂h(v) and y ∈ ∂g(z) hold exactly. At a KKT point, ∇S(v) + s + Kᵀy = 0 and Kv + b = z."""

    v: Array
    s: Array
    z: Array
    y: Array

    @property
    def has_multipliers(self) -> bool:
        """Whether it comes from a solve, and is more than starting values."""
        return bool(self.s.any() or self.y.any())


def _no_entries() -> Array:
    return np.zeros(0, dtype=np.intp)


@dataclass
class Pins:
    """Penalised rows that are one variable: `scale·v[column] + b[row]`. Their zeros are passed on to v."""

    row: Array = field(default_factory=_no_entries)
    column: Array = field(default_factory=_no_entries)
    scale: Array = field(default_factory=_no_entries)

    def take(self, chosen: Array) -> "Pins":
        return Pins(self.row[chosen], self.column[chosen], self.scale[chosen])

    def in_rows(self, rows: Array) -> "Pins":
        """Those of a model that keeps only these rows, in increasing order."""
        kept = self.take(np.isin(self.row, rows))
        return replace(kept, row=np.searchsorted(rows, kept.row))


@dataclass
class Nonlinear:
    """The tape's first result is a term of the objective, and the others are the model's last rows.

    `K` holds the model's other rows. The model's own K and b are zero on the nonlinear ones.
    """

    tape: Tape
    K: LinearMap
    concave: bool  # if so, a tangent overstates the objective and the rows, and so its rays are true ones
    # Some columns stand for expressions that bound them. These, and the tape of those expressions.
    defined: Array
    definitions: Tape

    @property
    def first_row(self) -> int:
        return self.K.shape[0]

    def weights(self, y: Array) -> Array:
        """Of the tape's results in the Lagrangian, given the multipliers of all rows."""
        return np.concatenate([[1.0], y[self.first_row :]])

    def tightened(self, v: Array) -> Array:
        """v with each column that stands for an expression at that expression's value."""
        if not self.defined.size:
            return v
        tight = v.copy()
        tight[self.defined] = self.definitions.at(v).value
        return tight

    def at(self, v: Array) -> Trace:
        return self.tape.at(self.tightened(v))


@dataclass
class Model:
    S: Smooth
    h: Stacked
    K: LinearMap
    b: Array
    g: Stacked
    pins: Pins = field(default_factory=Pins)
    team: Team = field(default_factory=Team)
    nonlinear: Nonlinear | None = None
    # Where each of the user's constraints and terms begins.
    first_rows: Array = field(default_factory=_no_entries)

    @cached_property
    def kept(self) -> dict[str, Any]:
        """What the solver has derived from this very model. A changed copy starts with none."""
        return {}

    @property
    def convex(self) -> bool:
        return self.S.convex and not (self.h.gamma.any() or self.g.gamma.any() or self.nonlinear)

    def rows(self, v: Array) -> Array:
        return self.K.apply(v) + self.b if self.nonlinear is None else self.evaluated(v)[1]

    def evaluated(self, v: Array) -> tuple[Array, Array, float]:
        """v with its defined columns set, the rows, and the objective's nonlinear part; no derivative."""
        if (nonlinear := self.nonlinear) is None:
            return v, self.rows(v), 0.0
        trace = nonlinear.at(v)
        affine = nonlinear.K.apply(trace.inputs) + self.b[: nonlinear.first_row]
        return trace.inputs, np.concatenate([affine, trace.value[1:]]), float(trace.value[0])

    def with_zeros(self, v: Array, z: Array) -> Array:
        """v with the zeros of the rows that copy it."""
        v, pins = v.copy(), self.pins.take(z[self.pins.row] == 0)
        v[pins.column] = 0.0 - self.b[pins.row] / pins.scale
        return v

    def objective(self, point: Point) -> float:
        smooth = self.S.value(point.v) + (self.evaluated(point.v)[2] if self.nonlinear else 0.0)
        return self.team.sum(smooth + self.h.value(point.v) + self.g.value(point.z))

    def tangent(self, v: Array, y: Array | None = None) -> "Model":
        """The plain model with the nonlinear parts linearised at v. A KKT point at v is one of both.

        Given multipliers, its objective also has the curvature that those parts add to the Lagrangian.
        """
        if self.nonlinear is None:
            return self
        if not np.array_equal(
            self.kept.get("tangent", (None,))[0], v
        ):  # a claim's is asked for several times
            trace = self.nonlinear.at(v)
            self.kept["tangent"] = v.copy(), trace, self.linearised(trace)
        _, trace, plain = self.kept["tangent"]
        if y is None:
            return plain
        curved = Term(Curvature(trace, self.nonlinear.weights(y)), identity(v.size), -v)
        return replace(plain, S=replace(plain.S, terms=[*plain.S.terms, curved]))

    def linearised(self, trace: Trace) -> "Model":
        """The tangent at the point of a trace of the nonlinear part."""
        assert self.nonlinear is not None
        J, S = trace.jacobian, self.S
        offsets = trace.value - J @ trace.inputs
        slopes = J[0] if isinstance(J, np.ndarray) else J[[0]].toarray()[0]
        return replace(
            self,
            S=Smooth(S.linear + slopes, S.constant + offsets[0], S.terms),
            K=stack([self.nonlinear.K, from_matrix(J[1:])], S.size),
            b=np.concatenate([self.b[: self.nonlinear.first_row], offsets[1:]]),
            nonlinear=None,
        )

    def affine_part(self) -> "Model":
        """The model with its nonlinear rows left free. If this is infeasible, so is the model."""
        if self.nonlinear is None:
            return self
        parts = [(rows, piece) for rows, piece in self.g.parts if rows[0] < self.nonlinear.first_row]
        return replace(self, g=Stacked(self.g.size, parts), nonlinear=None)

    def relaxed(self, t: float) -> "Model":
        """The model with its penalties at t on the path from the convex relaxation."""
        h, g = self.h.relaxed(t), self.g.relaxed(t)
        return self if h is self.h and g is self.g else replace(self, h=h, g=g)

    def start(self, v: Array) -> Point:
        """A point to iterate from. It is no witness yet: nothing ties s and y to h and g."""
        return Point(v, constant(v.size, 0.0), self.rows(v), constant(self.b.size, 0.0))
