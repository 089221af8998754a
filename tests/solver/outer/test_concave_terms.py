"""Differences of convex functions, with no start, against closed forms, enumeration and Clarabel."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose

import cvxppg as ppg


def least(objective, *constraints):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    ref.solve(problem)
    assert all(np.max(constraint.violation()) <= 1e-5 for constraint in constraints)
    return problem.objective.value


def square(x):
    return cp.reshape(x, (2, 2), order="F")


CONVEX_ATOMS = {
    "3-norm": lambda x: cp.pnorm(x, 3),
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "tv": cp.tv,
    "nuclear": lambda x: cp.normNuc(square(x)),
    "geo_mean": lambda x: -cp.geo_mean(x + 2),
    "nested": lambda x: cp.square(cp.max(cp.abs(x))),
}


@pytest.mark.parametrize("name", CONVEX_ATOMS)
def test_a_convex_atom_is_greatest_at_a_corner(name):
    atom, x, centre = CONVEX_ATOMS[name], cp.Variable(4, bounds=[0, 1]), np.array([0.3, 0.6, 0.2, 0.55])
    best = max(atom(cp.Constant(np.array(corner) - centre)).value for corner in product([0, 1], repeat=4))
    assert least(-atom(x - centre)) == pytest.approx(-best, abs=1e-6)


def test_a_convex_quadratic_is_maximised_at_the_best_corner():
    rng = np.random.default_rng(2)
    B, c, x = rng.standard_normal((8, 8)), rng.standard_normal(8), cp.Variable(8, bounds=[-1, 1])
    best = max(np.sum((B @ corner - c) ** 2) for corner in product([-1, 1], repeat=8))
    assert least(-cp.sum_squares(B @ x - c)) == pytest.approx(-best)


def test_the_spelling_that_dccp_needs():
    rng = np.random.default_rng(0)
    A, truth = rng.standard_normal((20, 50)), np.r_[3, -2, 1, np.zeros(47)]
    x, gap = cp.Variable(50), cp.Variable()
    least(gap, cp.norm1(x) <= gap + cp.norm(x), A @ x == A @ truth)
    assert_allclose(x.value, truth, atol=1e-5)


def test_a_subtracted_singular_value_completes_a_matrix():
    rng = np.random.default_rng(0)
    truth, seen, X = (
        np.outer(*rng.standard_normal((2, 10))),
        rng.random((10, 10)) < 0.6,
        cp.Variable((10, 10)),
    )
    least(cp.normNuc(X) - cp.sigma_max(X), X[seen] == truth[seen])
    assert_allclose(X.value, truth, atol=1e-3)


def test_clipped_regression_in_raw_units_is_flat_at_the_origin():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(200), rng.uniform(50, 300, 200), rng.uniform(1950, 2020, 200)]
    price = X @ [-2e6, 2500, 1100] + 1e4 * rng.standard_normal(200) + 5e5 * (np.arange(200) < 20)
    w = cp.Variable(3)
    least(cp.sum(cp.minimum(cp.square(X @ w - price), 5e4**2)))
    assert_allclose(w.value, np.linalg.lstsq(X[20:], price[20:], rcond=None)[0], rtol=1e-4)


def test_k_means_uses_every_centre():
    rng = np.random.default_rng(0)
    points = np.array([[1e3, 5e3], [4e3, 1e3], [6e3, 6e3]])[:, None] + 300 * rng.standard_normal((3, 20, 2))
    Z = cp.Variable((3, 2))
    distances = [cp.sum(cp.square(points.reshape(60, 2) - Z[k : k + 1]), axis=1) for k in range(3)]
    assert least(cp.sum(cp.minimum(*distances))) == pytest.approx(20 * points.var(axis=1).sum())


def test_one_of_two_constraints_must_hold():
    x = cp.Variable(2)
    either = cp.minimum(cp.norm(x - [1000, 0]) - 100, cp.norm(x - [0, 900]) - 50) <= 0
    distance = np.hypot(700, 200) - 100
    assert least(cp.sum_squares(x - [300, 200]), either) == pytest.approx(distance**2)
    assert either.dual_value == pytest.approx(2 * distance, rel=1e-4)


def test_five_points_spread_in_a_square():
    P, gap = cp.Variable((5, 2), bounds=[0, 1]), cp.Variable()
    apart = [cp.norm(P[i] - P[j]) >= gap for i, j in combinations(range(5), 2)]
    assert least(-gap, *apart) == pytest.approx(-(0.5**0.5))


def test_an_equation_with_kinks():
    rng = np.random.default_rng(0)
    A, truth, x = rng.standard_normal((10, 10)) + 8 * np.eye(10), rng.standard_normal(10), cp.Variable(10)
    least(0, A @ x - cp.abs(x) == A @ truth - np.abs(truth))
    assert_allclose(x.value, truth, atol=1e-6)


def test_a_start_on_a_concave_kink_is_left():
    x = cp.Variable(3, value=np.zeros(3))
    assert least(cp.sum_squares(x) - cp.norm(x)) == pytest.approx(-0.25)


@pytest.mark.parametrize(
    "penalty", [lambda r: ppg.mcp(r, 1.0, 3.0), lambda r: ppg.capped_l1(r, 1.0, 2.0), cp.abs]
)
def test_robust_phase_retrieval(penalty):
    rng = np.random.default_rng(0)
    A, truth, x = rng.standard_normal((60, 4)), rng.standard_normal(4), cp.Variable(4)
    least(cp.sum(penalty(cp.square(A @ x) - (A @ truth) ** 2 - 20 * (np.arange(60) < 6))))
    assert_allclose(x.value * np.sign(x.value @ truth), truth, atol=1e-5)


def test_a_robust_decay_curve_in_raw_units():
    seconds, (height, rate, floor) = np.linspace(0, 3600, 80), (cp.Variable(nonneg=True) for _ in range(3))
    counts = 5e4 * np.exp(-seconds / 900) + 200 + 2e4 * (np.arange(80) % 10 == 0)
    least(cp.sum(ppg.scad(height * cp.exp(-rate * seconds) + floor - counts, 500.0)))
    assert_allclose([height.value, rate.value, floor.value], [5e4, 1 / 900, 200], rtol=1e-4)
