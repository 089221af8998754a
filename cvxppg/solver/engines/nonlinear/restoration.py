"""The way back to feasibility: Levenberg–Marquardt steps on the squared violations, inside the bounds."""

from collections.abc import Iterator

import numpy as np

from cvxppg.arrays import Array
from cvxppg.linear.maps import scatter
from cvxppg.solver.engines.nonlinear.iterate import Direction, Iterate, NewtonSystem, pushed

GOAL = 0.1  # the share of the violation at which the main steps take over again
PUSH = 1e-3  # off the bounds, where jammed steps have left the point
BARRIER = 0.01  # the barrier's weight in all, as a share of the squared violations
PATIENCE, PROGRESS = 5, 0.99  # so many steps that leave this share are at a local minimum of the violation
MOST_STEPS = 60  # a way that is longer is no quicker than a new start
FIRST_DAMPING, FACTOR = 1e-2, 5.0  # δ, and how it falls after a full step or rises after a cut one
TO_BOUNDARY, ARMIJO, SHORTEST = 0.99, 1e-4, 1e-6  # of the line search


def _squares(at: Iterate, sizes: Array) -> float:
    return float(np.sum((at.r / sizes[at.program.n :]) ** 2)) / 2


def _backtracked(
    system: NewtonSystem, at: Iterate, step: Direction, mu: float, slope: float
) -> tuple[Iterate, bool] | None:
    """The next point, and whether the step was taken whole."""
    merit = _squares(at, system.sizes) + system.barrier(at, mu)
    length = longest = step.longest(at.gap, TO_BOUNDARY)
    while length > SHORTEST * longest:
        trial = at.moved(step, length)
        reached = _squares(trial, system.sizes) + system.barrier(trial, mu)
        if reached <= merit + ARMIJO * length * slope and trial.is_defined:
            return trial, length == longest
        length /= 2
    return None


def restored(at: Iterate, sizes: Array) -> Iterator[tuple[Iterate, bool]]:
    """Each point, and whether it has much less violation than the first. They end if none such is near."""
    program, (rows, columns), at.u = at.program, at.program.J, 0 * at.u
    system, goal = NewtonSystem(program, sizes, 1.0, sizes), GOAL**2 * _squares(at, sizes)
    if (inside := Iterate(program, *pushed(program, at.w, sizes, PUSH))).is_defined:
        at = inside
    z, damping, idle = None, FIRST_DAMPING, 0
    for _ in range(MOST_STEPS):
        before, y = _squares(at, sizes), at.r / sizes[program.n :] ** 2
        mu = BARRIER * before / max(at.gap.size, 1)
        z, barrier = mu / at.gap if z is None else z, system.barrier_gradient(at, mu)
        if (step := system.direction(at, np.append(0.0, y), z, barrier, 1.0, damping, False)) is None:
            return
        gradient = barrier + np.append(scatter(columns, at.derivatives[1] * y[rows], program.n), -y)
        if (found := _backtracked(system, at, step, mu, gradient @ step.w)) is None:
            return
        z, (at, is_whole) = step.multipliers(at.gap, z, mu, TO_BOUNDARY), found
        damping, after = damping / FACTOR if is_whole else damping * FACTOR, _squares(at, sizes)
        yield at, after <= goal
        if (idle := idle + 1 if after > PROGRESS**2 * before else 0) >= PATIENCE:
            return
