"""Two ways to put a `Model` in the paper's form, each with the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from cvxppg.arrays import Array, Index, constant, lean, ripple
from cvxppg.composite import Composite
from cvxppg.functions.smooth import Elementwise, Smooth, Term
from cvxppg.functions.stacked import Stacked, join
from cvxppg.linear.compose import Product, Stack, Sum, compose, restrict, simplest, stack
from cvxppg.linear.maps import SMALL, LinearMap, Select, identity, zeros
from cvxppg.model import Model, Point

LONG_PART = 2000  # rows from which a product's calls cost little beside its arithmetic
ROUNDING = 1e-13  # the relative error of a product of a few numbers


class Split(Protocol):
    @property
    def composite(self) -> Composite: ...

    @property
    def on_x(self) -> LinearMap:
        """A up to its sign, less what needs a neighbour."""

    def iterate(self, point: Point) -> tuple[Array, Array, Array]:
        """x, z and λ."""

    def point(self, x: Array, z: Array, in_F1: Array, in_H1: Array, lam: Array) -> Point:
        """The way back, given subgradients of F1 at x and of H1 at z."""

    def metrics(self, columns: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Weights on the model's variables and rows, as weights on x, z and the rows of A."""


@dataclass
class BlockSplit:
    """The user's variables go to x or z. Each row that is no equality adds an entry at the end of z."""

    model: Model
    in_x: Array
    in_z: Array

    @staticmethod
    def whole(model: Model) -> "BlockSplit":
        """All the variables in x."""
        return BlockSplit(model, np.arange(model.S.size), np.arange(0))

    @cached_property
    def added(self) -> Array:
        return np.flatnonzero(~self.model.g.fixed)

    @cached_property
    def targets(self) -> Array:
        """What each equality row must equal; zero on the other rows."""
        g = self.model.g
        fixed, out = np.flatnonzero(g.fixed), np.zeros(g.size)
        out[fixed] = g.take(fixed).prox(out[fixed], 1.0)
        return lean(out)

    @cached_property
    def composite(self) -> Composite:
        model, added = self.model, self.added
        m, own, size = model.b.size, self.in_z.size, self.in_z.size + added.size
        B: LinearMap = identity(m, -1.0) if added.size == m else Select(added, m, -1.0).T
        if own:
            B = compose(B, Select(own + np.arange(added.size), size)) if added.size else zeros(m, size)
            mine = compose(restrict(model.K, self.in_z), Select(np.arange(own), size))
            B = Sum([mine, B]) if added.size else mine
        if not isinstance(B, Select) and (B.entries <= 2 * m or m * size <= SMALL):
            B = simplest(B.matrix) if m * size else zeros(m, size)
        return Composite(
            F0=replace(_part(model.S, self.in_x, first=True), constant=model.S.constant),
            F1=model.h.take(self.in_x),
            H0=_part(model.S, self.in_z, first=False).padded(size),
            H1=join(model.h.take(self.in_z), model.g.take(added)),
            A=restrict(model.K, self.in_x),
            B=B,
            c=self.targets - model.b,
            team=model.team,
        )

    @property
    def on_x(self) -> LinearMap:
        return self.model.team.own(self.composite.A)

    @property
    def orthogonal(self) -> bool:
        """Whether AᵀA, BᵀB and the Hessians are diagonal, so that the linearised steps are exact."""
        K, S = self.model.K, self.model.S
        if not all(isinstance(t.f, Elementwise) and _picks(t.K, slice(None)) for t in S.terms):
            return False
        if not (_picks(K, self.in_x) and _picks(K, self.in_z)):
            return False
        own = np.zeros(S.size)
        own[self.in_z] = 1.0
        # A row that is no equality has its own entry of z already.
        return not (self.in_z.size and K.squared.apply(own)[self.added].any())

    def iterate(self, point: Point) -> tuple[Array, Array, Array]:
        return point.v[self.in_x], np.concatenate([point.v[self.in_z], point.z[self.added]]), 0.0 - point.y

    def point(self, x: Array, z: Array, in_F1: Array, in_H1: Array, lam: Array) -> Point:
        own = self.in_z.size
        v, s, rows, y = np.empty(x.size + own), np.empty(x.size + own), self.targets.copy(), -lam
        v[self.in_x], v[self.in_z], rows[self.added] = x, z[:own], z[own:]
        s[self.in_x], s[self.in_z], y[self.added] = in_F1, in_H1[:own], in_H1[own:]
        return Point(v, s, rows, y)

    def metrics(self, columns: Array, rows: Array) -> tuple[Array, Array, Array]:
        columns = self.model.h.pool(columns)
        return columns[self.in_x], np.concatenate([columns[self.in_z], rows[self.added]]), rows


