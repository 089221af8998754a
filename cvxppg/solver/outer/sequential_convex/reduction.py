"""A step's predicted reduction, and how far the actual reduction falls short of it.

Both are measured in the augmented Lagrangian. An exact penalty would refuse long steps along a curved
constraint, since it charges in full for their second-order violation.
"""

from functools import cached_property

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.separable import Box
from cvxppg.model import Model, Point
from cvxppg.solver.outer.sequential_convex.local import Local, constraints_of, outside

FLIGHT = 10.0  # a violation that grows by this many times its row's size shows too low a penalty parameter
STRAYING = 1.0  # a step may add this share of a row's size to its violation, beyond what was predicted
ROUNDING = 1e-13  # the error in an objective's value, relative to its terms; a smaller shortfall is none


class Reduction:
    """`found` solves the subproblem `model`, made at `here`. `weight` is that of the squared violations."""

    def __init__(self, here: Local, model: Model, found: Point, weight: float) -> None:
        self.here, self.model, self.found, self.weight = here, model, found, weight
        self.first, self.y = here.nonlinear.first_row, np.zeros(found.y.size)
        for rows, _ in constraints_of(here.model):
            self.y[rows] = found.y[rows]

    def _on_rows(self, rows: Array, since: int = 0) -> float:
        parts = self.here.model.g.parts
        return sum(g.value(rows[i]) for i, g in parts if i[0] >= since and not isinstance(g, Box))

    def _growth(self, before: Array, after: Array) -> float:
        """The charge for the violations that grow between two values of the rows."""
        first, second = (np.abs(outside(self.here.model, rows)) for rows in (before, after))
        more = np.maximum(second - first, 0.0) / self.here.row_sizes
        return self.weight * float(more @ more) / 2

    @property
    def abandons_constraint(self) -> bool:
        """Whether the step leaves a constraint far behind."""
        here = self.here
        growth = np.abs(outside(here.model, self.found.z)) - np.abs(here.excess)
        return bool((growth > FLIGHT * here.row_sizes).any())

    @cached_property
    def predicted(self) -> float:
        """The subproblem's curvature gives it a lower bound that holds for an inexact solve too."""
        here, model, v = self.here, self.model, self.found.v
        rows = model.rows(v)
        fall = here.smooth_value + model.h.value(here.v) + self._on_rows(here.rows)
        fall -= model.S.value(v) + model.h.value(v) + self._on_rows(rows)
        fall += self.y @ (here.excess - outside(here.model, rows))
        augmentation = model.S.value(here.v) - here.smooth_value
        floor = max(model.S.terms[-1].f.value(v - here.v) - augmentation, 0.0)
        return float(np.fmax(fall, floor)) + self._growth(rows, here.rows)

    def strays(self, there: Local) -> bool:
        """Off the constraints the objective may fall without bound, and outweigh any charge for leaving."""
        here, linear = self.here, self.model.rows(there.v)
        true = np.concatenate([linear[: self.first], there.nonlinear_rows])
        expected = np.maximum(np.abs(outside(here.model, linear)), np.abs(here.excess))
        return bool((np.abs(outside(here.model, true)) - expected > STRAYING * here.row_sizes).any())

    def shortfall(self, there: Local) -> float:
        """How much worse the true model is than the subproblem, at a point on the step."""
        if not there.is_defined:
            return np.inf
        linear = self.model.rows(there.v)
        true = np.concatenate([linear[: self.first], there.nonlinear_rows])
        worse = there.smooth_value - self.model.S.value(there.v) + self.y @ (true - linear)
        worse += self._on_rows(true, self.first) - self._on_rows(linear, self.first)
        size = abs(there.smooth_value) + self.weight * (1 + there.nonlinear_rows.size)
        return float(worse + self._growth(linear, true) - ROUNDING * size)
