"""One rule for each piece that can be written with bounds, smooth rows and more variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxppg.arrays import Array, Values, largest, spread
from cvxppg.functions import barriers, losses, reductions
from cvxppg.functions.compiled import NotCompiled
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.nonconvex_sets import Sphere
from cvxppg.functions.operations import EachEntry, QuadraticForm
from cvxppg.functions.ordered import L1Ball, Ordered
from cvxppg.functions.penalties import Concave, Hinge, as_loss
from cvxppg.functions.power import Power
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.radial import Radial
from cvxppg.functions.second_order import Rotated, SecondOrder
from cvxppg.functions.semidefinite import NegLogDet, Semidefinite
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.smooth import Elementwise, LogSumExp, Quadratic, Term
from cvxppg.functions.tape import Composition
from cvxppg.functions.terms import Loss
from cvxppg.model import Model
from cvxppg.solver.engines.nonlinear.builder import Affine, Builder, Start

LARGEST_MATRIX = 15  # the side of a semidefinite cone; the products of its factor grow with the cube
INSIDE = 1e-2  # a matrix starts with eigenvalues of at least this share of the largest


@dataclass
class Lowering:
    """An index is into the model's variables and then its rows. `constant` has the value of any that is."""

    build: Builder
    variables: int
    constant: Array  # NaN elsewhere

    def read(self, index: Array) -> Affine:
        return Affine.of(self.build.read[index])

    def each(self, loss: Loss, argument: Affine) -> Affine:
        return self.build.apply(EachEntry(loss, closed=False), [argument], argument.size)

    def times(self, left: Affine, right: Affine) -> Affine:
        return self.build.apply(reductions.Product(left.size, 2, across=True), [left, right], left.size)

    def squares(self, index: Array, labels: Array, groups: int) -> Affine:
        return self.each(losses.Square(), self.read(index)).summed(labels, groups)

    def positive(self, value: Affine, start: Start) -> Affine:
        """A variable that equals the value. Unlike a row, it is above zero at every step."""
        variable = self.build.variable(value.size, start)
        self.build.require(value - variable, 0.0, 0.0)
        return variable

    def inside(self, index: Array) -> Affine:
        """Entries that a cone needs above zero."""
        if (self.constant[index] > 0).all():
            return self.read(index)
        return self.positive(self.read(index), lambda w: w[index])

    def split(self, value: Affine, start: Start) -> tuple[Affine, Affine]:
        """The positive and negative parts of the value."""
        above = self.build.variable(value.size, start)
        below = self.build.variable(value.size, lambda w: -start(w))
        self.build.require(value - above + below, 0.0, 0.0)
        return above, below

    def under(self, squares: Affine, height: Affine) -> None:
        """A norm is at most a height. As a quotient the row is convex, and has a slope at the cone's tip."""
        self.build.require(self.times(squares, self.each(losses.Power(-1.0), height)) - height, -np.inf, 0.0)


def _box(to: Lowering, index: Array, box: Box) -> None:
    lower, upper = spread(box.lower, box.size), spread(box.upper, box.size)
    if index[0] < to.variables:
        to.build.bounds[0][0][index], to.build.bounds[0][1][index] = lower, upper
    elif (bounded := np.isfinite(lower) | np.isfinite(upper)).any():
        to.build.require(to.read(index[bounded]), lower[bounded], upper[bounded])


def _of_magnitudes(to: Lowering, piece: Separable, magnitudes: Affine, slope: Values) -> Affine:
    if isinstance(piece.penalty, Hinge):
        return magnitudes * (piece.weight * slope)
    if not isinstance(piece.penalty, Concave) or np.isinf(piece.gamma).any():
        raise NotCompiled
    return to.each(as_loss(type(piece.penalty))(*piece.parameters), magnitudes) * piece.weight


