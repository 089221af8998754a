"""The normal equations of sparse rows, against dense ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from cvxppg.linear import kkt
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.backends.sparse import SparseLdl
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import Dense, Sparse

N = 120
B = np.random.default_rng(0).standard_normal(N)


def rows(per_row):
    rng = np.random.default_rng(per_row)
    columns = np.concatenate([rng.choice(N, per_row, replace=False) for _ in range(2 * N)])
    pointers = per_row * np.arange(2 * N + 1)
    return Sparse(sp.csr_array((rng.standard_normal(columns.size), columns, pointers), shape=(2 * N, N)))


def assert_solves(factor, K, W):
    M = K.toarray()
    H = np.eye(N) + M.T @ (np.diag(W) if W.ndim == 1 else W.toarray()) @ M
    assert_allclose(factor.solve(B), np.linalg.solve(H, B), atol=1e-10)


def general(K, W):
    return kkt._by_sparse_ldl(Gram(np.ones(N), [(K, W)]))


@pytest.mark.parametrize("order", [1, 3])
def test_a_band(order):
    K = Sparse(sp.csr_array(np.diff(np.eye(N), order, axis=0)))
    W = np.linspace(1, 9, N - order)
    assert_solves(kkt._by_pattern(Gram(np.ones(N), [(K, W)])), K, W)


@pytest.mark.parametrize("per_row", [2, 6], ids=["multiplied_out", "as_extra_unknowns"])
def test_each_factor_stays_right_when_later_ones_share_its_pattern(per_row):
    K, rng = rows(per_row), np.random.default_rng(0)
    weights = [rng.random(2 * N) * (rng.random(2 * N) < used) for used in (0.7, 1, 1, 0.8, 0.1, 1)]
    weights.append(sp.csr_array(sp.kron(sp.eye_array(N), [[2.0, 1], [1, 2]])))
    factors = [general(K, W) for W in weights]
    for factor, W in zip(factors, weights):
        assert_solves(factor, K, W)


@pytest.mark.parametrize("per_row", [2, 6])
def test_only_a_definite_matrix_is_factorised(per_row):
    K, W = rows(per_row), np.ones(2 * N)
    W[:5] = -1e-3
    assert_solves(general(K, W), K, W)
    W[:5] = -1e3
    with pytest.raises(np.linalg.LinAlgError):
        general(K, W)


@pytest.mark.parametrize("extreme", [False, True])
def test_a_zero_pivot_is_noticed_in_a_later_factorisation(extreme):
    backend = SparseLdl(None, Rows([], np.ones(N)), extreme)
    backend.factor(np.ones(N), np.zeros(0))
    with pytest.raises(np.linalg.LinAlgError):
        backend.factor(np.arange(N) % 7.0, np.zeros(0))


@pytest.mark.parametrize("extreme", [False, True])
def test_a_pivot_that_cancels_is_noticed_and_spoils_no_other_factor(extreme):
    P = sp.csr_array(sp.kron(sp.eye_array(N // 2), np.ones((2, 2))))
    backend = SparseLdl(P, Rows([], np.ones(N)), extreme)
    earlier = backend.factor(np.ones(N), np.zeros(0))
    for block in (0, N // 4, N // 2 - 1):
        with pytest.raises(np.linalg.LinAlgError):
            backend.factor(1.0 * (np.arange(N) // 2 != block), np.zeros(0))
        assert_allclose(earlier.solve(B), np.linalg.solve(P.toarray() + np.eye(N), B))
    later = backend.factor(np.full(N, 2.0), np.zeros(0))
    assert_allclose(later.solve(B), np.linalg.solve(P.toarray() + 2 * np.eye(N), B))


@pytest.mark.parametrize("least", [1.0, 1e-13, 0.0])
def test_dense_rows_beside_a_band_that_is_nearly_singular_without_them(least):
    size, rng = 400, np.random.default_rng(0)
    D, U, b = np.diff(np.eye(size), axis=0), rng.random((2, size)), rng.standard_normal(size)
    gram = Gram(np.full(size, least), [(Sparse(sp.csr_array(D)), np.ones(size - 1)), (Dense(U), np.ones(2))])
    expected = np.linalg.solve(gram.toarray(), b)
    assert_allclose(kkt.factorize(gram).solve(b), expected, atol=1e-6 * np.abs(expected).max())
