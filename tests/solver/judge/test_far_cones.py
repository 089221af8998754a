"""Solutions far out in a cone, each with its value in closed form."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxppg  # noqa: F401


def hyperbolic(x, y):
    return cp.norm(cp.hstack([2 * x, 1 - y])) <= 1 + y


def semidefinite(x, y):
    return cp.bmat([[y, x], [x, 1]]) >> 0


def power_cone(x, y):
    return cp.PowCone3D(y, cp.Constant(1.0), x, 0.5)


PARABOLAS = [
    lambda x, y: cp.square(x) <= y,
    lambda x, y: x <= cp.sqrt(y),
    lambda x, y: cp.quad_over_lin(x, y) <= 1,
    hyperbolic,
    semidefinite,
    power_cone,
]


def optimum(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(method="ppgadmm")
    assert problem.status == cp.OPTIMAL
    return problem.value


@pytest.mark.parametrize("least", [1e-5, 1e3, 1e7])
@pytest.mark.parametrize("parabola", PARABOLAS)
def test_a_bound_pushes_the_solution_out(parabola, least):
    x, y = cp.Variable(), cp.Variable()
    bound = x >= least
    assert_allclose(optimum(y, [parabola(x, y), bound]), least**2, rtol=2e-5)
    assert_allclose(bound.dual_value, 2 * least, rtol=1e-3)


@pytest.mark.parametrize("cost", [1e-4, 1e-8])
@pytest.mark.parametrize("parabola", PARABOLAS)
def test_a_small_cost_draws_the_solution_out(parabola, cost):
    x, y = cp.Variable(), cp.Variable()
    assert_allclose(optimum(cost * y - x, [parabola(x, y)]), -1 / (4 * cost), rtol=2e-5)


OTHERS = {
    "exp": lambda x, y: (y, [cp.exp(x) <= y, x >= 25], np.exp(25)),
    "tiny_exp": lambda x, y: (y, [cp.exp(x) <= y, x >= -20], np.exp(-20)),
    "cheap_exp": lambda x, y: (1e-10 * y - x, [cp.exp(x) <= y], 1 - np.log(1e10)),
    "log": lambda x, y: (y, [cp.log(y) >= 20], np.exp(20)),
    "log_bound": lambda x, y: (-x, [cp.log(y) >= x, y <= 1e12], -np.log(1e12)),
    "entropy": lambda x, y: (y, [-cp.entr(x) <= y, x >= 1e8], 1e8 * np.log(1e8)),
    "inverse": lambda x, y: (y, [cp.inv_pos(x) <= y, x <= 1e-7], 1e7),
    "cube": lambda x, y: (y, [cp.power(x, 3) <= y, x >= 1e4], 1e12),
    "fourth": lambda x, y: (y, [cp.power(x, 4) <= y, x >= 1e3], 1e12),
    "mean": lambda x, y: (y, [cp.geo_mean(cp.hstack([x, y])) >= 1e3, x <= 1e-3], 1e9),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_cones(name):
    objective, constraints, best = OTHERS[name](cp.Variable(), cp.Variable())
    assert_allclose(optimum(objective, constraints), best, rtol=2e-5)


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e5, 1e8])
def test_the_epigraph_of_a_least_squares_loss(size):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((40, 6)), size * rng.standard_normal(40)
    x, t = cp.Variable(6), cp.Variable()
    best = np.linalg.lstsq(A, b, rcond=None)[1][0]
    assert_allclose(optimum(t, [cp.sum_squares(A @ x - b) <= t]), best, rtol=2e-5)


@pytest.mark.parametrize("parabola", PARABOLAS)
def test_true_certificates_are_still_found(parabola):
    x, y = cp.Variable(), cp.Variable()
    for objective, constraints, status in (
        (y, [x >= 3, y <= 8], cp.INFEASIBLE),
        (x - y, [], cp.UNBOUNDED),
    ):
        problem = cp.Problem(cp.Minimize(objective), [parabola(x, y), *constraints])
        problem.solve(method="ppgadmm")
        assert problem.status == status


@pytest.mark.parametrize(
    ("objective", "best"),
    [(lambda x: 1e-9 * x - cp.log(x), 1 - np.log(1e9)), (lambda x: 1e-6 * x - cp.sqrt(x), -2.5e5)],
)
def test_a_small_cost_draws_a_concave_utility_out(objective, best):
    assert_allclose(optimum(objective(cp.Variable()), []), best, rtol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 4, 5])
def test_a_far_epigraph_is_not_solved_by_luck(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((40, 6)), 1e8 * rng.standard_normal(40)
    x, t = cp.Variable(6), cp.Variable()
    best = np.linalg.lstsq(A, b, rcond=None)[1][0]
    assert_allclose(optimum(t, [cp.sum_squares(A @ x - b) <= t]), best, rtol=2e-5)
