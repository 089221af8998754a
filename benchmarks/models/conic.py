"""Ill-conditioned convex models on semidefinite, exponential and power cones."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def partition(rng: np.random.Generator, n: int = 60) -> cp.Problem:
    """The dual bound on a graph's bisection. Its minimum is approached as `balance` goes to infinity."""
    edges = np.triu(rng.random((n, n)) < 2.5 / n, 1) * 1.0
    laplacian = np.diag((edges + edges.T).sum(axis=1)) - edges - edges.T
    x, balance = cp.Variable(n), cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(x)), [cp.diag(x) + balance * np.ones((n, n)) + laplacian / 4 >> 0])


def large_partition(rng: np.random.Generator) -> cp.Problem:
    return partition(rng, 100)


def assignment_bound(rng: np.random.Generator, n: int = 6) -> cp.Problem:
    """The relaxation of a quadratic assignment. No feasible matrix is definite."""
    flow, distance = (M + M.T for M in np.triu(rng.integers(0, 8, (2, n, n)), 1))
    Y, places = cp.Variable((n * n + 1,) * 2, PSD=True), 1 + np.arange(n * n).reshape(n, n)
    i, j = np.array([pair for line in (*places, *places.T) for pair in combinations(line, 2)]).T
    X = cp.reshape(Y[0, 1:], (n, n), order="C")
    rows = [Y[0, 0] == 1, cp.diag(Y)[1:] == Y[0, 1:], Y[i, j] == 0]
    rows += [cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(np.kron(flow, distance), Y[1:, 1:]))), rows)


def robust_stability(rng: np.random.Generator, n: int = 10) -> cp.Problem:
    """The margin of a linear system under diagonal uncertainty."""
    A, B, C = rng.uniform(-100, 100, (3, n, n))
    P, D, margin = cp.Variable((n, n), symmetric=True), cp.diag(cp.Variable(n)), cp.Variable()
    decay = cp.bmat([[-P @ A - A.T @ P - C.T @ D @ C, -P @ B], [-B.T @ P, D]])
    return cp.Problem(cp.Maximize(margin), [decay >> margin * np.eye(2 * n), P >> np.eye(n)])


def small_blocks(rng: np.random.Generator, count: int = 100) -> cp.Problem:
    """Many 3 × 3 inequalities, each on a few variables in uneven units."""
    x, units = cp.Variable(count), 10 ** rng.uniform(-2, 2, count)
    rows = []
    for first in range(count):
        F, own = rng.standard_normal((3, 3, 4)), (first + np.arange(4)) % count
        F = sp.csr_array((F + F.swapaxes(0, 1)).reshape(9, 4) * units[own])
        rows.append(cp.reshape(F @ x[own], (3, 3), order="F") + np.diag(10 ** rng.uniform(-2, 2, 3)) >> 0)
    return cp.Problem(cp.Minimize(rng.standard_normal(count) @ x), rows)


def power_control(rng: np.random.Generator, n: int = 15) -> cp.Problem:
    """The best least ratio of signal to interference, in logarithms of watts."""
    masts = rng.uniform(0, 3000, (n, 2))
    distances = np.linalg.norm(masts[:, None] - masts - rng.uniform(30, 90, (n, 2)), axis=2)
    gains, power, ratio = np.log(1e-3 * distances**-3.5), cp.Variable(n), cp.Variable()
    rows = [cp.sum(cp.exp(power)) <= 2]
    for i, others in enumerate(~np.eye(n, dtype=bool)):
        interference = cp.hstack([gains[i, others] + power[others], np.log([4e-15])])
        rows.append(cp.log_sum_exp(interference) + ratio <= gains[i, i] + power[i])
    return cp.Problem(cp.Maximize(ratio), rows)


def fair_rates(rng: np.random.Generator, links: int = 40, flows: int = 80) -> cp.Problem:
    """The least total delay over links whose capacities span four decades."""
    routes, rates = 1.0 * (rng.random((links, flows)) < 0.1), cp.Variable(flows)
    routes[rng.integers(0, links, flows), np.arange(flows)] = 1
    delay = 10 ** rng.uniform(-1, 1, flows) @ cp.inv_pos(rates)
    return cp.Problem(cp.Minimize(delay), [routes @ rates <= 10 ** rng.uniform(0, 4, links)])


def p_norm_fit(rng: np.random.Generator) -> cp.Problem:
    t, x = np.linspace(0, 2, 100), cp.Variable(8)
    residuals = np.vander(t, 8) @ x - np.sin(3 * t) - 0.1 * rng.standard_normal(100)
    return cp.Problem(cp.Minimize(cp.pnorm(residuals, 1.5)), [x >= -1])


CONIC = {
    make.__name__: make
    for make in (
        partition,
        large_partition,
        assignment_bound,
        robust_stability,
        small_blocks,
        power_control,
        fair_rates,
        p_norm_fit,
    )
}
