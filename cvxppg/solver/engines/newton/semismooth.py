"""A semismooth Newton augmented Lagrangian method.

The steps minimise the same augmented Lagrangian as ADMM, with z minimised out. What is left is
smooth, and the prox's Jacobian gives its Hessian. Between minimisations the multipliers are updated
and ρ grows. If the active set is right, a few steps end the solve; if not, they correct it.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from cvxppg.arrays import Array, Matrix, largest
from cvxppg.functions.prox import Envelope
from cvxppg.functions.stacked import join
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.linear.maps import identity
from cvxppg.model import Point
from cvxppg.result import NEWTON
from cvxppg.solver import cost
from cvxppg.solver.engines.base import Engine, Job
from cvxppg.solver.engines.interior.engine import InteriorPoint
from cvxppg.solver.engines.residuals import Residuals, floors, natural_rho
from cvxppg.solver.line_search import backtrack, line_search
from cvxppg.solver.sizes import ABOVE_GAMMA

# The forecast.
TYPICAL_STEPS, MANY_VARIABLES = 40, 1000  # beyond so many variables, the steps grow with their square root
KINK_BY_KINK = 4.0  # times as many on a model of bounds, kinks and 2-norms, where each can cut a step short
NEAR_END, FINAL_STEPS = 3.0, 5  # from a primal residual within this multiple of eps, so few steps usually do

# The penalty ρ and the proximal weight σ, as multiples of ADMM's ρ.
FIRST_RHO, LAST_RHO = 30.0, 1e8  # beyond the last, rounding drowns the multipliers
FIRST_SIGMA, LAST_SIGMA = 1e-1, 1e-14  # the first keeps a step from far away within the region that it knows
NEAR = 1e-3  # from this merit down, the first σ shrinks with it
# Near the end, where nothing need hold a step back; ρ times the natural one.
FINAL_RHO, FINAL_SIGMA = 1e5, 1e-7

# The updates of the multipliers.
PATIENCE, PROGRESS = 25, 0.9  # so many updates in a row that leave this share of the merit end the steps
# Where a row's residual falls by less than the first, ρ rises by up to the second.
CLOSES, MOST_RISE = 10.0, 30.0
DUAL_FALL = 30.0  # if the dual residual falls by less than this factor, σ is what holds it
SIGMA_FALL, SMALL_SIGMA = 10.0, 1e-6  # σ then falls by this factor, and by its square once it is this small

# The minimisation between two updates.
MOST_STEPS = 100  # each can cross many kinks, so more are a sign of zigzagging
TIGHTER, AHEAD = 4.0, 10.0  # its tolerance is this far below the last one, and this far below the merit
MOST_ACCURACY = 1e5  # but at most this far below eps
ROUNDING, VALUE_ROUNDING = 1e-14, 1e-11  # relative errors of a row, and of the function's value

# One step.
LEAST_SHIFT = 1e-13  # of the rows' diagonal, so that rounding does not hide definiteness
LEAST_DAMPING, MORE_DAMPING, DAMPINGS = 1e-8, 10.0, 20  # tried in turn on a matrix that is not definite
FIRM_DAMPING = 1e-4  # after an iterative solve has failed, which is dearer to try again
SHORTER, SHORTEST = 4.0, 1e-12  # a step that climbs is cut by this factor, down to this length
TRUSTED = 0.3  # after a shorter step than this, the concave part of the Hessian is left out


@dataclass
class Trial:
    v: Array
    rows: Array
    smooth_gradient: Array
    point: Point


class SemismoothNewton(Engine):
    kind = NEWTON

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._unavailable = False  # a Hessian is too large, or does not exist
        self._taken, self._step_work = 0, 0.0

    def work_left(self, at: Residuals, within: float) -> float:
        return self._work_of(self._typical_steps, within)

    @cached_property
    def _typical_steps(self) -> float:
        steps = TYPICAL_STEPS * np.sqrt(max(1, self.model.S.size / MANY_VARIABLES))
        return steps * (KINK_BY_KINK if InteriorPoint.accepts(self.model.relaxed(0.0)) else 1)

    def _work_of(self, steps: float, within: float) -> float:
        """The first guess at a step counts as one more step that has been taken."""
        if self._unavailable or within < steps * cost.vectors(30, 0):
            return np.inf
        self._step_work = self._step_work or cost.newton_step(self.model)
        return steps * (self._step_work + self.spent) / (1 + self._taken)

    def _first_settings(self, at: Residuals) -> tuple[float, float, float]:
        """The ρ of which the steps' own is a multiple, σ, and the tolerance before the first minimisation."""
        return self.job.rho, FIRST_SIGMA * min(1.0, at.merit / NEAR), at.merit

    def point(self) -> Point:
        return self._point

    def steps(self, start: Point) -> Iterator[Residuals | None]:
        """The residuals are measured after each update of the multipliers."""
        model, metric, n, found = self.model, self.metric, self.model.S.size, self.job.measure(start)
        self._point, self._damping, self._trusting = start, 0.0, True
        self._factored: tuple[list[Matrix], Factor] | None = None
        self.base, sigma, tolerance = self._first_settings(found)
        both, weights = join(model.h, model.g), np.concatenate([model.h.pool(metric.columns), metric.rows])
        unit = np.maximum(self.base * weights, both.finite_gamma)
        v, rho, gaps, idle, best = start.v, FIRST_RHO * unit, np.zeros(unit.size), 0, np.inf
        while idle < PATIENCE:
            before = found
            self._h = Envelope(model.h, rho[:n], self._point.s)
            self._g = Envelope(model.g, rho[n:], self._point.y)
            self._centre, self._sigma = v, max(sigma, LAST_SIGMA) * self.base * metric.columns
            length, slope = floors(metric, before.length, before.slope)
            tolerance = max(min(tolerance / TIGHTER, before.merit / AHEAD), self.job.eps / MOST_ACCURACY)
            now = self._evaluate(v, model.rows(v), model.S.gradient(v))
            noise = ROUNDING * length * largest(rho / weights)
            now = yield from self._minimise(now, tolerance * slope + noise)
            v, self._point = now.v, now.point
            # At a huge ρ, rounding blurs the subgradients. One prox at a natural step makes them exact.
            tau = np.maximum(min(self.base, slope / length) * weights, ABOVE_GAMMA * both.finite_gamma)
            found = self.job.measure(self._sharpened(np.where(np.isfinite(both.gamma), tau, rho)))
            if self._unavailable or not np.isfinite(found.merit):
                return
            yield found
            # ρ grows on the rows whose gap is large and slow to close, and σ falls if it holds v back.
            apart = np.concatenate([v - now.point.v, now.rows - now.point.z])
            old, gaps = gaps, np.sqrt(weights) * np.abs(apart)
            if largest(gaps) > ROUNDING * length:
                rise = np.maximum((gaps > old / CLOSES) * MOST_RISE * np.sqrt(gaps / largest(gaps)), 1)
                rho = np.minimum(rho * both.pool(rise), LAST_RHO * unit)
            if found.dual > before.dual / DUAL_FALL:
                sigma /= SIGMA_FALL if sigma > SMALL_SIGMA else SIGMA_FALL**2
            idle, best = 0 if found.merit < PROGRESS * best else idle + 1, min(best, found.merit)

    def _sharpened(self, tau: Array) -> Point:
        model, point, n = self.model, self._point, self._point.v.size
        on_v, on_z = Envelope(model.h, tau[:n], point.s), Envelope(model.g, tau[n:], point.y)
        return Point(*on_v.at(point.v), *on_z.at(point.z))

    def _minimise(self, now: Trial, tolerance: float) -> Generator[None, None, Trial]:
        gradient = self._gradient(now)
        for _ in range(MOST_STEPS):
            if (moved := self._step(now, gradient)) is None:
                break
            now, self._point, gradient = moved, moved.point, self._gradient(moved)
            if largest(gradient / self.metric.root_columns) <= tolerance:
                break
            yield None
        return now

    def _evaluate(self, v: Array, rows: Array, smooth_gradient: Array) -> Trial:
        self.spent += self.model.h.work + self.model.g.work + cost.vectors(2, v.size + rows.size)
        return Trial(v, rows, smooth_gradient, Point(*self._h.at(v), *self._g.at(rows)))

    def _own_gradient(self, at: Trial) -> Array:
        return at.smooth_gradient + self._sigma * (at.v - self._centre) + at.point.s

    def _gradient(self, at: Trial) -> Array:
        self.spent += 2 * self.model.K.work + self.model.S.work
        self.spent += cost.vectors(10, 5 * (at.v.size + at.rows.size))
        return self._own_gradient(at) + self.model.K.adjoint(at.point.y)

    def _value(self, at: Trial) -> float:
        point, away = at.point, at.v - self._centre
        envelopes = self._h.value(point.v, point.s) + self._g.value(point.z, point.y)
        return self.model.S.value(at.v) + envelopes + float(away @ (self._sigma * away)) / 2

    def _factor(self, at: Trial, smooth: Gram) -> Factor | None:
        model = self.model
        on_v, on_rows = self._h.hessian(at.v, at.point.v), self._g.hessian(at.rows, at.point.z)
        if on_v is None or on_rows is None:
            return None
        separable = on_v.ndim == on_rows.ndim == 1
        key, known = [self._sigma, on_v, on_rows], self._factored
        if model.S.quadratic and separable and known is not None and all(map(np.array_equal, key, known[0])):
            return known[1]
        self._factored = known = None
        terms = [*smooth.terms, (identity(model.S.size), on_v), (model.K, on_rows)]
        concave = any(W.ndim == 1 and (W < 0).any() for _, W in terms)
        # Without its concave part the Hessian gives a step of reweighting, which always descends.
        convex = [(K, np.maximum(W, 0) if W.ndim == 1 else W) for K, W in terms] if concave else terms
        first = self._damping / MORE_DAMPING if self._damping > LEAST_DAMPING else 0.0
        attempts = [(terms, 0.0)] if concave and self._trusting else []
        dampings = [first, *(max(first, LEAST_DAMPING) * MORE_DAMPING**i for i in range(1, DAMPINGS))]
        attempts += [(convex, damping) for damping in dampings]
        least = self._sigma + LEAST_SHIFT * np.abs(Gram(self._sigma, [(model.K, on_rows)]).diagonal())
        for tries, (used, self._damping) in enumerate(attempts, 1):
            try:
                shift = least + self._damping * self.base * self.metric.columns
                factor = factorize(Gram(shift, used), "rough")
            except np.linalg.LinAlgError:
                continue
            self.spent += tries * factor.setup
            self._factored = (key, factor) if used is terms and not self._damping else None
            return factor
        return None

    def _step(self, now: Trial, gradient: Array) -> Trial | None:
        model, S = self.model, self.model.S
        hessian = S.formed_hessian(now.v)
        self.spent += sum(term.f.hessian_work for term in S.terms)
        if hessian is None or (factor := self._factor(now, hessian)) is None:
            self._unavailable = True
            return None
        self.spent, self._taken = self.spent + factor.work, self._taken + 1
        try:
            direction = -factor.solve(gradient)
        except np.linalg.LinAlgError:  # an iterative solve finds only now that the matrix is indefinite
            self._trusting, self._factored = False, None
            self._damping = max(MORE_DAMPING**2 * self._damping, FIRM_DAMPING)
            return now
        slope, image = float(gradient @ direction), model.K.apply(direction)
        if not slope < 0:
            return None
        curved = hessian.apply(direction) if S.quadratic else None

        @lru_cache(maxsize=2)  # each is several long vectors
        def trial(t: float) -> Trial:
            v = now.v + t * direction
            self.spent += S.work if curved is None else 0
            smooth_gradient = S.gradient(v) if curved is None else now.smooth_gradient + t * curved
            return self._evaluate(v, now.rows + t * image, smooth_gradient)

        def derivative(t: float) -> float:
            at = trial(t)
            return float(self._own_gradient(at) @ direction + at.point.y @ image)

        t = line_search(derivative, slope)
        if t and not model.convex:
            # A zero of the derivative may lie beyond a ridge.
            value = self._value(now)
            value += VALUE_ROUNDING * (abs(value) + abs(S.constant))
            if not (t := backtrack(lambda t: self._value(trial(t)) <= value, t, min(t, SHORTEST), SHORTER)):
                return None
        self._trusting = t > TRUSTED
        return trial(t) if t else None


class FinalNewton(SemismoothNewton):
    """A few steps at a large ρ, once the multipliers are good enough and only the minimisation is left.

    A 2-norm near its kink is steep across its direction and flat along it, which no ρ by row can fit.
    """

    def work_left(self, at: Residuals, within: float) -> float:
        is_near = at.primal <= NEAR_END * self.job.eps and self.job.eps < NEAR
        return self._work_of(FINAL_STEPS, within) if is_near else np.inf

    def _first_settings(self, at: Residuals) -> tuple[float, float, float]:
        return FINAL_RHO / FIRST_RHO * natural_rho(self.metric, at), FINAL_SIGMA, self.job.eps / NEAR_END

    def steps(self, start: Point) -> Iterator[Residuals | None]:
        return islice(super().steps(start), 2 * FINAL_STEPS)
