"""Newton steps on the barrier problem from one start, under Wächter and Biegler's filter line search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.model import Point
from cvxppg.solver.engines.nonlinear.iterate import Iterate, NewtonSystem, pushed
from cvxppg.solver.engines.nonlinear.line_search import Filter
from cvxppg.solver.engines.nonlinear.program import Program, Units
from cvxppg.solver.engines.nonlinear.restoration import restored
from cvxppg.solver.sizes import quantile

# All in natural units. μ falls by Fiacco and McCormick's rule once the error is within this multiple of it.
CENTRED, MU_FALL, MU_POWER = 10.0, 0.2, 1.5
NOISE = 1e-11  # what rounding may leave of a residual, however small the products are
LEAST_MU = 0.1  # as a share of the target
# β. It falls whenever the perturbation alone would leave this share of the violation.
FIRST_BETA, LEAST_BETA, BETA_FALL, LEFT = 1e-6, 1e-14, 10.0, 0.1
HELD, LOOSE, BETA_ALSO = 1e-7, 1.0, 3.0
TYPICAL, SHRINK, SMALLEST, CURVED, CHANGED, FIRST_MU = 0.75, 0.1, 1e-6, 1e-2, 10.0, 0.1
PUSH = 1e-2  # a start lies at least this share of its size inside its bounds, or less with a small μ
TO_BOUNDARY = 0.99
SPREAD = 1e10  # the most that a multiplier may differ from μ over its gap
DRIFTED = 30.0  # the units are taken anew if a variable has outgrown its own by this factor
SETTLED, FLATTER = 1e-4, 1e-3  # and with each μ above this; then the objective's unit falls by at most this
CUT, DAMPING, DAMPING_FACTOR = 0.1, 1e-6, 10.0  # a step that is cut to this share asks for at least this δ
JAMMED, JAMMED_STEPS = 1e-2, 8  # so many steps this short, while infeasible, call for the restoration
FEASIBLE = 1e-7  # a smaller violation is not what stops a line search
MOST_RESTORATIONS = 6
PATIENCE = 300  # steps with one μ
RUNAWAY = 1e12  # a point this many times as far out as the start is on its way to infinity


class Opening(NamedTuple):
    """The first barrier parameter and perturbation."""

    mu: float
    beta: float


class Multipliers(NamedTuple):
    y: Array
    z: Array


class Method:
    """`least` is a size for each of the model's variables, and `mu` the first barrier parameter."""

    def __init__(self, program: Program, v: Array, least: Array, opening: Opening, warm: Multipliers | None) -> None:
        self.program, self.least, self.opening, (self.mu, self.beta), mu = program, least, opening, opening, opening.mu
        x, n, push = program.start(v), program.n, min(PUSH, mu**0.5 if warm is None else mu)
        lengths = np.maximum(np.abs(x), np.append(least, np.zeros(n - least.size)))
        lengths[lengths == 0] = 1.0
        at = Iterate(program, *pushed(program, np.pad(x, (0, program.m)), np.pad(lengths, (0, program.m)), push))
        self.at, self.error, self.violation = at, np.inf, np.inf
        self.is_defined, self.has_run_away, self._anchored = at.is_defined, False, np.inf
        self.y, self.z = np.zeros(program.m), np.zeros(at.gap.size)
        self.units = Units(np.ones(at.w.size), 1.0)
        if not self.is_defined:
            return
        self._guess, self._objective_only = least, np.eye(1, program.m + 1)[0]
        self.units = program.units(at.w[:n], at.c, *at.derivatives, least)
        self.units.slope = self.units.slope or abs(at.f) or 1.0
        self._take(self.units)
        self.at = at = Iterate(program, *pushed(program, np.append(at.w[:n], at.c), self.units.w, push))
        self._farthest, self._damping = RUNAWAY * self.units.w[:n], 0.0
        self.is_defined = at.is_defined
        self._centre()
        if warm is not None:
            self.y, self.z = warm.y, np.maximum(warm.z, push * self.z)
        self._measure()

    def _units_here(self) -> Units:
        """A flat objective keeps a unit from its curvature. No unit grows or shrinks without limit at once."""
        at, program, before = self.at, self.program, self.units.slope
        x = at.w[: program.n]
        share = quantile(np.abs(x[: self.least.size]) / self._guess, TYPICAL)
        self.least = np.clip(share * self._guess, SHRINK * self.least, self.least).clip(SMALLEST * self._guess)
        units = program.units(x, at.c, *at.derivatives, self.least)
        if units.slope < before:
            (i, j), H = program.tape.hessian_pattern, program.tape.hessian(at.linearised, self._objective_only)
            units.slope = max(units.slope, np.fmin(CURVED * largest(H * units.w[i] * units.w[j]), before))
        units.slope = units.slope or before
        return units

    def _take(self, units: Units) -> None:
        self.units, self.system, self.filter = units, NewtonSystem(self.program, units), None
        self.at.u = 0 * self.at.u

    def _centre(self) -> None:
        self.z = self.mu * self.units.slope / self.at.gap
        self.y = -self.system.on_w(self.program.side * self.z)[self.program.n :]

    @property
    def multipliers(self) -> Multipliers:
        return Multipliers(self.y, self.z)

    @property
    def objective(self) -> float:
        """To first order, at the nearest feasible point."""
        return self.at.f + float(self.y @ self.at.r)

    def norms(self) -> tuple[float, float]:
        """Of the rows' residual and of the Lagrangian's gradient."""
        return float(np.sqrt(self.at.r @ self.at.r)), float(np.sqrt(self._dual**2 @ self.program.moves))

    def point(self) -> Point:
        at = self.at
        return self.program.point(at.w[: self.program.n], at.linearised, self.y, self.z, self.units)

    def _measure(self) -> tuple[Array, float, Array]:
        """The Lagrangian's gradient without the bounds, the residuals' size, and the scaled products."""
        at, n, units, system = self.at, self.program.n, self.units, self.system
        gradient = at.pull(self.y)
        gradient[:n] += at.derivatives[0]
        on_bounds = system.on_w(self.program.side * self.z)
        size = max(1.0, largest(system.scaled(on_bounds)) / 100, largest(self.y * units.w[n:]) / units.slope / 100)
        self.violation, self._dual = largest(at.r / units.w[n:]), gradient - on_bounds
        residual = max(largest(system.scaled(gradient - on_bounds)) / size, largest((at.r - at.u) / units.w[n:]))
        products = at.gap * self.z / units.slope
        self.error = max(residual - NOISE, self.violation - NOISE, largest(products))
        return gradient, residual, products

    def _lower_mu(self, target: float) -> Array | None:
        """Lowers μ for as long as the point solves its barrier problem. None if the target is met."""
        gradient, residual, products = self._measure()
        before = self.mu
        if self.beta > HELD and max(residual - NOISE, largest(products - self.mu)) <= CENTRED * self.mu:
            if self.violation > max(LOOSE * self.mu, self._anchored / 2):
                self.beta, residual = self.beta / BETA_FALL, np.inf
            else:
                self.beta /= BETA_ALSO
            self._anchored, self.at.u, self.filter = self.violation, 0 * self.at.u, None
        while self.mu > LEAST_MU * target and max(residual - NOISE, largest(products - self.mu)) <= CENTRED * self.mu:
            self.mu, self.filter = max(min(MU_FALL * self.mu, self.mu**MU_POWER), LEAST_MU * target), None
            residual = max(residual, self.violation)
        outgrown = largest(self.at.w[: self.program.n] / self.units.w[: self.program.n]) > DRIFTED
        if outgrown or self.mu < before:
            units = self._units_here()
            change = self.units.slope / units.slope
            if outgrown or change > CHANGED or largest(np.log(units.w / self.units.w)) > np.log(CHANGED) and before > SETTLED:
                self.mu = max(min(self.mu * change, FIRST_MU), self.mu)
                units.slope = min(units.slope, np.inf if outgrown else CHANGED * self.units.slope)
                self._take(units)
                gradient = self._measure()[0]
        return None if self.error <= target else gradient

    def steps(self, target: float) -> Iterator[int]:
        """The factorisations of each step, until the error meets the target or no step helps."""
        idle, short, restorations, mu = 0, 0, 0, self.mu
        gradient = self._lower_mu(target) if self.is_defined else None
        while gradient is not None:
            idle, mu = idle + 1 if self.mu == mu else 0, self.mu
            self.has_run_away = bool((np.abs(self.at.w[: self.program.n]) > self._farthest).any())
            if idle > PATIENCE or self.has_run_away:
                return
            length, factorisations = self._step(gradient), self.system.factorisations
            gradient = self._lower_mu(target)
            yield factorisations
            short = short + 1 if length < JAMMED else 0
            if gradient is None or (length and short < JAMMED_STEPS):
                continue
            if self.violation <= FEASIBLE or (restorations := restorations + 1) > MOST_RESTORATIONS:
                return
            way_back, short = restored(self.at, self.units), 0
            try:
                while True:
                    self.at = next(way_back)
                    self._measure()
                    yield 1
            except StopIteration as end:
                if end.value is None:
                    return
            self.beta, self._damping = self.opening.beta, 0.0
            self._take(self._units_here())
            self._centre()
            gradient = self._lower_mu(target)

    def _step(self, gradient: Array) -> float:
        """Its length; 0 if none is accepted."""
        at, system, units, n = self.at, self.system, self.units, self.program.n
        mu, share = self.mu * units.slope, max(TO_BOUNDARY, 1 - self.mu)
        barrier, system.held = system.barrier_gradient(at, mu), self.beta > HELD
        step = system.direction(at, np.append(1.0, self.y), self.z, gradient + barrier, self.beta, self._damping)
        if step is None:
            return 0.0
        self.filter = self.filter or Filter(system, mu, at, self.y - (stiffness := units.slope / self.beta / units.w[n:] ** 2) * at.u, stiffness)
        slope, longest = at.derivatives[0] @ step.w[:n] + barrier @ step.w + self.y @ step.u, step.longest(at.gap, share)
        if (found := self.filter.search(at, step, slope, share)) is None:
            return 0.0
        self.at, step, length = found
        self.len = length
        if not system.held and self.beta * largest(step.y * units.w[n:]) / units.slope > LEFT * self.violation:
            self.beta = max(self.beta / BETA_FALL, LEAST_BETA)
        was_cut = length < CUT * longest
        self._damping = max(DAMPING_FACTOR * system.delta, DAMPING) if was_cut else self._damping / DAMPING_FACTOR
        dz = (mu - self.z * step.gap) / at.gap - self.z
        z, central = self.z + dz * share / max(-(dz / self.z).min(initial=0.0), share), mu / self.at.gap
        self.y, self.z = self.y + length * step.y, np.minimum(np.maximum(z, central / SPREAD), central * SPREAD)
        return length
