"""The quadratic that stands for a model near a point, in coordinates in which each item is its own entries.

Rows that constrain become heavy least-squares terms, with a bounded slack if they are inequalities. Any other
piece becomes a parabola with its slope at the point. For least squares with linear rows, nothing is lost.
"""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, Matrix, count
from cvxppg.functions.groups import quotient
from cvxppg.functions.separable import Box
from cvxppg.functions.smooth import SmoothFunction
from cvxppg.linear.compose import compose, stack
from cvxppg.linear.explicit import expands
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import LinearMap, Select, from_matrix, identity
from cvxppg.model import Model, Point
from cvxppg.solver.outer.supports.quadratic.basis import basis_for
from cvxppg.solver.outer.supports.quadratic.items import Layout
from cvxppg.solver.outer.supports.quadratic.pools import Quadratic
from cvxppg.solver.parts import Part, joined
from cvxppg.solver.sizes import typical

HEAVY = 1e5  # the curvature of a constraint over the objective's; more would drown the objective in rounding
FLAT = 1e-3  # the share of the typical curvature that a variable with none is given
MOST_SLACKS = 150  # inequalities that get a slack variable; with more, a quadratic approximates them too
MOST_ENTRIES = 800  # variables that may be nonzero at once, since each fit is dense in them
MOST_ROW_DATA = 1e7  # entries of the constraints, which are copied as a dense array


