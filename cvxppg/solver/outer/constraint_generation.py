"""Leaves out the constraints that have slack at the start, and starts again with any that gets violated.

Each row changes the way that the iteration takes, and on a nonconvex model the way decides the minimum. So
this is what keeps a constraint that never binds from changing the answer.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.errors import Diverged
from cvxppg.model import Point
from cvxppg.result import ADMM, PROXIMAL_GRADIENT
from cvxppg.solver.monitor import Budget, Monitor
from cvxppg.solver.outcome import Claim
from cvxppg.solver.presolve.inactive import Constraints, Without
from cvxppg.solver.stage.stage import Search, Stage

FIRST_LOOK = 5  # steps before the constraints are first checked; the wait then doubles
MOST_ROUNDS = 3  # each costs a new start, so after these all the constraints go in
FURTHER = 2.0  # with a violated constraint go those that a move this much longer would violate


class Violated(Exception):
    """Its argument is the point that violates a constraint that was left out."""


class Watchful(Budget):
    """The monitor of a search that does not see some constraints."""

    def __init__(self, parent: Monitor, left_out: Constraints, lift: Callable[[Point], Point]) -> None:
        super().__init__(parent, np.inf, lift)
        self.left_out, self._first, self._wait = left_out, parent.k, FIRST_LOOK

    def tick(self, point: Callable[[], Point], kind: str) -> bool:
        stopped = super().tick(point, kind)
        # On its way, a second-order method may pass far from where it will end.
        if kind in (ADMM, PROXIMAL_GRADIENT) and self.parent.k >= self._first + self._wait:
            self._wait *= 2
            self.check(point().v)
        return stopped

    def check(self, v: Array) -> None:
        if not self.stopped and self.left_out.violated(v).any():
            raise Violated(v)


def with_constraint_generation(start: Point, cold: bool, stage: Stage, search: Search) -> Iterator[Claim]:
    """The claims of `search` on the user's model."""
    model, rho = stage.blocks.model, stage.cache.rho
    left_out = stage.plan(model, start, cold).left_out
    for _ in range(MOST_ROUNDS):
        if left_out is None:
            break
        without = Without(left_out, stage.cache)
        monitor = Watchful(stage.monitor, left_out, without.lift)
        inner = replace(stage, blocks=replace(stage.blocks, model=without.model), monitor=monitor)
        try:
            for claim in search(without.model, without.lower(start), cold, inner):
                monitor.check(claim.point.v)
                if claim.ray is not None:
                    monitor.check(claim.point.v + _far(claim.point.v, claim.ray))
                yield claim.lifted(without)
            return
        except Violated as violated:
            (v,) = violated.args
            further = start.v + FURTHER * (v - start.v)
            left_out = left_out.without(left_out.violated(v) | left_out.violated(further))
        except Diverged:
            left_out = None
        stage.cache.rho, stage.cache.finisher = rho, None
    yield from search(model, start, cold, stage)


def _far(v: Array, ray: Array) -> Array:
    """A move along the ray beyond which rounding would hide the point itself."""
    return ray * (1 + np.linalg.norm(v)) / (np.finfo(float).eps * np.linalg.norm(ray))
