"""What runs: the plan says it beforehand, the iteration goes first, and the result counts it."""

from collections import Counter
from itertools import groupby

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose

import cvxppg as ppg
from benchmarks.harness.evaluation import objective
from benchmarks.models import MODELS
from benchmarks.models.convex import CONVEX
from benchmarks.solver.pinned import ALLOWED, excess

ITERATION = {"admm", "proximal_gradient"}
WORDS = {
    "admm": "PPG-ADMM, anchored",
    "proximal_gradient": "FISTA",
    "newton": "Newton",
    "interior": "interior-point",
}
# Scales at which each takes a fraction of a second.
SMALL = dict.fromkeys(MODELS, 0.1) | {"rank_deficient": 0.3, "control": 0.3, "beamforming": 0.5}


def small(name, seed=0):
    return MODELS[name](seed, SMALL[name])


def plan_of(problem, **options):
    return str(ppg.explain(problem, **options)).split("\n\n")[-1]


@pytest.mark.parametrize("name", MODELS)
def test_the_iteration_goes_first_and_only_what_the_plan_names_follows(name):
    problem, states = small(name).problem(ppg), []
    plan = plan_of(problem)
    result = ref.solve(problem, callback=states.append)
    assert plan.startswith("Plan")
    assert {state.kind for state in states[:5]} <= ITERATION
    assert result.steps == Counter(state.kind for state in states)
    assert sum(result.steps.values()) == result.iterations
    assert [kind for kind in result.steps if WORDS[kind] not in plan] == []


@pytest.mark.parametrize("name", ["classifier", "spikes", "battery", "svm", "rank_deficient", "inpainting"])
def test_the_iteration_alone_reaches_a_stationary_point(name):
    work = small(name)
    problem = work.problem(ppg)
    assert plan_of(problem, mode="admm").endswith("second order  none")
    assert set(ref.solve(problem, mode="admm").steps) <= ITERATION
    assert_allclose(problem.value, objective(work), rtol=1e-5)
    if name != "inpainting":  # the references have no majorant for a penalty on norms
        ref.assert_stationary(work.objective, work.constraints)


def test_the_iteration_alone_proves_infeasibility():
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Minimize(x[0]), [cp.sum(x) == 1, x[0] - x[1] >= 2])
    problem.solve(method="ppgadmm", mode="admm")
    assert problem.status == cp.INFEASIBLE
    assert set(problem.solver_stats.extra_stats.steps) == {"admm"}


def test_second_order_steps_go_on_from_the_iterations_point():
    def first_interior_point(**options):
        states = []
        ref.solve(CONVEX["dense_program"](np.random.default_rng(0)), callback=states.append, **options)
        assert [kind for kind, _ in groupby(state.kind for state in states)] == ["admm", "interior"]
        return next(state.x for state in states if state.kind == "interior")

    # Another ρ changes nothing but where the iteration has got to.
    assert not np.allclose(first_interior_point(rho=0.5), first_interior_point(rho=2.0), atol=1e-3)


def test_an_easy_model_is_never_handed_over():
    x = cp.Variable(50)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(50)) + cp.norm1(x)), [cp.sum(x) == 1000])
    assert "interior-point" in plan_of(problem)
    assert set(ref.solve(problem).steps) == {"admm"}


LOOSE = {
    "two_entries": lambda x, size: x[0] + x[1] <= 1000 * size,
    "sum": lambda x, size: cp.sum(x) <= 10 * size,
    "ball": lambda x, size: cp.norm(x) <= 10 * size,
    "bounds": lambda x, size: cp.abs(x) <= 1000 * size,
}


