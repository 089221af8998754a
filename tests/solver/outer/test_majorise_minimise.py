"""Convex majorants end no higher than reweighted l1 on Clarabel, and no solve ends above a feasible start."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
import scipy.sparse as sp

import cvxppg as ppg
from benchmarks.harness.evaluation import objective
from benchmarks.models import MODELS
from benchmarks.models.workloads import Workload
from benchmarks.peers.reweighted import reweighted_l1
from cvxppg.model import Point
from cvxppg.solver.anderson import OuterAnderson

REDUCED = {
    "battery": 0.1, "trend": 0.15, "control": 0.3, "rebalance": 0.15, "svm": 0.005, "tracking": 0.015,
    "median_regression": 0.01, "rank_deficient": 0.2,
}  # fmt: skip


def concave_flow(seed):
    """Shipping on a grid of 64 towns gets cheaper by the tonne."""
    rng, steps = np.random.default_rng(seed), sp.eye_array(7, 8) - sp.eye_array(7, 8, k=1)
    roads = sp.vstack([sp.kron(steps, sp.eye_array(8)), sp.kron(sp.eye_array(8), steps)])
    incidence, demand = sp.vstack([roads, -roads]).T, rng.uniform(0, 30, 64)
    demand[[9, 45]] -= demand.sum() / 2
    length, flow = rng.uniform(5, 50, 224), cp.Variable(224, nonneg=True)
    rows = [incidence @ flow == demand, flow <= 250]
    return Workload(lambda atoms: length @ flow + length @ atoms.mcp(flow, 4.0, 10.0), rows, [flow], {})


def exact_sensing(seed):
    """Too many nonzeros for the 1-norm to find, and MCP is flat beyond 1."""
    rng, x = np.random.default_rng(seed), cp.Variable(100)
    A, truth = rng.standard_normal((40, 100)), rng.permutation(np.pad(rng.uniform(-2, 2, 18), (0, 82)))
    return Workload(lambda atoms: cp.sum(atoms.mcp(x, 1.0, 1.0)), [A @ x == A @ truth], [x], {})


def robust_staircase(seed):
    """A rising series far from zero, where Huber's loss is flat."""
    rng, x = np.random.default_rng(seed), cp.Variable(150)
    y = 1000 + np.repeat([0, 12, 20], 50) + 3 * rng.standard_t(3, 150)
    loss, rises = cp.sum(cp.huber(x - y, 4.0)), cp.diff(x)
    return Workload(lambda atoms: loss + cp.sum(atoms.mcp(rises, 60.0, 0.1)), [rises >= 0], [x], {})


DRAWS = {name: lambda seed, name=name: MODELS[name](seed, REDUCED[name]) for name in REDUCED}
DRAWS |= {draw.__name__: draw for draw in (concave_flow, exact_sensing, robust_staircase)}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", DRAWS)
def test_no_higher_than_reweighting(name):
    ours, theirs = DRAWS[name](1), DRAWS[name](1)
    ref.solve(ours.problem(ppg))
    assert reweighted_l1(theirs) in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    assert objective(ours) <= objective(theirs) + 1e-3 * abs(objective(theirs))
    assert ref.violation(ours.constraints) <= 1e-5


@pytest.mark.filterwarnings("ignore:ppgadmm stopped early")
@pytest.mark.parametrize("max_iter", [1, 5, 30, 100_000])
@pytest.mark.parametrize("name", ["exact_sensing", "concave_flow", "trend", "fused"])
def test_never_above_a_feasible_start(name, max_iter):
    draw = DRAWS.get(name, lambda seed: MODELS[name](seed, 0.06))
    solved, work = draw(0), draw(0)
    ref.solve(solved.problem(ppg))
    # The values come without their multipliers, and most points nearby are higher.
    work.variables[0].value = solved.variables[0].value
    start = objective(work)
    work.problem(ppg).solve(method="ppgadmm", max_iter=max_iter)
    assert objective(work) <= start + 3e-5 * abs(start)


def test_a_re_solve_keeps_the_face_of_a_trend():
    y, x, eta = MODELS["trend"](0, 0.3).data["y"], cp.Variable(800), cp.Parameter(nonneg=True, value=300.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + cp.sum(ppg.mcp(cp.diff(x, 2), eta, 2e-4))))
    first, eta.value = ref.solve(problem).iterations, 297.0
    assert ref.solve(problem).iterations <= first / 4


def test_a_limit_returns_a_convex_models_better_start():
    x = cp.Variable(20, value=np.full(20, 0.05))
    problem = cp.Problem(cp.Minimize(cp.norm1(x - 0.05 - 1e-3 * np.sin(np.arange(20)))), [cp.sum(x) == 1])
    start = problem.objective.value
    with pytest.warns(UserWarning, match="stopped early"):
        assert problem.solve(method="ppgadmm", max_iter=2) <= start + 1e-15


def results_of_steps(rates, count):
    """Of the map v → 1 + rates·(v − 1), whose extrapolations are all taken."""
    anderson, v, nothing = OuterAnderson(3), np.array([1.5, 1.2, 0.7]), np.zeros(0)
    for _ in range(count):
        yield (v := 1 + rates * (v - 1))
        if (ahead := anderson.beyond(Point(v, v, nothing, nothing))) is not None:
            anderson.landed(True)
            v = ahead.v


def test_extrapolation_reaches_the_end_of_creeping_steps():
    *_, last = results_of_steps(np.array([0.99, 0.9, 0.5]), 12)
    np.testing.assert_allclose(last, 1.0, atol=1e-6)


def test_extrapolation_does_not_lead_back_to_a_saddle():
    distances = [v[0] - 1 for v in results_of_steps(np.full(3, 1.01), 8)]
    assert (np.diff(distances) > 0).all()
    assert distances[-1] > 2 * 0.5 * 1.01**8
