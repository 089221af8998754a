"""Smooth constraints, against closed forms, published values and other solvers; and honest endings."""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose
from scipy import optimize

import cvxppg as ppg
from benchmarks.models.hock_schittkowski import EXAMPLES
from benchmarks.solver import hock_schittkowski

needs_nlp = pytest.mark.skipif(not hasattr(cp, "nlp"), reason="this CVXPY has no sine")


@pytest.mark.parametrize(
    "name", ["hs26", "hs40", "hs71", "hs104", "hs106", pytest.param("hs56", marks=needs_nlp)]
)
def test_published_values_and_slsqp_multipliers(name):
    pytest.importorskip("scipy", minversion="1.16")  # for the multipliers
    found = hock_schittkowski.check(EXAMPLES[name])
    assert found.status == cp.OPTIMAL and found.reached
    assert found.multiplier_error <= hock_schittkowski.SAME_MULTIPLIER


@pytest.mark.parametrize("volume", [330e-6, 330e3])
@pytest.mark.parametrize("side", [1, -1])
def test_a_tin_in_any_units_and_the_sign_of_its_dual(volume, side):
    radius, height = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    holds = side * (np.pi * radius**2 * height) == side * volume
    problem = cp.Problem(cp.Minimize(2 * np.pi * radius * (radius + height)), [holds])
    ref.solve(problem)
    area = 3 * (2 * np.pi * volume**2) ** (1 / 3)
    assert_allclose([problem.value, holds.dual_value], [area, -side * 2 * area / (3 * volume)], rtol=1e-5)


def test_haverly_pooling_reaches_its_global_maximum():
    a, b, cx, cy, px, py, quality = (cp.Variable(nonneg=True) for _ in range(7))
    pool = [a + b == px + py, 3 * a + b == quality * (px + py), px + cx <= 100, py + cy <= 200]
    sulphur = [quality * px + 2 * cx <= 2.5 * (px + cx), quality * py + 2 * cy <= 1.5 * (py + cy)]
    profit = 9 * (px + cx) + 15 * (py + cy) - 6 * a - 16 * b - 10 * (cx + cy)
    problem = cp.Problem(cp.Maximize(profit), pool + sulphur)
    ref.solve(problem)
    assert problem.value == pytest.approx(400)


def test_a_chain_of_rigid_links_hangs_as_one_of_ropes():
    X = cp.Variable((11, 2))
    ends, links, energy = (
        [X[0] == 0, X[10] == [7, 1]],
        cp.sum(cp.square(X[1:] - X[:-1]), axis=1),
        cp.sum(X[:, 1]),
    )
    rods, ropes = links == 1, links <= 1
    ref.solve(cp.Problem(cp.Minimize(energy), [*ends, rods]))
    ours = X.value
    cp.Problem(cp.Minimize(energy), [*ends, ropes]).solve(solver="CLARABEL")
    assert_allclose(ours, X.value, atol=1e-3)
    assert_allclose(rods.dual_value, ropes.dual_value, rtol=1e-3)


def test_optimal_control_agrees_with_shooting():
    def cost(u):
        a, b, total = 0.0, 1.0, u @ u + 1
        for push in u:
            a, b = a + 0.2 * ((1 - b * b) * a - b + push), b + 0.2 * a
            total += a * a + b * b
        return total

    a, b, u = cp.Variable(21), cp.Variable(21), cp.Variable(20, bounds=[-0.75, 1])
    force = cp.multiply(1 - b[:-1] ** 2, a[:-1]) - b[:-1] + u
    motion = [a[0] == 0, b[0] == 1, cp.diff(a) == 0.2 * force, cp.diff(b) == 0.2 * a[:-1]]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.hstack([a, b, u]))), motion)
    ref.solve(problem)
    assert problem.value == pytest.approx(optimize.minimize(cost, np.zeros(20), bounds=[(-0.75, 1)] * 20).fun)


def test_an_equation_with_no_objective():
    rate = cp.Variable(nonneg=True)
    ref.solve(cp.Problem(cp.Minimize(0), [sum(3e4 * cp.power(1 + rate, -k) for k in range(1, 11)) == 2e5]))
    assert rate.value == pytest.approx(
        optimize.brentq(lambda r: 3e4 * (1 - (1 + r) ** -10) / r - 2e5, 0.01, 1)
    )


