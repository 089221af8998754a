"""Models that need a mechanism which none of the 24 does. Each function draws one from a generator."""

import cvxpy as cp
import numpy as np

import cvxppg as ppg
from benchmarks.models import MODELS
from benchmarks.models.convex_concave import minimise
from benchmarks.models.draws import sparse_vector


def loose_budget(rng: np.random.Generator) -> cp.Problem:
    """The picture, with a limit on its total brightness that never binds."""
    work = MODELS["image"](int(rng.integers(5)))
    return minimise(work.objective(ppg), cp.sum(work.variables[0]) <= 1e6)


def _with_intercept(rng: np.random.Generator, X: np.ndarray, nonzeros: int) -> cp.Problem:
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    y = X @ sparse_vector(rng, X.shape[1], nonzeros) + rng.standard_normal(len(X))
    return minimise(cp.sum_squares(X @ w + b - y) / (2 * len(X)) + cp.sum(ppg.mcp(w, 0.15)))


def dates(rng: np.random.Generator) -> cp.Problem:
    """A regression whose columns lie a million times their spread from zero."""
    return _with_intercept(rng, 1e6 + rng.standard_normal((500, 60)), 8)


def wide_uncentred(rng: np.random.Generator) -> cp.Problem:
    """A wide regression on measurements with a mean of three times their spread."""
    return _with_intercept(rng, 3 + rng.standard_normal((800, 4000)), 20)


def raw_precision(rng: np.random.Generator) -> cp.Problem:
    """A sparse inverse covariance of measurements whose units differ by a factor of 1,000."""
    units = 10 ** rng.uniform(-1.5, 1.5, 30)
    C, K = np.cov(rng.standard_normal((30, 150))) * np.outer(units, units), cp.Variable((30, 30), PSD=True)
    weights = 0.1 * np.outer(units, units) * (1 - np.eye(30))
    return minimise(cp.trace(C @ K) - cp.log_det(K) + cp.sum(cp.multiply(weights, cp.abs(K))))


def topics(rng: np.random.Generator) -> cp.Problem:
    """A nonnegative factorisation in which each topic's weights add up to one."""
    M = rng.random((60, 4)) @ rng.dirichlet(np.full(80, 0.3), 4) + 1e-3 * rng.random((60, 80))
    U, W = cp.Variable((60, 4), nonneg=True), cp.Variable((4, 80), nonneg=True)
    return minimise(cp.sum_squares(U @ W - M), cp.sum(W, axis=1) == 1)


def tall_budget(rng: np.random.Generator) -> cp.Problem:
    """A regression of 30,000 rows on 100 correlated columns, whose coefficients add up to one."""
    X, w = rng.standard_normal((30_000, 100)) + rng.standard_normal((30_000, 1)), cp.Variable(100)
    y = X[:, :9].sum(axis=1) + rng.standard_normal(len(X))
    return minimise(cp.sum_squares(X @ w - y) / (2 * len(X)) + cp.sum(ppg.mcp(w, 0.1)), cp.sum(w) == 1)


def raw_nuclear(rng: np.random.Generator) -> cp.Problem:
    """A regression with a nuclear norm, on predictors whose scales differ by a factor of 10,000."""
    X, W = rng.standard_normal((200, 60)) * 10 ** rng.uniform(-2, 2, 60), cp.Variable((60, 40))
    return minimise(cp.sum_squares(X @ W - rng.standard_normal((200, 40))) / 400 + 0.3 * cp.normNuc(W))


def reduced_rank(rng: np.random.Generator) -> cp.Problem:
    """A regression of rank three with intercepts, on predictors in raw units."""
    X = (5 + rng.standard_normal((200, 12))) * 10 ** rng.uniform(-1, 2, 12)
    Y = X / X.std(axis=0) @ rng.standard_normal((12, 3)) @ rng.standard_normal((3, 8)) + rng.standard_normal(
        (200, 8)
    )
    W, b = cp.Variable((12, 8)), cp.Variable((1, 8))
    return minimise(
        cp.sum_squares(X @ W + np.ones((200, 1)) @ b - Y), cp.sum(ppg.l0(ppg.singular_values(W))) <= 3
    )


