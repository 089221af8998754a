"""Newton steps from one start, on the barrier problem with the paper's perturbation c(x) − s = β(y − λ̄)."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.linear.maps import scatter
from cvxppg.model import Point
from cvxppg.solver.engines.nonlinear.iterate import Iterate, NewtonSystem, pushed
from cvxppg.solver.engines.nonlinear.line_search import Filter
from cvxppg.solver.engines.nonlinear.program import Program
from cvxppg.solver.engines.nonlinear.restoration import restored
from cvxppg.solver.engines.nonlinear.units import Units

# All in natural units. μ falls by Fiacco and McCormick's rule once the error is within `CENTRED` times it.
MOST_MU, CENTRED, MU_FALL, MU_POWER = 0.1, 10.0, 0.2, 1.5
QUICK = 5  # steps; after a barrier problem that took more, μ falls only linearly
LEAST_MU = 0.1  # as a share of the target
NOISE = 1e-11  # what rounding may leave of a residual, however small the products are
LARGE_TERMS = 1e-2  # an entry of the gradient is measured against this share of what cancels in it
# Above this β the anchor λ̄ is held until its barrier problem is solved. Below, it moves with every step.
HELD = 1e-7
BETA_FALL, BETA_DRIFT = 10.0, 3.0  # its factors if it is what keeps the rows violated, and with each anchor
LEFT, LEAST_BETA = 0.1, 1e-14  # it is so if it leaves this share of a step's violation
PUSH = 1e-2  # a start lies at least this share of its size inside its bounds, or less with a small μ
TO_BOUNDARY = 0.99
SPREAD = 1e10  # the most that a multiplier may differ from μ over its gap
OUTGROWN, CHANGED = 30.0, 10.0  # units are taken anew when a variable outgrows its own, or they change so
SETTLED = 1e-4  # below this μ only a change in the objective's unit counts
CUT, DAMPING, DAMPING_FACTOR = 0.1, 1e-6, 10.0  # a step that is cut to this share asks for at least this δ
JAMMED, JAMMED_STEPS = 1e-2, 8  # so many steps this short call for the restoration
FEASIBLE = 1e-6  # a smaller violation is not what stops a line search, but rounding
MOST_RESTORATIONS, MOST_FORCED = 6, 8  # forced steps pass such a line search
PATIENCE = 300  # steps with one μ
RUNAWAY = 1e12  # a point this many times as far out as the start is on its way to infinity


class Opening(NamedTuple):
    """The first barrier parameter and perturbation."""

    mu: float
    beta: float


class Multipliers(NamedTuple):
    """Of the rows and of the bounds."""

    y: Array
    z: Array


class Method:
    """`least` is a size for each of the model's variables. `error` is that of the KKT conditions."""

    def __init__(
        self, program: Program, v: Array, least: Array, opening: Opening, warm: Multipliers | None
    ) -> None:
        self.program, self.opening, (self.mu, self.beta) = program, opening, opening
        self.error = self.violation = self._anchored_at = np.inf
        self.has_run_away, self._damping, self._forced, self._idle = False, 0.0, 0, 0
        n, push = program.n, min(PUSH, self.mu**0.5 if warm is None else self.mu)
        w, sizes = np.zeros((2, n + program.m))
        w[:n], sizes[: least.size] = program.start(v), least
        sizes = np.maximum(sizes, np.abs(w))
        self.at = at = Iterate(program, *pushed(program, w, np.where(sizes > 0, sizes, 1.0), push))
        self.y, self.z, self.units = (
            np.zeros(program.m),
            np.zeros(at.gap.size),
            Units(sizes, 1.0, least, least),
        )
        self.is_defined = at.is_defined
        if not self.is_defined:
            return
        units = Units.at(program, at.w[:n], at.linearised, at.c, least, least)
        self.at = Iterate(program, *pushed(program, np.append(at.w[:n], at.c), units.w, push))
        self._first, self.is_defined = units.w, self.at.is_defined
        self._take(replace(units, slope=units.slope or abs(at.f) or 1.0))
        self._centre()
        if warm is not None:
            self.y, self.z = warm.y, np.maximum(warm.z, push * self.z)
        self._measure()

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
        x, units = self.at.w[: self.program.n], self.units
        return self.program.point(x, self.at.linearised, self.y, self.z, units.w, units.slope)

    def _take(self, units: Units) -> None:
        self.units, self._system = units, NewtonSystem(self.program, units.w, units.slope, self._first)
        self._anchor()

    def _anchor(self) -> None:
        """λ̄ moves to y."""
        self.at.u, self._filter = np.zeros(self.y.size), Filter(self._system, self.y, self.beta)

    def _units_here(self) -> Units:
        return self.units.moved(self.program, self.at.w[: self.program.n], self.at.linearised, self.at.c)

    def _centre(self) -> None:
        self.z = self.mu * self.units.slope / self.at.gap
        self.y = -self._system.on_w(self.program.side * self.z)[self.program.n :]
        self._anchor()

    def _measure(self) -> tuple[float, Array]:
        """The residuals of the perturbed problem, and the products of gaps and multipliers."""
        at, n, system, (rows, columns) = self.at, self.program.n, self._system, self.program.J
        on_x = at.derivatives[1] * self.y[rows]
        self._gradient = np.concatenate([at.derivatives[0] + scatter(columns, on_x, n), -self.y])
        self._dual = self._gradient - system.on_w(self.program.side * self.z)
        terms = system.scaled(np.concatenate([scatter(columns, np.abs(on_x), n), np.abs(self.y)]))
        dual, sizes = largest(system.scaled(self._dual) / (1 + LARGE_TERMS * terms)), self.units.w[n:]
        self.violation, products = largest(at.r / sizes), at.gap * self.z / self.units.slope
        self.error = max(dual - NOISE, self.violation - NOISE, largest(products))
        return max(
            dual, largest((at.r - at.u) / sizes) if self.beta > HELD else self.violation
        ) - NOISE, products

    def _update(self, target: float) -> None:
        """Moves on to the next barrier problem, for as long as the point solves the present one."""
        (residual, products), before, n = self._measure(), self.mu, self.program.n

        def is_solved() -> bool:
            return residual <= CENTRED * self.mu and largest(products - self.mu) <= CENTRED * self.mu

        if self.beta > HELD and is_solved():
            if lags := self.violation > max(self.mu, self._anchored_at / 2):
                residual = np.inf
            self.beta, self._anchored_at = self.beta / (BETA_FALL if lags else BETA_DRIFT), self.violation
            self._anchor()
        while self.mu > LEAST_MU * target and is_solved():
            power = MU_POWER if self._idle <= QUICK else 1.0
            self.mu = max(min(MU_FALL * self.mu, self.mu**power), LEAST_MU * target)
            residual = max(residual, self.violation - NOISE)
        self._idle = self._idle + 1 if self.mu == before else 0
        outgrown = largest(self.at.w[:n] / self.units.w[:n]) > OUTGROWN
        if outgrown or self.mu < before:
            units, slope = self._units_here(), self.units.slope
            resized = before > SETTLED and largest(np.log(units.w / self.units.w)) > np.log(CHANGED)
            if outgrown or resized or slope > CHANGED * units.slope:
                self.mu = max(min(self.mu * slope / units.slope, MOST_MU), self.mu)
                # Near the edge of a domain a slope grows without bound, and says nothing of the objective.
                self._take(units if outgrown else replace(units, slope=min(units.slope, CHANGED * slope)))
                self._measure()
                self.has_run_away = bool((np.abs(self.at.w[:n]) > RUNAWAY * self._first[:n]).any())

    def steps(self, target: float) -> Iterator[int]:
        """The factorisations of each step, until the error meets the target or no step helps."""
        short = restorations = 0
        if not self.is_defined:
            return
        self._update(target)
        while self.error > target and self._idle < PATIENCE and not self.has_run_away:
            length, factorisations = self._step(), self._system.factorisations
            self._update(target)
            yield factorisations
            short = short + 1 if length < JAMMED else 0
            if length and short < JAMMED_STEPS:
                continue
            short, restorations = 0, restorations + 1
            if (
                self.violation <= FEASIBLE
                or restorations > MOST_RESTORATIONS
                or not (yield from self._restore())
            ):
                return
            self._update(target)

    def _restore(self) -> Generator[int, None, bool]:
        for self.at, is_back in restored(self.at, self.units.w):  # noqa: B020
            self._measure()
            yield 1
            if is_back:
                self.beta, self._damping = self.opening.beta, 0.0
                self._take(self._units_here())
                self._centre()
                return True
        return False

    def _step(self) -> float:
        """Its length; 0 if none is accepted."""
        at, system, units, n = self.at, self._system, self.units, self.program.n
        mu, share, is_held = self.mu * units.slope, max(TO_BOUNDARY, 1 - self.mu), self.beta > HELD
        barrier, weights = system.barrier_gradient(at, mu), np.concatenate([[1.0], self.y])
        step = system.direction(
            at, weights, self.z, self._gradient + barrier, self.beta, self._damping, is_held
        )
        if step is None:
            return 0.0
        slope, longest = (
            at.derivatives[0] @ step.w[:n] + barrier @ step.w + self.y @ step.u,
            step.longest(at.gap, share),
        )
        if (found := self._filter.search(at, step, mu, slope, share)) is None:
            self._forced += 1
            if (
                self.violation > FEASIBLE
                or self._forced > MOST_FORCED
                or not at.moved(step, longest).is_defined
            ):
                return 0.0
            found = at.moved(step, longest), step, longest
            self._filter.clear()
        self.at, step, length = found
        if (
            not is_held
            and self.beta * largest(step.y * units.w[n:]) / units.slope > LEFT * self.violation > NOISE
        ):
            self.beta = max(self.beta / BETA_FALL, LEAST_BETA)
        more = max(DAMPING_FACTOR * system.delta, DAMPING)
        self._damping = more if length < CUT * longest else self._damping / DAMPING_FACTOR
        central = mu / self.at.gap
        self.z = np.minimum(
            np.maximum(step.multipliers(at.gap, self.z, mu, share), central / SPREAD), central * SPREAD
        )
        self.y = self.y + length * step.y
        return length
