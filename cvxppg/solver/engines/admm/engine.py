"""Algorithm 1 as auto mode runs it: equilibrated, anchored, accelerated, with ρ under control."""

import numpy as np

from cvxppg.arrays import Array, condense, largest, lean, pick, ripple
from cvxppg.functions.smooth import Smooth
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.gram import Gram
from cvxppg.model import Point
from cvxppg.result import ADMM
from cvxppg.solver import cost
from cvxppg.solver.engines.admm import row_rho
from cvxppg.solver.engines.admm.anchored import Anchored, Iterate
from cvxppg.solver.engines.admm.control import LEAST_MARGIN, Controller, Progress
from cvxppg.solver.engines.admm.extrapolation import LONG_STATE, Extrapolation
from cvxppg.solver.engines.admm.row_rho import RowRho
from cvxppg.solver.engines.base import CHECK_EVERY, FirstOrder, Job
from cvxppg.solver.engines.residuals import Residuals, floors, natural_rho
from cvxppg.solver.engines.step_sizes import Steps, exact_steps, linearised_steps
from cvxppg.solver.outcome import Parameters
from cvxppg.solver.sizes import curvature, typical
from cvxppg.splitting import CopySplit, Split

EQUALITY_BOOST = 1e3  # with an exact step, this much more ρ on the equality rows all but projects on them
RELAXATION = 1.5  # the over-relaxation of an exact x step, until a run cycles
CONCAVE_RELAXATION = 1.35  # on a nonconvex model: at ρ = 4γ, the first would never damp an oscillation
MOST_RHO_BETA = 0.5  # the paper needs ρβ < 1
COMPOSITION = 30.0  # a composition's curvature overstates how much of it is concave by about this factor
TINY_MODEL = 12  # variables, for which Anderson acceleration finds the answer within its memory
# A factorisation counts as costly if it takes more work than so many iterations, and this share of the run.
FEW_ITERATIONS, SHARE_OF_RUN = 12, 0.25
# The anchor moves once the shifted problem's primal residual, or both of its residuals, are below these
# shares of the true primal residual.
SOLVED, AHEAD = 0.5, 0.9
COSTLY = 3e6  # the work of an iteration beside which a check is cheap
DOMINANT = 10.0  # steps that cost this many times the arithmetic on vectors are each worth an extrapolation
SAME = 1e-9  # two matrices whose products agree to this share can use one factorisation