def box_quadratic(rng: np.random.Generator) -> cp.Problem:
    """An indefinite quadratic on a cube."""
    Q, x = rng.standard_normal((25, 25)), cp.Variable(25, bounds=[0, 1])
    return minimise(cp.quad_form(x, Q + Q.T) + rng.standard_normal(25) @ x)


def lyapunov(rng: np.random.Generator) -> cp.Problem:
    """The least certificate that a barely stable linear system is stable."""
    A, P = rng.standard_normal((6, 6)) * 10 ** rng.uniform(-1, 1, 6), cp.Variable((6, 6), symmetric=True)
    A -= (np.linalg.eigvals(A).real.max() + 0.05) * np.eye(6)
    return minimise(cp.trace(P), A.T @ P + P @ A << -np.eye(6), P >> 0)


def depots(rng: np.random.Generator) -> cp.Problem:
    """Five depots, placed so that 60 towns are near one."""
    towns, places = 100 * rng.random((60, 2)), cp.Variable((5, 2))
    distances = cp.vstack(
        [cp.sum(cp.square(towns - np.ones((60, 1)) @ places[[i]]), axis=1) for i in range(5)]
    )
    return minimise(cp.sum(cp.min(distances, axis=0)))


def tall_low_rank(rng: np.random.Generator) -> cp.Problem:
    shape = 4000, 100
    errors = (rng.random(shape) < 0.05) * rng.normal(0, 10, shape)
    data = rng.standard_normal((shape[0], 5)) @ rng.standard_normal((5, shape[1])) + errors
    L, S = cp.Variable(shape), cp.Variable(shape)
    return cp.Problem(cp.Minimize(cp.normNuc(L) + cp.sum(cp.abs(S)) / shape[0] ** 0.5), [data == L + S])


def robust_low_rank(rng: np.random.Generator) -> cp.Problem:
    X, W = rng.standard_normal((20, 6)) * np.logspace(0, -2, 6), cp.Variable((6, 5))
    return cp.Problem(cp.Minimize(cp.norm1(X @ W - rng.standard_normal((20, 5))) + 0.05 * cp.normNuc(W)))


def pendulum(steps: int) -> cp.Problem:
    """Swings up in five seconds with the least squared torque."""
    h, angle, speed, torque = 5 / steps, cp.Variable(steps + 1), cp.Variable(steps + 1), cp.Variable(steps)
    moves = [cp.diff(angle) == h * speed[1:], cp.diff(speed) == h * (torque - cp.nlp.sin(angle[:-1]))]
    ends = [angle[0] == 0, speed[0] == 0, angle[-1] == np.pi, speed[-1] == 0]
    return cp.Problem(cp.Minimize(h * cp.sum_squares(torque)), moves + ends)


def swing_up(rng: np.random.Generator) -> cp.Problem:
    return pendulum(int(rng.integers(900, 1100)))


def raw_factors(rng: np.random.Generator) -> cp.Problem:
    """A factorisation whose unknowns each have a unit of their own."""
    U, V = cp.Variable((8, 2)), cp.Variable((2, 6))
    left, right = (cp.multiply(10 ** rng.uniform(-4, 4, each.shape), each) for each in (U, V))
    return minimise(cp.sum_squares(left @ right - rng.standard_normal((8, 6))))


MECHANISM_MODELS = {
    make.__name__: make
    for make in (
        loose_budget,
        dates,
        wide_uncentred,
        raw_precision,
        topics,
        tall_budget,
        raw_nuclear,
        reduced_rank,
        box_quadratic,
        lyapunov,
        depots,
        tall_low_rank,
        robust_low_rank,
        swing_up,
        raw_factors,
    )
}
