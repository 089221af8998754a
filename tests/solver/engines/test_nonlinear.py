"""Newton's method on nonlinear rows, on models in raw units with answers in closed form or from SciPy."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import cvxppg as ppg


def solved(objective, constraints, **options):
    """By Newton's method alone."""
    problem = cp.Problem(objective, constraints)
    problem.solve(method="ppgadmm", **options)
    assert problem.status == cp.OPTIMAL
    assert set(problem.solver_stats.extra_stats.steps) == {"interior"}
    return problem


def test_a_beam_in_metres_and_pascals():
    width, depth = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    moment, strength = 4.2e4, 1.6e8
    rows = [6 * moment <= strength * width * depth**2, depth <= 4 * width]
    problem = solved(cp.Minimize(7850 * width * depth), rows)
    assert_allclose(problem.value, 7850 * 4 * (6 * moment / strength / 16) ** (2 / 3), rtol=1e-5)


def test_an_acid_in_moles_a_litre():
    ions, base, acid = (cp.Variable(pos=True) for _ in range(3))
    solved(cp.Minimize(0), [ions * base == 1.8e-5 * acid, base + acid == 0.1, ions == base])
    assert_allclose(ions.value, brentq(lambda h: h * h - 1.8e-5 * (0.1 - h), 0, 0.1), rtol=1e-5)


def test_gas_pipes_in_pascals():
    """Two pipes share a flow, and the square of the pressure falls with the square of each one's."""
    resistance, flows, inlet = (
        np.array([3e9, 12e9]),
        cp.Variable(2, nonneg=True),
        cp.Variable(bounds=[4e6, 9e6]),
    )
    rows = [inlet**2 - 4e6**2 == cp.multiply(resistance, cp.square(flows)), cp.sum(flows) == 90]
    assert_allclose(solved(cp.Minimize(inlet), rows).value, np.sqrt(16e12 + 3e9 * 60**2), rtol=1e-6)


def test_the_yield_of_a_bond_and_its_dual():
    years, rate = np.arange(1, 31), cp.Variable()
    payments = np.where(years == 30, 1.05e6, 5e4)
    priced = payments @ cp.exp(-rate * years) == 9.1e5
    solved(cp.Minimize(rate), [priced])
    best = brentq(lambda r: payments @ np.exp(-r * years) - 9.1e5, 0, 1)
    assert_allclose(rate.value, best, rtol=1e-6)
    assert_allclose(priced.dual_value, 1 / ((payments * years) @ np.exp(-best * years)), rtol=1e-4)


def test_a_price_under_a_falling_demand():
    price, sold = cp.Variable(bounds=[0, 5e4]), cp.Variable(nonneg=True)
    problem = solved(cp.Maximize((price - 1800) * sold), [sold == 2e5 * cp.exp(-price / 900)])
    assert_allclose(problem.value, 900 * 2e5 * np.exp(-3), rtol=1e-6)


# A convex term or set beside the curve x·y = 1, and its value at (t, 1/t).
PIECES = {
    "one_norm": lambda x, m: (m.sum(m.abs(x - [3, 0.1])), []),
    "two_norm": lambda x, m: (m.linalg.norm(x - [3, 1]) if m is np else cp.norm(x - [3, 1]), []),
    "largest": lambda x, m: (m.max(m.abs(x - [3, 1])), []),
    "logarithm": lambda x, m: (x[0] + x[1] - m.log(x[0] + 4 * x[1]), []),
    "ball": lambda x, m: (-x[0], [(x[0] - 1) ** 2 + x[1] ** 2 <= 4]),
    "parabola": lambda x, m: (-x[0], [x[0] ** 2 <= 5 * x[1] + 1]),
    "exponential_cone": lambda x, m: (-x[0], [m.exp(x[0]) <= 9 * x[1] + 2]),
    "one_norm_ball": lambda x, m: (-x[0], [(np.abs(x).sum() if m is np else cp.norm1(x)) <= 4]),
    "second_order_cone": lambda x, m: (-x[0], [(np.linalg.norm(x) if m is np else cp.norm(x)) <= x[1] + 2]),
    "power_cone": lambda x, m: (
        -x[0],
        [x[0] <= (x[1] + 3) ** 0.4 if m is np else cp.PowCone3D(x[1] + 3, 1, x[0], 0.4)],
    ),
}


@pytest.mark.parametrize("name", PIECES)
def test_each_convex_piece_beside_a_curve(name):
    def along(t):
        value, rows = PIECES[name](np.array([t, 1 / t]), np)
        return value if all(rows) else 1e3 + t

    x, grid = cp.Variable(2, bounds=[0.1, 10]), np.linspace(0.1, 10, 1000)
    near = grid[np.argmin([along(t) for t in grid])]
    best = minimize_scalar(along, bracket=(near - 0.01, near, near + 0.01), method="golden", tol=1e-12).fun
    cost, rows = PIECES[name](x, cp)
    assert_allclose(solved(cp.Minimize(cost), [x[0] * x[1] == 1, *rows]).value, best, rtol=1e-5)