class Admm(FirstOrder):
    """With a `CopySplit` the x step is a linear solve; with any other it is the paper's linearised step."""

    kind = ADMM

    def __init__(self, job: Job, split: Split, rho_by_row: bool) -> None:
        super().__init__(job)
        self.split, self.exact, self._rho_by_row = split, isinstance(split, CopySplit), rho_by_row
        self.options, self.team = job.options, job.model.team

    def _begin(self, start: Point) -> None:
        model, metric, split = self.model, self.metric, self.split
        self.problem = split.composite
        self._x_weights, self._z_weights, self._rows = map(lean, split.metrics(metric.columns, metric.rows))
        self._roots, self._unit = lean(np.sqrt(self._rows)), lean(self._boosted())
        self._floor = lean(self._weak_convexity(start.v))
        multiple, factors = self.job.cache.rho or (1.0, None)
        curved = self.exact and self.team.holds_whole_model
        self.control = Controller(metric.rho * multiple, self.team.any(not model.convex), curved)
        H1 = self.problem.H1
        factors = H1.pool(factors) if factors is not None and factors.size == H1.size else None
        self._by_row = RowRho(H1, factors) if self._rho_by_row else None
        x, z, lam = split.iterate(start)
        self.k, self._size, self._length = 0, self.team.max(x.size + z.size), 0.0
        self._has_domain = self.team.any(model.S.majorant is None)
        self._configure(x, z, lam)
        self._now, self._x = self.iteration.start(x, z, lam), x

    @property
    def _checks_early(self) -> bool:
        return self.work > COSTLY

    def _boosted(self) -> Array:
        unit = self._rows.copy()
        if self.exact:
            fixed = np.flatnonzero(self.model.g.fixed)
            unit[fixed] *= np.where(pick(self.team.share(unit.size), fixed) == 1, EQUALITY_BOOST, 1.0)
        return unit

    def _weak_convexity(self, v: Array) -> Array:
        """For each row, the ρ that just outweighs the concavity that it must hold in check."""
        problem, S, common = self.problem, self.model.S, 0.0
        if concave := [term for term in S.terms if not term.f.convex]:
            common = (
                largest(curvature(Smooth(S.linear, 0.0, concave), v) / self.metric.columns) / LEAST_MARGIN
            )
            common /= COMPOSITION if S.majorant is None else 1
        if self.exact:
            return np.maximum(problem.H1.finite_gamma, self.team.max(common) * self._rows)
        for piece, K in ((problem.F1, problem.A), (problem.H1, problem.B)):
            reach = K.squared.adjoint(self._rows)
            common = max(common, largest(piece.finite_gamma[reach > 0] / reach[reach > 0]))
        return self.team.max(common) * self._rows

    @property
    def _factors(self) -> Array | None:
        return self._by_row.factors if self._by_row else None

    def _rho(self) -> Array:
        control, options = self.control, self.options
        if options.rho:
            return np.full(self._rows.size, options.rho)
        rho = control.rho * self._unit
        rho = np.maximum(rho if self._factors is None else rho * self._factors, control.margin * self._floor)
        return np.minimum(rho, MOST_RHO_BETA / options.beta) if options.beta else rho

    def _relaxation(self) -> float:
        if not self.exact or self.control.has_cycled:
            return 1.0
        if self._factors is not None:
            return row_rho.RELAXATION
        return CONCAVE_RELAXATION if self.control.nonconvex else RELAXATION

    def _configure(self, x: Array, z: Array, lam: Array) -> None:
        """Set up the iteration for the present ρ, anchored at this point."""
        control, options, rho = self.control, self.options, self._rho()
        self._effective, self._decided = typical(rho / self._unit, self.team), (x, z, lam)
        control.measure_from_here()
        steps = self._steps = self._steps_for(x, z, rho)
        rho_beta = control.rho_beta if options.beta is None else condense(rho * options.beta)
        relaxation = self._relaxation()
        self.iteration = Anchored(self.problem, steps.x, steps.z, condense(rho), rho_beta, lam, relaxation)
        self._extrapolation = Extrapolation(
            steps, self.iteration.rho, int(self._size), control.nonconvex, self.team
        )
        self._plain: Iterate | None = None
        self.job.rho = control.rho
        vectors = cost.vectors(4, x.size + z.size + rho.size)
        work = steps.x.work + steps.z.work + 2 * (self.problem.A.work + self.problem.B.work) + vectors
        # An extrapolation costs about as much as that arithmetic, and a reduction besides.
        each = work > DOMINANT * vectors or x.size <= TINY_MODEL or self._factors is not None
        self.work, self._setup, interval = self.team.combine((work, steps.x.setup, 1 if each else 2), ())[0]
        # With linearised steps the whole state would be stored, which is too much for a long one.
        stored = self.exact or steps.forgets_z or self._size / self.team.pause < LONG_STATE
        self._interval = max(int(interval), self.team.pause) if stored else 0

    def _steps_for(self, x: Array, z: Array, rho: Array) -> Steps:
        if self.exact:
            return exact_steps(
                self.split, rho, self.control.rho * self._x_weights, self.team, self._factorize
            )
        both = self.metric.rho * self._x_weights, self.metric.rho * self._z_weights
        return linearised_steps(self.split, rho, (x, z), both, self.options, self.team)

    def _factorize(self, gram: Gram) -> Factor:
        """The last factorisation serves again if a product with one test vector shows the same matrix."""

        def same(old: Array, new: Array) -> bool:
            return old.shape == new.shape and not (np.abs(new - old) > SAME * np.abs(new)).any()

        return self.job.cache.reuse(
            "factor", gram.apply(ripple(gram.d.size)), lambda: self.team.factorize(gram), same
        )

    def _step(self) -> None:
        self.k += 1
        # An iteration that may be checked is not extrapolated, so that its x and z belong together.
        iteration, checked = self.iteration, self.k % (CHECK_EVERY // 2) == 0
        half = iteration.first_half(self._now)
        if self._plain is not None and self.team.any(not np.isfinite(half.x.sum() + self._now.z.sum())):
            self._extrapolation.anderson.restart()  # the extrapolation left a smooth term's domain
            half = iteration.first_half(iteration.second_half(self._plain))
        self._x, self._plain = half.x, None
        if self._interval and (self.k + 1) % self._interval == 0:
            self._plain = half if self._has_domain else None
            half = self._extrapolation(half, extrapolate=not checked)
        new = iteration.second_half(half)
        if checked and self.control.nonconvex:
            self._length = sum(self._squares(self._now, new))
        self._now = new

    def _squares(self, since: tuple[Array, ...], to: Iterate) -> list[float]:
        """The squared lengths of the moves of x, z and λ, in the iteration's own norm."""
        first = int(self.exact and self._steps.forgets_x)
        moves = (
            norm * (new - old) for norm, new, old in zip(self._steps.norms[first:], to[first:], since[first:])
        )
        return [0.0] * first + [float(move @ move) for move in moves]

    def point(self) -> Point:
        subgradients = self.iteration.x_step.subgradient(), self.iteration.z_step.subgradient()
        return self.split.point(self._x, self._now.z, *subgradients, self._now.lam)

    def _measured(self, found: Residuals) -> Progress:
        """Measured at the iterate itself: the point returned mixes the primal residual into the dual."""
        now, iteration, problem = self._now, self.iteration, self.problem
        length, slope = floors(self.metric, found.length, found.slope)
        r, dual = now.Ax + now.Bz - problem.c, found.dual
        primal = largest(self._roots * r) / length
        r += iteration.rho_beta / iteration.rho * (now.lam - iteration.anchor)
        if self.exact and self.model.h.parts:
            d = problem.F0.gradient(now.x) - problem.A.adjoint(now.lam)
            dual = largest(d / self.metric.root_columns) / slope
        residuals = primal, largest(self._roots * r) / length, dual
        maxima, squares = self.team.combine(residuals, (self._length, *self._squares(self._decided, now)))
        return Progress(*np.concatenate([maxima, np.sqrt(squares), [length / slope]]).tolist())

    def _adapt(self, found: Residuals) -> None:
        anderson = self._extrapolation.anderson
        if anderson.rejected and (self.k + 1) % self._interval == 0:
            return  # x belongs to an iterate that has just been thrown away
        progress, now = self._measured(found), self._now
        if self._varies_rho_by_row(found, progress) or self._changes_rho(progress):
            self.job.cache.rho = self.control.rho / self.metric.rho, self._factors
            if self.team.any((self._rho() != self.iteration.rho).any()):
                del self.iteration, self._steps, self._extrapolation, anderson  # free their memory first
                self._configure(now.x, now.z, now.lam)
                return
        if (
            progress.shifted < SOLVED * progress.primal
            or max(progress.shifted, progress.dual) < AHEAD * progress.primal
        ):
            # The shifted problem is solved better than it approximates the true one, so move the anchor.
            self.iteration.anchor = now.lam
            anderson.skip()

    def _changes_rho(self, progress: Progress) -> bool:
        if not self.control.decides(self.k, progress) or self.options.rho:
            return False
        self._decided = self._now[:3]
        costly = self._setup > max(FEW_ITERATIONS, SHARE_OF_RUN * self.k) * self.work
        return self.control.decide(self.k, progress, self._effective, costly, self._factors is not None)

    def _varies_rho_by_row(self, found: Residuals, progress: Progress) -> bool:
        if (by_row := self._by_row) is None:
            return False
        now, merit = self._now, progress.merit
        if not by_row.is_due(self.k, progress, self._steps.refactoring / self.work):
            by_row.note(self.k, merit, now.z, now.lam)
            return False
        common, natural = self.control.rho * self._unit, natural_rho(self.metric, found) / self.control.rho
        by_row.update(self.k, now.z, now.lam, self.iteration.rho, common, natural)
        return True

    def parameters(self) -> Parameters:
        iteration, options = self.iteration, self.options
        rho = options.rho or typical(self._rho(), self.team) or self.control.rho
        beta = self.control.rho_beta / rho if options.beta is None else options.beta
        tau_f = None if self.exact else options.tau_f or typical(iteration.x_step.tau, self.team)
        return Parameters(rho, beta, tau_f, options.tau_h or typical(iteration.z_step.tau, self.team))
