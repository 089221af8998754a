"""The update of one block. `coupling` is Aᵀ((1 − ρβ)λ − ρr) for x, and the same with Bᵀ for z."""

from abc import ABC, abstractmethod

import numpy as np

from cvxppg.arrays import Array, Values, constant, lean, spread
from cvxppg.errors import Diverged
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.backends.base import Factor
from cvxppg.solver.line_search import backtrack

PATIENCE = 5  # accepted steps before a longer one is tried
EASY = 8.0  # a step with this factor to spare is followed by a longer one at once
LEVEL_CHANGE = 2.0  # the factor by which a step is shortened or lengthened
LEAST_LEVEL, MOST_LEVEL = 1e-30, 1e100  # beyond these the smooth piece is flat, or has no step at all
CURVATURE_ROUNDING, VALUE_ROUNDING = 1e-9, 1e-10  # relative errors that must not shorten a step


class Step(ABC):
    tau: Array  # the weight of the proximal term, entry by entry
    work: float
    setup = 0.0

    @abstractmethod
    def __call__(self, x: Array, coupling: Values) -> Array: ...

    @abstractmethod
    def subgradient(self) -> Array:
        """A subgradient of the prox piece at the point last returned."""


class ProxStep(Step):
    """The paper's step: x⁺ = prox(x − (∇F0(x) − coupling)/τ)."""

    def __init__(self, smooth: Smooth, nonsmooth: Stacked, tau: Values, rough: bool = False) -> None:
        """If `rough`, the prox may be off by a small share of the step."""
        self._prox_for = nonsmooth.following if rough else nonsmooth.proximal
        self.smooth, self.work = smooth, smooth.work + nonsmooth.work
        self._flat = not (smooth.terms or smooth.linear.any())
        self._use(spread(tau, smooth.size))

    def _use(self, tau: Array) -> None:
        self.tau, self._prox = lean(tau), self._prox_for(tau)

    def __call__(self, x: Array, coupling: Values) -> Array:
        self._input = (coupling if self._flat else coupling - self.smooth.gradient(x)) / self.tau
        self._input += x
        self._output = self._prox(self._input)
        return self._output

    def subgradient(self) -> Array:
        return self.tau * (self._input - self._output)


class BacktrackingStep(ProxStep):
    """The same step with τ = base + level·curvature, where the level follows the local smoothness."""

    def __init__(self, smooth: Smooth, nonsmooth: Stacked, base: Values, curvature: Array) -> None:
        self.base, self.curvature, self.level, self._calm = base, curvature, 1.0, 0
        self._known: tuple[Array, Array, float] | None = None
        super().__init__(smooth, nonsmooth, base + curvature)
        self.work += smooth.work

    def _evaluate(self, x: Array) -> tuple[Array, Array, float]:
        if self._known is not None and self._known[0] is x:
            return self._known
        # For a convex function the gradients alone bound the rise in value.
        return x, self.smooth.gradient(x), 0.0 if self.smooth.convex else self.smooth.value(x)

    def _set_level(self, level: float) -> None:
        self.level, self._calm = level, 0
        self._use(self.base + level * self.curvature)

    def __call__(self, x: Array, coupling: Values) -> Array:
        _, gradient, value = self._evaluate(x)
        if not np.isfinite(gradient.sum() + value + np.sum(coupling)):
            self._input = self._output = np.full(x.size, np.nan)
            return self._output
        if self._calm >= PATIENCE and self.level > LEAST_LEVEL:
            self._set_level(self.level / LEVEL_CHANGE)

        def descends(length: float) -> bool:
            if 1 / length != self.level:
                self._set_level(1 / length)
            self._input = x + (coupling - gradient) / self.tau
            self._output = self._prox(self._input)
            self._known = _, new_gradient, new_value = self._evaluate(self._output)
            move = self._output - x
            allowed = self.level * (move @ (self.curvature * move))
            met = abs((new_gradient - gradient) @ move)
            rise = new_value - value - gradient @ move - VALUE_ROUNDING * (1 + abs(value))
            self._calm = self._calm + (PATIENCE if met < allowed / EASY else 1) if allowed else 0
            falls = self.smooth.convex or rise <= allowed
            return met <= allowed * (1 + CURVATURE_ROUNDING) and falls and np.isfinite(new_value)

        if not backtrack(descends, 1 / self.level, 1 / MOST_LEVEL, LEVEL_CHANGE):
            raise Diverged(
                "no step stays inside the domain of the smooth terms; add constraints that keep them there"
            )
        return self._output


class ExactStep(Step):
    """x⁺ = x − H⁻¹(∇F0(x) − coupling), where H bounds the Hessian of the augmented Lagrangian.

    This is the paper's step with another proximal matrix P. It minimises exactly if F0 is quadratic.
    """

    def __init__(self, smooth: Smooth, factor: Factor, tau: Array) -> None:
        self.smooth, self.factor, self.tau, self.work = smooth, factor, lean(tau), smooth.work + factor.work
        self.setup = factor.setup

    def __call__(self, x: Array, coupling: Values) -> Array:
        return x + self.factor.solve(coupling - self.smooth.gradient(x))

    def subgradient(self) -> Array:
        return constant(self.smooth.size, 0.0)
