"""A point of the barrier problem, and Newton's direction from it."""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.compiled import Linearised
from cvxppg.linear.maps import scatter
from cvxppg.solver.engines.nonlinear.program import Program

DRIFT = 1e-4  # a slope towards a lone bound, over μ, or its barrier could push a variable out for ever
# δ, in natural units: the least, which keeps pivots off zero; the first that is tried; and the most.
LEAST_DELTA, FIRST_DELTA, MOST_DELTA = 1e-11, 1e-4, 1e20
FALL, RISE, FIRST_RISE = 3.0, 8.0, 100.0  # its factors, as in Wächter and Biegler's inertia correction


class Iterate:
    """`gap` is the distance from each bound. It is kept apart from w, whose rounding would swamp it.

    `r` is c(x) − s, and `u` is β(y − λ̄), which the perturbation allows of that.
    """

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
        return isfinite(self.f + self.r.sum()) and isfinite(
            self.derivatives[0].sum() + self.derivatives[1].sum()
        )

    def moved(self, step: "Direction", length: float) -> "Iterate":
        w, gap, u = self.w + length * step.w, self.gap + length * step.gap, self.u + length * step.u
        return Iterate(self.program, w, gap, u)


@dataclass
class Direction:
    w: Array
    gap: Array
    y: Array
    u: Array

    def longest(self, gap: Array, share: float) -> float:
        return _to_boundary(gap, self.gap, share)

    def multipliers(self, gap: Array, z: Array, mu: float, share: float) -> Array:
        """Those of the bounds after the step, which takes a length of its own for them."""
        change = (mu - z * self.gap) / gap - z
        return z + _to_boundary(z, change, share) * change


def _to_boundary(positive: Array, change: Array, share: float) -> float:
    """The step length that goes this share of the way to the first zero, or else 1."""
    return share / max(-(change / positive).min(initial=0.0), share)


class NewtonSystem:
    """The perturbed KKT system, with the slacks and the bounds' multipliers eliminated.

        [ ∇²L + Σ + δ    Jᵀ     ] [dx]     [ ∇f + barrier + Jᵀy        ]
        [ J           −β − 1/Σ  ] [dy] = − [ c − s − β(y − λ̄) + barrier ]

    With β > 0, J needs no full rank. The unknowns are in `sizes`, and the objective in units of `slope`.
    """

    def __init__(self, program: Program, sizes: Array, slope: float, first: Array) -> None:
        """The drift keeps to the `first` sizes, since sizes that grow with the point would let it go on."""
        self.program, self.sizes, self.slope = program, sizes, slope
        (i, j), (rows, columns), moving = program.tape.hessian_pattern, program.J, sizes * program.moves
        self._on_H, self._on_J = moving[i] * moving[j] / slope, moving[columns] / sizes[program.n + rows]
        self._on_w, self._drift = (
            moving / slope,
            DRIFT * program.alone / np.minimum(sizes, first)[program.bounded],
        )
        self.delta = self._last_delta = 0.0
        self.factorisations = 0

    def on_w(self, on_bounds: Array) -> Array:
        return scatter(self.program.bounded, on_bounds, self.sizes.size)

    def barrier(self, at: Iterate, mu: float) -> float:
        return mu * float(self._drift @ at.gap - np.log(at.gap).sum())

    def barrier_gradient(self, at: Iterate, mu: float) -> Array:
        return self.on_w(self.program.side * mu * (self._drift - 1 / at.gap))

    def scaled(self, gradient: Array) -> Array:
        return gradient * self._on_w

    def direction(
        self, at: Iterate, weights: Array, z: Array, gradient: Array, beta: float, delta: float, held: bool
    ) -> Direction | None:
        """`weights` are those of f and c in the Lagrangian. δ rises until the step descends.

        Unless the anchor is `held`, it will follow y, and u stays zero.
        """
        program, n = self.program, self.program.n
        H = program.tape.hessian(at.linearised, weights) * self._on_H
        H = H if isfinite(H.sum()) else np.nan_to_num(H, posinf=0.0, neginf=0.0)
        J, self._yields = at.derivatives[1] * self._on_J, held * beta
        sigma = self.on_w(z / at.gap) * self._on_w * self.sizes + ~program.moves
        self._gradient, delta, self.factorisations = self.scaled(gradient), max(delta, LEAST_DELTA), 0
        while delta < MOST_DELTA:
            self._give = program.moves[n:] / (sigma[n:] + delta)
            self.factorisations += 1
            descends = program.system.factor(H, J, sigma[:n] + delta, beta + self._give)
            if descends and (step := self.again(at.r - at.u)):
                self.delta, self._last_delta = delta, delta if self.factorisations > 1 else self._last_delta
                return step
            if self.factorisations == 1:
                delta = max(self._last_delta / FALL or FIRST_DELTA, RISE * delta)
            else:
                delta *= RISE if self._last_delta else FIRST_RISE
        return None

    def again(self, r: Array) -> Direction | None:
        """The direction that removes another violation, with the last factors."""
        program, n, gradient = self.program, self.program.n, self._gradient
        rows = self.sizes[n:]
        found = program.system.solve(-np.concatenate([gradient[:n], r / rows + self._give * gradient[n:]]))
        if found is None:
            return None
        dy = found[n:]
        dw = np.concatenate([found[:n], self._give * (dy - gradient[n:])]) * self.sizes
        return Direction(
            dw, program.side * dw[program.bounded], dy * self.slope / rows, self._yields * dy * rows
        )


def pushed(program: Program, w: Array, sizes: Array, share: float) -> tuple[Array, Array]:
    """w inside its bounds by this share of its size, or of their width; and its gaps."""
    margin = share * np.minimum(sizes, program.upper - program.lower)
    w = np.minimum(np.maximum(w, program.lower + margin), program.upper - margin)
    return w, np.maximum(program.side * (w[program.bounded] - program.end), margin[program.bounded])
