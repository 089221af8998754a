"""Total variation at a size where ρ varies by row, and the steps that only such models take."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.solver.engines.admm.row_rho import RowRho
from cvxppg.solver.outer import shake

SIDE = 46


def picture(white=1.0, noise=0.03):
    rng, clean = np.random.default_rng(0), np.zeros((SIDE, SIDE))
    for top, left, height, width in rng.integers(3, 26, (8, 4)):
        clean[top : top + height, left : left + width] = rng.integers(1, 5) / 4
    return white * (clean + noise * rng.standard_normal(clean.shape))


def edges(U, penalty):
    return cp.sum(penalty(cp.diff(U, axis=0))) + cp.sum(penalty(cp.diff(U, axis=1)))


@pytest.mark.parametrize("white", [1.0, 65535.0])
@pytest.mark.parametrize("isotropic", [False, True])
def test_inpainting_agrees_with_clarabel(isotropic, white, monkeypatch):
    known = np.random.default_rng(1).random((SIDE, SIDE)) < 0.5

    def build(white):
        U = cp.Variable(known.shape)
        variation = cp.tv(U) if isotropic else edges(U, cp.abs)
        misfit = cp.sum_squares(cp.multiply(known, U - picture(white)))
        return cp.Problem(cp.Minimize(misfit + 0.1 * white * variation))

    updates, update = [], RowRho.update
    monkeypatch.setattr(RowRho, "update", lambda *arguments: updates.append(update(*arguments)))
    ours, theirs = build(white), build(1.0)
    assert ref.solve(ours, mode="auto" if isotropic else "admm").iterations < 400
    ref.clarabel(theirs)
    assert updates
    assert_allclose(ours.value / white**2, theirs.value, rtol=1e-5)


def test_shaking_finds_a_lower_minimum_of_a_blurred_picture(monkeypatch):
    G = sum(weight / 16 * np.eye(SIDE, k=k - 2) for k, weight in enumerate([1, 4, 6, 4, 1]))
    Y = G @ picture(noise=0) @ G.T + 0.03 * np.random.default_rng(1).standard_normal(G.shape)

    def value():
        U = cp.Variable(Y.shape)
        objective = cp.sum_squares(G @ U @ G.T - Y) / 2 + edges(U, lambda d: ppg.mcp(d, 0.015, 13.0))
        ref.solve(cp.Problem(cp.Minimize(objective)))
        return objective.value

    shaken = value()
    monkeypatch.setattr(shake, "MARGINS", ())
    assert shaken < value() * (1 - 1e-3)


def test_a_gentle_concave_slope_is_followed_to_its_end():
    # The sum of squares all but cancels the penalty's concavity, so the way to the minimum is flat.
    x, target = cp.Variable(2), np.array([-0.5, 0.5]) * 1.0005
    x.value = np.array([-0.1, 0.1])
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - target) + cp.sum(ppg.mcp(cp.diff(x), 1.0, 0.999)))))
    assert_allclose(x.value, target, atol=1e-5)


@pytest.mark.parametrize("masked", [False, True])
def test_one_entry_a_row_takes_the_papers_own_steps(masked):
    M, L, S = picture(), cp.Variable((SIDE, SIDE)), cp.Variable((SIDE, SIDE))
    misfit = cp.sum_squares(cp.multiply(M > 0.4, L - M)) if masked else 0
    problem = cp.Problem(cp.Minimize(cp.normNuc(L) + cp.norm1(S) / 7 + misfit), [L + S == M])
    assert ref.solve(problem, eps=1e-3).tau_f is not None
