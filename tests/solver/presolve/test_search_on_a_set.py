"""A nonconvex search that runs on a working set, or in Gram form, keeps the promises of any solve."""

import cvxpy as cp
import numpy as np
import pytest

import cvxppg as ppg

pytestmark = pytest.mark.parametrize("shape", [(80, 600), (900, 40)])


def regression(shape, rows=lambda w: []):
    rng = np.random.default_rng(0)
    X, w, b = rng.standard_normal(shape) + 100, cp.Variable(shape[1]), cp.Variable()
    y = X[:, :3] @ [3, -3, 2] + 0.3 * rng.standard_normal(len(X))
    objective = cp.sum_squares(X @ w + b - y) / (2 * len(X)) + cp.sum(ppg.mcp(w, 0.3))
    known = np.linalg.lstsq(np.c_[X[:, :3], np.ones(len(X))], y)[0]
    return cp.Problem(cp.Minimize(objective), rows(w)), w, known


def test_the_callback_sees_the_users_own_variables(shape):
    (problem, w, known), states = regression(shape), []
    problem.solve(method="ppgadmm", callback=states.append)
    np.testing.assert_allclose(w.value, np.pad(known[:3], (0, w.size - 3)), atol=1e-6)
    seen = np.concatenate([states[-1].x, states[-1].z])
    np.testing.assert_allclose(np.sort(seen[seen != 0]), np.sort(known), rtol=1e-5)


@pytest.mark.parametrize("limit", [1, 4])
def test_a_limit_leaves_a_point_and_its_true_objective(shape, limit):
    problem = regression(shape)[0]
    with pytest.warns(UserWarning, match="max_iter"):
        problem.solve(method="ppgadmm", max_iter=limit, eps=0)
    assert problem.status == "user_limit"
    assert problem.value == pytest.approx(problem.objective.value)


def test_rows_that_cannot_hold_are_found(shape):
    problem = regression(shape, lambda w: [cp.sum(w) >= 50, cp.sum(w[::2]) <= 0, cp.sum(w[1::2]) <= 1])[0]
    problem.solve(method="ppgadmm")
    assert problem.status == "infeasible"
