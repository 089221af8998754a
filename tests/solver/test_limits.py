"""What a solve gives when a limit stops it, on every route."""

import re
import time
import warnings

import cvxpy as cp
import numpy as np
import pytest

import cvxppg as ppg
from cvxppg.linear import cost

N = 8


def stopped(problem, **options):
    """Solve, and give the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem.solve(method="ppgadmm", **options)
    return " ".join(str(warning.message) for warning in caught)


def violation(problem):
    return max(float(np.max(constraint.violation())) for constraint in problem.constraints)


def on_route(route):
    """A problem whose variable has a feasible value."""
    rng = np.random.default_rng(3)
    A, b = rng.standard_normal((30, N)), rng.standard_normal(30)
    w = cp.Variable(N, value=np.r_[0.6, 0.8, np.zeros(N - 2)])
    fit, budget = cp.norm1(A @ w - b), cp.sum(w) == 1.4
    objective, constraints = {
        "convex": (fit, [budget, A[:4] @ w <= 3]),
        "descent": (cp.sum_squares(A @ w - b) + cp.sum(ppg.mcp(w, 2.0)), [budget]),
        "majorants": (fit + cp.sum(ppg.mcp(w, 2.0)), [budget]),
        "supports": (fit, [budget, w >= 0, cp.sum(ppg.l0(w)) <= 3]),
        "penalised supports": (fit + cp.sum(ppg.lq(w, 1.0)), [budget]),
        "envelopes": (fit, [budget, cp.norm(w) == 1]),
        "nonlinear": (fit, [budget, w[0] * w[1] + w[2] ** 3 == 0.48]),
    }[route]
    return cp.Problem(cp.Minimize(objective), constraints), w


ROUTES = ["convex", "descent", "majorants", "supports", "penalised supports", "envelopes", "nonlinear"]


@pytest.mark.parametrize("limit", [1, 7, 25, 90])
@pytest.mark.parametrize("route", ROUTES)
def test_the_answer_is_feasible_and_no_worse_than_a_feasible_start(route, limit):
    problem, _ = on_route(route)
    start = problem.objective.value
    stopped(problem, max_iter=limit)
    assert violation(problem) < 1e-4
    assert problem.value == pytest.approx(problem.objective.value)
    assert problem.value <= start + 1e-12 or problem.status == cp.OPTIMAL


def test_a_feasible_point_from_an_earlier_start_is_not_lost():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [2, -1, 3])), [cp.prod(x) == 2, x[0] * x[1] >= 1])
    stopped(problem)
    best, steps = problem.value, problem.solver_stats.num_iters
    values = []
    for last in range(steps // 2, steps, steps // 12):
        stopped(problem, warm_start=False, callback=lambda state, last=last: state.k >= last)
        assert violation(problem) < 1e-4
        values.append(problem.value)
    assert np.diff(values).max() < 1e-9 and values[-1] == pytest.approx(best, rel=1e-2)


def test_a_feasible_origin_does_not_undo_the_progress():
    rng = np.random.default_rng(0)
    A, c, x = rng.standard_normal((60, 20)), rng.standard_normal(20), cp.Variable(20)
    problem = cp.Problem(cp.Minimize(c @ x), [A @ x <= 1])
    best = problem.solve(solver=cp.CLARABEL)
    stopped(problem, mode="admm", max_iter=80, warm_start=False)
    assert problem.status == cp.USER_LIMIT and violation(problem) < 1e-4
    assert problem.value < 0.45 * best < 0


def test_the_relaxation_leaves_steps_for_a_fit_on_its_support():
    rng = np.random.default_rng(5)
    returns, w = rng.standard_t(4, (120, 15)) + rng.standard_normal((120, 1)), cp.Variable(15, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.max(returns @ w)), [cp.sum(w) == 1, cp.sum(ppg.l0(w)) <= 3])
    stopped(problem, max_iter=300)
    assert violation(problem) < 1e-4


@pytest.fixture
def clock(monkeypatch):
    """The time is the first entry of this list."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    return now


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 0}, {"callback": lambda state: True}])
def test_a_limit_does_not_cut_short_the_look_for_a_start(limit, clock):
    X = cp.Variable((7, 7), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - 2)), [cp.log_det(X) == 1])
    assert "stopped early" in stopped(problem, **limit)
    assert problem.status == cp.USER_LIMIT and np.isfinite(problem.value)