@pytest.mark.parametrize("loose", LOOSE)
@pytest.mark.parametrize(
    "name", ["classifier", "tracking", "trend", "control", "multitask", "rank_deficient"]
)
def test_a_constraint_that_never_binds_changes_nothing(name, loose):
    plain, work = small(name, 1), small(name, 1)
    steps = ref.solve(plain.problem(ppg)).steps
    expected = plain.variables[-1].value
    extra = LOOSE[loose](cp.vec(work.variables[-1], order="F"), np.abs(expected).sum())
    work.constraints.append(extra)
    assert set(ref.solve(work.problem(ppg)).steps) & ITERATION == set(steps) & ITERATION
    assert_allclose(work.variables[-1].value, expected, atol=1e-4 * np.abs(expected).max())
    assert_allclose(extra.dual_value, 0, atol=1e-9)


@pytest.mark.parametrize("limit", [0.5, 1.4, 2.9])
def test_a_constraint_with_slack_at_the_start_holds_in_the_end(limit):
    X, y = ref.regression_data()
    w = cp.Variable(8)
    constraints = [w[0] - w[1] <= limit, cp.norm(w[2:]) <= limit / 3, w[0] + w[1] <= 1000]
    problem = ref.solve_and_check(
        ppg, lambda a: cp.sum_squares(X @ w - y) / 120 + cp.sum(a.mcp(w, 0.1)), constraints
    )
    assert constraints[0].dual_value > 0.1
    assert "3 with slack at the start" in plan_of(problem, warm_start=False)


def test_a_constraint_that_alone_bounds_the_objective_is_brought_back():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(ppg.mcp(x, 0.1)) - x[0]), [x[0] + x[1] <= 1e7, x[1] == 0])
    ref.solve(problem)
    assert_allclose(x.value, [1e7, 0], rtol=1e-6, atol=1e-3)


def test_a_given_start_is_planned_with_no_continuation():
    work = small("zero_sum")
    problem = work.problem(ppg)
    assert "continuation" in plan_of(problem)
    work.variables[0].value = np.zeros(work.variables[0].shape)
    assert "continuation" not in plan_of(problem) and "continuation" in plan_of(problem, warm_start=False)


@pytest.mark.parametrize("mode", ["auto", "admm", "paper"])
@pytest.mark.filterwarnings("ignore:ppgadmm stopped early")
def test_verbose_prints_the_plan_that_explain_ends_with(mode, capsys):
    problem = small("battery").problem(ppg)
    rows = [" ".join(line.split()) for line in plan_of(problem, mode=mode).splitlines()[1:]]
    problem.solve(method="ppgadmm", mode=mode, verbose=True, max_iter=30)
    printed = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert len(rows) >= 3 and printed[printed.index("plan:") + 1 :][: len(rows)] == rows


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_no_objective_is_above_the_pinned_one(name):
    work = MODELS[name](3)
    ref.solve(work.problem(ppg))
    assert excess(name, 3, objective(work)) <= ALLOWED


def test_the_plan_of_a_count_on_rows_is_that_of_its_fits():
    rng, X = np.random.default_rng(0), cp.Variable((12, 3), nonneg=True)
    fit = cp.sum_squares(rng.standard_normal((60, 12)) @ X - rng.standard_normal((60, 3)))
    problem = cp.Problem(cp.Minimize(fit), [cp.sum(ppg.l0(cp.norm(X, 2, axis=1))) <= 3])
    assert "proximal gradient" in plan_of(problem)
    ref.solve(problem)
    assert "admm" not in problem.solver_stats.extra_stats.steps


def test_a_bound_that_only_interior_steps_pass_changes_nothing():
    rng = np.random.default_rng(0)
    y = 7000 + np.repeat(rng.normal(0, 80, 8), 300) + rng.normal(0, 25, 2400)

    def minimum(bounded):
        x = cp.Variable(y.size)
        objective = cp.sum(cp.huber(x - y, 50)) + cp.sum(ppg.mcp(cp.diff(x), 3000.0, 0.01))
        return cp.Problem(cp.Minimize(objective), [x <= 2e4] * bounded).solve(method="ppgadmm")

    assert_allclose(minimum(True), minimum(False), rtol=1e-7)
