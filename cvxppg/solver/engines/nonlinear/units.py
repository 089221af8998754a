"""The sizes against which Newton's method measures its errors, δ and β. They follow the point."""

from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.compiled import Linearised
from cvxppg.linear.maps import scatter
from cvxppg.solver.engines.nonlinear.program import Program
from cvxppg.solver.sizes import quantile

OWN_VALUE = 0.1  # a row's violation counts for this share of its size, so that one with no slope has a size
TYPICAL = 0.75  # the quantile of the variables that shows how far the first guess of their sizes was off
SHRINK, SMALLEST = 0.1, 1e-6  # that guess is cut by at most this share at once, and in all
CURVED = 1e-2  # the share of its curvature that an objective with no slope keeps as its unit


@dataclass
class Units:
    """The size of each entry of w, and how far the objective moves when a variable moves by its size."""

    w: Array
    slope: float
    least: Array  # for each of the model's variables, its size where it is nearer to zero
    guess: Array  # what `least` was at the start

    @staticmethod
    def at(program: Program, x: Array, at: Linearised, c: Array, least: Array, guess: Array) -> "Units":
        """An added variable takes the size that its rows ask for."""
        (rows, columns), own, n, (gradient, J) = program.J, least.size, program.n, program.derivatives(at)
        lengths = np.abs(x)
        lengths[:own] = np.minimum(np.maximum(lengths[:own], least), (program.upper - program.lower)[:own])
        spans = np.sqrt(scatter(rows, (J * lengths[columns]) ** 2, program.m))
        if n > own:
            asked = scatter(columns, (J != 0) * spans[rows], n) / scatter(columns, np.abs(J), n)
            lengths[own:] = np.fmax(lengths[own:], asked[own:])
        spans += OWN_VALUE * np.abs(c - np.minimum(np.maximum(c, program.lower[n:]), program.upper[n:]))
        w = np.concatenate([lengths, spans])
        w[~((w > 0) & (w < np.inf))] = 1.0
        return Units(w, largest(gradient * w[:n]), least, guess)

    def moved(self, program: Program, x: Array, at: Linearised, c: Array) -> "Units":
        share = quantile(np.abs(x[: self.least.size]) / self.guess, TYPICAL)
        least = np.minimum(np.maximum(max(share, SMALLEST) * self.guess, SHRINK * self.least), self.least)
        units = Units.at(program, x, at, c, least, self.guess)
        if units.slope < SHRINK * self.slope:
            (i, j), H = program.tape.hessian_pattern, program.tape.hessian(at, np.eye(1, program.m + 1)[0])
            units.slope = max(units.slope, np.fmin(CURVED * largest(H * units.w[i] * units.w[j]), self.slope))
        units.slope = units.slope or self.slope
        return units