def _separable(to: Lowering, index: Array, piece: Separable) -> None:
    penalty, inner = piece.penalty, to.read(index) * piece.scale + piece.shift

    def start(w: Array) -> Array:
        return piece.scale * w[index] + piece.shift

    if piece.box is not None:
        _box(to, index, piece.box)
    if isinstance(penalty, barriers.HalfLine):
        loss: Loss = losses.Log() if isinstance(penalty, barriers.NegLog) else losses.Entropy()
        sign: Values = -1.0
        if isinstance(penalty, barriers.ConvexPower):
            loss, sign = losses.Power(penalty.p), penalty.sign
        to.build.minimise(to.each(loss, to.positive(inner, start)) * (sign * piece.weight))
        return
    slopes = (penalty.right, -penalty.left) if isinstance(penalty, Hinge) else (0.0, 0.0)
    for part, slope in zip(to.split(inner, start), slopes):
        to.build.minimise(_of_magnitudes(to, piece, part, slope))


def _radial(to: Lowering, index: Array, piece: Radial) -> None:
    inner, labels = piece.inner, np.repeat(np.arange(piece.sizes.size), piece.sizes)
    squares = to.squares(index, labels, inner.size)
    if isinstance(inner, Sphere) and not inner.convex_domain:
        to.build.require(squares, inner.radius**2, np.inf if inner.outward else inner.radius**2)
    elif isinstance(inner, Box) and np.all((inner.lower <= 0) & (inner.upper > 0) & (inner.upper < np.inf)):
        to.build.require(squares, -np.inf, inner.upper**2)
    elif isinstance(inner, Separable) and inner.box is None and not np.any(inner.shift):
        norms = to.build.variable(inner.size, lambda w: np.sqrt(np.bincount(labels, w[index] ** 2)))
        to.under(squares, norms)
        to.build.minimise(
            _of_magnitudes(to, inner, norms * inner.scale, getattr(inner.penalty, "right", 0.0))
        )
    else:
        raise NotCompiled


def _second_order(to: Lowering, index: Array, piece: SecondOrder | Rotated) -> None:
    heads, count = np.cumsum(piece.sizes) - piece.sizes, piece.sizes.size
    sides = [index[heads], *([index[heads + 1]] if isinstance(piece, Rotated) else [])]
    rest = ~np.isin(index, sides)
    squares = to.squares(index[rest], piece.blocks()[rest], count)
    if isinstance(piece, SecondOrder):
        to.under(squares, to.inside(sides[0]))
        return
    fixed, other = sides if (to.constant[sides[0]] > 0).all() else sides[::-1]
    if not (to.constant[fixed] > 0).all():
        squares = to.times(squares, to.each(losses.Power(-1.0), to.inside(fixed)))
        to.build.require(squares - to.read(other) * 2.0, -np.inf, 0.0)
    else:
        to.build.require(squares - to.times(to.read(fixed), to.read(other)) * 2.0, -np.inf, 0.0)


def _exponential(to: Lowering, index: Array, piece: Exponential) -> None:
    x, y, z = index.reshape(-1, 3).T
    operation = reductions.RelativeEntropy(x.size, 2, across=True, closed=False)
    to.build.require(
        to.build.apply(operation, [to.inside(y), to.inside(z)], x.size) + to.read(x), -np.inf, 0.0
    )


def _power(to: Lowering, index: Array, piece: Power) -> None:
    blocks, labels = index.reshape(piece.count, -1), np.repeat(np.arange(piece.count), piece.width - 1)
    logs = to.each(losses.Log(), to.inside(blocks[:, :-1].ravel())) * piece.alpha.ravel()
    mean = to.each(losses.Exp(), logs.summed(labels, piece.count))
    for sign in (1.0, -1.0):
        to.build.require(to.read(blocks[:, -1]) * sign - mean, -np.inf, 0.0)


