"""The KKT conditions at a claimed point, recomputed from the user's own terms and data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.smooth import Term
from cvxppg.model import Model, Point
from cvxppg.solver import sizes
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.parallel import least_repair
from cvxppg.solver.judge.rows import row_terms, row_tolerances
from cvxppg.solver.judge.subgradients import is_subgradient
from cvxppg.solver.judge.units import Units


@dataclass
class Evaluated:
    """A smooth term at the point: its value, and for each of its rows the slope and the curvature."""

    term: Term
    value: float
    slope: Array
    bend: Array
    blur: Array  # how far rounding in the term's argument can move the slope

    @staticmethod
    def at(term: Term, v: Array, capped: Array) -> "Evaluated":
        u = term.inner(v)
        W: Matrix = term.f.curvature(u)
        noise = at.ROUNDING * (np.sqrt(term.K.squared.apply(capped**2)) + np.abs(term.b))
        bend, blur = (W, W * noise) if W.ndim == 1 else (W.diagonal(), W @ noise)
        bend, blur = (np.where(np.isfinite(a), a, 0.0) for a in (bend, blur))
        return Evaluated(term, term.f.value(u), term.f.gradient(u), bend, blur)


class Audit:
    """r = Kv + b − z and d = ∇S + s + Kᵀy, and the tests that they must pass."""

    def __init__(self, model: Model, point: Point, eps: float) -> None:
        self.model, self.point, self.eps, self.team = model, point, eps, model.team
        S, v = model.S, point.v
        self.units = Units(model, v)
        self.capped = self.units.capped(v)
        self.terms = [Evaluated.at(term, v, self.capped) for term in S.terms]
        self.rows = model.rows(v)
        self.r, self.d = self.rows - point.z, S.linear + point.s + model.K.adjoint(point.y)
        for each in self.terms:
            each.term.K.add_adjoint(each.slope, self.d)
        linear, smooth = float(S.linear @ v), sum(each.value for each in self.terms)
        self.smooth_value, self._on_rows = S.constant + linear + smooth, model.g.value(point.z)
        others = smooth + model.h.value(v) + self._on_rows
        near = np.fmin(abs(others), self._others_if_near()) + float(np.abs(S.linear) @ self.capped)
        varying, constant, near = self.team.combine((), (linear + others, S.constant, near))[1]
        # A constant term must not loosen the test, whichever way it goes.
        self.objective = float(min(abs(varying), abs(varying + constant)))
        self._near_objective = min(self.objective, float(near))  # what it would be had v not run away

    def _others_if_near(self) -> float:
        """The nonlinear terms at the capped point, if that is another point."""
        model, v = self.model, np.copysign(self.capped, self.point.v)
        if self.team.all(np.array_equal(v, self.point.v)):
            return np.inf
        smooth = sum(term.f.value(term.inner(v)) for term in model.S.terms)
        return abs(smooth + model.h.value(v) + model.g.value(model.g.domain().prox(model.rows(v), 1.0)))

    def passes(self) -> bool:
        tests = self._rows_hold, self._columns_hold, self._objective_holds, self._no_descent_hides
        return bool(np.isfinite(self.objective)) and all(
            self.team.all(test()) for test in (*tests, self._has_subgradients)
        )

    def _has_subgradients(self) -> bool:
        model, point, eps = self.model, self.point, self.eps
        return is_subgradient(model.h, point.v, point.s, eps) and is_subgradient(
            model.g, point.z, point.y, eps
        )

    def _over_columns(self, of_each_term: list[Array]) -> Array:
        total = np.zeros(self.point.v.size)
        for each, values in zip(self.terms, of_each_term):
            each.term.K.squared.add_adjoint(values, total)
        return total

    @cached_property
    def bend(self) -> Array:
        return self._over_columns([each.bend for each in self.terms])

    @cached_property
    def _own_slopes(self) -> Array:
        """The size of the objective's terms in each entry of d."""
        smooth = np.sqrt(self._over_columns([each.slope**2 for each in self.terms]))
        return np.abs(self.model.S.linear) + smooth + self.model.h.slope

    @cached_property
    def column_terms(self) -> Array:
        """The size of all that each entry of d adds up."""
        return (
            self._own_slopes + np.abs(self.point.s) + np.sqrt(self.model.K.squared.adjoint(self.point.y**2))
        )

    @cached_property
    def _blur(self) -> Array:
        """What rounding alone can leave in each entry of d."""
        return np.sqrt(self._over_columns([each.blur**2 for each in self.terms]))

    @cached_property
    def _small_slope(self) -> float:
        """A low quantile of the objective's slopes, in natural units. With no objective, any will do."""
        # A term at its own minimum has a slope of zero, whatever the point's error leaves of it.
        own = self._own_slopes * (self._own_slopes > self.eps * np.sqrt(self.bend * self._near_objective))
        slopes = sizes.magnitudes([own * self.units.columns, self.model.g.slope * self.units.rows])
        least = sizes.quantile(slopes[slopes > 0], at.SMALL_SLOPES) or np.inf
        least = -self.team.max(-least)
        return least if least < np.inf else 0.0 if self.team.any(bool(self.terms)) else self.units.data or 1.0

    @cached_property
    def negligible(self) -> float:
        """An objective that cannot be told from zero."""
        length = self.units.data or 1.0
        stiffness = sizes.rms(self.units.bend * self.units.columns**2, self.team)
        curved = self.team.any(any(each.term.f.majorant is None for each in self.terms))
        # A term with no bound on its curvature may be flat here, and then says nothing of its scale.
        scale = length * (self._small_slope + stiffness * length)
        if curved:
            scale += self.team.sum(float(self.units.bend @ self.capped**2)) if self.units.data else 1.0
        return at.NEGLIGIBLE * min(scale, 1.0)

    def _curved_floor(self, bend: Array) -> Array:
        """A slope that this curvature turns into a gain of eps² in the objective, or a negligible one."""
        return np.sqrt(bend * (self.eps**2 * self._near_objective + self.negligible))

    def _borrowed_floor(self, units: Array) -> Array:
        """A slope that is small beside those of the objective."""
        return self.eps * at.BORROWED_SLOPE * self._small_slope / units

    @cached_property
    def _uninflated(self) -> float:
        """The share of the small slopes that the objective's size bears out. Offsets inflate the rest."""
        spanned = self._small_slope * sizes.rms(self.capped / self.units.columns, self.team)
        if self.eps * self.objective <= at.CONDITIONING * self.negligible or not spanned:
            return 1.0
        return min(max(self.objective / spanned, at.LEAST_BORNE_OUT), 1.0)

    @cached_property
    def row_tolerances(self) -> Array:
        return row_tolerances(self.model, self.units, self.point.v, self.point.z, self.eps)

    def _rows_hold(self) -> bool:
        return bool((np.abs(self.r) <= self.row_tolerances).all())

    def _columns_hold(self) -> bool:
        """The point is exactly stationary for data that differ by eps, entry by entry."""
        tolerances = (self.eps + at.ROUNDING) * self.column_terms + self._blur
        tolerances += self._curved_floor(self.bend) + self._borrowed_floor(self.units.columns)
        return bool((np.abs(self.d) <= tolerances).all() and np.isfinite(tolerances).all())

    def _objective_holds(self) -> bool:
        """Small residuals can still add up to a large error in the objective. This is its first order."""
        model, point, share = self.model, self.point, self.team.share(self.r.size)
        d = np.sign(self.d) * np.maximum(np.abs(self.d) - self._blur, 0)
        reach = np.fmin(np.abs(point.v), at.CONDITIONING * np.abs(d) / self.bend)
        of_rows, of_columns = share * point.y * self.r, d * np.copysign(reach, point.v)
        # The objective that the user reads is at the rows themselves, a little off any kink.
        at_rows = model.g.value(self.rows) - self._on_rows if model.g.weak_convexity < np.inf else 0.0
        mass = (np.abs(point.y) + model.g.slope) @ (row_terms(model, self.capped) + np.abs(model.b))
        mass += self.column_terms @ np.minimum(reach, self.capped)
        sums = of_rows.sum(), of_columns.sum(), at_rows if np.isfinite(at_rows) else 0.0
        *gaps, squares, mass = self.team.combine(
            (), (*sums, of_rows @ of_rows + of_columns @ of_columns, mass)
        )[1]
        allowed = at.OBJECTIVE * self.eps * self.objective + at.SUMMED_ROUNDING * mass
        return bool(max(*np.abs(gaps), np.sqrt(squares)) <= allowed + at.LEAST_ERROR * self.negligible)

    def _no_descent_hides(self) -> bool:
        """Between two nearly parallel columns, a steep slope shows in each entry of d as a tiny one."""
        allowed = at.REPAIR * self.eps
        model, point = self.model, self.point
        maps = [
            (each.term.K, np.abs(each.slope) + (each.blur + self._curved_floor(each.bend)) / allowed)
            for each in self.terms
        ]
        on_rows = np.abs(point.y) + self._uninflated * self._borrowed_floor(self.units.rows) / allowed
        own = np.abs(point.s) + np.abs(model.S.linear) + at.ROUNDING * self.column_terms / allowed
        return least_repair([*maps, (self.team.own(model.K), on_rows)], own, self.d) <= allowed
