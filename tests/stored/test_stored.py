"""Pickles of earlier releases open, whole. `write.py` wrote each file under the release of its format."""

import gzip
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose
from write import PROBLEMS, X, y

import cvxppg as ppg

FORMATS = (1, 2)


def entries(number):
    return pickle.loads(gzip.decompress(Path(__file__).with_name(f"format_{number}.pickle.gz").read_bytes()))


def release(version):
    return [int(part) for part in version.split(".")[:2]]


def opened(number, name):
    found = entries(number)
    if name in ("problems", "path", "validation") and release(cp.__version__) < release(found["cvxpy"]):
        pytest.skip("CVXPY does not open the objects of its own later releases")
    return pickle.loads(found[name])


@pytest.mark.parametrize("number", FORMATS)
def test_problems_keep_their_answers_and_solve_again(number):
    for name, problem in opened(number, "problems").items():
        stored = problem.value
        assert problem.status == cp.OPTIMAL
        assert_allclose(problem.objective.value, stored, rtol=1e-5)
        assert name != "mcp" or np.isfinite(problem.constraints[0].dual_value)
        ref.solve(problem)
        assert_allclose(problem.value, stored, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("number", FORMATS)
def test_results_and_states_have_every_field(number):
    results, states = opened(number, "results"), opened(number, "states")
    for result in results.values():
        assert isinstance(result, ppg.Result) and result.status in repr(result)
        assert result.history.iteration[-1] == result.iterations
        assert not result.steps and result.steps["admm"] == 0
    assert results["paper"].history.lyapunov.size == len(states) == 20
    assert_allclose(states[-1].x, results["paper"].x)
    assert states[-1].kind == ""
    assert repr(states[-1]).startswith("State(k=20")


@pytest.mark.parametrize("number", FORMATS)
def test_forms_are_those_of_today(number):
    for name, stored in opened(number, "forms").items():
        form = ppg.canonicalize(PROBLEMS[name]())
        x = np.sin(np.arange(form.A.shape[1]))
        assert_allclose(stored.A @ x, form.A @ x)
        assert_allclose(stored.F0.gradient(x), form.F0.gradient(x))


def test_a_path_and_a_cross_validation():
    path, validation = opened(2, "path"), opened(2, "validation")
    (w,) = path.problem.variables()
    losses = np.mean((path[w] @ X.T - y) ** 2, axis=1) + ref.mcp(path[w], path.values[:, None]).sum(axis=1)
    assert_allclose(path.objective, losses, rtol=1e-6)
    assert validation.errors.shape == (3, 5)
    assert validation.best == validation.values[validation.errors.mean(axis=0).argmin()]
    assert_allclose(validation.path.objective, path.objective, rtol=1e-5)
