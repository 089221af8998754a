"""The compiled tape's Jacobian and Hessian, against differences of its own values and against CVXPY's."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.canon.canonical import Canonical
from cvxppg.solver.engines.nonlinear.program import compiled


class Whole(ppg.Loss):
    elementwise = False

    def value(self, x):
        return np.sin(x @ x)

    def gradient(self, x):
        return 2 * x * np.cos(x @ x)


DATA = np.random.default_rng(0).uniform(0.1, 1, (30, 24))
ROWS = {
    "scalars": lambda x: cp.hstack([x[0] * x[1] * cp.exp(x[2]), x[3] / x[4] + cp.log(x[0])]),
    "same_factor_twice": lambda x: cp.multiply(x[:3] + x[1:4], x[:3] - 2 * x[2:5]),
    "norms": lambda x: cp.norm(cp.reshape(cp.square(x), (4, 6), "F"), axis=0),
    "log_sum_exp": lambda x: cp.log_sum_exp(cp.multiply(x[:5], x[5:10])),
    "matrix_product": lambda x: cp.reshape(x[:6], (2, 3), "F") @ cp.reshape(x[4:10], (3, 2), "F"),
    "quadratic_form": lambda x: cp.quad_form(cp.exp(x[:3]), np.diag([1.0, -2.0, 3.0]) + 0.5),
    "short_product": lambda x: cp.prod(x[:4]),
    "dense_data": lambda x: cp.multiply(cp.exp(DATA @ x / 10), DATA[::-1] @ x),
    "whole_loss": lambda x: ppg.atom(Whole)(x[:3]),
}


@pytest.mark.parametrize("name", ROWS)
def test_derivatives(name):
    rng, x = np.random.default_rng(1), cp.Variable(24)
    x.value = at = rng.uniform(0.5, 1.5, 24)
    rows = ROWS[name](x)
    tape = compiled(Canonical.of(cp.Problem(cp.Minimize(0), [rows == 0])).model).tape
    result, nodes = tape.at(at)
    assert_allclose(result[-rows.size :], np.ravel(rows.value, order="F"), rtol=1e-12)

    def jacobian(u):
        J = np.zeros((result.size, 24))
        J[tape.jacobian_pattern] = tape.linearised(tape.at(u)[1]).jacobian
        return J

    weight, steps, H = rng.standard_normal(result.size), 1e-6 * np.eye(24), np.zeros((24, 24))
    slopes = [(tape.at(at + step)[0] - tape.at(at - step)[0]) / 2e-6 for step in steps]
    assert_allclose(jacobian(at), np.transpose(slopes), atol=1e-6)
    H[tape.hessian_pattern] = tape.hessian(tape.linearised(nodes), weight)
    bends = [weight @ (jacobian(at + step) - jacobian(at - step)) / 2e-6 for step in steps]
    assert_allclose(H, np.triu(bends), atol=1e-6)


def test_a_kink_is_not_compiled():
    x = cp.Variable(3)
    assert compiled(Canonical.of(cp.Problem(cp.Minimize(cp.sum_squares(x) - cp.max(x)))).model) is None
