"""X ⪰ 0 with an upper bound on X or a fixed trace, turned into one projection on the eigenvalues."""

from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.semidefinite import Fantope, Semidefinite
from cvxppg.functions.stacked import Stacked, join
from cvxppg.linear.compose import some_rows
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Presolve
from cvxppg.solver.warm_start import WarmStart

SMALLEST = 10  # side of the matrix; on a smaller one, second-order steps do better with the cones apart
MOST_CONES = 10  # each is compared with each
SAME = 1e-12  # the relative difference up to which two rows are multiples of each other


@dataclass
class Multiple:
    """Rows of the model that equal `factor` times a matrix X or its trace, plus `offset` times I or 1."""

    rows: Array
    factor: float
    offset: float


@dataclass
class Eigenvalues(Presolve):
    """`cone` has the rows of X in `whole`. They come last in `model`, and the other two kinds are gone."""

    whole: Model
    cone: Array
    above: Multiple | None
    traced: Multiple | None

    name = "one projection on the eigenvalues"

    def __post_init__(self) -> None:
        whole, above, traced = self.whole, self.above, self.traced
        self._eye = np.eye(round(self.cone.size**0.5))
        upper = -above.offset / above.factor if above else np.inf
        trace = None
        if traced:
            self._target = whole.g.take(traced.rows).prox(np.zeros(1), 1.0)
            trace = (self._target[0] - traced.offset) / traced.factor
        self.set = Fantope(len(self._eye), upper, trace)
        gone = np.concatenate([self.cone, *(part.rows for part in (above, traced) if part)])
        others = np.delete(np.arange(whole.b.size), gone)
        self._kept = np.concatenate([others, self.cone])
        g = join(whole.g.take(others), Stacked(self.cone.size, [(np.arange(self.cone.size), self.set)]))
        pins = whole.pins.in_rows(others)
        self.model = replace(whole, K=some_rows(whole.K, self._kept), b=whole.b[self._kept], g=g, pins=pins)

    @property
    def has_interior(self) -> bool:
        """If not, the set may be empty, which is for the certificates to show on the rows as they were."""
        upper, trace = self.set.upper, self.set.trace
        return upper > 0 and (trace is None or 0 < trace < upper * len(self._eye))

    def lower(self, point: Point) -> Point:
        y = point.y[self._kept]
        if self.above:
            y[-self.cone.size :] += self.above.factor * point.y[self.above.rows]
        if self.traced:
            y[-self.cone.size :] += self.traced.factor * point.y[self.traced.rows] * self._eye.ravel()
        return replace(point, z=point.z[self._kept], y=y)

    def lift(self, point: Point) -> Point:
        """The multiplier is a level, for the trace, and what lies below and above it, for the two cones."""
        z, y = np.zeros((2, self.whole.b.size))
        z[self._kept], y[self._kept] = point.z, point.y
        X, Y = (part[self.cone].reshape(self._eye.shape) for part in (z, y))
        tau = (largest(Y) or 1.0) / (largest(X) or 1.0)
        values, vectors = np.linalg.eigh((X + X.T) / 2 + Y / tau)
        level = self.set.level(values)
        y[self.cone] = tau * (vectors * np.minimum(values - level, 0) @ vectors.T).ravel()
        if above := self.above:
            excess = np.maximum(values - level - self.set.upper, 0)
            z[above.rows] = (above.factor * X + above.offset * self._eye).ravel()
            y[above.rows] = tau / above.factor * (vectors * excess @ vectors.T).ravel()
        if traced := self.traced:
            z[traced.rows], y[traced.rows] = self._target, tau * level / traced.factor
        return replace(point, z=z, y=y)


def merged(model: Model, start: Point, cache: WarmStart) -> Eigenvalues | None:
    """Rows are compared by what they give at a few points: their constants, and two random vectors."""
    cones = [
        rows
        for index, piece in model.g.parts
        if isinstance(piece, Semidefinite) and piece.n >= SMALLEST
        for rows in index.reshape(piece.count, -1)
    ]
    if not 0 < len(cones) <= MOST_CONES:
        return None
    probes = np.random.default_rng(0).standard_normal((2, model.S.size))
    images = np.array([model.K.apply(probe) for probe in probes])
    for cone in cones:
        others = (_above(model.b, images, cone, other) for other in cones if other.size == cone.size)
        above, traced = next(filter(None, others), None), _traced(model, images, cone)
        if (above or traced) and (found := Eigenvalues(model, cone, above, traced)).has_interior:
            return found
    return None


def _above(b: Array, images: Array, cone: Array, other: Array) -> Multiple | None:
    """The other cone, if it bounds the first one's eigenvalues from above."""
    first, second = images[:, cone].ravel(), images[:, other].ravel()
    factor = float(first @ second / (first @ first)) if first.any() else 0.0
    rest = b[other] - factor * b[cone]
    eye = np.eye(round(cone.size**0.5)).ravel()
    matches = _same(second, factor * first) and _same(rest, rest[0] * eye)
    return Multiple(other, factor, float(rest[0])) if factor < 0 and matches else None


def _traced(model: Model, images: Array, cone: Array) -> Multiple | None:
    """An equality row that fixes the cone's trace."""
    diagonal, rows = cone[:: round(cone.size**0.5) + 1], np.flatnonzero(model.g.fixed)
    traces = images[:, diagonal].sum(axis=1)
    if not traces.all():
        return None
    first, second = images[:, rows] / traces[:, None]
    for i in np.flatnonzero(np.abs(first - second) < SAME * np.abs(first))[:1]:
        return Multiple(rows[[i]], first[i], model.b[rows[i]] - first[i] * model.b[diagonal].sum())
    return None


def _same(first: Array, second: Array) -> bool:
    return largest(first - second) <= SAME * largest(first)
