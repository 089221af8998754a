"""Models written as loops, long sums of selections, and what a refresh takes over from the last build."""


import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.canon.canonical import Canonical
from cvxppg.canon.loops import joined_constraints

RNG = np.random.default_rng(0)
Q, TARGET = np.cov(RNG.standard_normal((3, 9))), RNG.standard_normal((3, 20))

TERMS = {
    "norms": lambda X, t, eta: cp.norm(X[: 2 + t % 2, t] - 1),
    "weighted norms": lambda X, t, eta: eta * (t + 1) * cp.norm(X[:, t] - X[:, t - 1]) / 3,
    "matrices": lambda X, t, eta: cp.norm(X[:, [t, t - 1]], "fro") + cp.sum_squares(X[:2, [t, 0]] - t),
    "penalties": lambda X, t, eta: ppg.mcp(cp.norm(X[:, t]), eta * (t + 1) ** 0.5, 2 + t),
    "two penalties": lambda X, t, eta: cp.sum(ppg.scad(X[0, t] - t, eta)) + ppg.log_sum(X[1, t], eta),
    "hinges": lambda X, t, eta: cp.pos(X[0, t] - eta) + cp.abs(X[1, t]) + 2 * cp.norm1(X[:, t]) - X[2, t],
    "smooth": lambda X, t, eta: cp.logistic(-X[0, t]) + cp.exp(X[1, t]) * X[2, t] - cp.sum_squares(X[:, t]),
    "rows": lambda X, t, eta: (
        cp.square(TARGET[:, t] @ X[:, t] - 1) + cp.abs(cp.sum(Q[:2] @ X[:, t : t + 1].T.T))
    ),
    "products": lambda X, t, eta: cp.norm(eta * X[:2, [t, 0]] @ Q[1:] + t, "fro") + (e := X[0, t] - 1) * e,
    "shared": lambda X, t, eta: -cp.sum(cp.minimum(cp.reshape(X[:, [t, 1]], (2, 3), order="C"), Q[0] * t)),
    "forms": lambda X, t, eta: (t - 9) * eta * cp.quad_form(X[:, t] - TARGET[:, t], Q),
}


@pytest.mark.parametrize("name", TERMS)
def test_a_loop_has_the_value_that_cvxpy_gives_it(name):
    X, eta = cp.Variable((3, 20), value=2 * TARGET), cp.Parameter(nonneg=True, value=0.5)
    objective = 2 * sum(TERMS[name](X, t, eta) for t in range(20)) + 1
    canonical = Canonical.of(cp.Problem(cp.Minimize(objective)))
    for eta.value in (0.5, 0.0, 2.0):
        canonical.refresh()
        model = canonical.model
        assert model.objective(model.start(X.value.ravel("F"))) == pytest.approx(objective.value)
        assert len(model.S.terms) <= 4


def test_predictive_control_keeps_its_maps_and_follows_its_parameters():
    A, B = np.linalg.qr(Q)[0], TARGET[:, :2]
    x, u = cp.Variable((3, 21)), cp.Variable((2, 20))
    start, price = cp.Parameter(3, value=np.ones(3)), cp.Parameter(nonneg=True, value=1.0)
    cost = sum(cp.quad_form(x[:, t + 1], Q) + price * cp.norm(u[:, t]) for t in range(20))
    rows = [x[:, 0] == start, *(x[:, t + 1] == A @ x[:, t] + B @ u[:, t] for t in range(20))]
    problem = cp.Problem(cp.Minimize(cost), rows + [cp.norm(u[:, t], "inf") <= 0.3 for t in range(20)])
    canonical = Canonical.of(problem)
    maps = [canonical.model.K, *(term.K for term in canonical.model.S.terms)]
    for start.value, price.value in ((TARGET[:, 0], 1.0), (TARGET[:, 0], 0.1), (TARGET[:, 1], 3.0)):
        best, duals = problem.solve(solver="CLARABEL"), [row.dual_value for row in rows]
        assert problem.solve(method="ppgadmm") == pytest.approx(best, rel=1e-5)
        assert_allclose([row.dual_value for row in rows], duals, atol=1e-2)
        canonical.refresh()
        assert [canonical.model.K, *(term.K for term in canonical.model.S.terms)] == maps


