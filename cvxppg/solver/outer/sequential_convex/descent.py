"""The outer step on a nonlinear model, from one start to a KKT point.

Each step solves the linearised model, with curvature added to its objective and an exact penalty in place
of its nonlinear constraints. For concave parts that is the penalty convex-concave procedure, for a penalty
of a smooth expression the prox-linear method, and for smooth constraints sequential quadratic programming.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from cvxppg.arrays import TINY, Array, largest
from cvxppg.model import Model, Point
from cvxppg.solver.anderson import OuterAnderson
from cvxppg.solver.line_search import backtrack
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.sequential_convex import penalty
from cvxppg.solver.outer.sequential_convex.local import Local, outside
from cvxppg.solver.outer.sequential_convex.quadratic import Objectives, active_set
from cvxppg.solver.outer.sequential_convex.reduction import Reduction
from cvxppg.solver.outer.subproblems import Subproblem

FIRST_DAMPING, LEAST_DAMPING = 0.3, 1e-12  # the proximal term's weight, over the objective's slope
DAMPING_FALL, DAMPING_RISE = 5.0, 4.0  # its factors after a well predicted step, and after a refused one
TOLERABLE = 0.9  # a step is taken if it falls short of its predicted reduction by at most this share
WELL_PREDICTED = 0.3  # with a shortfall below this share, the model is trusted further: the damping falls
AUGMENTED = 3.0  # the weight of squared violations, as a multiple of the slope or the largest multiplier
SHORTEST_STEP = 1e-3  # the share of a step at which backtracking ends: more damping is then the better guess
FIRST_EPS, AHEAD, LEAST_EPS = 1e-3, 0.03, 1e-13  # a subproblem's tolerance: AHEAD × the last KKT error
ERROR_MARGIN = 5.0  # a subproblem's KKT error may be this many times the one asked for, as their units differ
LOOSER = 3.0  # the most that the subproblems' tolerance is loosened by, after one was solved needlessly well
LEEWAY = 1e-2  # negative curvature allowed in the exact Hessian, relative to its size and to the KKT error
LEAST_SLOPE = 1e-6  # of the steepest slope so far: an objective that has gone flat still has a scale
STALLED = 1e-2  # a step that gains less than this share of the penalty on a violation will not remove it
STEADY = 0.05  # below this KKT error or violation, iterates are near enough for their objectives to compare
AT_REST = 1e-13  # a relative step this short is rounding, so the KKT error can fall no further
PATIENCE = 40  # steps without progress in the KKT error or the objective, after which a descent ends
PROGRESS = 1e-4  # the relative fall in the KKT error or the objective that counts as progress
RUNAWAY = 1e12  # a point this many times as far out as the start is on its way to infinity


class Descent:
    """A `Surrogate` for the outer step. It claims a KKT point whenever its error is below `target`.

    `mu` is the penalty parameter.
    """

    def __init__(
        self, here: Local, start: Point, target: float, mu: float, damping: float = FIRST_DAMPING
    ) -> None:
        self.model, self.here, self.target, self.mu = here.model, here, target, mu
        self.point = replace(start, v=here.v)
        self.steepest, self.slope = here.slope, here.slope or 1.0
        self.damping = damping * self.slope
        self.error, self.steps, self.most_steps = np.inf, 0, np.inf
        self.refused_at = 0.0  # the error of the last claim that the judge refused
        self._eps, self._strictness = FIRST_EPS, 1.0
        self._inside = here.is_inside
        self._anderson = OuterAnderson(here.v.size)
        self._behind: tuple[Local, Point, float] | None = None  # the state before an extrapolation
        self._active: Array | None = None
        self._settled, self._idle, self._records = False, 0, (np.inf, np.inf)
        self._objectives = Objectives(here, self.point)
        self._farthest = RUNAWAY * largest(here.lengths)
        self._can_shorten = all(p.weak_convexity < np.inf for p in (self.model.h, self.model.g))

    @property
    def violation(self) -> float:
        return largest(self.here.excess / self.here.row_sizes) if self._inside else np.inf

    @property
    def objective(self) -> float:
        """To first order, at the nearest feasible point."""
        here, point = self.here, self.point
        value = here.smooth_value + self.model.h.value(here.v) + self.model.g.value(point.z)
        return float(value + point.y @ (here.tangent.rows(point.v) - point.z))

    @property
    def has_run_away(self) -> bool:
        return largest(self.here.v) > self._farthest

    def moved_to(self, there: Local) -> "Descent":
        """A descent from a point nearby, or on a model much like this one, with what this one has learnt."""
        other = Descent(there, self.point, self.target, self.mu)
        other.damping, other.steepest = self.damping, max(self.steepest, other.steepest)
        other.slope, other._inside = max(self.slope, other.slope), self._inside
        return other

    def next_subproblem(self) -> Subproblem | None:
        spent = self.steps >= self.most_steps or self._idle > PATIENCE or self.target < LEAST_EPS
        if spent or self.mu > penalty.HOPELESS or self.has_run_away:
            return None
        self.steps += 1
        here, objectives, S = self.here, self._objectives, None
        if self._settled and self._active is not None and objectives.missing.terms:
            S = objectives.exact(self.damping, self._active, LEEWAY * min(self.error, 1.0))
        self._is_convexified = S is None
        S = S or objectives.cautious(self.damping)
        self._subproblem = replace(here.tangent, S=S, g=penalty.elastic(here, self.mu * self.slope))
        return Subproblem(self._subproblem, self.point, max(self._strictness * self._eps, LEAST_EPS))

    def advance(self, solved: Claim) -> Kind | None:
        if solved.kind is Kind.SEPARATED:
            self.most_steps = 0
            return solved.kind
        here, found, self._idle = self.here, solved.point, self._idle + 1
        if not self._is_accurate(solved):
            self.damping = max(DAMPING_RISE * self.damping, FIRST_DAMPING * self.slope / DAMPING_FALL)
            self._settled = False
            return None
        multiplier = penalty.largest_multiplier(here, found.y)
        reduction = Reduction(here, self._subproblem, found, AUGMENTED * max(self.slope, multiplier))
        if self.mu < penalty.FAIR and reduction.abandons_constraint:
            self.mu = min(penalty.FAST_GROWTH * self.mu, penalty.FAIR)
            return None
        self._update_penalty(reduction)
        shortfall = self._shortfall(reduction, there := here.moved_to(found.v))
        if not self._tolerates(shortfall, reduction.predicted):
            self._shorten(reduction, shortfall)
            return None
        if shortfall <= WELL_PREDICTED * reduction.predicted:
            self.damping = max(self.damping / DAMPING_FALL, LEAST_DAMPING * self.slope)
        self._inside |= solved.kind is Kind.STATIONARY
        self._move(there, found)
        if self._fell_back():
            return None
        self._measure()
        if self.target < self.error <= STEADY and self._is_convexified and self._can_shorten:
            self._extrapolate()
        at_rest = largest((there.v - here.v) / here.lengths) < AT_REST and self.violation <= self.target
        # A refusal may be for a violation of second order in the last step, which a stall removes.
        stalled = self._idle > 0 and self.error <= self.refused_at
        return Kind.STATIONARY if self.error <= self.target or at_rest or stalled else None

    def _is_accurate(self, solved: Claim) -> bool:
        """A stage measures its residuals in units of its own. If that gave too little, ask it for more."""
        error = self._error(self._subproblem.S.gradient(solved.point.v), self._subproblem, solved.point)
        if solved.kind is not Kind.STATIONARY:
            return error <= max(self.error, FIRST_EPS)
        change = np.clip(ERROR_MARGIN * self._eps / (error + TINY), AHEAD, LOOSER)
        self._strictness = min(change * self._strictness, 1.0)
        return True

    def _extrapolate(self) -> None:
        """Steps that omit negative curvature converge slowly. Linearise at their Anderson extrapolation."""
        if (ahead := self._anderson.beyond(self.point)) is None:
            return
        if (there := self.here.moved_to(self.model.h.domain().prox(ahead.v, 1.0))).is_defined:
            self._behind, self._inside = (self.here, self.point, self.objective), False
            self._move(there, self.point)

    def _fell_back(self) -> bool:
        """Undo an extrapolation if the step after it ended higher."""
        if not self._behind:
            return False
        (here, point, objective), self._behind = self._behind, None
        self._anderson.landed(gained := self.objective <= objective and self.violation <= STEADY)
        if not gained:
            self._move(here, point)
        return not gained

    def _shortfall(self, reduction: Reduction, there: Local) -> float:
        return np.inf if self._inside and reduction.strays(there) else reduction.shortfall(there)

    def _tolerates(self, shortfall: float, gain: float) -> bool:
        """The step into the affine constraints promises nothing, and must be taken."""
        return shortfall <= TOLERABLE * gain if self._inside else bool(np.isfinite(shortfall))

    def _update_penalty(self, reduction: Reduction) -> None:
        left = np.abs(outside(self.model, reduction.found.z)) / self.here.row_sizes
        if left.any():
            stalled = reduction.predicted < STALLED * self.mu * self.slope * left.max()
            self.mu = penalty.raised(self.mu, stalled)

    def _shorten(self, reduction: Reduction, shortfall: float) -> None:
        here, step = self.here, reduction.found.v - self.here.v
        needed = min(shortfall, reduction.predicted) / (np.sum((step / here.lengths) ** 2) + TINY)
        self.damping = max(DAMPING_RISE * self.damping, min(needed, reduction.weight) / DAMPING_RISE)
        at = lru_cache(maxsize=1)(lambda share: here.moved_to(here.v + share * step))

        def gains(share: float) -> bool:
            return self._tolerates(self._shortfall(reduction, at(share)), share * reduction.predicted)

        if self._can_shorten and (share := backtrack(gains, 1 / 2, SHORTEST_STEP)):
            self._move(at(share), replace(reduction.found, v=at(share).v))
        self._settled = False

    def _move(self, there: Local, found: Point) -> None:
        self.here, self.steepest = there, max(self.steepest, there.slope)
        left = outside(self.model, found.z)
        # While a constraint is violated, its penalty must not sink with an objective that has gone flat.
        self.slope = max(there.slope, LEAST_SLOPE * self.steepest, left.any() * self.slope) or 1.0
        self.point = replace(found, z=found.z - left)
        if not (there.slope or left.any()):  # only the damping has a gradient
            self.point = replace(self.point, s=0 * found.s, y=0 * found.y)
        self._objectives = Objectives(there, self.point)

    def _error(self, gradient: Array, model: Model, point: Point) -> float:
        """The KKT residuals, beside the terms that cancel in them."""
        here, lengths = self.here, self.here.lengths
        terms = max(self.slope, largest(point.s * lengths), largest(point.y * here.row_sizes))
        # In a sum of squares, the slopes of the single terms are the root of value times curvature.
        terms += np.sqrt(abs(here.smooth_value) * self._objectives.curvature) * lengths
        dual = largest((gradient + point.s + model.K.adjoint(point.y)) * lengths / terms)
        return max(dual, largest((model.rows(point.v) - point.z) / here.row_sizes))

    def _measure(self) -> None:
        self.error = error = self._error(self.here.gradient, self.here.tangent, self.point)
        active, before = active_set(self.here, self.point, self.slope), self._active
        self._active, self._settled = active, before is not None and bool((active == before).all())
        self._eps = max(min(FIRST_EPS, error * min(AHEAD, error**0.5)), self.target / ERROR_MARGIN)
        (least, lowest), objective = self._records, self.objective
        if error < (1 - PROGRESS) * least or objective < lowest - PROGRESS * abs(objective):
            self._idle, self._records = 0, (min(error, least), min(objective, lowest))
