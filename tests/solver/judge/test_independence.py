"""The judge owes nothing to the search, and a claim that is wrong does not get past it."""

import ast
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from cvxppg.method import kept
from cvxppg.solver import judge as folder
from cvxppg.solver.judge.verdict import judge
from cvxppg.solver.outcome import Claim, Kind, Parameters

EPS = 1e-6


def test_it_imports_no_other_folder_of_the_solver():
    trees = [ast.parse(path.read_text()) for path in Path(folder.__file__).parent.glob("*.py")]
    modules = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    inside = {name.split(".")[2] for name in modules if name.startswith("cvxppg.solver.")}
    assert "judge" in inside and inside <= {"judge", "outcome", "sizes"}


@pytest.fixture
def solved():
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((20, 6)), rng.standard_normal(20), cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + cp.norm1(x)), [A[:2] @ x == 1])
    problem.solve(method="ppgadmm")
    state = kept(problem)
    return state.canonical.model, Claim(Kind.STATIONARY, state.cache.point, Parameters(1.0, 0.0))


@pytest.mark.parametrize("part", ["v", "s", "y"])
def test_a_solution_that_is_spoilt_is_refused(solved, part):
    model, claim = solved
    assert judge(model, claim, EPS).status == cp.OPTIMAL
    spoilt = replace(claim.point, **{part: 1.01 * getattr(claim.point, part)})
    assert judge(model, replace(claim, point=spoilt), EPS) is None


@pytest.mark.parametrize("seed", range(5))
def test_no_certificate_holds_for_a_model_that_has_a_solution(solved, seed):
    (model, claim), rng = solved, np.random.default_rng(seed)
    farkas, ray = rng.standard_normal(model.b.size), rng.standard_normal(model.S.size)
    assert judge(model, replace(claim, kind=Kind.SEPARATED, farkas=farkas), EPS) is None
    assert judge(model, replace(claim, kind=Kind.RAY, ray=ray), EPS) is None


@pytest.mark.parametrize("distance", [1e9, 1e13])
def test_a_point_that_has_run_away_buys_no_looser_tolerance(distance):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0), [x[0] - x[1] == 1])
    problem.solve(method="ppgadmm")
    state = kept(problem)
    off_by_one = replace(state.cache.point, v=np.full(2, distance))
    assert judge(state.canonical.model, Claim(Kind.STATIONARY, off_by_one, Parameters(1.0, 0.0)), EPS) is None