def test_a_product_that_only_its_constraints_bound():
    price, sold = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    most, slope = np.array([3e4, 2e4]), np.array([20.0, 45.0])
    ref.solve(
        cp.Problem(cp.Maximize(price @ sold - 200 * cp.sum(sold)), [sold == most - cp.multiply(slope, price)])
    )
    assert_allclose(price.value, (most / slope + 200) / 2, rtol=1e-5)


def test_the_steep_edge_of_a_root_hides_no_violation():
    x = cp.Variable(3, nonneg=True)
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - [-1, 2, 2])), [(cp.sqrt(x[0]) + x[1]) * x[2] <= 2]))
    assert_allclose(x.value, [0, 2**0.5, 2**0.5], atol=1e-5)


def test_a_count_beside_a_product():
    x = cp.Variable(4)
    ref.solve(
        cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 1, 3, 2])), [cp.sum(ppg.l0(x)) <= 3, x[0] * x[1] >= 4])
    )
    assert_allclose(x.value, [2, 2, 3, 0], atol=1e-5)


def test_a_given_start_chooses_the_minimum_and_a_parameter_moves_it():
    x, product = cp.Variable(2, value=[-3.0, -1.0]), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 0.1)), [x[0] * x[1] == product])
    for product.value in (4.0, 9.0):
        ref.solve(problem)
        assert_allclose(x.value, -(product.value**0.5), rtol=1e-5)


def test_no_feasible_point_is_no_proof():
    x = cp.Variable(2, name="x")
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum_squares(x) <= 4, x[0] * x[1] >= 5])
    with pytest.warns(UserWarning, match=r"x\[0\] \* x\[1\].* is violated by 3\..*starts="):
        problem.solve(method="ppgadmm")
    assert problem.status == cp.USER_LIMIT


def test_what_can_be_proved():
    x = cp.Variable(2)
    contradiction = cp.Problem(cp.Minimize(0), [x[0] * x[1] >= 5, x >= 1, cp.sum(x) <= 1])
    endless = cp.Problem(cp.Minimize(cp.norm1(x) - 2 * cp.norm(x)))
    for problem, status in ((contradiction, cp.INFEASIBLE), (endless, cp.UNBOUNDED)):
        problem.solve(method="ppgadmm")
        assert problem.status == status


def test_a_peak_is_not_optimal_even_where_no_ray_can_be_proved():
    x = cp.Variable(2, value=np.zeros(2))
    problem = cp.Problem(cp.Minimize(cp.norm1(x) - 2 * cp.norm(x)), [x[0] * x[1] <= 1])
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        problem.solve(method="ppgadmm", max_iter=3000)
    assert problem.status != cp.OPTIMAL


def test_a_ray_of_the_tangent_is_no_ray_of_the_model():
    x = cp.Variable(2, value=[0.0, 0.5])
    problem = cp.Problem(cp.Minimize(x[0]), [x[0] ** 4 + x[1] ** 4 + x[0] * x[1] ** 2 == 1])
    ref.solve(problem)
    # At the end of the curve y² = −x/2, so x⁴ − x²/4 = 1.
    assert problem.value == pytest.approx(-(((1 + 65**0.5) / 8) ** 0.5))


def test_explain_lists_what_the_paper_leaves_out_and_paper_mode_refuses_it():
    x, w = cp.Variable(3, name="x"), cp.Variable(3, name="w")
    objective = cp.norm1(x) - cp.norm(x) + cp.sum(ppg.mcp(cp.square(x) - 1, 1.0))
    sets = [cp.sum(ppg.l0(w)) <= 2, cp.norm(x) == 2]
    problem = cp.Problem(cp.Minimize(objective), [x[0] * w[1] == 1, *sets])
    report = str(ppg.explain(problem))
    left_out = report.split("\n\n")[0]
    assert all(text in left_out for text in ("norm(x, 2)", "mcp(", "x[0] * w[1] == 1"))
    assert report.count("is a nonconvex set") == 2
    with pytest.raises(ppg.ModelError, match="Algorithm 1 takes only.*mode='auto'"):
        problem.solve(method="ppgadmm", mode="paper")


@pytest.mark.parametrize("kind", ["integer", "boolean"])
def test_discrete_variables_are_refused_with_advice(kind):
    with pytest.raises(ppg.ModelError, match=r"ppg\.l0.*mixed-integer"):
        cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable(2, **{kind: True})))).solve(method="ppgadmm")
