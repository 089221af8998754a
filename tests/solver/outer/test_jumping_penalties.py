"""Models with l0, lq and capped_l1, against grids, enumeration and dynamic programming."""

import cvxpy as cp
import numpy as np
import pytest
from enumeration import (
    assert_reaches,
    best_segments,
    best_subset,
    best_support,
    noisy_steps,
    nonzeros,
    regression,
)
from numpy.testing import assert_allclose

import cvxppg as ppg

PENALTIES = {
    "l0": (lambda e: 4 * ppg.l0(e), lambda a: 4 * (a > 0)),
    "lq": (lambda e: ppg.lq(e, 3.0, 0.3), lambda a: 3 * a**0.3),
    "capped_l1": (lambda e: ppg.capped_l1(e, 3.0, 1.2), lambda a: 3 * np.minimum(a, 1.2)),
}
MAGNITUDES = {
    "entries": (lambda X: X, lambda M: np.abs(M).ravel()),
    "rows": (lambda X: cp.norm(X, 2, axis=1), lambda M: np.linalg.norm(M, axis=1)),
    "singular values": (ppg.singular_values, lambda M: np.linalg.svd(M)[1]),
}


@pytest.mark.parametrize("of", MAGNITUDES)
@pytest.mark.parametrize("name", PENALTIES)
def test_each_magnitude_goes_to_its_global_minimum(name, of):
    (atom, cost), (argument, sizes) = PENALTIES[name], MAGNITUDES[of]
    M, X = 1.2 * np.random.default_rng(0).standard_normal((5, 3)), cp.Variable((5, 3))
    grid = np.linspace(0, 1, 20_001)[:, None] * sizes(M)
    best = ((grid - sizes(M)) ** 2 + cost(grid)).min(axis=0).sum()
    assert_reaches(best, cp.sum_squares(X - M) + cp.sum(atom(argument(X))))


def test_a_price_on_each_predictor():
    (X, y), w = regression(np.random.default_rng(1), 40, 9), cp.Variable(9)
    X, y = X * np.logspace(-2, 4, 9), 1e4 * y
    best = min(best_subset(X, y, k) + 1e9 * k for k in range(1, 10))
    assert_reaches(best, cp.sum_squares(X @ w - y) + 1e9 * nonzeros(w))


def test_a_price_on_each_jump():
    y, x = 1013 + 5 * noisy_steps(np.random.default_rng(1), 80, 4), cp.Variable(80)
    best = np.min(best_segments(y, 20) + 100 * np.arange(21))
    assert_reaches(best, cp.sum_squares(x - y) + 100 * nonzeros(cp.diff(x)))


def test_fixed_charges_on_generators():
    rng, power = np.random.default_rng(1), cp.Variable(5)
    cost = rng.uniform(0.01, 0.05, 5) @ cp.square(power) + rng.uniform(10, 30, 5) @ power
    rows = [power >= 0, power <= rng.uniform(100, 400, 5), cp.sum(power) == 500]
    assert_reaches(best_support(cost, rows, power, range(1, 6), 900), cost + 900 * nonzeros(power), *rows)


def test_the_sparsest_solution_of_equations():
    rng, x = np.random.default_rng(1), cp.Variable(24)
    A, truth = rng.standard_normal((10, 24)), np.r_[rng.normal(0, 50, 3), np.zeros(21)]
    assert_reaches(3, nonzeros(x), A @ x == A @ truth)
    assert_allclose(x.value, truth, rtol=1e-5)


def test_a_zero_of_a_smooth_expression_is_one_to_rounding():
    x = cp.Variable(3)
    assert_reaches(5.0, cp.sum_squares(x - np.array([1, 2, 3])) + cp.sum(ppg.lq(cp.square(x) - 1, 5.0)))
