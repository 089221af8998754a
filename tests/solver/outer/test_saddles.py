"""A saddle or a maximum is left, whether the start is ours or the user's."""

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
