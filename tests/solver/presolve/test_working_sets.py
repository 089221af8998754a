"""Working sets and Gram forms on each kind of map, against Clarabel and against the map's own entries."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxppg.linear.gather import can_gather, gathered
from cvxppg.method import kept
from cvxppg.solver.presolve.gram_form import compressed


def sparse(rng, *shape):
    return rng.standard_normal(shape) * (rng.random(shape) < 0.03)


def left_product(rng):
    X, W = rng.standard_normal((80, 150)), cp.Variable((150, 4))
    return X @ W, X @ sparse(rng, 150, 4), W


def with_intercepts(rng):
    product, target, W = left_product(rng)
    return product + cp.Variable((1, 4)), target + 5, W


def right_product_of_many_rows(rng):
    Z, W = rng.standard_normal((60, 35)), cp.Variable((32, 60))
    return W @ Z, sparse(rng, 32, 60) @ Z, W


def masked_and_transposed(rng):
    product, target, W = right_product_of_many_rows(rng)
    seen = rng.random(target.shape) < 0.7
    return cp.multiply(seen, product).T, (seen * target).T, W


def sparse_factor(rng):
    X, W = sp.random_array((400, 200), density=0.15, random_state=rng, format="csr"), cp.Variable((200, 3))
    return X @ W, X @ sparse(rng, 200, 3), W


def vector_with_an_intercept(rng):
    X, w = rng.standard_normal((60, 500)) + 1, cp.Variable(500)
    return cp.Variable() + X @ w[::-1], X @ sparse(rng, 500) + 3, w


def convolution(rng):
    kernel, w = np.exp(-np.arange(50) / 4), cp.Variable(700)
    return cp.convolve(kernel, w), np.convolve(kernel, sparse(rng, 700)), w


KINDS = [
    left_product, with_intercepts, right_product_of_many_rows, masked_and_transposed, sparse_factor,
    vector_with_an_intercept, convolution,
]  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_a_lasso_on_a_working_set_is_clarabels_before_and_after_eta_moves(kind):
    rng, eta = np.random.default_rng(0), cp.Parameter(nonneg=True)
    fit, target, W = kind(rng)
    loss = cp.sum_squares(fit - target - 0.1 * rng.standard_normal(fit.shape))
    problem = cp.Problem(cp.Minimize(loss + eta * cp.sum(cp.abs(W))))
    found = []
    for eta.value in (20.0, 6.0):
        found.append(problem.solve(method="ppgadmm"))
        assert problem.status == "optimal"
    assert kept(problem).cache.working_set.index.size < W.size / 2
    for eta.value, value in zip((20.0, 6.0), found):
        assert value == pytest.approx(problem.solve(solver="CLARABEL", ignore_dpp=True), rel=1e-6)


@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm1])
def test_raw_units_and_free_columns_change_neither_the_fit_nor_the_size_of_the_set(loss):
    rng, fits = np.random.default_rng(4), []
    Z, year = rng.standard_normal((60, 600)), rng.standard_normal(60)
    y = Z[:, :4] @ [3, -3, 2, 2] + year + 0.3 * rng.standard_normal(60)
    for unit, mean, solver in (
        (np.ones(600), 0, {"solver": "CLARABEL"}),
        (10 ** rng.uniform(-3, 3, 600), 2000, {"method": "ppgadmm"}),
    ):
        w, b = cp.Variable(600), cp.Variable(3)
        fit = (Z + mean) * unit @ w + b[0] + b[1] * (year + mean) + 2 * b[2]
        problem = cp.Problem(cp.Minimize(loss(fit - y - 50 * mean) + 15 * cp.norm1(cp.multiply(unit, w))))
        fits.append(problem.solve(**solver))
        assert problem.status == "optimal"
    assert fits[1] == pytest.approx(fits[0], rel=1e-6)
    assert kept(problem).cache.working_set.index.size < 200


@pytest.mark.parametrize("shape", [(100, 1100), (2200, 50)])
def test_offsets_in_a_large_product_go_into_the_intercepts(shape):
    rng, fits = np.random.default_rng(5), []
    Z = rng.standard_normal(shape)
    Y = Z[:, :3] @ rng.standard_normal((3, 5)) + rng.standard_normal((len(Z), 5))
    W = cp.Variable((shape[1], 5))
    for fit in ((Z - Z.mean(0)) @ W + Y.mean(0)[None], (Z + 1000) @ W + cp.Variable((1, 5))):
        objective = cp.sum_squares(fit - Y) / len(Z) + 1.5 * cp.sum(cp.norm(W, 2, axis=1))
        problem = cp.Problem(cp.Minimize(objective))
        problem.solve(method="ppgadmm", warm_start=False, max_iter=1000)
        assert problem.status == "optimal"
        fits.append(W.value)
    assert fits[0].any()
    np.testing.assert_allclose(*fits, atol=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_penalty_on_the_rows_or_columns_of_a_product(axis):
    fit, target, W = right_product_of_many_rows(np.random.default_rng(1))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(fit - target) + 110 * cp.sum(cp.norm(W, 2, axis=axis))))
    assert problem.solve(method="ppgadmm") == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("number", [1, 12, 200])
def test_gathered_columns_are_the_maps_own(kind, number):
    rng = np.random.default_rng(2)
    K = kept(cp.Problem(cp.Minimize(cp.sum_squares(kind(rng)[0])))).canonical.model.S.terms[0].K
    index, x = rng.permutation(K.shape[1])[:number], np.zeros(K.shape[1])
    x[index], y = rng.standard_normal(number), rng.standard_normal(K.shape[0])
    assert can_gather(K)
    few = gathered(K, index)
    np.testing.assert_allclose([few.apply(x[index]), few.matrix @ x[index]], [K.apply(x)] * 2, atol=1e-10)
    np.testing.assert_allclose(few.adjoint(y), K.adjoint(y)[index], atol=1e-10)


@pytest.mark.parametrize("intercepts", [0, 1])
def test_a_tall_matrix_product_has_a_gram_form(intercepts):
    rng = np.random.default_rng(3)
    X, Y, W, b = (
        rng.standard_normal((3000, 8)),
        rng.standard_normal((3000, 3)),
        cp.Variable((8, 3)),
        cp.Variable((1, 3)),
    )
    model = kept(
        cp.Problem(cp.Minimize(cp.sum_squares(X @ W + b - Y if intercepts else X @ W - Y)))
    ).canonical.model
    small, v = compressed(model, {}).S, rng.standard_normal(model.S.size)
    assert small.work < model.S.work / 10
    np.testing.assert_allclose(small.gradient(v), model.S.gradient(v), rtol=1e-9)
    assert small.value(v) == pytest.approx(model.S.value(v))
