"""Extrapolation of maps whose fixed points are known."""

import numpy as np
from numpy.testing import assert_allclose

from cvxppg.solver.anderson import Anderson
from cvxppg.team import ALONE


def iterate(anderson, function, x, steps):
    for _ in range(steps):
        x = function(x)
        x = x if (correction := anderson(x)) is None else x - correction
    return x


def test_slow_linear_modes_are_removed():
    rates = np.array([0.99, 0.9, 0.5, -0.95])
    found = iterate(Anderson(8, 4, False, ALONE), lambda x: rates * x + 1, np.zeros(4), 20)
    assert_allclose(found, 1 / (1 - rates), rtol=1e-6)


def test_a_forward_run_is_not_drawn_to_a_saddle():
    def climb(forward):
        return iterate(Anderson(8, 1, forward, ALONE), lambda x: 1.1 * x, np.ones(1), 10)[0]

    assert abs(climb(forward=False)) < 1e-3
    assert_allclose(climb(forward=True), 1.1**10)


def test_a_step_that_makes_things_worse_is_taken_back():
    anderson = Anderson(8, 1, False, ALONE)
    corrections = [anderson(np.array([output])) for output in (8.0, 4.0, 2.0)]
    assert_allclose(corrections[-1], 2.0, rtol=1e-4)
    assert_allclose(100.0 - anderson(np.array([100.0])), 2.0)
    assert anderson.rejected
