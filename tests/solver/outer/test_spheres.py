"""Spheres and orthonormal columns, against eigenvalues and closed forms."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from enumeration import assert_reaches, nonzeros
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.optimize import brentq

import cvxppg as ppg


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def on_a_sphere(A, b, radius):
    """The least ‖Ax − b‖² with ‖x‖ = radius, and its multiplier, by the secular equation."""
    values, vectors = np.linalg.eigh(A.T @ A)
    c, gaps = vectors.T @ A.T @ b, values - values[0]
    ends = abs(c[0]) / radius / 2, 2 * np.linalg.norm(c) / radius
    shift = brentq(lambda shift: np.linalg.norm(c / (gaps + shift)) - radius, *ends, xtol=1e-14)
    return np.sum((A @ vectors @ (c / (gaps + shift)) - b) ** 2), shift - values[0]


SPHERES = {  # and the derivative of ‖x‖² − r² by the side that CVXPY's dual multiplies
    "norm": (lambda x, r: cp.norm(x) == r, lambda r: 2 * r),
    "squares": (lambda x, r: cp.sum_squares(x) == r**2, lambda r: 1),
    "outside": (lambda x, r: cp.norm(x) >= r, lambda r: -2 * r),
}


@pytest.mark.parametrize("name", SPHERES)
def test_least_squares_on_a_sphere_and_its_dual(name, rng):
    A, b, x = (
        rng.standard_normal((20, 6)) * 10 ** rng.uniform(-1, 1, 6),
        rng.normal(0, 1e2, 20),
        cp.Variable(6),
    )
    (best, multiplier), (spelling, factor) = on_a_sphere(A, b, 6371.0), SPHERES[name]
    assert_reaches(best, cp.sum_squares(A @ x - b), sphere := spelling(x, 6371.0))
    assert sphere.dual_value == pytest.approx(multiplier * factor(6371.0), rel=1e-4)


def test_an_ellipsoid_gives_a_generalised_eigenvalue(rng):
    K, M, x = (
        1e6 * np.cov(rng.standard_normal((6, 12))),
        50 * np.cov(rng.standard_normal((6, 12))),
        cp.Variable(6),
    )
    assert_reaches(eigh(K, M)[0][0], cp.quad_form(x, K), cp.quad_form(x, M) == 1)


def test_spheres_by_row_and_floors_by_column(rng):
    M, X, radii = rng.standard_normal((8, 3)), cp.Variable((8, 3)), rng.uniform(0.5, 3, 8)
    gaps = radii - np.linalg.norm(M, axis=1)
    assert_reaches(gaps @ gaps, cp.sum_squares(X - M), cp.norm(X, axis=1) == radii)
    best = np.sum(np.maximum(gaps, 0) ** 2)
    assert_reaches(best, cp.sum_squares(X - M), cp.sum(cp.square(X.T), axis=0) >= radii**2, warm_start=False)


def test_distances_alone_locate_a_point(rng):
    anchors, truth, x = rng.uniform(0, 500, (4, 2)), rng.uniform(0, 500, 2), cp.Variable(2)
    assert_reaches(0.0, 0, *(cp.norm(x - a) == np.linalg.norm(truth - a) for a in anchors))
    assert_allclose(x.value, truth, rtol=1e-5)


def test_principal_components_and_their_multipliers(rng):
    A, X = rng.standard_normal((40, 8)) * rng.uniform(1, 100, 8), cp.Variable((8, 3))
    values = np.linalg.svd(A)[1][:3] ** 2
    assert_reaches(-values.sum(), -cp.sum_squares(A @ X), orthonormal := np.eye(3) == X.T @ X)
    assert_allclose(np.linalg.eigvalsh(orthonormal.dual_value)[::-1], values, rtol=1e-4)


@pytest.mark.parametrize("determinant", [1, -1])
def test_a_rigid_motion_far_from_the_origin(determinant, rng):
    A, Q = rng.normal(0, 30, (20, 3)) + [500, -200, 1000], cp.Variable((3, 3))
    B = A * [1, 1, determinant] @ np.eye(3)[[1, 2, 0]] + 40 + rng.standard_normal((20, 3))
    a, b = A - A.mean(axis=0), B - B.mean(axis=0)
    best = np.sum(a**2) + np.sum(b**2) - 2 * np.linalg.norm(a.T @ b, "nuc")
    loss = cp.sum_squares(A @ Q + np.ones((20, 1)) @ cp.Variable((1, 3)) - B)
    assert_reaches(best, loss, np.eye(3) == Q @ Q.T, max_iter=1000)


def test_a_sparse_eigenvector_has_the_best_support(rng):
    S, x = np.cov(rng.standard_normal((9, 3)) @ rng.standard_normal((3, 40))), cp.Variable(9)
    best = max(np.linalg.eigvalsh(S[np.ix_(s, s)])[-1] for s in combinations(range(9), 3))
    assert_reaches(-best, -cp.quad_form(x, S), cp.norm(x) == 1, nonzeros(x) <= 3)


@pytest.mark.parametrize("sparsity", ["mcp", "count"])
def test_sparse_components_find_planted_blocks(sparsity, rng):
    blocks, X = np.kron(np.eye(4, 2), np.ones((4, 1))) / 2, cp.Variable((16, 2))
    A = (rng.standard_normal((200, 2)) * [5, 3] @ blocks.T + rng.standard_normal((200, 16))) / 200**0.5
    best = -sum(np.linalg.norm(A[:, block > 0], 2) ** 2 for block in blocks.T)
    loss, orthonormal = -cp.sum_squares(A @ X), np.eye(2) == X.T @ X
    if sparsity == "mcp":
        assert_reaches(best + 8 * 0.3, loss + cp.sum(ppg.mcp(X, 2, 0.15)), orthonormal, rel=1e-5)
    else:
        assert_reaches(best, loss, orthonormal, nonzeros(X, axis=0) <= 4, rel=1e-5)
    assert np.count_nonzero(X.value) == 8
