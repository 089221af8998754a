"""`ppg.Iteration`, against the paper's formulas written out in NumPy."""

import copy
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.solver.engines.admm.anchored import Anchored
from cvxppg.solver.ppg.steps import ProxStep

rng = np.random.default_rng(0)
A, B, c, target = (rng.standard_normal(shape) for shape in ((3, 4), (3, 2), 3, 4))
GIVEN = {"rho": 1.5, "beta": 0.2, "tau_f": 30.0, "tau_h": 20.0}


def model():
    x, z = cp.Variable(4), cp.Variable(2)
    objective = cp.sum_squares(x - target) / 2 + 0.3 * cp.norm1(x) + cp.norm1(z)
    return cp.Problem(cp.Minimize(objective), [A @ x + B @ z == c])


def by_hand(x, z, lam, rho, beta, tau_f, tau_h):
    def soft(u, cut):
        return np.sign(u) * np.maximum(np.abs(u) - cut, 0)

    def multiplier():
        return (1 - rho * beta) * lam - rho * (A @ x + B @ z - c)

    x = soft(x - (x - target - A.T @ multiplier()) / tau_f, 0.3 / tau_f)
    z = soft(z + B.T @ multiplier() / tau_h, 1 / tau_h)
    return x, z, multiplier()


def assert_same(state, expected):
    assert_allclose(np.concatenate([state.x, state.z, state.lam]), np.concatenate(expected), atol=1e-12)


@pytest.fixture
def step():
    return ppg.Iteration(ppg.canonicalize(model()), **GIVEN)


def test_steps_from_a_given_multiplier(step):
    state, expected = step.start(lam=[1, -2, 3]), (np.zeros(4), np.zeros(2), np.array([1.0, -2, 3]))
    for k in range(1, 30):
        state, expected = step(state), by_hand(*expected, **GIVEN)
        assert_same(state, expected)
        assert (state.k, state.kind) == (k, "admm")
    assert_allclose(step.residual(state), A @ state.x + B @ state.z - c)


def test_a_state_may_be_stepped_twice_changed_or_stored(step):
    state = step(step(step.start(x=1.0)))
    assert_same(step(state), by_hand(state.x, state.z, state.lam, **GIVEN))
    state.x[0] += 5
    for other in (
        state,
        replace(state, z=state.z + 1),
        pickle.loads(pickle.dumps(state)),
        copy.deepcopy(state),
    ):
        assert_same(step(other), by_hand(other.x, other.z, other.lam, **GIVEN))


def test_parameters_may_change_between_steps(step):
    state, changed = step(step.start()), {"rho": 2.0, "beta": 0.05, "tau_f": 50.0, "tau_h": 40.0}
    vars(step).update(changed)
    assert_same(step(state), by_hand(state.x, state.z, state.lam, **changed))


@pytest.mark.filterwarnings("ignore:ppgadmm stopped early")
@pytest.mark.parametrize("given", [{}, {"rho": 3.0}, GIVEN])
def test_paper_mode_is_this_iteration(given):
    problem, states = model(), []
    problem.solve(method="ppgadmm", mode="paper", max_iter=25, callback=states.append, **given)
    result, step = problem.solver_stats.extra_stats, ppg.Iteration(ppg.canonicalize(problem), **given)
    names = "rho", "beta", "tau_f", "tau_h", "d", "certified"
    assert [getattr(step, name) for name in names] == [getattr(result, name) for name in names]
    state = step.start()
    for seen, level in zip(states, result.history.lyapunov):
        before, state = state, step(state)
        assert_same(state, (seen.x, seen.z, seen.lam))
        assert step.lyapunov(state, before) == pytest.approx(level)
    assert result.steps == {"admm": 25}


def test_each_update_sees_the_state_so_far_and_can_be_overridden():
    seen = []

    class Variant(ppg.Iteration):
        def update_x(self, state):
            return super().update_x(state) / 2

        def update_z(self, state):
            seen.append(state.x)
            return [1, 2]

        def update_lam(self, state):
            seen.append(state.z)
            return state.lam

    step = Variant(ppg.canonicalize(model()), **GIVEN)
    state = step(step.start(lam=2))
    half = by_hand(np.zeros(4), np.zeros(2), np.full(3, 2.0), **GIVEN)[0] / 2
    assert_same(state, (half, [1, 2], [2, 2, 2]))
    assert_allclose(np.concatenate(seen), [*half, 1, 2])


def test_the_anchored_iteration_with_no_anchor_is_the_papers(step):
    form, state = step.form, step.start(lam=1.0)
    steps = ProxStep(form.F0, form.F1, step.tau_f), ProxStep(form.H0, form.H1, step.tau_h)
    anchored = Anchored(form, *steps, step.rho, step.rho * step.beta, anchor=0.0, relaxation=1.0)
    now = anchored.start(state.x, state.z, state.lam)
    for _ in range(20):
        state, now = step(state), anchored.second_half(anchored.first_half(now))
        assert_same(state, now[:3])


def test_with_no_rows_and_no_lipschitz_constant_it_is_proximal_gradient_with_backtracking():
    x = cp.Variable(2)
    step = ppg.Iteration(ppg.canonicalize(cp.Problem(cp.Minimize(cp.sum(cp.exp(x) - 5 * x) + cp.norm1(x)))))
    state = step.start()
    for _ in range(200):
        state = step(state)
    assert_allclose(state.x, np.log(4), atol=1e-8)
    assert (state.kind, state.z.size, state.lam.size, step.certified) == ("proximal_gradient", 0, 0, False)


def test_mistakes_are_named(step):
    class Forgetful(ppg.Iteration):
        def update_lam(self, state):
            super().update_lam(state)

    with pytest.raises(TypeError, match="canonicalize"):
        ppg.Iteration(model())
    with pytest.raises(ValueError, match="rho . beta must be below 1"):
        ppg.Iteration(step.form, rho=2, beta=0.5)
    with pytest.raises(ValueError, match="lam must be an array of 3 real numbers"):
        step.start(lam=[1, 2])
    with pytest.raises(ValueError, match="x must be finite"):
        step.start(x=np.nan)
    with pytest.raises(ValueError, match="what update_lam returns .* not None"):
        Forgetful(step.form)(step.start())
    with pytest.raises(TypeError, match="start"):
        step(np.zeros(4))