def _semidefinite(to: Lowering, index: Array, piece: Semidefinite | NegLogDet) -> None:
    """X = LLᵀ. The barrier on the diagonal of L is then that of log det X."""
    n, (i, j) = piece.n, np.tril_indices(piece.n)
    if n > LARGEST_MATRIX:
        raise NotCompiled
    blocks, place = index.reshape(-1, n, n), np.zeros((n, n), dtype=np.intp)
    place[i, j] = np.arange(i.size)

    def start(w: Array) -> Array:
        values, vectors = np.linalg.eigh(np.nan_to_num(w[blocks] + w[blocks].swapaxes(1, 2)) / 2)
        values = np.maximum(values, INSIDE * (largest(values) or 1.0))
        return np.linalg.cholesky(vectors * values[:, None] @ vectors.swapaxes(1, 2))[:, i, j].ravel()

    lower, first = (
        np.tile(np.where(i == j, 0.0, -np.inf), len(blocks)),
        i.size * np.arange(len(blocks))[:, None],
    )
    L = to.build.variable(lower.size, start, lower).column
    entry, k = np.nonzero(np.arange(n) <= j[:, None])
    left, right = (Affine.of(L[(first + place[side[entry], k]).ravel()]) for side in (i, j))
    X = (to.read(blocks[:, i, j].ravel()) + to.read(blocks[:, j, i].ravel())) * 0.5
    to.build.require(X - to.times(left, right).summed((first + entry).ravel(), lower.size), 0.0, 0.0)
    if isinstance(piece, NegLogDet):
        to.build.minimise(to.each(losses.Log(), Affine.of(L[lower == 0])) * (-2 * piece.weight))


def _one_norm_ball(to: Lowering, index: Array, piece: L1Ball) -> None:
    above, below = to.split(to.read(index), lambda w: w[index])
    to.build.require((above + below).summed(0 * index, 1), -np.inf, piece.radius)


def _largest(to: Lowering, index: Array, piece: Ordered) -> None:
    if piece.weights[1:].any():
        raise NotCompiled
    signs = (1.0, -1.0)[: 1 + piece.absolute]
    top = to.build.variable(1, lambda w: np.array([max((sign * w[index]).max() for sign in signs)]), -np.inf)
    to.build.minimise(top * piece.weights[0])
    for sign in signs:
        to.build.require(to.read(index) * sign - Affine.of(np.repeat(top.column, index.size)), -np.inf, 0.0)


RULES: dict[type[ProxFunction], Callable[[Lowering, Array, Any], None]] = {
    Box: _box,
    Separable: _separable,
    Radial: _radial,
    SecondOrder: _second_order,
    Rotated: _second_order,
    Exponential: _exponential,
    Power: _power,
    Semidefinite: _semidefinite,
    NegLogDet: _semidefinite,
    L1Ball: _one_norm_ball,
    Ordered: _largest,
}


def _smooth(build: Builder, term: Term, v: Array) -> Affine:
    f, argument = term.f, Affine.mapped(term.K, v, term.b)
    if isinstance(f, Elementwise):
        return build.apply(EachEntry(f.loss, closed=False), [argument], f.size) * f.weight
    if isinstance(f, Quadratic):
        return build.apply(QuadraticForm(f.P), [argument], 1)
    if isinstance(f, LogSumExp):
        return (
            build.apply(reductions.LogSumExp(f.weight.size, f.length, False), [argument], f.weight.size)
            * f.weight
        )
    if isinstance(f, Composition):
        return build.run(f.tape, argument.column)  # its argument only selects variables
    raise NotCompiled


def lowered(model: Model) -> tuple[Builder, Affine]:
    """The program, and the model's variables and rows in its columns. May raise `NotCompiled`."""
    n, nonlinear = model.S.size, model.nonlinear
    build, v = Builder(n, model.b.size), np.arange(n)
    K = model.K if nonlinear is None else nonlinear.K
    meaning = [Affine.of(v), Affine.mapped(K, v, model.b[: K.shape[0]])]
    build.minimise(Affine.of(v) * model.S.linear)
    for term in model.S.terms:
        build.minimise(_smooth(build, term, v))
    if nonlinear is not None:
        result = build.run(nonlinear.tape, v)
        build.minimise(result.part(0, 1))
        meaning.append(result.part(1, result.size))
    whole = Affine.stacked(meaning)
    varies = np.bincount(whole.row, np.abs(whole.value), whole.size) > 0
    to = Lowering(build, n, np.where(varies, np.nan, whole.offset))
    for first, pieces in (0, model.h), (n, model.g):
        for index, piece in pieces.parts:
            if type(piece) not in RULES:
                raise NotCompiled
            RULES[type(piece)](to, first + index, piece)
    return build, whole
