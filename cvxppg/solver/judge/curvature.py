"""The Lagrangian's Hessian on the face of a stationary point, and the directions that it singles out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from cvxppg.arrays import Array, Matrix, ripple
from cvxppg.linear.compose import restrict
from cvxppg.linear.explicit import expands
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.linear.lowest import lowest
from cvxppg.linear.maps import LinearMap, Select, identity
from cvxppg.model import Model, Point
from cvxppg.solver import sizes
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.face import Face

SWEEPS = 8  # of Ruiz's scaling; each takes the root of what is left


@dataclass
class Spaces:
    """Bases of the directions with each kind of curvature. Each column p has |pᵀHp| = 1, or is flatter."""

    negative: Array
    flat: Array
    positive: Array
    whole: bool  # whether they are all the eigenvectors, and not a sample


@dataclass
class Critical:
    """The moves that keep what the faces hold. `columns` and `rows` weigh variables and rows."""

    model: Model
    tangent: Model
    point: Point
    on_v: Face
    on_z: Face
    columns: Array
    rows: Array

    @cached_property
    def free(self) -> Array:
        return np.flatnonzero(~self.on_v.held)

    def holding(self, variables: Array, rows: Array) -> "Critical":
        on_v, on_z = self.on_v, self.on_z
        return replace(self, on_v=on_v.holding(variables, on_v.u), on_z=on_z.holding(rows, on_z.u))

    def _on_free(self, diagonal: Array, terms: list[tuple[LinearMap, Matrix]]) -> Gram:
        kept = [(K, W) for K, W in terms if K.shape[0] and (W.ndim == 2 or W.any())]
        return Gram(diagonal[self.free], [(restrict(K, self.free), W) for K, W in kept])

    def across(self, formed: float, others: float) -> Gram:
        """The squares of a move off the face. Pieces whose Jacobian is not formed have their own weight."""
        K, n = self.tangent.K, self.columns.size
        terms = [(K, formed * self.rows * self.on_z.held)]
        terms += self.on_v.terms(identity(n), 0.0, lambda known: (formed if known else others) * self.columns)
        terms += self.on_z.terms(K, 0.0, lambda known: (formed if known else others) * self.rows)
        return self._on_free(np.zeros(n), terms)

    @cached_property
    def solve(self) -> Callable[[Array], Array]:
        """With the variables' weights, plus heavy squares of the moves off the faces that are formed."""
        return factorize(Gram(self.columns[self.free]) + self.across(at.STIFF, 0.0)).solve

    @cached_property
    def _nonlinear(self) -> Array:
        """The variables that reach more than a linear or a convex term."""
        model, on_rows = self.model, (self.model.g.gamma > 0) * 1.0
        found = (model.h.gamma > 0) | (self.tangent.K.squared.adjoint(on_rows) > 0)
        for term in (term for term in model.S.terms if not term.f.convex):
            found |= term.K.squared.adjoint(np.ones(term.b.size)) > 0
        for entries in (
            (step.argument.entries for step in model.nonlinear.tape.steps) if model.nonlinear else ()
        ):
            found[entries[entries < found.size]] = True
        return found[self.free]

    def _without_lines(self, flat: Array) -> Array:
        """Along a flat direction that moves none of those variables, the model is convex."""
        scaled = flat * np.sqrt(self.columns[self.free])[:, None]
        if not flat.size or self._nonlinear.all():
            return flat
        _, shares, mixes = np.linalg.svd(
            scaled[self._nonlinear] / np.linalg.norm(scaled), full_matrices=False
        )
        return flat @ mixes[shares > at.STRAIGHT].T

    @cached_property
    def _smooth(self) -> list[tuple[LinearMap, Matrix]]:
        model, v = self.model, self.point.v
        found = [term.f.hessian_through(term.K, term.inner(v)) for term in model.S.terms]
        terms = [(L, W if W.ndim == 2 else _finite(W)) for L, W in found if W is not None]
        if (nonlinear := model.nonlinear) is None:
            return terms
        trace, weights = nonlinear.at(v), nonlinear.weights(self.point.y)
        by_products = any(step.operation.by_differences for step in nonlinear.tape.steps)
        if by_products or self.free.size > at.DENSE_UP_TO:
            return [*terms, (identity(v.size), trace.hessian_operator(weights))]
        return [*terms, *trace.hessian(weights).terms]

    def hessian(self, others: float = 0.0) -> Gram:
        """Of the Lagrangian. `others` adds the squares of moves off the faces that are not formed."""
        K, same = self.tangent.K, identity(self.columns.size)
        terms = [*self._smooth, (K, self.on_z.bend)]
        terms += self.on_z.terms(K, 1.0, lambda known: 0.0 if known else others * self.rows)
        terms += self.on_v.terms(same, 1.0, lambda known: 0.0 if known else others * self.columns)
        return self._on_free(self.on_v.bend, terms)

    def spaces(self) -> Spaces:
        H, across = self.hessian(), self.across(1.0, 1.0)
        terms = [*H.terms, *across.terms]
        formed = not any(expands(K) or isinstance(W, LinearMap) for K, W in terms)
        if self.free.size <= (at.DENSE_UP_TO if formed else at.BY_PRODUCTS_UP_TO):
            bases, whole = self._decomposed(*(_written_out(g, formed) for g in (H, across))), True
        else:
            bases, whole = self._sampled(H), False
        bases[1] = self._without_lines(bases[1])
        placed = Select(self.free, self.columns.size).T
        negative, flat, positive = (placed @ basis for basis in bases)
        return Spaces(negative, flat, positive, whole)

    def _decomposed(self, H: Array, across: Array) -> list[Array]:
        Z = np.diag(self.columns[self.free] ** -0.5)
        if (bound := across.diagonal() > 0).any():
            squares, vectors = eigh((Z @ across @ Z)[np.ix_(bound, bound)], check_finite=False)
            allowed = vectors[:, squares <= at.DEPENDENT * max(squares[-1], 1.0)]
            Z = np.hstack([Z[:, ~bound], Z[:, bound] @ allowed])
        if not Z.size:
            return [Z] * 3
        Z = Z * _ruiz(np.abs(Z).T @ np.abs(H) @ np.abs(Z))
        values, vectors = eigh(Z.T @ H @ Z, check_finite=False)
        bases = Z @ (vectors / np.sqrt(np.maximum(np.abs(values), at.FLATTEST)))
        # All the steepest together, since a symmetric model has many and each would cost a solve.
        steepest = values <= min(values[0] / 2, -at.FLATTEST)
        return [bases[:, steepest], bases[:, ~steepest & (values < at.FLAT)], bases[:, values >= at.FLAT]]

    def _sampled(self, H: Gram) -> list[Array]:
        """Lanczos's lowest direction, a mix of the variables with no curvature, and a mix of all."""
        weights = self.columns[self.free]
        mixed = ripple(weights.size) / np.sqrt(weights)
        image = H.apply(mixed)
        size = float(np.sqrt(image @ (image / weights) / (mixed @ (weights * mixed)))) or 1.0
        held = self.hessian(size * at.SOFT) + self.across(size * at.STIFF, 0.0)

        def solve(b: Array) -> Array:
            return self.solve(b) / size

        work = at.PRODUCT_CALLS + sum(
            K.work + (W.work if isinstance(W, LinearMap) else 0) for K, W in H.terms
        )
        steps = int(np.clip(at.LANCZOS_WORK / work, *at.LANCZOS_STEPS))
        falling = lowest(held.apply, solve, weights * mixed, -at.FLAT, steps)
        # The direction leaks off the face, which lowers the eigenvalue by what the leak costs.
        if falling is not None and falling @ (3 * held.apply(falling) - 2 * H.apply(falling)) >= 0:
            falling = None
        flat = solve(size * weights * mixed * (image == 0)) if (image == 0).any() else None
        if flat is not None and abs(flat @ H.apply(flat)) > at.FLAT * size * (flat @ (weights * flat)):
            flat = None  # the rows tie those variables to others
        found = [falling, flat, solve(size * weights * mixed)]
        bases = []
        for p in found:
            bend = 0.0 if p is None else max(abs(p @ H.apply(p)), at.FLATTEST * size * (p @ (weights * p)))
            bases.append((p / np.sqrt(bend))[:, None] if bend > 0 else np.zeros((weights.size, 0)))
        return bases


def _finite(curvature: Array) -> Array:
    """The infinite curvature at the edge of a domain is that of an entry which is held there."""
    return np.nan_to_num(curvature, posinf=0.0, neginf=0.0)


def _written_out(gram: Gram, formed: bool) -> Array:
    matrix = gram.toarray() if formed else np.array([gram.apply(e) for e in np.eye(gram.d.size)])
    return _finite((matrix + matrix.T) / 2)


def _ruiz(magnitudes: Array) -> Array:
    """Factors for the rows and columns of a symmetric matrix, after which each row's largest entry is 1."""
    factors = np.ones(len(magnitudes))
    for _ in range(SWEEPS):
        tops = (magnitudes * factors).max(axis=1) * factors
        factors /= np.sqrt(sizes.filled(tops))
    return factors
