"""Correlated columns, among which the relaxation alone leads to the wrong support."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from scipy.linalg import convolution_matrix

import cvxppg as ppg

KERNEL = np.exp(-np.arange(60) / 12) - np.exp(-np.arange(60) / 2)


@pytest.mark.parametrize(("size", "unit"), [(200, 1.0), (200, 1e4), (1200, 1.0), (1200, 1e-3)])
def test_the_minimum_is_no_higher_than_the_fit_that_knows_where_the_spikes_are(size, unit):
    rng, A = np.random.default_rng(0), convolution_matrix(KERNEL, size)
    places = np.ravel([(first, first + 2) for first in range(20, size - 20, 80)])
    y = unit * (A[:, places] @ rng.uniform(1.5, 2, places.size) + 0.1 * rng.standard_normal(len(A)))
    heights = np.linalg.lstsq(A[:, places], y)[0]
    known = np.sum((A[:, places] @ heights - y) ** 2) / 2 + ref.mcp(heights, 0.3 * unit, 1.5).sum()
    x = cp.Variable(size, nonneg=True)
    loss = cp.sum_squares(cp.convolve(KERNEL, x) - y) / 2
    problem = cp.Problem(cp.Minimize(loss + cp.sum(ppg.mcp(x, 0.3 * unit, 1.5))))
    assert problem.solve(method="ppgadmm") <= known * (1 + 1e-9)
    assert problem.status == "optimal"


def test_a_budget_is_shared_among_the_best_subset_of_assets():
    """Every weight that is held lies where MCP is flat, so the penalty is a price on each."""
    found = []
    for seed in range(8):
        rng, w = np.random.default_rng(seed), cp.Variable(9)
        R = rng.standard_normal((40, 1)) + rng.standard_normal((40, 9))
        y = R @ rng.dirichlet(np.full(9, 4.0))
        loss = cp.sum_squares(R @ w - y) / 40
        problem = cp.Problem(cp.Minimize(loss + cp.sum(ppg.mcp(w, 0.2, 0.8))), [cp.sum(w) == 1])
        subsets = (some for size in range(2, 10) for some in combinations(range(9), size))
        best = min(misfit(R, y, *some) / 40 + 0.8 * 0.2**2 / 2 * len(some) for some in subsets)
        found.append(problem.solve(method="ppgadmm") / best)
    assert max(found) <= 1 + 1e-6


def misfit(R, y, first, *others):
    """The least sum of squares on these columns, with weights that add up to 1."""
    return np.linalg.lstsq(R[:, others] - R[:, [first]], y - R[:, first])[1].item()
