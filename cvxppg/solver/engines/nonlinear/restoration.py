"""The way back to feasibility: Levenberg–Marquardt steps on the squared violations, inside the bounds."""

from collections.abc import Generator

import numpy as np

from cvxppg.solver.engines.nonlinear.iterate import Iterate, NewtonSystem, pushed
from cvxppg.solver.engines.nonlinear.program import Units

GOAL = 0.1  # the share of the violation at which the main steps take over again
PUSH = 1e-3  # off the bounds, where jammed steps have left the point
BARRIER = 0.01  # the barrier's weight in all, as a share of the squared violations
PATIENCE, PROGRESS = 5, 0.99  # steps that leave more than this share are at a local minimum of the violation
MOST_STEPS = 60
FIRST_DAMPING, FACTOR = 1e-2, 5.0  # δ, and how it falls after a full step or rises after a cut one
TO_BOUNDARY, ARMIJO, SHORTEST = 0.99, 1e-4, 1e-6


def restored(at: Iterate, units: Units) -> Generator[Iterate, None, Iterate | None]:
    """Yields after each step. Returns a point with much less violation, or None if none is near."""
    program = at.program
    system, sizes = NewtonSystem(program, Units(units.w, 1.0)), units.w[program.n :]

    def squares(point: Iterate) -> float:
        return float(np.sum((point.r / sizes) ** 2)) / 2

    goal, damping, idle = GOAL**2 * squares(at), FIRST_DAMPING, 0
    at.u = 0 * at.u
    if (inside := Iterate(program, *pushed(program, at.w, units.w, PUSH))).is_defined:
        at = inside
    z = None
    for _ in range(MOST_STEPS):
        before = squares(at)
        mu = BARRIER * before / max(at.gap.size, 1)
        z, y = mu / at.gap if z is None else z, at.r / sizes**2
        barrier = system.barrier_gradient(at, mu)
        if (step := system.direction(at, np.append(0.0, y), z, barrier, 1.0, damping)) is None:
            return None
        merit, slope = before + system.barrier(at, mu), (at.pull(y) + barrier) @ step.w
        length = longest = step.longest(at.gap, TO_BOUNDARY)
        while True:
            trial = at.moved(step, length)
            if squares(trial) + system.barrier(trial, mu) <= merit + ARMIJO * length * slope and trial.is_defined:
                break
            if (length := length / 2) < SHORTEST * longest:
                return None
        dz = (mu - z * step.gap) / at.gap - z
        z = z + dz * TO_BOUNDARY / max(-(dz / z).min(initial=0.0), TO_BOUNDARY)
        at, damping = trial, damping / FACTOR if length == longest else damping * FACTOR
        yield at
        if squares(at) <= goal:
            return at
        idle = idle + 1 if squares(at) > PROGRESS**2 * before else 0
        if idle >= PATIENCE:
            return None
    return None