class LocalModel:
    """`quadratic` is None if it would be too large. It is `exact` if it is the model itself."""

    def __init__(self, model: Model, parts: list[Part], layout: Layout, point: Point) -> None:
        self.model, self.layout, self.point = model.tangent(point.v), layout, point
        S, n = self.model.S, point.v.size
        self.exact = S.quadratic and S.convex and model.nonlinear is None and layout.only_counts
        self.quadratic: Quadratic | None = None
        self._w, self._normal = joined(point)
        self._lower, self._upper = np.full(self._w.size, -np.inf), np.full(self._w.size, np.inf)
        self._slope, self._curv = np.zeros(self._w.size), np.zeros(self._w.size)
        for part in parts:
            self._read(part)
        self._basis = basis_for(self.model.K, layout.rows, layout.is_counted[:n])
        self._slacks, ties = self._ties()
        size = n + self._slacks.size - count(layout.is_counted) + layout.most_active(self._w)
        size += layout.rows.size * (self._basis is None)
        maps = [self.model.K, *(term.K for term in S.terms)]
        if size <= MOST_ENTRIES and ties.size * n <= MOST_ROW_DATA and not any(map(expands, maps)):
            self.quadratic = self._in_items(*self._on_variables(ties))

    def _read(self, part: Part) -> None:
        index = part.index
        box = part.piece if isinstance(part.piece, Box) else getattr(part.piece, "box", None)
        if box is not None:
            self._lower[index], self._upper[index] = box.lower, box.upper
        if box is not part.piece and part not in self.layout.parts:
            self._parabola(index, self._w[index] - part.centre)

    def _parabola(self, index: Array, distance: Array) -> None:
        """The slope at the point, and the curvature that would give it at this distance from a kink."""
        self.exact, normal = False, self._normal[index]
        self._slope[index] = normal
        self._curv[index] = _ratio(normal, distance)

    def _ties(self) -> tuple[Array, Array]:
        """In the joined vector, what gets a slack, and all that is tied: those, and then the equalities."""
        n, lower, upper = self.point.v.size, self._lower, self._upper
        computed = np.arange(lower.size) >= n
        if self._basis is not None:  # a variable that a row replaces is no coordinate, so it has no bounds
            computed[self._basis.pivots] = True
        loose = np.flatnonzero(computed & (lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
        if loose.size > MOST_SLACKS:
            self._parabola(loose, np.minimum(self._w - lower, upper - self._w)[loose])
            loose = loose[:0]
        slacks = loose if self._basis else np.concatenate([loose, n + self.layout.rows])
        return slacks, np.concatenate([slacks, np.flatnonzero(computed & (lower == upper))])

    def _on_variables(self, ties: Array) -> tuple[list[tuple[LinearMap, Matrix]], Array, Array, Array]:
        """The Hessian's terms and diagonal, the point and the gradient, on variables and slacks."""
        model, v, slacks, n = self.model, self.point.v, self._slacks, self.point.v.size
        terms = [
            (term.K, W)
            for term in model.S.terms
            if (W := _convex_curvature(term.f, term.inner(v))) is not None
        ]
        terms += [(K, W) for K, W in ((identity(n), self._curv[:n]), (model.K, self._curv[n:])) if W.any()]
        gradient = model.S.gradient(v) + self._slope[:n] + model.K.adjoint(self._slope[n:])
        diagonal = Gram(np.zeros(n), terms).diagonal()
        A = stack([identity(n), model.K], n).rows(ties).reshape(ties.size, n)
        natural = _spread(diagonal, A, _ratio(gradient, v) or _ratio(np.sign(v), v * v) or 1.0)
        self.exact &= not gradient[diagonal == 0].any()
        if not self.exact and not diagonal.all():
            terms.append((identity(n), FLAT * natural * (diagonal == 0)))
            diagonal = diagonal + terms[-1][1]
        if not ties.size:
            return terms, diagonal, v, gradient
        rows = np.concatenate([v, model.rows(v)])[ties]
        weights = HEAVY * quotient(np.count_nonzero(A, axis=1), A**2 @ (1 / natural))
        targets = np.clip(rows, self._lower[ties], self._upper[ties])
        A = np.hstack([A, -np.eye(ties.size, slacks.size)])
        head = Select(np.arange(n), n + slacks.size)
        terms = [*((compose(K, head), W) for K, W in terms), (from_matrix(A), weights)]
        gradient = head.adjoint(gradient) + (weights * (rows - targets)) @ A
        x = np.concatenate([v, targets[: slacks.size]])
        return terms, head.adjoint(diagonal) + weights @ A**2, x, gradient

    def _in_items(
        self, terms: list[tuple[LinearMap, Matrix]], diagonal: Array, x: Array, gradient: Array
    ) -> Quadratic:
        layout, n = self.layout, self.point.v.size
        source = np.concatenate([np.arange(n), self._slacks])  # of each coordinate, in the joined vector
        start = x - layout.centre[source]
        self._to_variables: LinearMap = identity(x.size)
        if self._basis is not None:
            pivots = self._basis.pivots
            source[pivots], start[pivots] = n + layout.rows, self.model.rows(x[:n])[layout.rows]
            self._to_variables = self._basis.padded(x.size)
            terms = [(compose(K, self._to_variables), W) for K, W in terms]
        gram = Gram(np.zeros(x.size), terms)
        linear = self._to_variables.adjoint(gradient) - (gram.apply(start) if start.any() else 0.0)
        self._x, self._start, self._source = x, start, source
        lower, upper = ((ends - layout.centre)[source] for ends in (self._lower, self._upper))
        return Quadratic(gram, None if self._basis else diagonal, linear, lower, upper, layout.items(source))

    def start(self) -> Array:
        """The point in the quadratic's coordinates, with just the largest items that fit the budgets."""
        assert self.quadratic is not None
        items, u = self.quadratic.items, self._start.copy()
        u[items.entries] *= ~self.layout.zeros(self._w)[self._source[items.entries]]
        forced, sizes = self.quadratic.whole.forced, items.magnitudes(u[items.where])
        order = np.argsort(-sizes)[: count(sizes)]
        kept = forced.copy()
        kept[items.chosen(order[~forced[order]], forced, order.size)] = True
        u[items.entries] *= items.by_entry(kept)
        return u

    def proposal(self, u: Array) -> Point:
        """The way back, with exact zeros in the items that have them."""
        n, layout = self.point.v.size, self.layout
        v = (self._x + self._to_variables.apply(u - self._start))[:n]
        zero = np.zeros(self._w.size, dtype=bool)
        zero[self._source] = u == 0
        zero &= layout.is_counted
        v = np.where(zero[:n], layout.centre[:n], v)
        z = np.where(zero[layout.coordinate[n:]] & layout.is_counted_row, 0.0, self.model.rows(v))
        return replace(self.point, v=v, z=z)


def _spread(curvature: Array, A: Array, otherwise: float) -> Array:
    """A variable with no curvature, such as a control, gets that of those which the rows A tie it to."""
    squares = A**2
    while (flat := curvature == 0).any():
        of_rows = quotient(np.ones(len(A)), squares @ quotient(np.ones(flat.size), curvature))
        if not (passed := flat * (of_rows @ squares)).any():
            break
        curvature = curvature + passed
    return np.where(curvature > 0, curvature, typical(curvature) or otherwise)


def _ratio(top: Array, bottom: Array) -> float:
    return float(np.linalg.norm(top) / np.linalg.norm(bottom)) if bottom.any() else 0.0


def _convex_curvature(f: SmoothFunction, u: Array) -> Matrix | None:
    """A smooth function's Hessian, without whatever is concave."""
    W = f.hessian(u)
    W = f.curvature(u) if W is None else W
    if W.ndim == 1:
        return np.where(np.isfinite(W), np.maximum(W, 0.0), 0.0)
    return W if f.convex else None
