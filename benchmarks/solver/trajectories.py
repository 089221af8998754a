"""Optimal control: how a solve grows with its horizon, and a warm re-solve beside SLSQP's."""

import tracemalloc

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

import cvxppg  # noqa: F401
from benchmarks.harness import tables
from benchmarks.harness.timing import timed
from benchmarks.models.mechanisms import pendulum

HORIZON, STEP, WHEELBASE, MOVES = 20, 0.1, 2.7, 30  # of the car: steps, seconds, metres, and re-solves
LIMITS, WEIGHTS, EFFORT = np.array([3.0, 0.5]), np.array([1.0, 1.0, 0.5, 0.1]), 0.1


def growth() -> None:
    tables.header("Steps", "Status", "Iterations", "Time", "Peak memory")
    for steps in 100, 1000, 10_000:
        problem = pendulum(steps)
        seconds, _ = timed(lambda: problem.solve(method="ppgadmm"))  # noqa: B023
        tracemalloc.start()
        pendulum(steps).solve(method="ppgadmm")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        iterations = problem.solver_stats.num_iters
        tables.row(
            f"{steps:,}", problem.status, str(iterations), tables.seconds(seconds), f"{peak / 1e6:.1f} MB"
        )


def rates(state, control, lib, times):
    """Of a kinematic bicycle, whose state is its place, heading and speed."""
    heading, speed = state[2], state[3]
    turn = times(speed, lib.tan(control[1])) / WHEELBASE
    return [times(speed, lib.cos(heading)), times(speed, lib.sin(heading)), turn, control[0]]


def road(move: int) -> np.ndarray:
    along = 10 * STEP * (move + 1 + np.arange(HORIZON))
    return np.array([along, 2 * np.sin(along / 8), np.arctan(np.cos(along / 8) / 4), 10 + 0 * along])


def by_slsqp(state: np.ndarray, wanted: np.ndarray, guess: np.ndarray):
    """By single shooting, with SciPy's own differences."""

    def cost(flat):
        total, now = EFFORT * flat @ flat, state
        for control, goal in zip(flat.reshape(2, -1).T, wanted.T):
            now = now + STEP * np.array(rates(now, control, np, np.multiply))
            total += WEIGHTS @ (now - goal) ** 2
        return total

    bounds = [(-limit, limit) for limit in np.repeat(LIMITS, HORIZON)]
    return minimize(cost, guess, method="SLSQP", bounds=bounds, tol=1e-8)


def car() -> None:
    X, U = cp.Variable((4, HORIZON + 1)), cp.Variable((2, HORIZON))
    now, wanted = cp.Parameter(4), cp.Parameter((4, HORIZON))
    moves = cp.diff(X, axis=1) == STEP * cp.vstack(rates(X[:, :-1], U, cp.nlp, cp.multiply))
    cost = cp.sum(WEIGHTS @ cp.square(X[:, 1:] - wanted)) + EFFORT * cp.sum_squares(U)
    problem = cp.Problem(cp.Minimize(cost), [moves, X[:, 0] == now, cp.abs(U) <= LIMITS[:, None]])
    state, guess, rows = np.array([0.0, 1.0, 0.0, 8.0]), np.zeros(2 * HORIZON), []
    for move in range(1 + MOVES):
        now.value, wanted.value = state, road(move)
        ours, _ = timed(lambda: problem.solve(method="ppgadmm"))
        theirs, peer = timed(lambda: by_slsqp(state, wanted.value, guess))  # noqa: B023
        rows.append(
            (
                ours,
                theirs,
                problem.solver_stats.num_iters,
                problem.value - peer.fun,
                problem.status == "optimal",
            )
        )
        state, guess = X.value[:, 1], peer.x
    ours, theirs, steps, above, solved = np.array(rows[1:]).T
    tables.header("Optimal", "Steps", "Our time", "SLSQP's", "Ours over its", "Most above its cost")
    times = [tables.seconds(np.median(each)) for each in (ours, theirs)]
    ratio = tables.ratio(np.median(ours / theirs))
    tables.row(
        f"{solved.sum():.0f} of {MOVES}", f"{np.median(steps):.0f}", *times, ratio, f"{above.max():.0e}"
    )


if __name__ == "__main__":
    growth()
    print()
    car()
