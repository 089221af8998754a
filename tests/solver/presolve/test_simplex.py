"""Rows that make simplices are projected on, and still have their duals."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose

import cvxppg as ppg


@pytest.mark.parametrize("seed", range(5))
def test_values_and_duals_agree_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    X, free = cp.Variable((3, 4)), cp.Variable(2)
    objective = (
        cp.sum_squares(X - rng.standard_normal((3, 4))) + cp.sum(cp.exp(X[:2, 0] - free)) + cp.norm1(free)
    )
    constraints = [-2 * cp.sum(X, axis=1) == -np.array([1.0, 2, 5]), X >= 0]
    problem = cp.Problem(cp.Minimize(objective), constraints)
    best = ref.clarabel(problem)
    expected = [np.copy(c.dual_value) for c in constraints]
    states = []
    result = ref.solve(problem, warm_start=False, callback=states.append)
    assert_allclose(problem.value, best, rtol=1e-6)
    for constraint, dual in zip(constraints, expected):
        assert_allclose(constraint.dual_value, dual, atol=1e-4)
    assert_allclose(result.lam, -expected[0], atol=1e-4)
    # A projection keeps every iterate feasible, which rows would not.
    assert_allclose(states[0].x[:12].reshape(3, 4, order="F").sum(axis=1), [0.5, 1, 2.5])
    assert states[0].lam.shape == (3,)


def test_a_factorisation_with_rows_that_sum_to_one():
    rng = np.random.default_rng(0)
    M = rng.random((12, 2)) @ rng.random((2, 9))
    U, W = cp.Variable((12, 2), nonneg=True), cp.Variable((2, 9), nonneg=True)
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(U @ W - M)), [cp.sum(W, axis=1) == 1]))
    assert_allclose(U.value @ W.value, M, atol=1e-4)
    assert_allclose(W.value.sum(axis=1), 1)


def test_a_penalty_on_other_variables():
    w, x = cp.Variable(4, nonneg=True), cp.Variable(4)
    ref.solve_and_check(
        ppg,
        lambda a: cp.sum_squares(w + x - np.array([3, 0.2, -1, 0.5])) + cp.sum(a.mcp(x, 0.5)),
        [cp.sum(w) == 1],
    )