def _picks(K: LinearMap, columns: Index) -> bool:
    """Whether each row has at most one entry in these columns. A product then has no cross terms."""
    if isinstance(K, Select):
        return True
    if K.entries > max(2 * K.shape[0], SMALL):
        return False
    probe = np.zeros(K.shape[1])
    probe[columns] = 2 + ripple(probe.size)[columns]
    squares = K.squared.apply(probe**2)
    return bool((np.abs(K.apply(probe) ** 2 - squares) <= ROUNDING * squares).all())


def _part(S: Smooth, index: Array, first: bool) -> Smooth:
    """The terms of S in these variables. Rows in no variable go with the first block."""
    if index.size in (0, S.size):
        terms = [replace(t, K=restrict(t.K, index)) for t in S.terms] if index.size else []
        return Smooth(S.linear[index], 0.0, terms)
    inside = np.zeros(S.size)
    inside[index] = 1
    terms = []
    for term in S.terms:
        in_z = term.K.squared.apply(1 - inside if first else inside) > 0
        if not isinstance(term.f, Elementwise):
            in_z[:] = in_z.any()
        rows = np.flatnonzero(in_z != first)
        if rows.size == in_z.size:
            terms.append(replace(term, K=restrict(term.K, index)))
        elif rows.size and isinstance(term.f, Elementwise):
            K = compose(Select(rows, in_z.size), restrict(term.K, index))
            terms.append(Term(term.f.take(rows), K, term.b[rows]))
    return Smooth(S.linear[index], 0.0, terms)


@dataclass
class CopySplit:
    """x is all the variables, and every prox piece acts on a copy in z. The x step is then a linear solve."""

    model: Model

    @cached_property
    def copied(self) -> Array:
        return np.flatnonzero(self.model.h.covered)

    @cached_property
    def on_x(self) -> LinearMap:
        model, n = self.model, self.model.S.size
        parts = [model.team.own(model.K), Select(self.copied, n)]
        # Merging long parts would copy them, and save no time.
        return Stack(parts) if min(part.shape[0] for part in parts) > LONG_PART else stack(parts, n)

    @cached_property
    def composite(self) -> Composite:
        """The rows are z − Kv = b. With B = I, the products with B are free."""
        model, copied = self.model, self.copied
        n, size = model.S.size, model.b.size + copied.size
        return Composite(
            F0=model.S,
            F1=Stacked(n),
            H0=Smooth(constant(size, 0.0)),
            H1=join(model.g, model.h.take(copied)),
            A=Product(model.team.connected(self.on_x), identity(n, -1.0)),
            B=identity(size),
            c=lean(np.concatenate([model.b, np.zeros(copied.size)])),
        )

    def iterate(self, point: Point) -> tuple[Array, Array, Array]:
        z, lam = (
            np.concatenate([point.z, point.v[self.copied]]),
            np.concatenate([point.y, point.s[self.copied]]),
        )
        return point.v, z, lam

    def point(self, x: Array, z: Array, in_F1: Array, in_H1: Array, lam: Array) -> Point:
        m, v, s = self.model.b.size, x.copy(), np.zeros(x.size)
        v[self.copied], s[self.copied] = z[m:], in_H1[m:]
        return Point(v, s, z[:m], in_H1[:m])

    def metrics(self, columns: Array, rows: Array) -> tuple[Array, Array, Array]:
        both = np.concatenate([rows, self.model.h.pool(columns)[self.copied]])
        return columns, both, both
