"""The proxes of jumping penalties, of nonconvex sets and of their envelopes, against brute force."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvxppg.functions.jumping import L0, CappedL1, Lq
from cvxppg.functions.nonconvex_sets import Count, Sphere
from cvxppg.functions.radial import Radial
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.spectral_sets import SpectralSet

PENALTIES = [(L0, (0.8,)), (Lq, (0.8, 0.5)), (Lq, (2.0, 0.05)), (Lq, (0.8, 0.95)), (CappedL1, (0.8, 1.5))]


@pytest.mark.parametrize("stiffness", [None, 0.7])
@pytest.mark.parametrize("bounds", [None, (-1.0, 2.0), (0.5, 3.0)])
@pytest.mark.parametrize("kind, parameters", PENALTIES)
def test_no_point_of_a_grid_beats_a_penalty_prox(kind, parameters, bounds, stiffness):
    u, grid = np.linspace(-6, 6, 41), np.arange(-1500, 1501)[:, None] / 250
    piece = Separable(u.size, kind, parameters, box=bounds and Box(u.size, *bounds))
    piece = piece.softened(stiffness) if stiffness else piece
    grid = np.clip(grid, *bounds) if bounds else grid
    for tau in (0.01, 0.5, 1.0, 30.0):
        p = piece.prox(u, tau)
        ours, rivals = (piece.penalty.value(x) + tau / 2 * (x - u) ** 2 for x in (p, grid))
        assert (ours <= rivals.min(axis=0) + 1e-12).all() and grid.min() <= p.min() <= p.max() <= grid.max()


def test_a_count_keeps_the_best_support_of_each_run():
    u, limits = np.random.default_rng(0).standard_normal((3, 6)), np.array([0, 2, 5])
    p = Count(limits, 6).prox(u.ravel(), 1.0).reshape(3, 6)
    for run, kept, k in zip(u, p, limits):
        best = max(combinations(range(6), k), key=lambda s, run=run: np.sum(run[list(s)] ** 2))
        assert (kept == run * np.isin(np.arange(6), best)).all()


@pytest.mark.parametrize("shape", [(5, 3), (3, 5), (40, 30)])
def test_a_rank_limit_truncates_and_orthonormal_columns_are_the_polar_factor(shape):
    M, side = np.random.default_rng(0).standard_normal(shape), min(shape)
    left, values, right = np.linalg.svd(M, full_matrices=False)
    truncated = left[:, :2] * values[:2] @ right[:2]
    for law, expected in ((Count(np.array([2]), side), truncated), (Sphere(side, 3.0), 3 * left @ right)):
        assert_allclose(SpectralSet(shape, law).prox(M.ravel("F"), 1.0), expected.ravel("F"), atol=1e-10)


def test_the_centre_of_a_sphere_projects_to_some_point_on_it():
    assert np.linalg.norm(Radial(np.array([3]), Sphere(1, 2.0)).prox(np.zeros(3), 1.0)) == pytest.approx(2)
    Q = SpectralSet((4, 2), Sphere(2, 1.0)).prox(np.zeros(8), 1.0).reshape(2, 4)
    assert_allclose(Q @ Q.T, np.eye(2), atol=1e-14)


@pytest.mark.parametrize("tau", [0.5, 1.2, 4.0])
@pytest.mark.parametrize("name", ["count", "floor"])
def test_no_point_of_a_grid_beats_an_envelope_prox(name, tau):
    """At stiffness 1, the envelope of one nonzero in two is |ab|, and that of ‖p‖ ≥ 1 is (1 − ‖p‖²)₊/2."""
    piece, envelope = {
        "count": (Count(np.array([1]), 2, 1.0), lambda a, b: np.abs(a * b)),
        "floor": (
            Radial(np.array([2]), Sphere(1, 1.0, True, 1.0)),
            lambda a, b: np.maximum(1 - a**2 - b**2, 0) / 2,
        ),
    }[name]
    grid = np.meshgrid(*[np.linspace(-2, 2, 201)] * 2)
    for u in np.random.default_rng(0).uniform(-1, 1, (20, 2)):
        p = piece.prox(u, tau)
        ours, rivals = (envelope(a, b) + tau / 2 * ((a - u[0]) ** 2 + (b - u[1]) ** 2) for a, b in (p, grid))
        assert ours <= rivals.min() + 1e-12 and piece.value(u) == pytest.approx(envelope(*u))