def looped_constraints():
    X, Z, w = cp.Variable((3, 13)), cp.Variable((2, 13), complex=True), cp.Variable(20)
    demand, rows = cp.Parameter(12, value=TARGET[0, :12]), []
    M = cp.Parameter((2, 2), value=Q[:2, 1:])
    for t in range(12):
        rows += [X[:2, t + 1] == M @ X[1:, t] / 2 + demand[t], Z[:, t] @ TARGET[:2, t] == 1j * X[0, t]]
        rows += [np.roll(TARGET[1], t) @ w <= -t / 9, cp.norm(X[:, t]) <= 3, cp.abs(Z[0, t]) <= 0.5 + t / 9]
        rows += [X[2, t] == w[t] + w[t + 1], X[1:, t : t + 2] >= -2 + t / 99]
    return cp.sum_squares(X - 3) + cp.sum_squares(Z - 1) + cp.sum_squares(w - 1), rows, demand


def test_a_loop_of_constraints_has_the_duals_of_each():
    objective, rows, demand = looped_constraints()
    problem = cp.Problem(cp.Minimize(objective), rows)
    assert len(joined_constraints(rows)) == 5
    for demand.value in (TARGET[0, :12] / 3, TARGET[1, :12] / 3):
        best = problem.solve(solver="CLARABEL", ignore_dpp=True)
        duals = [row.dual_value for row in rows]
        assert problem.solve(method="ppgadmm", eps=1e-8) == pytest.approx(best, rel=1e-6)
        for row, dual in zip(rows, duals):
            assert (
                np.shape(row.dual_value) == row.shape
                and np.iscomplexobj(row.dual_value) == row.expr.is_complex()
            )
            assert_allclose(row.dual_value, np.reshape(dual, row.shape), atol=1e-2)


def test_looped_equalities_are_the_rows_of_the_form_in_their_order():
    x = cp.Variable(21, value=np.arange(21.0) ** 2)
    rows = [row for t in range(20) for row in (x[t + 1] == t * x[t], Q[:2] @ x[[0, t, 5]] == t)]
    rows.insert(19, cp.sum(x) == 1)
    form = ppg.canonicalize(cp.Problem(cp.Minimize(0), rows))
    assert_allclose(form.A @ x.value - form.c, np.hstack([row.expr.value for row in rows]), atol=1e-9)


def test_bad_data_in_a_loop_is_blamed_on_its_own_constraint():
    x, data = cp.Variable(20, name="x"), np.where(np.arange(20) == 13, np.nan, 1.0)
    with pytest.raises(ppg.ModelError, match=r"x\[13\]"):
        ppg.canonicalize(cp.Problem(cp.Minimize(0), [x[t] == data[t] for t in range(20)]))


def test_a_refusal_of_a_loop_quotes_its_first_term():
    x = cp.Variable(20, name="x")
    with pytest.raises(ppg.ModelError, match=r"`mcp\(x\[0\], 1, 3\) \(and 19 like it\)`"):
        ppg.canonicalize(cp.Problem(cp.Maximize(sum(ppg.mcp(x[t], t + 1) for t in range(20)))))


LONG_SUMS = {
    "two variables": lambda U, V: U - 2 * V,
    "differences": lambda U, V: cp.vstack([cp.diff(U, axis=0), cp.diff(V + 1, 2, axis=0)]),
    "stacked": lambda U, V: cp.hstack([U[1:] - U[:-1], V[1:] + U[1:]]).T,
    "masked": lambda U, V: cp.multiply(np.eye(*U.shape), U + V) + U[::-1],
    "cancelling": lambda U, V: (U + V) - U + U.T.T[:, ::-1],
    "summed": lambda U, V: cp.sum(U + V, axis=0) + np.arange(U.shape[0]) @ (U - V),
}


@pytest.mark.parametrize("name", LONG_SUMS)
def test_long_sums_of_selections(name):
    U, V = (cp.Variable((151, 140), value=RNG.standard_normal((151, 140))) for _ in range(2))
    expression = LONG_SUMS[name](U, V)
    form = ppg.canonicalize(cp.Problem(cp.Minimize(0), [expression == 0]), blocks=([U, V], []))
    x = np.concatenate([U.value.ravel("F"), V.value.ravel("F")])
    assert_allclose(form.A @ x - form.c, expression.value.ravel("F"), atol=1e-9)
