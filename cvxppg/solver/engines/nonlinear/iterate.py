"""A point of the barrier problem, and Newton's direction from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.compiled import Linearised
from cvxppg.linear.maps import scatter
from cvxppg.solver.engines.nonlinear.program import Program, Units

DRIFT = 1e-4  # a slope towards a lone bound, over μ, or its barrier could push a variable out for ever
# δ, in natural units: the least, which keeps pivots off zero; the first that is tried; and the most.
LEAST_DELTA, FIRST_DELTA, MOST_DELTA = 1e-11, 1e-4, 1e20
FALL, RISE, FIRST_RISE = 3.0, 8.0, 100.0  # its factors, as in Wächter and Biegler's inertia correction


class Iterate:
    """`gap` is the distance from each bound. It is kept apart from w, whose rounding would swamp it."""

    def __init__(self, program: Program, w: Array, gap: Array, u: Array | None = None) -> None:
        self.program, self.w, self.gap, self.u = program, w, gap, np.zeros(program.m) if u is None else u
        result, self._nodes = program.tape.at(w[: program.n])
        self.f, self.c = float(result[0]), result[1:]
        self.r = self.c - w[program.n :]

    @cached_property
    def linearised(self) -> Linearised:
        return self.program.tape.linearised(self._nodes)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        return self.program.derivatives(self.linearised)

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.f + self.r.sum()) and np.isfinite(sum(map(np.sum, self.derivatives))))

    def moved(self, step: "Direction", length: float) -> "Iterate":
        return Iterate(self.program, self.w + length * step.w, self.gap + length * step.gap, self.u + length * step.u)

    def pull(self, y: Array) -> Array:
        """The gradient of yᵀr by w."""
        rows, columns = self.program.J
        return np.append(scatter(columns, self.derivatives[1] * y[rows], self.program.n), -y)


@dataclass
class Direction:
    w: Array
    gap: Array
    y: Array
    u: Array

    def longest(self, gap: Array, share: float) -> float:
        """The step length that goes this share of the way to the nearest bound, or else 1."""
        return share / max(-(self.gap / gap).min(initial=0.0), share)


class NewtonSystem:
    """The perturbed KKT system, with the slacks and the bounds' multipliers eliminated, in natural units.

        [ ∇²L + Σ + δ    Jᵀ     ] [dx]     [ ∇f + barrier + Jᵀy ]
        [ J           −β − 1/Σ  ] [dy] = − [ c − s + …          ]

    Each step is anchored at the multipliers that it starts from. With β > 0, J needs no full rank.
    """

    def __init__(self, program: Program, units: Units) -> None:
        self.program, self.units, n = program, units, program.n
        (i, j), (rows, columns), moving = program.tape.hessian_pattern, program.J, units.w * program.moves
        self._on_H, self._on_J = moving[i] * moving[j] / units.slope, moving[columns] / units.w[n + rows]
        self._on_w = moving / units.slope
        self.drift = DRIFT * program.alone / units.w[program.bounded]
        self.delta = self._last_delta = 0.0
        self.held = 0.0

    def on_w(self, on_bounds: Array) -> Array:
        return scatter(self.program.bounded, on_bounds, self.program.lower.size)

    def barrier(self, at: Iterate, mu: float) -> float:
        return mu * float(self.drift @ at.gap - np.log(at.gap).sum())

    def barrier_gradient(self, at: Iterate, mu: float) -> Array:
        return self.on_w(self.program.side * mu * (self.drift - 1 / at.gap))

    def scaled(self, gradient: Array) -> Array:
        return gradient * self._on_w

    def direction(
        self, at: Iterate, weights: Array, z: Array, gradient: Array, beta: float, damping: float
    ) -> Direction | None:
        """`weights` are those of f and c in the Lagrangian. δ rises from `damping` until the step descends."""
        program, n = self.program, self.program.n
        H = program.tape.hessian(at.linearised, weights) * self._on_H
        H = H if np.isfinite(H.sum()) else np.nan_to_num(H, posinf=0.0, neginf=0.0)
        J, self._beta = at.derivatives[1] * self._on_J, beta
        sigma = self.on_w(z / at.gap) * self._on_w * self.units.w + ~program.moves
        self._gradient, delta, self.factorisations = self.scaled(gradient), max(damping, LEAST_DELTA), 0
        while delta < MOST_DELTA:
            self._give = program.moves[n:] / (sigma[n:] + delta)
            self.factorisations += 1
            if program.system.factor(H, J, sigma[:n] + delta, beta + self._give) and (step := self.again(at.r - at.u)):
                self.delta, self._last_delta = delta, delta if self.factorisations > 1 else self._last_delta
                return step
            if self.factorisations == 1:
                delta = max(self._last_delta / FALL or FIRST_DELTA, RISE * delta)
            else:
                delta *= RISE if self._last_delta else FIRST_RISE
        return None

    def again(self, r: Array) -> Direction | None:
        """The direction that removes another violation, with the last factors."""
        program, units, n, gradient = self.program, self.units, self.program.n, self._gradient
        found = program.system.solve(-np.append(gradient[:n], r / units.w[n:] + self._give * gradient[n:]))
        if found is None:
            return None
        dy = found[n:]
        dw = np.append(found[:n], self._give * (dy - gradient[n:])) * units.w
        return Direction(dw, program.side * dw[program.bounded], dy * units.slope / units.w[n:], self.held * self._beta * dy * units.w[n:])


def pushed(program: Program, w: Array, units: Array, share: float) -> tuple[Array, Array]:
    """w inside its bounds by this share of its size, or of their width; and its gaps."""
    margin = share * np.minimum(units, program.upper - program.lower)
    w = np.minimum(np.maximum(w, program.lower + margin), program.upper - margin)
    return w, np.maximum(program.side * (w[program.bounded] - program.end), margin[program.bounded])


def relative(step: Direction, units: Units) -> float:
    return largest(step.w / units.w)
