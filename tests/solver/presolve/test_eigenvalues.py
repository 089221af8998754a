"""Bounds on a matrix's eigenvalues and trace, against an eigendecomposition."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.functions.semidefinite import Fantope, Semidefinite
from cvxppg.solver.presolve.eigenvalues import Eigenvalues

N = 24
EYE = np.eye(N)


def symmetric(seed=0):
    M = np.random.default_rng(seed).standard_normal((N, N))
    return M + M.T


def nearest(C, upper, trace):
    """By bisection on what is taken from each eigenvalue."""
    values, vectors = np.linalg.eigh(C)
    low, high = (0.0, 0.0) if trace is None else (-1e3, 1e3)
    for _ in range(0 if trace is None else 80):
        middle = (low + high) / 2
        low, high = (middle, high) if (values - middle).clip(0, upper).sum() > trace else (low, middle)
    return vectors * (values - low).clip(0, upper) @ vectors.T


@pytest.fixture
def merged(monkeypatch):
    found, lift = [], Eigenvalues.lift
    monkeypatch.setattr(Eigenvalues, "lift", lambda self, point: found.append(self) or lift(self, point))
    return found


@pytest.mark.parametrize("upper, trace", [(1.0, 1.0), (1.0, 2.5), (np.inf, 3.0), (2.0, None), (np.inf, None)])
def test_the_projection_is_the_nearest_matrix(upper, trace):
    piece = Semidefinite(N) if (upper, trace) == (np.inf, None) else Fantope(N, upper, trace)
    project, C = piece.following(np.ones(N * N)), symmetric()
    for M in (9 * (C - 12 * EYE), 9 * (C - 11 * EYE), C / 9, 9 * C):
        assert_allclose(project(M.ravel()).reshape(N, N), nearest(M, upper, trace), atol=1e-9)


@pytest.mark.parametrize("upper, trace", [(1.0, 2.0), (None, 3.0), (500.0, None)])
def test_value_and_multipliers(upper, trace, merged):
    C, X = symmetric() * (upper or 1), cp.Variable((N, N), symmetric=True)
    cone = X >> 0
    above = [3 * upper * EYE - 3 * X >> 0] if upper else []
    traced = [2 * cp.trace(X) + 1 == 2 * trace + 1] if trace else []
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(X - C) / 2), [cone, *above, *traced]))
    tolerance = 1e-4 * (upper or 1)
    assert merged
    assert_allclose(X.value, nearest(C, upper or np.inf, trace), atol=tolerance)
    pull = (
        cone.dual_value - sum(3 * c.dual_value for c in above) - sum(2 * c.dual_value * EYE for c in traced)
    )
    assert_allclose(X.value - C, pull, atol=tolerance)
    assert all(np.linalg.eigvalsh(c.dual_value)[0] > -tolerance for c in (cone, *above))


def test_zeros_of_a_sparse_component_stay_in_their_places(merged):
    truth = np.r_[np.zeros(N - 4), np.full(4, 0.5)]
    C, P = 9 * np.outer(truth, truth) + symmetric() / 20, cp.Variable((N, N), symmetric=True)
    objective = cp.sum(ppg.mcp(P, 0.4, 0.4)) - cp.trace(C @ P)
    ref.solve(cp.Problem(cp.Minimize(objective), [P >> 0, EYE - P >> 0, cp.trace(P) == 1]))
    leading = np.r_[np.zeros(N - 4), np.linalg.eigh(C[-4:, -4:])[1][:, -1]]
    assert merged
    assert_allclose(P.value, np.outer(leading, leading), atol=1e-5)


def test_a_trace_out_of_reach_is_infeasible():
    X = cp.Variable((N, N), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X)), [X >> 0, EYE - X >> 0, cp.trace(X) == N + 1])
    problem.solve(method="ppgadmm")
    assert problem.status == cp.INFEASIBLE


@pytest.mark.parametrize("units", [np.ones(8), np.logspace(-2, 3, 8)], ids=["standard", "raw"])
def test_log_det_in_any_units(units):
    C = np.cov(units[:, None] * np.random.default_rng(0).standard_normal((8, 40)))
    K = cp.Variable((8, 8), PSD=True)
    result = ref.solve(cp.Problem(cp.Minimize(cp.trace(C @ K) - cp.log_det(K))))
    scales = np.outer(units, units)
    assert_allclose(K.value * scales, np.linalg.inv(C / scales), atol=1e-4)
    assert result.iterations < 200


def test_an_optimal_design_in_raw_units_meets_the_equivalence_theorem():
    V = np.logspace(-1, 2, 6)[:, None] * np.random.default_rng(0).standard_normal((6, 60))
    share = cp.Variable(60, nonneg=True)
    ref.solve(cp.Problem(cp.Maximize(cp.log_det(V @ cp.diag(share) @ V.T)), [cp.sum(share) == 1]))
    variances = (V * np.linalg.solve(V * share.value @ V.T, V)).sum(axis=0)
    assert_allclose(variances.max(), 6, rtol=1e-4)
