"""Limits on counts and ranks, against enumerated and closed-form optima."""

from itertools import combinations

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
    rank,
    regression,
    residual,
)
from scipy.optimize import linear_sum_assignment

import cvxppg as ppg


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def test_best_subset_in_raw_units_with_an_intercept(rng):
    X, y = regression(rng, 60, 12)
    X, y, w = (X + rng.uniform(0, 30, 12)) * 10 ** rng.uniform(-2, 4, 12), 3e4 * y + 2.5e5, cp.Variable(12)
    best = best_subset(X - X.mean(axis=0), y - y.mean(), 4)
    assert_reaches(best, cp.sum_squares(X @ w + cp.Variable() - y), nonzeros(w) <= 4)
    assert np.count_nonzero(w.value) == 4


def test_the_limit_follows_a_parameter(rng):
    (X, y), w, k = regression(rng, 30, 9), cp.Variable(9), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y)), [nonzeros(w) <= k])
    for k.value in (3, 1, 20, 0, 5.5, 2):
        size = min(int(k.value), 9)
        assert problem.solve(method="ppgadmm") == pytest.approx(best_subset(X, y, size) if size else y @ y)
        assert problem.status == "optimal" and np.count_nonzero(w.value) == size


def test_many_columns_are_searched_in_pools(rng):
    X, w = rng.standard_normal((450, 2500)), cp.Variable(2500)
    y = X[:, :8].sum(axis=1) + rng.standard_normal(450)
    assert_reaches(residual(X[:, :8], y), cp.sum_squares(X @ w - y), nonzeros(w) <= 8)


LOSSES = {
    "logistic": lambda fit, y: cp.sum(cp.logistic(-cp.multiply(np.sign(y), fit))),
    "poisson": lambda fit, y: cp.sum(cp.exp(fit)) - np.round(np.exp(0.3 * y + 2)) @ fit,
    "absolute": lambda fit, y: cp.norm1(fit - 100 * y),
}


@pytest.mark.parametrize("name", LOSSES)
def test_other_losses(name, rng):
    (X, y), w = regression(rng, 60, 7), cp.Variable(7)
    loss = LOSSES[name](X @ w + cp.Variable(), y)
    assert_reaches(best_support(loss, [], w, [2]), loss, nonzeros(w) <= 2)


def test_a_portfolio_with_bounds_a_budget_and_a_limit_on_one_sector(rng):
    returns, w = rng.standard_normal((60, 7)) + rng.standard_normal((60, 1)), cp.Variable(7)
    risk, rows, best = cp.quad_form(w, np.cov(returns.T)), [cp.sum(w) == 1, w >= 0, w <= 0.4], np.inf
    for only in range(4):
        others = [w[i] == 0 for i in range(4) if i != only]
        best = min(best, best_support(risk, rows + others, w[4:], [2]))
    assert_reaches(best, risk, *rows, nonzeros(w) <= 4, nonzeros(w[:4]) <= 1, nonzeros(w[4:]) <= 2)
    assert np.count_nonzero(w.value) == 3 and w.value.min() == 0


def test_a_count_with_room_to_spare_beside_a_ball():
    target, w = np.array([3.0, -2.5, 0.4, 0.3, -0.2, -2.2]), cp.Variable(6)
    loss, rows = cp.sum_squares(w - target), [cp.sum(w) == 0, cp.norm1(w) <= 2]
    assert_reaches(best_support(loss, rows, w, [6]), loss, *rows, nonzeros(w) <= 4)
    assert np.count_nonzero(w.value) == 3


def test_few_trades_leave_the_other_holdings_as_they_were(rng):
    held, w = 1e6 * rng.dirichlet(np.ones(6)), cp.Variable(6)
    risk, rows = cp.sum_squares(rng.standard_normal((20, 6)) @ w / 1e6), [cp.sum(w) == 1e6, w >= 0]
    share = cp.Variable(6)
    in_shares = risk.tree_copy({id(w): 1e6 * share}), [cp.sum(share) == 1, share >= 0], share - held / 1e6
    assert_reaches(best_support(*in_shares, [2]), risk, *rows, nonzeros(w - held) <= 2)
    assert np.count_nonzero(w.value != held) == 2


@pytest.mark.parametrize("seed", range(3))
def test_jumps_match_dynamic_programming(seed):
    y, x = 1013 + noisy_steps(np.random.default_rng(seed), 200, 6), cp.Variable(200)
    assert_reaches(best_segments(y, 6)[-1], cp.sum_squares(x - y), nonzeros(cp.diff(x)) <= 6)


