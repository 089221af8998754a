"""The points that a solve has passed, from which the best is chosen if it ends at a limit.

Most solves never need them, so they are only stored, and are measured on the user's model when room runs out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import largest
from cvxppg.model import Model, Point
from cvxppg.solver.engines.residuals import Residuals

USABLE = 1e-5  # the least tolerance for feasibility here, or a start would beat a point that is all but exact
MOST_POINTS, MOST_ENTRIES = 256, 2**21  # that are stored; the second keeps them within 32 MiB
FEWEST_POINTS = 8  # however large the model; and on MPI ranks, whose sizes differ but who must measure alike


@dataclass
class Measured:
    """A point within the variables' own sets, on the user's model. Both figures are inf outside a domain."""

    point: Point
    violation: float
    objective: float


def measured(model: Model, point: Point) -> Measured:
    v, rows, value = model.evaluated(model.h.domain().prox(point.v, 1.0))
    violation, inside = np.inf, point.z
    if np.isfinite(rows).all():
        # A penalty that jumps must not charge for the rounding in rows that the point has at zero.
        near = np.abs(rows - point.z) <= USABLE * largest(rows)
        inside = model.g.domain().prox(rows, 1.0)
        violation = largest(rows - inside)
        inside = np.where(near & (point.z == 0) & np.isinf(model.g.gamma), 0.0, inside)
    value += model.S.value(v) + model.h.value(v) + model.g.value(inside)
    (violation,), (value,) = model.team.combine([violation], [value])
    if not np.isfinite(violation + value):
        violation = value = np.inf
    z = np.where(np.isinf(model.g.gamma), inside, point.z)  # where g jumps, the objective is read at z
    return Measured(replace(point, v=v, z=z), float(violation), float(value))


class Seen:
    """Of each run it keeps the last point, and the best by that run's own measures."""

    def __init__(self, model: Model) -> None:
        fitting = MOST_ENTRIES // (1 + model.S.size + model.b.size) if model.team.holds_whole_model else 0
        self.model, self._room = model, min(max(fitting, FEWEST_POINTS), MOST_POINTS)
        self._points, self._front = list[Point](), list[Measured]()
        self._run: tuple[object, Callable[[Point], Point], Residuals, Residuals] | None = None

    def note(self, run: object, found: Residuals, lift: Callable[[Point], Point]) -> None:
        """A check of the `run` that this object stands for. `lift` takes its point to the user's model."""
        if self._run is not None and self._run[0] is not run:
            self._close_run()
        best = found if self._run is None else min(found, self._run[2], key=_rank)
        self._run = run, lift, best, found

    def _close_run(self) -> None:
        if self._run is not None:
            (_, lift, best, last), self._run = self._run, None
            for found in (last,) if best is last else (best, last):
                self.add(lift(found.point))

    def add(self, point: Point) -> None:
        self._points.append(point)
        if len(self._points) + len(self._front) > self._room:
            self._measure()
            self._front = self._front[:: 1 + 2 * len(self._front) // self._room]

    def _measure(self) -> None:
        found = [*self._front, *(measured(self.model, point) for point in self._points)]
        self._points, self._front, lowest = [], [], np.inf
        for each in sorted(found, key=lambda each: (each.violation, each.objective)):
            if each.objective < lowest:
                self._front.append(each)
                lowest = each.objective

    def front(self) -> list[Measured]:
        """Those that no other beats in both figures, from the least violation to the least objective."""
        self._close_run()
        self._measure()
        return self._front


def _rank(found: Residuals) -> tuple[float, float]:
    return max(found.primal, USABLE), found.objective
