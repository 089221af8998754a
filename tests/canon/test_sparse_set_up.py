"""Sparse data and running sums are set up at a cost that follows the nonzeros."""


import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from allocations import peak_of
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg

import cvxppg as ppg
from cvxppg.linear import cost
from cvxppg.linear.maps import dense
from cvxppg.linear.square_root import square_root

N = 3000
DENSE = 8 * N * N  # bytes of one N × N array


def differences(n, order):
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


CONSTANTS = {
    "hstack": lambda S, d: cp.hstack([S, 2 * S])[:, 1 : 1 + S.shape[1]],
    "vstack": lambda S, d: cp.vstack([S, d[None]]),
    "bmat": lambda S, d: cp.bmat([[S[:, :2], S[:, 2:]], [S[:, :2], -S[:, 2:]]]),
    "scaled": lambda S, d: cp.Parameter(value=2.0) * cp.Constant(S) / 3 - S.T,
    "diag": lambda S, d: cp.diag(d) @ S + cp.diag(cp.Parameter(d.size, value=d)),
    "kron": lambda S, d: cp.kron(np.ones((2, 1)), cp.Constant(S)).T[:, : d.size],
    "entrywise": lambda S, d: cp.multiply(cp.Constant(S), cp.Constant(S).T),
}


@pytest.mark.parametrize("name", CONSTANTS)
def test_atoms_of_sparse_constants(name):
    def parts(n):
        d = np.arange(1.0, n + 1)
        return sp.csc_array(sp.diags_array([d, -d[1:]], offsets=[0, 1])), d

    (S, d), x = parts(5), cp.Variable(5)
    form = ppg.canonicalize(cp.Problem(cp.Minimize(0), [CONSTANTS[name](S, d) @ x == 0]))
    assert_allclose(form.A.toarray(), CONSTANTS[name](S.toarray(), d).value)
    large = cp.Problem(cp.Minimize(0), [CONSTANTS[name](*parts(N)) @ cp.Variable(N) == 0])
    assert peak_of(lambda: ppg.canonicalize(large)) < DENSE / 10


def forms(n):
    first, second = differences(n, 1), differences(n, 2)
    units = sp.diags_array(np.geomspace(1e-6, 1e6, n))
    return {
        "dominant": first.T @ first + sp.eye_array(n),
        "laplacian": first.T @ first,
        "definite": second.T @ second + sp.eye_array(n),
        "singular": second[::2].T @ second[::2],
        "raw units": units @ (second.T @ second + sp.eye_array(n)) @ units,
        "zero rows": sp.block_diag([second[:, 1:].T @ second[:, 1:], sp.csr_array((1, 1))]),
    }


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("name", forms(5))
def test_square_roots(name, n):
    P = sp.csr_array(forms(n)[name])
    root, size = sp.csr_array(square_root(P)), np.sqrt(np.outer(P.diagonal(), P.diagonal()))
    assert (abs(root.T @ root - P).toarray() <= 1e-9 * size).all()
    assert square_root(-P) is None
    assert square_root(P + sp.diags_array([P.diagonal().max()] * 2, offsets=[-3, 3], shape=P.shape)) is None


@pytest.mark.parametrize("name", ["dominant", "laplacian", "definite", "singular"])
@pytest.mark.parametrize("bound", [lambda x: 1, lambda x: 1 + x[0]], ids=["ball", "cone"])
def test_a_sparse_form_in_a_constraint(name, bound):
    def problem(n, form=lambda x, P: cp.quad_form(x, cp.psd_wrap(sp.csc_array(P)))):
        x = cp.Variable(n)
        return cp.Problem(
            cp.Minimize(cp.sum_squares(x - np.sin(np.arange(n)))), [form(x, forms(n)[name]) <= bound(x)]
        )

    def by_eigenvectors(x, P):
        values, vectors = np.linalg.eigh(P.toarray())
        return cp.sum_squares((vectors * np.sqrt(np.maximum(values, 0))).T @ x)

    best = problem(150, by_eigenvectors).solve(solver="CLARABEL")
    assert problem(150).solve(method="ppgadmm") == pytest.approx(best, rel=1e-5)
    large = problem(N)
    with pytest.warns(UserWarning, match="max_iter"):
        assert peak_of(lambda: large.solve(method="ppgadmm", max_iter=2)) < DENSE / 10


