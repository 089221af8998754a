"""A saddle or a maximum is left, whether the start is ours or the user's."""

from functools import reduce
from operator import mul

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxppg as ppg


def optimum(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(method="ppgadmm")
    assert problem.status == cp.OPTIMAL
    return problem.value


C = np.diag([3.0, 2.0, 1.0])
# A stationary point that is no minimum, the model, and its least value.
STUCK = {
    "concave_on_a_slice": (
        [0.5] * 4,
        lambda x: (cp.sum(cp.multiply(x, 1 - x)) + 1, [x >= 0, x <= 1, cp.sum(x) == 2], 1),
    ),
    "large_slice": (
        [0.5] * 500,
        lambda x: (cp.sum(cp.multiply(x, 1 - x)) + 1, [x >= 0, x <= 1, cp.sum(x) == 250], 1),
    ),
    "simplex": ([0.2] * 5, lambda x: (-cp.sum_squares(x), [x >= 0, cp.sum(x) == 1], -1)),
    "idle_bound": ([0.0], lambda x: (-cp.sum_squares(x), [x >= 0, x <= 2], -4)),
    "idle_row": ([0.0, 0.0], lambda x: (-cp.square(cp.sum(x)), [cp.sum(x) >= 0, cp.abs(x) <= 1], -4)),
    "double_well": ([0.0] * 3, lambda x: (cp.sum(ppg.polyval([1, 0, -2, 0, 0], x)), [], -3)),
    "inflection": ([0.0], lambda x: (cp.sum(ppg.polyval([1, 0, 0, 0], x)), [cp.abs(x) <= 1], -1)),
    "bilinear": ([0.0, 0.0], lambda x: (x[0] * x[1], [cp.abs(x) <= 1], -1)),
    "second_eigenvector": ([0.0, 1.0, 0.0], lambda x: (-cp.quad_form(x, C), [cp.norm(x) <= 1], -3)),
    "penalty_shared_out": ([0.5, 0.5], lambda x: (cp.sum(ppg.mcp(x, 1.0, 2.0)), [cp.sum(x) == 1], 0.75)),
    "ramp": (
        np.linspace(0, 1, 5),
        lambda x: (cp.sum(ppg.mcp(cp.diff(x), 1.0, 2.0)), [x[0] == 0, x[4] == 1], 0.75),
    ),
    "twin_columns": (
        [0.5, 0.5],
        lambda x: (cp.square(cp.sum(x) - 1.75) / 2 + cp.sum(ppg.mcp(x, 1.0, 2.0)), [], 31 / 32),
    ),
}


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("name", STUCK)
def test_the_solve_goes_on_downhill(name, given, scale):
    start, model = STUCK[name]
    x = cp.Variable(len(start), value=np.array(start) if given else None)
    objective, constraints, best = model(x)
    found = optimum(scale * objective, constraints) / scale
    assert_allclose(found, best, rtol=1e-5)


@pytest.mark.parametrize("shape", [(8, 2, 6), (20, 3, 15)])
@pytest.mark.parametrize("eta", [0.0, 1e-3])
def test_a_factorisation_that_starts_at_zero(shape, eta):
    rng, (m, rank, n) = np.random.default_rng(3), shape
    left, right = rng.standard_normal((m, rank)), rng.standard_normal((rank, n))
    U, V = cp.Variable((m, rank), value=0 * left), cp.Variable((rank, n), value=0 * right)
    cost = cp.sum_squares(U @ V - left @ right) + eta * (cp.sum(cp.abs(U)) + cp.sum(cp.abs(V)))
    assert optimum(cost) <= eta * (np.abs(left).sum() + np.abs(right).sum()) * 1.2 + 1e-8


def test_a_minimum_that_the_user_gives_is_kept():
    x = cp.Variable(value=1.0)
    optimum(ppg.polyval([1, 0, -2, 0.4, 0], x))
    assert 0.9 < x.value < 1  # the other well is deeper, but this one is a minimum too


def test_a_given_start_does_not_hide_behind_a_large_variable():
    load = np.linspace(2.0, 5.0, 8)
    base, gain = cp.Variable(value=0.0), cp.Variable(value=0.0)
    readings = 3e7 + 4 * load
    assert optimum(cp.sum_squares(base + cp.square(gain) * load - readings)) < 1e-6
    assert_allclose(abs(gain.value), 2, rtol=1e-3)


@pytest.mark.parametrize("corner", [0.0, 4e5, -1e8])
@pytest.mark.parametrize("sides", [2, 3, 5])
def test_the_largest_box_from_one_with_no_volume(sides, corner):
    x = cp.Variable(sides, value=np.full(sides, corner))
    volume = reduce(mul, (x[i] - corner for i in range(sides)))
    assert_allclose(optimum(-volume, [x >= corner, cp.sum(x - corner) <= 2 * sides]), -(2**sides), rtol=1e-5)


@pytest.mark.parametrize("size", [4, 400, 1500])
@pytest.mark.parametrize("written", [lambda v: cp.norm(v) == 1, lambda v: cp.sum_squares(v) == 1])
def test_a_second_eigenvector_on_a_sphere(size, written):
    levels = np.append(0.5, np.linspace(1, 3, size - 1))
    v = cp.Variable(size, value=np.eye(1, size, 1)[0])
    assert_allclose(optimum(levels @ cp.square(v), [written(v)]), 0.5, rtol=1e-5)


@pytest.mark.parametrize(("rows", "columns"), [(4, 2), (120, 4)])
def test_orthonormal_columns_that_span_the_wrong_eigenvectors(rows, columns):
    levels = np.arange(1.0, rows + 1) ** 0.5
    X = cp.Variable((rows, columns), value=np.eye(rows, columns, -1))
    found = optimum(cp.sum(levels @ cp.square(X)), [np.eye(columns) == X.T @ X])
    assert_allclose(found, levels[:columns].sum(), rtol=1e-5)


@pytest.mark.parametrize("size", [4, 30])
def test_a_low_rank_fit_that_has_the_wrong_singular_value(size):
    values = np.append([3.0, 2.0], np.linspace(1, 0.1, size - 2))
    X = cp.Variable((size, size), value=np.diag(values * (values == 2)))
    rank = cp.sum(ppg.l0(ppg.singular_values(X)))
    assert_allclose(
        optimum(cp.sum_squares(X - np.diag(values)), [rank <= 1]), values[1:] @ values[1:], rtol=1e-5
    )


def test_only_some_directions_fall_from_a_corner():
    """The steepest eigenvector leaves the orthant both ways, and the way down is along one edge."""
    x = cp.Variable(3, value=np.zeros(3))
    cost = (
        10 * x[0] * x[1] + 3 * (x[0] + x[1]) * x[2] + cp.square(x[0]) + cp.square(x[1]) - cp.square(x[2]) / 10
    )
    assert_allclose(optimum(cost, [x >= 0, x <= 1]), -0.1, rtol=1e-5)


def test_a_saddle_that_is_a_minimum_along_every_line():
    """Peano's surface falls only between two parabolas."""
    x, y = cp.Variable(value=0.0), cp.Variable(value=0.0)
    assert_allclose(optimum((y - x**2) * (y - 2 * x**2), [cp.abs(x) <= 1]), -1 / 4, rtol=1e-5)


def test_a_narrow_way_down_of_the_fourth_order():
    x = cp.Variable(2, value=np.zeros(2))
    cost = 1000 * cp.power(x[0] + x[1], 4) - cp.power(x[0] - x[1], 4)
    assert optimum(cost, [cp.abs(x) <= 1]) <= -16


def test_a_descent_does_not_come_to_rest_on_an_inflection():
    x = cp.Variable(value=0.5)
    assert_allclose(optimum(ppg.polyval([1, 2, 0, 0, 0], x)), -27 / 16, rtol=1e-6)


@pytest.mark.parametrize("rate", [0.05, 1.0])
def test_a_plateau_in_raw_units(rate):
    minutes = np.linspace(0, 6000, 25)
    dose, decay = cp.Variable(value=800.0), cp.Variable(value=rate)
    level = 800 * np.exp(-minutes / 1500)
    assert optimum(cp.sum_squares(dose * cp.exp(-decay * minutes) - level)) < 1e-6


def test_an_isolated_feasible_point_is_a_minimum_whatever_its_curvature():
    x = cp.Variable(2, value=np.zeros(2))
    assert abs(optimum(-x[0] * x[1], [x[0] * x[1] == 0, cp.abs(x) <= 1])) < 1e-6


@pytest.mark.parametrize("options", [{"mode": "admm"}, {"rho": 5.0}])
def test_every_way_of_solving_leaves_a_saddle(options):
    x = cp.Variable(2, value=np.zeros(2))
    problem = cp.Problem(cp.Minimize(x[0] * x[1]), [cp.abs(x) <= 1])
    problem.solve(method="ppgadmm", **options)
    assert problem.status == cp.OPTIMAL
    assert_allclose(problem.value, -1, rtol=1e-5)


def test_paper_mode_stays_at_a_saddle_and_says_so():
    x = cp.Variable(2, value=np.zeros(2))
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, np.diag([1.0, -1.0]))), [cp.abs(x) <= 1])
    with pytest.warns(UserWarning, match="stationary, but no minimum"):
        problem.solve(method="ppgadmm", mode="paper")
    assert problem.status == cp.OPTIMAL_INACCURATE and not x.value.any()


def test_a_tiny_start_does_not_make_a_quartic_unbounded():
    x = cp.Variable(value=-1e-17)
    assert_allclose(optimum(ppg.polyval([1, 2, 0, 0, 0], x)), -27 / 16, rtol=1e-6)


def test_a_maximum_in_joules():
    bond = cp.Variable(value=0.0)
    energy = 1e-19 * (cp.power(bond / 1e-10, 4) - 2 * cp.square(bond / 1e-10))
    assert_allclose(optimum(energy), -1e-19, rtol=1e-3)
