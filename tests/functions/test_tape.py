"""The tape's values are CVXPY's, and its derivatives are those that differences give."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.canon.pieces import Pieces
from cvxppg.canon.reader import Reader
from cvxppg.canon.recording import build_tape, record
from cvxppg.functions import tape as tapes
from cvxppg.linear.maps import dense

RNG = np.random.default_rng(0)
A, P = RNG.standard_normal((70, 4)), RNG.standard_normal((4, 4))

# Each takes a positive vector of 4 entries and a positive 3 × 4 matrix.
WITH_CURVATURE = {
    "entrywise": lambda x, X: cp.hstack([cp.exp(x), cp.log(x), cp.entr(x), x**1.5, x**-2, cp.sqrt(x), x**4]),
    "product_broadcast": lambda x, X: cp.multiply(X, x[None, :] + 1),
    "quotient": lambda x, X: cp.exp(x) / (X[0] + X[1]),
    "matmul": lambda x, X: X.T @ cp.square(X),
    "matmul_in_a_loop": lambda x, X: cp.hstack([X[i] @ X[j] for i in range(3) for j in range(i)] + [X @ x]),
    "prod": lambda x, X: cp.hstack([cp.prod(x), cp.prod(X, axis=0), cp.prod(X, axis=1)]),
    "long_prod": lambda x, X: cp.hstack(
        [cp.prod(cp.vstack([X] * 4 + [x[None]]) / 1.2), cp.prod(cp.hstack([X] * 5), axis=1)]
    ),
    "cumprod": lambda x, X: cp.hstack(
        [cp.cumprod(cp.vstack([X, x[None], X[:1]]), axis=0).T, cp.cumprod(X, axis=1).T]
    ),
    "concave_norms": lambda x, X: cp.hstack([cp.harmonic_mean(x), cp.pnorm(X, 0.5), cp.pnorm(x, -2.5)]),
    "eye_minus_inv": lambda x, X: cp.eye_minus_inv(X[:, 1:] / 7),
    "pf_eigenvalue": lambda x, X: cp.pf_eigenvalue(X[:, 1:]),
    "quad_form": lambda x, X: cp.quad_form(cp.square(x), P + P.T),
    "quad_over_lin": lambda x, X: cp.hstack([cp.quad_over_lin(X, x[0]), cp.quad_over_lin(x, 3.0)]),
    "norms": lambda x, X: cp.hstack([cp.norm(x - 1), cp.norm(X - 1, axis=1), cp.pnorm(x - 1, 3)]),
    "log_sum_exp": lambda x, X: cp.log_sum_exp(cp.square(X), axis=0),
    "geo_mean": lambda x, X: cp.geo_mean(x, [1, 2, 3, 4]),
    "entropies": lambda x, X: cp.rel_entr(x, X[0]) + cp.kl_div(X[1], x),
    "log_det": lambda x, X: cp.log_det(X @ X.T + np.eye(3)),
    "kinks_of_squares": lambda x, X: cp.minimum(cp.square(x), X[0], 1.0) - cp.norm_inf(cp.exp(X) - 3),
    "large_data": lambda x, X: cp.square(np.tile(A, (10, 1)) @ x),
    "penalty": lambda x, X: ppg.mcp(x - 1, 1.0, 3.0) + ppg.log_sum(x, 1.0, 0.5),
}
# Linear between their kinks, or evaluated by CVXPY.
WITHOUT = {
    "ranked": lambda x, X: cp.hstack(
        [cp.abs(x - 1), cp.norm1(X - 1, axis=0), cp.max(X, axis=1), cp.min(X), cp.sum_largest(X, 3)]
    ),
    "spectral": lambda x, X: cp.hstack(
        [cp.normNuc(X), cp.sigma_max(X), cp.lambda_max(X[:, :3] + X[:, :3].T)]
    ),
    "eigenvalues": lambda x, X: cp.hstack(
        [cp.tr_inv(X @ X.T + np.eye(3)), cp.lambda_sum_largest(X @ X.T, 2)]
    ),
    "by_cvxpy": lambda x, X: cp.hstack([cp.dotsort(x, [1.0, 2.0]), cp.cummax(x)]),
}


def differences(function, v, h=1e-6):
    return np.array([function(v + step) - function(v - step) for step in h * np.eye(v.size)]).T / (2 * h)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("name", [*WITH_CURVATURE, *WITHOUT])
def test_values_and_derivatives(name, sparse):
    rng = np.random.default_rng(1)
    v = rng.uniform(0.3, 2, 16)
    x, X = cp.Variable(4, value=v[:4]), cp.Variable((3, 4), value=v[4:].reshape((3, 4), order="F"))
    expression = (WITH_CURVATURE | WITHOUT)[name](x, X)
    reader, pieces = Reader(), Pieces()
    reader.read(x), reader.read(X)
    record(reader, pieces, reader.affine(expression))
    tape = build_tape(pieces.taped, reader.affine(expression), np.arange(16), closed=True)
    tape.dense = not sparse
    trace, weight = tape.at(v), rng.standard_normal(expression.size)

    assert_allclose(trace.value, np.ravel(expression.value, order="F"), rtol=1e-10, atol=1e-12)
    J = differences(lambda u: tape.at(u).value, v)
    assert_allclose(dense(trace.jacobian), J, rtol=1e-5, atol=1e-6)
    assert_allclose(trace.gradient(weight), weight @ J, rtol=1e-5, atol=1e-5)
    if name in WITH_CURVATURE:
        H = differences(lambda u: tape.at(u).gradient(weight), v)
        assert_allclose(tapes.written_out(trace.hessian(weight)), H, rtol=1e-5, atol=1e-5)
        assert_allclose(trace.hessian_operator(weight) @ np.eye(16), H, rtol=1e-5, atol=1e-5)
        assert np.linalg.eigvalsh(trace.hessian(weight, convex=True).toarray())[0] > -1e-9


def test_like_atoms_written_in_a_loop_are_one_step():
    points, reader, pieces = cp.Variable((30, 2)), Reader(), Pieces()
    gaps = cp.hstack([cp.norm(points[i] - points[j]) for i in range(30) for j in range(i)])
    record(reader, pieces, reader.affine(gaps))
    assert len(build_tape(pieces.taped, reader.affine(gaps), np.arange(60), closed=True).steps) == 1