@pytest.mark.parametrize("where", ["objective", "constraint"])
def test_running_out_of_time_for_a_start_is_no_fault_of_the_model(where, monkeypatch):
    monkeypatch.setattr(cost, "BRIEF", 0.0)
    x = cp.Variable(20)
    logs, rising = cp.sum(cp.log(cp.diff(ppg.sigmoid(x)))), cp.diff(x) >= 0
    if where == "objective":
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x) - logs), [rising])
    else:
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [rising, logs == -90])
    assert "time_limit" in stopped(problem, time_limit=0)
    assert problem.status == cp.USER_LIMIT


def simulation(on_call):
    """A loss with its minimum at 1, that is not known to be convex."""

    class Simulation(ppg.Loss):
        elementwise = False

        def value(self, x):
            on_call(x)
            return np.linspace(1, 3, x.size) @ np.sqrt(1 + (x - 1) ** 2)

        def gradient(self, x):
            on_call(x)
            return np.linspace(1, 3, x.size) * (x - 1) / np.sqrt(1 + (x - 1) ** 2)

    return ppg.atom(Simulation)


SIMULATED = {
    "alone": lambda loss, x: (loss + 0.1 * cp.norm1(x), []),
    "with rows": lambda loss, x: (loss, [cp.sum(x) == 3]),
    "with a count": lambda loss, x: (loss, [cp.sum(ppg.l0(x)) <= 5]),
    "in a constraint": lambda loss, x: (cp.sum_squares(x), [loss <= 2.2 * x.size]),
}


@pytest.mark.parametrize("name", SIMULATED)
def test_the_time_limit_holds_when_each_call_of_a_loss_takes_a_second(name, clock):
    x = cp.Variable(300, value=np.zeros(300))
    objective, constraints = SIMULATED[name](simulation(lambda _: clock.__setitem__(0, clock[0] + 1))(x), x)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    stopped(problem, time_limit=100)
    assert clock[0] < 170
    assert np.isfinite(problem.value)


def test_a_quick_solve_takes_no_hessian_by_differences():
    calls, x = [], cp.Variable(500, value=np.zeros(500))
    problem = cp.Problem(cp.Minimize(simulation(calls.append)(x)))
    problem.solve(method="ppgadmm")
    assert problem.status == cp.OPTIMAL and len(calls) < 2 * x.size
    np.testing.assert_allclose(x.value, 1, atol=1e-4)


def test_newton_steps_still_finish_an_ill_conditioned_loss():
    rng = np.random.default_rng(0)
    A = np.logspace(0, 3.5, 50)[:, None] * np.linalg.qr(rng.standard_normal((50, 50)))[0]

    class Fit(ppg.Loss):
        elementwise, convex = False, True

        def value(self, x):
            return np.sum((A @ (x - 1)) ** 2) / 2

        def gradient(self, x):
            return A.T @ (A @ (x - 1))

    x = cp.Variable(50)
    problem = cp.Problem(cp.Minimize(ppg.atom(Fit)(x)))
    problem.solve(method="ppgadmm", max_iter=5000)
    assert problem.status == cp.OPTIMAL
    np.testing.assert_allclose(x.value, 1, atol=1e-4)


@pytest.mark.parametrize("whole", [False, True])
def test_a_loss_is_never_given_nan(whole):
    class Strict(ppg.Loss):
        elementwise = not whole

        def value(self, x):
            squares = (np.asarray_chkfinite(x) + 3) ** 2
            return squares.sum() if whole else squares

        def gradient(self, x):
            return 2 * (np.asarray_chkfinite(x) + 3)

    x = cp.Variable(3)  # the logarithm is NaN or −∞ at the start, and after any step that is too long
    problem = cp.Problem(cp.Minimize(cp.sum(ppg.atom(Strict)(cp.log(x)))))
    problem.solve(method="ppgadmm")
    np.testing.assert_allclose(x.value, np.exp(-3), rtol=1e-4)


@pytest.mark.parametrize("scale", [1.0, 1e12])
def test_the_warning_names_the_constraint_that_is_violated(scale):
    named = 0
    for limit in range(1, 60, 4):
        p = cp.Variable(3, name="p", value=[0.3, 1.1, 2.3])
        level = scale * (0.7 * p[0] + 0.1 * p[1] - 0.3 * p[2] - 0.9) == 0
        curve = cp.sum_squares(p) * p[0] == 50
        problem = cp.Problem(cp.Minimize(cp.sum_squares(p - [1, -4, 2])), [level, curve])
        if blamed := re.search("`(.*)` is violated", stopped(problem, max_iter=limit)):
            named += 1
            assert (curve.violation() if "50" in blamed[1] else level.violation() / scale) > 1e-6
        else:
            assert curve.violation() < 1e-2
    assert named
