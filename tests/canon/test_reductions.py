"""Atoms that are solved through other atoms or through CVXPY's cones, in the forms that strain that route."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose

import cvxppg as ppg

TARGET = np.array([-2.0, 1.0, 4.0])


def assert_same_value(build, **options):
    ours, theirs = build(), build()
    ref.solve(ours)
    best = theirs.solve(cp.CLARABEL, **options) if options else ref.clarabel(theirs)
    assert ours.value == pytest.approx(best, rel=1e-4, abs=1e-5)


OF_PARAMETERS = {
    "abs": lambda x, p: cp.sum(cp.exp(x)) <= cp.abs(p[0]),
    "norm": lambda x, p: cp.log_sum_exp(x) <= cp.norm(p),
    "concave": lambda x, p: cp.sum(cp.exp(x)) + cp.sqrt(p[1]) <= 3,
    "factor": lambda x, p: cp.square(p[0]) * cp.sum(cp.exp(x)) <= 1,
    "inside": lambda x, p: cp.sum(cp.exp(x - cp.max(p))) <= 1,
    "cvar": lambda x, p: cp.cvar(x, 0.5) + cp.cvar(p, 0.5) <= 1,
}


@pytest.mark.parametrize("name", OF_PARAMETERS)
def test_a_function_of_parameters_is_data(name):
    x, y, p = cp.Variable(3), cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET)), [OF_PARAMETERS[name](x, p)])
    for p.value in np.array([[-2.0, 1, 0.5], [0.5, 2, -1]]):
        y.value, fixed = None, [OF_PARAMETERS[name](y, cp.Constant(p.value))]
        best = ref.clarabel(cp.Problem(cp.Minimize(cp.sum_squares(y - TARGET)), fixed))
        ref.solve(problem)
        assert problem.value == pytest.approx(best, rel=1e-5)


FROM_A_START = {
    "fractional_count": lambda x: cp.cvar(x, 0.5) <= 1,
    "all_entries": lambda x: cp.sum_largest(x, 3) <= 1,
    "matrix": lambda x: cp.sum_largest(cp.vstack([x, x / 2]), 2) <= 1,
    "outside_a_domain": lambda x: cp.maximum(-cp.log(x), x) <= 2,
    "indicator": lambda x: cp.transforms.indicator([cp.cvar(x, 0.5) <= 1]) <= 1,
}


@pytest.mark.parametrize("name", FROM_A_START)
def test_a_start_does_not_upset_the_conic_form(name):
    x, y = cp.Variable(3, value=TARGET), cp.Variable(3)
    ours, theirs = (
        cp.Problem(cp.Minimize(cp.sum_squares(u - TARGET)), [FROM_A_START[name](u)]) for u in (x, y)
    )
    ppg.canonicalize(ours)
    assert_allclose(x.value, TARGET)
    ref.solve(ours)
    assert ours.value == pytest.approx(ref.clarabel(theirs), rel=1e-5)


MEANS = {
    **{f"pnorm {p}": lambda x, p=p: cp.pnorm(x, p) for p in (-2, -0.5, 0.5)},
    "harmonic_mean": cp.harmonic_mean,
    "geo_mean": cp.geo_mean,
}


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize("loss, least", [(cp.norm1, 2), (cp.norm2, 2), (cp.sum_squares, 4)])
def test_a_concave_mean_that_is_not_negative_only_keeps_its_domain(name, loss, least):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(loss(x - TARGET)), [MEANS[name](x) >= 0])
    ref.solve(problem)
    assert problem.value == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize("level", [0.01, 1.0])
def test_a_concave_mean_near_the_edge_of_its_domain(name, level):
    def build():
        x = cp.Variable(3)
        return cp.Problem(cp.Minimize(cp.norm1(x - TARGET)), [MEANS[name](x) >= level])

    assert_same_value(build)


S = np.array([[2.0, -0.7, 0.3], [-0.7, 1.0, 0.4], [0.3, 0.4, -0.5]])
PERSPECTIVES = {
    "lambda_max": lambda X: cp.lambda_max(X + S),
    "log_det": lambda X: -cp.log_det(X + np.eye(3)),
    "nuclear": lambda X: cp.normNuc(X[:2] - 1),
    "many_norms": lambda X: cp.sum(cp.norm(X - S, axis=0)),
    "many_exponentials": lambda X: cp.sum(cp.exp(X + S)),
    "cube": lambda X: cp.sum(cp.abs(X - 1) ** 3),
}


@pytest.mark.parametrize("name", PERSPECTIVES)
@pytest.mark.parametrize("size", [0.5, 2.0])
def test_a_perspective_is_the_scaled_function(name, size):
    f, X, s = PERSPECTIVES[name], cp.Variable((3, 3), symmetric=True), cp.Variable(nonneg=True)
    best = ref.clarabel(cp.Problem(cp.Minimize(cp.sum_squares(X - S) + size * f(X / size))))
    X.value = None
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - S) + cp.perspective(f(X), s)), [s == size])
    ref.solve(problem)
    assert problem.value == pytest.approx(best, rel=1e-4)


def test_a_perspective_scales_its_variables_bounds_as_in_cvxpy():
    x, s = cp.Variable(2, bounds=[1, np.array([np.inf, 5])]), cp.Variable(nonneg=True)
    ref.solve(cp.Problem(cp.Minimize(cp.perspective(cp.sum_squares(x), s)), [s == 2]))
    assert_allclose(x.value, 2, rtol=1e-4)


M = np.array([[1.0, -2.0], [0.5, 1.0]])
GEOMETRIC = {
    "diff_pos": lambda x, X: (x[0] + 1 / cp.diff_pos(x[0], x[1]), [x[1] >= 2]),
    "one_minus_pos": lambda x, X: (1 / cp.prod(x), [cp.geo_mean(cp.one_minus_pos(x)) >= 0.3]),
    "gmatmul": lambda x, X: (cp.sum(cp.gmatmul(M, x)) + 1 / x[0], []),
    "pf_eigenvalue": lambda x, X: (cp.pf_eigenvalue(X), [cp.prod(X[0]) >= 2, cp.prod(X[1]) >= 0.5]),
    "eye_minus_inv": lambda x, X: (cp.trace(cp.eye_minus_inv(X)), [cp.prod(X) >= 1e-3]),
    "resolvent": lambda x, X: (1 / cp.prod(X), [cp.sum(cp.resolvent(X, 2.0)) <= 3]),
    "cumprod": lambda x, X: (cp.sum(x), [cp.cumprod(x)[1] >= 2]),
}


@pytest.mark.parametrize("name", GEOMETRIC)
def test_a_geometric_program_has_the_value_that_cvxpy_finds(name):
    def build():
        objective, rows = GEOMETRIC[name](cp.Variable(2, pos=True), cp.Variable((2, 2), pos=True))
        return cp.Problem(cp.Minimize(objective), rows)

    assert_same_value(build, gp=True)


def test_a_difference_of_positives_stays_positive_and_its_constraint_has_a_dual():
    x = cp.Variable(2, pos=True)
    row = cp.one_minus_pos(x[0]) >= 0.25
    ref.solve(cp.Problem(cp.Minimize(cp.one_minus_pos(x[1]) - 3 * x[0]), [row]))
    assert_allclose([*x.value, row.dual_value], [0.75, 1, 3], atol=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
def test_running_products_of_any_sign_are_fitted(axis):
    X, factors = cp.Variable((3, 2)), np.array([[1.5, -1.0], [-2.0, 0.5], [0.5, 2.0]])
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(cp.cumprod(X, axis) - np.cumprod(factors, axis)))))
    assert_allclose(X.value, factors, atol=1e-4)


@pytest.mark.parametrize("in_objective", [False, True])
def test_a_long_product_needs_no_square_of_memory(in_objective):
    n = 2500
    x = cp.Variable(n, value=1 + 1e-4 * np.cos(np.arange(n)))
    distance = cp.sum_squares(x - 1.001)
    # With this weight, the slopes cancel at x = 1.
    terms = (distance + 0.002 * cp.prod(x), []) if in_objective else (distance, [cp.prod(x) == 1])
    tracemalloc.start()
    try:
        ref.solve(cp.Problem(cp.Minimize(terms[0]), terms[1]))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(x.value, 1, atol=1e-5)
    assert peak < 8 * n * n
