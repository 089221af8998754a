"""Convex models of bounds, kinks and 2-norms end in a few dozen second-order steps, at Clarabel's value."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
import scipy.sparse as sp

from benchmarks.models.convex import staircase

FEW_STEPS = 80  # the iteration alone takes hundreds or thousands on each of these
MODELS = {}
model = ref.cases(MODELS)


@model
def transport(rng):
    plan = cp.Variable((12, 15), nonneg=True)
    rows = [cp.sum(plan, axis=1) == 1500, cp.sum(plan, axis=0) == 1200]
    return cp.sum(cp.multiply(rng.integers(1, 5, plan.shape), plan)), rows


@model
def median_fit_on_raw_columns(rng):
    A, x = rng.standard_normal((80, 6)) * 10.0 ** np.arange(-2, 4), cp.Variable(6)
    return cp.norm1(A @ x - rng.standard_t(2, 80)), []


@model
def minimax_and_largest(rng):
    A, x = rng.standard_normal((60, 8)), cp.Variable(8)
    return cp.norm_inf(A @ x - 1) + cp.sum_largest(A[:20] @ x, 3) / 9, [x <= 0.1]


@model
def leverage_and_risk(rng):
    F, w = rng.standard_normal((5, 60)), cp.Variable(60)
    rows = [cp.sum(w) == 1, cp.norm1(w) <= 1.5, cp.norm(cp.hstack([F @ w, w])) <= 0.3]
    return rng.standard_normal(60) @ w + cp.norm1(w - 1 / 60) / 5, rows


@model
def robust_rows(rng):
    A, x = rng.standard_normal((12, 6)), cp.Variable(6)
    rows = [a @ x + cp.norm(cp.multiply(a, x)) / 4 <= 1 for a in A]
    return -A.sum(axis=0) @ x, [*rows, cp.quad_over_lin(x[1:], 5 + x[0]) <= 1]


@model
def powered_descent_in_si_units(rng):
    p, v, u = cp.Variable((61, 3)), cp.Variable((61, 3)), cp.Variable((60, 3))
    rows = [p[0] == [450, -330, 2400], v[0] == [-40, 10, -10], p[60] == 0, v[60] == 0, p[:, 2] >= 0]
    rows += [cp.diff(v) == u / 2000 - np.tile([0, 0, 3.71], (60, 1)), cp.diff(p) == (v[1:] + v[:-1]) / 2]
    return cp.sum(cp.norm(u, 2, axis=1)), [*rows, cp.norm(u, 2, axis=1) <= 24000]


@model
def filter_with_rows_that_vanish_to_rounding(rng):
    phase, h = np.outer(np.linspace(0, np.pi, 60), np.arange(15)), cp.Variable(15)
    response = cp.vstack([np.cos(phase[30:]) @ h, np.sin(phase[30:]) @ h])
    return cp.norm1(h), [cp.sum(h) == 1, cp.norm(response, 2, axis=0) <= 0.01]


def problem_of(name):
    objective, constraints = MODELS[name](np.random.default_rng(0))
    return cp.Problem(cp.Minimize(objective), constraints)


@pytest.mark.parametrize("name", MODELS)
def test_value_in_few_steps(name):
    problem = problem_of(name)
    assert ref.solve(problem).iterations <= FEW_STEPS
    assert problem.value == pytest.approx(problem_of(name).solve(solver=cp.CLARABEL), rel=2e-6)
    assert ref.violation(problem.constraints) <= 1e-4


def planted(seed, n, curved):
    """A degenerate program and its least value. It has redundant rows, free variables and dense columns."""
    rng, m = np.random.default_rng(seed), n // 2
    A = sp.hstack([rng.standard_normal((m, 2)), staircase(rng, m, n - 2, 8)]).tocsr()
    A = sp.vstack([A, A[:20] - 2 * A[3:23]]).tocsr()
    signed, bend = rng.random(n) < 0.9, curved * (rng.random(n) < 0.03) * 1.0
    best = (rng.random(n) < 0.3) * 10 ** rng.uniform(-1, 2, n)
    prices = rng.standard_normal(m + 20) * (rng.random(m + 20) < 0.6)
    cost = (signed & (best == 0)) * (rng.random(n) < 0.7) * rng.random(n) - prices @ A - bend * best
    A, unknown = sp.diags_array(10 ** rng.uniform(-2, 2, m + 20)) @ A, cp.Variable(n)
    x = cp.multiply(10 ** rng.uniform(-2, 2, n), unknown)
    objective = cost @ x + (cp.sum_squares(x[bend > 0]) / 2 if curved else 0)
    problem = cp.Problem(cp.Minimize(objective), [A @ x == A @ best, unknown[signed] >= 0])
    return problem, cost @ best + bend @ best**2 / 2


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_degenerate_and_badly_scaled(seed, curved):
    problem, least = planted(seed, 400, curved)
    ref.solve(problem, max_iter=1000)  # where the steps stall in the last digits, the iteration finishes
    assert problem.value == pytest.approx(least, rel=1e-6)


def standard_form():
    rng, x, cost = np.random.default_rng(0), cp.Variable(60, nonneg=True), cp.Parameter(60)
    A, cost.value = rng.standard_normal((20, 60)), rng.random(60)
    return cp.Problem(cp.Minimize(cost @ x), [A @ x == A @ rng.random(60)]), x, cost


def test_a_vertex_has_exact_zeros_and_clarabels_duals():
    (ours, x, _), theirs = standard_form(), standard_form()[0]
    ref.solve(ours)
    ref.clarabel(theirs)
    assert np.count_nonzero(x.value) == 20
    np.testing.assert_allclose(ours.constraints[0].dual_value, theirs.constraints[0].dual_value, atol=1e-6)


def test_a_small_move_takes_a_fraction_of_the_steps():
    problem, _, cost = standard_form()
    first = ref.solve(problem).iterations
    cost.value = cost.value * (1 + 1e-3 * np.sin(np.arange(60)))
    assert ref.solve(problem).iterations <= first / 4
    assert problem.value == pytest.approx(ref.clarabel(cp.Problem(problem.objective, problem.constraints)))


def test_no_solution_is_still_proved():
    problem, x, _ = standard_form()
    infeasible = cp.Problem(problem.objective, [*problem.constraints, cp.sum(x) <= 1e-3])
    unbounded = cp.Problem(cp.Maximize(cp.sum(x)), problem.constraints)
    for case, status in ((infeasible, cp.INFEASIBLE), (unbounded, cp.UNBOUNDED)):
        case.solve(method="ppgadmm")
        assert case.status == status


@pytest.mark.parametrize(
    ("options", "steps"),
    [({"max_iter": 7}, 7), ({"callback": lambda state: state.k == 7}, 7), ({"time_limit": 1e-9}, 1)],
    ids=["max_iter", "callback", "time_limit"],
)
def test_a_limit_returns_where_the_steps_stand(options, steps):
    problem, x, _ = standard_form()
    with pytest.warns(UserWarning, match="stopped early"):
        problem.solve(method="ppgadmm", **options)
    result = problem.solver_stats.extra_stats
    assert (problem.status, result.iterations, result.history.iteration[-1]) == (cp.USER_LIMIT, steps, steps)
    assert x.value.any()
    assert result.history.objective[-1] == pytest.approx(problem.value)


def test_the_callback_and_the_history_follow_the_steps():
    problem, states = problem_of("powered_descent_in_si_units"), []
    result = ref.solve(problem, callback=states.append)
    assert [state.k for state in states] == list(range(1, result.iterations + 1))
    np.testing.assert_allclose(states[-1].lam, result.lam, atol=1e-9)
    assert np.diff([0, *result.history.iteration]).max() <= 10
    assert result.history.objective[-1] == pytest.approx(problem.value)


def test_a_given_rho_runs_the_iteration():
    def third_iterate(rho):
        problem, states = standard_form()[0], []
        assert ref.solve(problem, rho=rho, callback=states.append).rho == rho
        return states[2].x

    assert not np.allclose(third_iterate(0.3), third_iterate(3.0))
