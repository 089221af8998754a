"""A row with no variable in it, or with only rounding error, is true or false by itself. So are bounds."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.canon.reader import Reader


def data(*shape, seed=0, imaginary=False):
    rng = np.random.default_rng([seed, *shape])
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if imaginary else 0)


def status(problem):
    problem.solve(method="ppgadmm", max_iter=2000)
    return problem.status


OBJECTIVES = {
    "linear": cp.sum,
    "lasso": lambda x: cp.sum_squares(x - 1) + cp.norm1(x),
    "norm": lambda x: cp.norm(x + 1),
    "mcp": lambda x: cp.sum_squares(x - 1) + cp.sum(ppg.mcp(x, 0.3)),
    "l0": lambda x: cp.sum_squares(x - 1) + cp.sum(ppg.l0(x)),
    "concave": lambda x: -cp.max(x),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_bounds_that_cross_and_part_again(name):
    lower, upper = cp.Parameter(3, value=[2.0, 5, 2]), cp.Parameter(value=4.0)
    try:
        x = cp.Variable(3, bounds=[lower, upper])
    except ValueError:
        pytest.skip("this CVXPY takes no Parameter as a bound")
    problem = cp.Problem(cp.Minimize(OBJECTIVES[name](x)))
    for middle, expected in (5, "infeasible"), (4, "optimal"), (4.001, "infeasible"), (3, "optimal"):
        lower.value = np.array([2.0, middle, 2])
        assert status(problem) == expected
        assert x.value is None if expected == "infeasible" else middle <= x.value[1] <= 4


@pytest.mark.parametrize("sign, bounds", [("nonneg", [-3, -1]), ("nonpos", [1, 3]), ("pos", [None, -1])])
def test_bounds_against_a_sign(sign, bounds):
    x = cp.Variable(2, bounds=bounds, **{sign: True})
    assert status(cp.Problem(cp.Minimize(cp.sum_squares(x)))) == "infeasible"


def with_a_zero_row(rows, columns):
    return np.abs(data(rows, columns)) * (np.arange(rows) != 3)[:, None]


FALSE = {
    "False": lambda x: False,
    "constants": lambda x: cp.Constant(2) <= 1,
    "equality": lambda x: 0 * x[0] == 0.5,
    "mask": lambda x: cp.multiply(np.arange(60) != 7, x) >= 1,
    "large_dense": lambda x: with_a_zero_row(80, 60) @ x >= 1,
    "large_sparse": lambda x: sp.csr_array(with_a_zero_row(900, 60)) @ x >= 1,
    "cancelled": lambda x: 0.1 * x[0] + 0.2 * x[0] - 0.3 * x[0] >= 1,
    "centred": lambda x: cp.sum(x[:49] - cp.sum(x[:49]) / 49) == 1,
    "negative_radius": lambda x: cp.abs(x[0] - x[1]) <= -1,
    "imaginary": lambda x: x[0] * np.exp(1j * np.pi) == -1 + 1j,
}


@pytest.mark.parametrize("objective", ["linear", "mcp", "concave"])
@pytest.mark.parametrize("name", FALSE)
def test_a_false_row(name, objective):
    x = cp.Variable(60, nonneg=True)
    assert status(cp.Problem(cp.Minimize(OBJECTIVES[objective](x)), [FALSE[name](x)])) == "infeasible"


def test_a_parameter_empties_a_row_and_fills_it_again():
    x, a = cp.Variable(2, nonneg=True), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [a @ x >= 1])
    for size, least in (2, 0.25), (0, np.inf), (0.5, 1):
        a.value = size * np.array([1.0, 2])
        assert problem.solve(method="ppgadmm") == pytest.approx(least, abs=1e-5)


def rotation(n, imaginary=False):
    return np.linalg.qr(data(n, n, imaginary=imaginary))[0]


def centred(n):
    return data(3 * n, n) - data(3 * n, n).mean(axis=0)


def skew(n):
    return rotation(n) @ (data(n, n, seed=1) - data(n, n, seed=1).T) @ rotation(n).T


# Each is zero for every symmetric X, but for rounding.
NOTHING = {
    "tenths": lambda X, n: 0.1 * X + 0.2 * X - 0.3 * X,
    "constants": lambda X, n: 0 * X[0, 0] + 0.1 + 0.2 - 0.3,
    "deviations": lambda X, n: cp.sum(X[0] / 7 - cp.sum(X[0]) / (7 * n)),
    "centred_data": lambda X, n: cp.sum(centred(n) @ X[0]),
    "skew": lambda X, n: cp.trace(skew(n) @ X),
    "congruence": lambda X, n: (Y := data(4, n) @ X @ data(4, n).T) - Y.T,
    "there_and_back": lambda X, n: rotation(n).T @ (rotation(n) @ X[0]) - X[0],
    "complement": lambda X, n: rotation(n)[:, 2:].T @ (rotation(n)[:, :2] @ X[0, :2]),
    "null_space": lambda X, n: rotation(n)[: n // 2] @ (rotation(n)[n // 2 :].T @ X[0, n // 2 :]),
    "half_turn": lambda X, n: cp.imag(np.exp(1j * np.pi) * X[0]),
}


@pytest.mark.parametrize("n", [5, 80])
@pytest.mark.parametrize("name", NOTHING)
def test_rounding_error_constrains_nothing(name, n):
    X, target = cp.Variable((n, n), symmetric=True), data(n, n, seed=2) + data(n, n, seed=2).T
    nothing = NOTHING[name](X, n)
    for rows in [nothing == 0], [nothing <= 0, nothing >= 0]:
        X.value = None
        ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(X - target) + 2 * cp.sum(cp.abs(X))), rows))
        assert_allclose(X.value, ref.soft(target, 1.0), atol=1e-4)


def test_a_small_coefficient_is_no_rounding_error():
    x, v = cp.Variable(), cp.Variable()
    rows = [(x + 1e-15 * v) - x == 2e-15, (1 + 1e-11) * x - x == 3e-11]
    ref.solve(cp.Problem(cp.Minimize(cp.square(x) + cp.square(v)), rows))
    assert_allclose([x.value, v.value], [3, 2], rtol=1e-4)


def test_no_difference_in_a_large_matrix_passes_for_an_empty_row():
    n = 40_000
    to_first = sp.hstack([-np.ones((n, 1)), sp.eye_array(n)], format="csr")
    reader = Reader()
    linear = reader.affine(to_first @ cp.Variable(n + 1)).linear
    assert linear.products and not linear.empty_rows().any()


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e10])
@pytest.mark.parametrize("n, spread", [(2, 1.0), (4, 0.0), (14, 1.0)])
def test_the_trace_of_hermitian_matrices_is_real(n, spread, unit):
    U, values = rotation(n, imaginary=True), unit * (1 + spread * np.arange(n))
    H, X = (U * values) @ U.conj().T, cp.Variable((n, n), hermitian=True)
    target = data(n, n, seed=3, imaginary=True)
    target += target.conj().T
    level = np.trace(H @ (target + H / unit))  # a complex number, by rounding
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(X - target)), [cp.trace(H @ X) == level]))
    assert_allclose(X.value, target + H / unit, atol=1e-4)


@pytest.mark.parametrize("n, m", [(3, 4), (12, 40)])
def test_measured_intensities_are_real(n, m):
    A, X = data(m, n, imaginary=True), cp.Variable((n, n), hermitian=True)
    nearest = (A.conj().T * data(m)) @ A / m  # in the span of the rows, so the least that meets them
    rows = [cp.diag(A @ X @ A.conj().T) == np.diag(A @ (nearest + np.eye(n)) @ A.conj().T)]
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(X - np.eye(n))), rows))
    assert_allclose(X.value, nearest + np.eye(n), atol=1e-4)