def test_a_concave_penalty_gives_exact_zeros():
    x = cp.Variable(4)
    cost = cp.sum_squares(x - [2, 1.9, 0.05, -0.02]) + cp.sum(ppg.mcp(x, 0.5, 2.0))
    solved(cp.Minimize(cost), [x[0] * x[1] + x[2] * x[3] == 4])
    assert not x.value[2:].any() and abs(x.value[0] * x.value[1] - 4) < 1e-6


def test_rows_of_deficient_rank():
    x = cp.Variable(2, nonneg=True)
    rows = [x[0] * x[1] == 4, 2 * x[1] * x[0] == 8, cp.square(x[0] * x[1]) == 16]
    assert_allclose(solved(cp.Minimize(x[0] + 4 * x[1]), rows).value, 8, rtol=1e-6)


def test_the_way_back_from_a_jam():
    """Wächter and Biegler's example, on which steps that must meet the linearised rows come to a halt."""
    x = cp.Variable(3, value=np.array([-2.0, 1.0, 1.0]))
    rows = [x[0] ** 2 - x[1] == 1, x[0] - x[2] == 0.5, x[1:] >= 0]
    assert_allclose(solved(cp.Minimize(x[0]), rows).value, 1, rtol=1e-6)


def test_a_given_start_keeps_to_its_basin():
    x = cp.Variable(2, value=np.array([-0.5, -2.0]))
    problem = solved(cp.Minimize(cp.sum_squares(x - 0.2)), [x[0] * x[1] == 1])
    assert_allclose(problem.value, 2 * 1.2**2, rtol=1e-6)


def test_a_re_solve_takes_a_few_steps():
    level, inflow, first = cp.Variable(21), cp.Variable(20, bounds=[0, 2]), cp.Parameter(value=1.0)
    rows = [cp.diff(level) == 0.2 * (inflow - cp.sqrt(level[:-1])), level[0] == first]
    problem = solved(cp.Minimize(cp.sum_squares(level - 2) + 0.1 * cp.sum_squares(inflow)), rows)
    first.value = 1.05
    problem.solve(method="ppgadmm")
    assert problem.status == cp.OPTIMAL and problem.solver_stats.num_iters <= 8
    assert_allclose(problem.value, problem.solve(method="ppgadmm", warm_start=False), rtol=1e-6)


def test_more_starts_find_the_deeper_well_of_a_smooth_objective():
    x, coefficients = cp.Variable(bounds=[0, 10]), [0.2, -1.7, 1.0, -0.02, 0.1, 0]
    problem = cp.Problem(cp.Minimize(ppg.polyval(coefficients, x)))
    problem.solve(method="ppgadmm")
    assert_allclose(problem.value, np.polyval(coefficients, np.linspace(0, 10, 100_001)).min(), rtol=1e-6)


def test_mode_admm_takes_no_newton_step():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(x[0] + 4 * x[1]), [x[0] * x[1] >= 4])
    problem.solve(method="ppgadmm", mode="admm")
    assert set(problem.solver_stats.extra_stats.steps) <= {"admm", "proximal_gradient"}
    assert_allclose(problem.value, 8, rtol=1e-5)


def test_limits_on_pairs_have_the_duals_of_a_convex_solver():
    p, q, limits = cp.Variable(3), cp.Variable(3), np.array([1.0, 4.0, 100.0])
    rows = [cp.square(p) + 2 * cp.square(q) <= limits]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(p - 3) + cp.sum_squares(q + 2)), rows)
    value, duals = problem.solve(solver=cp.CLARABEL), rows[0].dual_value
    assert_allclose(problem.solve(method="ppgadmm", warm_start=False), value, rtol=1e-5)
    assert_allclose(rows[0].dual_value, duals, atol=1e-3)


def test_a_bilinear_matrix_inequality():
    """The fastest decay that a Lyapunov matrix can prove is that of the slowest mode."""
    A, P, rate = np.array([[-1.0, 2.0], [0.0, -3.0]]), cp.Variable((2, 2), symmetric=True), cp.Variable()
    rows = [P >> np.eye(2), cp.trace(P) <= 100, A.T @ P + P @ A + 2 * rate * P << 0]
    assert_allclose(solved(cp.Maximize(rate), rows).value, 1, rtol=1e-5)


def test_a_determinant_beside_a_curve():
    X = cp.Variable((2, 2), symmetric=True)
    problem = solved(cp.Maximize(cp.log_det(X)), [X[0, 0] * X[1, 1] <= 5, X[0, 1] == 1, cp.trace(X) <= 9])
    assert_allclose(problem.value, np.log(4), rtol=1e-5)