def test_switches_of_a_bounded_control_in_other_units_than_its_state(rng):
    degrees, watts, outside = cp.Variable(9), cp.Variable(8), rng.normal(8, 4, 8)
    rows = [degrees[0] == 18, degrees[1:] == 0.9 * degrees[:-1] + 0.1 * outside + 0.001 * watts]
    rows, discomfort = [*rows, watts >= 0, watts <= 3000], cp.sum_squares(degrees - 21)
    best = best_support(discomfort, rows, cp.diff(watts), [2])
    assert_reaches(best, discomfort, *rows, nonzeros(cp.diff(watts)) <= 2)


def test_groups_of_unequal_sizes(rng):
    (X, y), w, groups = regression(rng, 40, 12), cp.Variable(12), np.split(np.arange(12), [1, 4, 6, 10])
    best = min(residual(X[:, np.concatenate(pair)], y) for pair in combinations(groups, 2))
    assert_reaches(best, cp.sum_squares(X @ w - y), sum(ppg.l0(cp.norm(w[g])) for g in groups) <= 2)


def test_a_count_for_each_column(rng):
    X, W = regression(rng, 30, 8)[0], cp.Variable((8, 5))
    Y, limits = X @ rng.standard_normal((8, 5)), np.array([1, 2, 3, 2, 1])
    best = sum(best_subset(X, y, k) for y, k in zip(Y.T, limits))
    assert_reaches(best, cp.sum_squares(X @ W - Y), nonzeros(W, axis=0) <= limits)


def test_counts_by_row_and_column_at_once_make_an_assignment(rng):
    M, X = rng.uniform(0, 10, (5, 5)), cp.Variable((5, 5))
    best = np.sum(M**2) - np.sum(M[linear_sum_assignment(-(M**2))] ** 2)
    assert_reaches(best, cp.sum_squares(X - M), nonzeros(X, axis=0) <= 1, nonzeros(X, axis=1) <= 1)


def test_complex_moduli(rng):
    A, z = (
        np.exp(1j * np.pi * np.outer(np.arange(8), np.linspace(-0.9, 0.9, 12))),
        cp.Variable(12, complex=True),
    )
    y = A[:, [2, 7, 8]] @ [1 + 1j, 2, -1j] + 0.3 * rng.standard_normal(8)
    assert_reaches(best_subset(A, y, 3), cp.sum_squares(A @ z - y), nonzeros(cp.abs(z)) <= 3)


def test_reduced_rank_regression_in_raw_units_with_intercepts(rng):
    X = (rng.standard_normal((50, 8)) + 5) * 10 ** rng.uniform(-1, 3, 8)
    Y, B = X @ rng.standard_normal((8, 6)) / 100 + rng.standard_normal((50, 6)), cp.Variable((8, 6))
    centred_X, centred_Y = X - X.mean(axis=0), Y - Y.mean(axis=0)
    fit = centred_X @ np.linalg.lstsq(centred_X, centred_Y, rcond=None)[0]
    best = np.sum((centred_Y - fit) ** 2) + np.sum(np.linalg.svd(fit)[1][2:] ** 2)
    loss = cp.sum_squares(X @ B + np.ones((50, 1)) @ cp.Variable((1, 6)) - Y)
    assert_reaches(best, loss, rank(B) <= 2, max_iter=500)


def test_a_semidefinite_matrix_of_low_rank(rng):
    M, L = rng.normal(0, 100, (7, 7)), cp.Variable((7, 7), PSD=True)
    assert_reaches(np.sum(np.linalg.eigvalsh(M + M.T)[:-2] ** 2), cp.sum_squares(L - M - M.T), rank(L) <= 2)


def test_a_count_that_nothing_meets_is_not_proved_infeasible():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 1, x <= 0.3, nonzeros(x) <= 3])
    with pytest.warns(UserWarning, match="No feasible point was found.*starts="):
        problem.solve(method="ppgadmm")
    assert problem.status == "user_limit" and np.count_nonzero(x.value) <= 3
    assert problem.solver_stats.num_iters < 10_000


def test_infeasible_and_unbounded_are_said_when_they_can_be_proved():
    x = cp.Variable(3)
    infeasible = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 1, x <= 0.1, nonzeros(x) <= 2])
    assert infeasible.solve(method="ppgadmm") == np.inf
    assert cp.Problem(cp.Minimize(cp.sum(x)), [nonzeros(x) <= 2]).solve(method="ppgadmm") == -np.inf


def test_a_ray_that_only_the_relaxation_has_is_no_certificate():
    x = cp.Variable(2)
    assert_reaches(-1.0, -cp.sum(x), cp.abs(x[0] - x[1]) <= 1, nonzeros(x) <= 1)