def running_sums(n):
    rng, x, X = np.random.default_rng(0), cp.Variable(n), cp.Variable((n // 2, 2))
    y = rng.standard_normal(n)
    Y, steps = y.reshape(-1, 2), y + np.repeat([0.0, 4.0, 1.0, 3.0], n // 4)
    return {
        "constraint": (cp.sum_squares(x - y), [cp.cumsum(x + 0.01) >= 0]),
        "loss": (cp.sum_squares(cp.cumsum(x) - steps) + 30 * cp.norm1(x), []),
        "penalty": (cp.sum_squares(x - y) + cp.norm1(cp.cumsum(x) - x) / 10, []),
        "twice": (cp.sum_squares(cp.cumsum(cp.cumsum(x)) - steps) + cp.sum_squares(30 * x), []),
        "down columns": (cp.sum_squares(X - Y), [cp.abs(cp.cumsum(X, axis=0)) <= 2]),
        "along rows": (cp.sum_squares(X - Y), [cp.cumsum(X.T, axis=1)[:, ::2] <= 1, X >= -2]),
        "infeasible": (cp.sum_squares(x), [x <= 1, cp.cumsum(x)[n // 2 :] >= n]),
    }


@pytest.mark.parametrize("name", running_sums(4))
def test_running_sums(name):
    small, large = (cp.Problem(cp.Minimize(o), c) for o, c in (running_sums(n)[name] for n in (480, N)))
    best, status = small.solve(solver="CLARABEL"), small.status
    assert small.solve(method="ppgadmm", warm_start=False) == pytest.approx(best, rel=1e-5)
    assert small.status == status
    if status == "optimal":
        assert all(np.max(constraint.violation()) < 1e-5 for constraint in small.constraints)
        cold = small.solver_stats.num_iters
        small.solve(method="ppgadmm")
        assert small.solver_stats.num_iters <= cold / 2
    with pytest.warns(UserWarning, match="max_iter"):
        assert peak_of(lambda: large.solve(method="ppgadmm", max_iter=2)) < DENSE / 4


def test_a_mean_in_every_row():
    x, m, y = cp.Variable(N), cp.Variable(), np.random.default_rng(0).standard_normal(N)

    def problem(mean, *rows):
        return cp.Problem(cp.Minimize(cp.sum_squares(x - y) + cp.norm1(x - mean)), [x <= 2 * mean + 1, *rows])

    best, dense_as_written = problem(m, m == cp.mean(x)).solve(solver="CLARABEL"), problem(cp.mean(x))
    assert peak_of(lambda: dense_as_written.solve(method="ppgadmm", warm_start=False)) < DENSE / 4
    assert dense_as_written.value == pytest.approx(best, rel=1e-5)


def test_a_running_sum_inside_a_nonlinear_constraint():
    def problem(n):
        x = cp.Variable(n)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - 1 / n)), [cp.square(cp.cumsum(x))[-1] == 4])

    assert problem(800).solve(method="ppgadmm") == pytest.approx(1 / 800, rel=1e-4)
    with pytest.warns(UserWarning, match="max_iter"):
        assert peak_of(lambda: problem(N).solve(method="ppgadmm", max_iter=2)) < DENSE / 4


def test_an_indefinite_sparse_form_is_never_made_dense():
    x = cp.Variable(N)
    indefinite = sp.csc_array(forms(N)["definite"] - 3 * sp.eye_array(N))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [cp.quad_form(x, indefinite) >= 1])
    with pytest.warns(UserWarning, match="max_iter"):
        assert peak_of(lambda: problem.solve(method="ppgadmm", max_iter=2)) < DENSE / 4


def test_no_factorisation_is_begun_that_would_outlast_the_time_limit(monkeypatch):
    monkeypatch.setattr(cost, "WORK_A_SECOND", 1e6)  # so that a limit which is never reached counts as short
    B, x = sp.random_array((N, N), density=3 / N, random_state=0), cp.Variable(N)
    P, c = sp.csc_array(B.T @ B + sp.eye_array(N)), np.sin(np.arange(N))
    free = cp.Problem(cp.Minimize(c @ x + cp.quad_form(x, P)))
    assert peak_of(lambda: free.solve(method="ppgadmm", time_limit=60)) < DENSE / 4
    assert free.value == pytest.approx(-c @ cg(P, c, atol=1e-9)[0] / 4, rel=1e-5)
    bounded = cp.Problem(cp.Minimize(c @ x), [cp.quad_form(x, P) <= 4])
    with pytest.warns(UserWarning, match="max_iter"):
        assert peak_of(lambda: bounded.solve(method="ppgadmm", time_limit=60, max_iter=20)) < DENSE / 4


def test_the_inverse_of_a_sparse_form():
    P, x, y = sp.csc_array(forms(400)["definite"]), cp.Variable(400), np.sin(np.arange(400))
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(x, P) - 2 * y @ x))
    assert problem.solve(method="ppgadmm") == pytest.approx(-y @ P @ y, rel=1e-5)


STAY_SPARSE = {
    "products": lambda x, S, A: A @ cp.diag(x + 1) @ A.T,
    "vectors": lambda x, S, A: A[0] @ cp.diag(x[1:], 1) + cp.diag(x[2:], -2) @ A[1],
    "sparse": lambda x, S, A: (S @ cp.diag(x) @ S.T - 2 * cp.diag(x[1:], -1).T / 3 + S) @ A.T,
    "entrywise": lambda x, S, A: cp.sum(cp.multiply(S, cp.diag(x[1:], 1) + cp.diag(x)), axis=1),
    "sums": lambda x, S, A: cp.sum(S @ cp.diag(x), axis=0) + cp.sum(cp.diag(x) @ S),
    "diagonals": lambda x, S, A: cp.diag(S @ cp.diag(x) + S, 1) + cp.trace(cp.diag(x) + S),
    "kron": lambda x, S, A: cp.kron(S[: x.size // 2, 1::2], cp.reshape(x[:6], (3, 2), order="F")) @ A[0],
    "identities": lambda x, S, A: (S + (x[0] - 2 * x[1] + 1) * sp.eye_array(x.size) - S.T * x[2]) @ A[0],
    "kron, turned": lambda x, S, A: A[0] @ cp.kron(cp.reshape(x[:6], (2, 3), order="F"), S[::2, :-3]),
}
SPREAD_OUT = {
    "reshaped": lambda x, S, A: cp.sum(cp.reshape(cp.diag(x), (2, x.size**2 // 2), order="F"), axis=1),
    "promoted": lambda x, S, A: ((x[0] + 1) * (A.T @ A) + (x[1] - 1 + cp.diag(x))) @ A[0],
    "indexed": lambda x, S, A: (cp.diag(x + 1) + 1)[1:4, :5] + (A.T @ A @ cp.diag(x))[:3, 2:7],
}


@pytest.mark.parametrize("name", STAY_SPARSE | SPREAD_OUT)
def test_matrices_that_are_mostly_zero(name):
    def made(n):
        rng = np.random.default_rng(0)
        x = cp.Variable(n, value=rng.standard_normal(n))
        S = sp.csc_array(sp.diags_array([rng.random(n), rng.random(n - 1)], offsets=[0, 1]))
        return x, (STAY_SPARSE | SPREAD_OUT)[name](x, S, rng.standard_normal((3, n)))

    x, expression = made(160)
    form = ppg.canonicalize(cp.Problem(cp.Minimize(0), [expression == 0]))
    assert_allclose(form.A @ x.value - form.c, dense(expression.value).ravel("F"), atol=1e-9)
    if name in STAY_SPARSE:
        large = cp.Problem(cp.Minimize(0), [made(N)[1] == 0])
        assert peak_of(lambda: ppg.canonicalize(large)) < DENSE / 4


def test_a_large_diagonal_variable():
    D, y = cp.Variable((200, 200), diag=True), np.linspace(1, 2, 200)
    cp.Problem(cp.Minimize(cp.sum_squares(D.T @ y - 1) + cp.sum_squares(D))).solve(method="ppgadmm")
    assert_allclose(D.value.diagonal(), y / (y**2 + 1), rtol=1e-5)
