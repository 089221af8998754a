"""Solves on grids, against the matrix itself."""

import gc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from cvxppg.linear.backends.grid import cosine, dissection, solves
from cvxppg.linear.backends.grid.fronts import Fronts
from cvxppg.linear.backends.grid.stencil import find_stencil
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.linear.maps import Sparse

SHAPES = {"oblong": (13, 22), "thin": (40, 6), "volume": (7, 6, 9)}


def differences(shape, axes=None, order=1):
    rows = []
    for axis in range(len(shape)) if axes is None else axes:
        along = sp.csr_array(np.diff(np.eye(shape[axis]), order, axis=0))
        before, after = (sp.eye_array(int(np.prod(part))) for part in (shape[:axis], shape[axis + 1 :]))
        rows.append(sp.kron(sp.kron(before, along), after))
    whole = sp.csr_array(sp.vstack(rows))
    whole.eliminate_zeros()
    return whole


def weighted(D, spread=4.0):
    weights = np.exp(spread * np.random.default_rng(0).random(D.shape[0]))
    return sp.csr_array(D.T @ sp.diags_array(weights) @ D + sp.eye_array(D.shape[1]))


def vector(size):
    return np.random.default_rng(1).standard_normal(size)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_shape_is_found(shape):
    assert find_stencil(weighted(differences(shape))).shape == shape


def test_interleaved_colours_are_layers_that_nothing_couples():
    stencil = find_stencil(weighted(differences((8, 10, 3), (0, 1))))
    assert stencil.shape == (8, 10, 3)
    assert np.flatnonzero(stencil.reach).tolist() == [0, 1]


def test_pictures_one_after_the_other_are_one_tall_picture():
    assert find_stencil(weighted(differences((3, 8, 10), (1, 2)))).shape == (24, 10)


def test_a_chain_a_torus_and_a_shuffled_grid_have_no_stencil():
    ring = sp.csr_array(np.roll(np.eye(12), 1, axis=1) - np.eye(12))
    torus = sp.vstack([sp.kron(ring, sp.eye_array(12)), sp.kron(sp.eye_array(12), ring)])
    shuffled = differences((12, 12))[:, np.random.default_rng(0).permutation(144)]
    for D in (differences((50,)), torus, shuffled):
        assert find_stencil(weighted(D)) is None


@pytest.mark.parametrize("unit", [1.0, 1e-45])
@pytest.mark.parametrize(
    "D",
    [*map(differences, SHAPES.values()), differences((15, 17), order=2), differences((3, 8, 10), (1, 2))],
    ids=[*SHAPES, "second_differences", "colours"],
)
def test_a_dissection_solves_in_any_units(D, unit):
    H, b = unit * weighted(D), vector(D.shape[1]) + 1
    found = dissection.dissection(Fronts(find_stencil(H)), H).solve(b)
    assert_allclose(unit * found, unit * np.linalg.solve(H.toarray(), b), atol=1e-5)


@pytest.mark.parametrize("shift", [1.5, 50.0], ids=["in_the_last_front", "in_the_first"])
def test_a_dissection_refuses_an_indefinite_matrix(shift):
    H = weighted(differences((70, 70))) - shift * sp.eye_array(4900)
    with pytest.raises(np.linalg.LinAlgError):
        dissection.dissection(Fronts(find_stencil(H)), H)


def test_a_dissection_is_freed_without_the_garbage_collector():
    H = weighted(differences((13, 22)))
    gc.disable()
    try:
        solve = weakref.ref(dissection.dissection(Fronts(find_stencil(H)), H).solve)
        assert solve() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_cosine_transform_solves_with_even_weights(shape):
    H = weighted(differences(shape), spread=0.0)
    stencil, b = find_stencil(H), vector(H.shape[0])
    found = cosine.cosine_solve(stencil, cosine.eigenvalues(stencil, H.dot)).solve(b)
    assert_allclose(found, np.linalg.solve(H.toarray(), b), atol=1e-5)


def step_matrix(kind, shape=(18, 20)):
    D, n, rng = differences(shape), int(np.prod(shape)), np.random.default_rng(0)
    d, weights, blur = np.ones(n), np.ones(D.shape[0]), []
    if kind == "mask":
        d = 1e-6 + 30.0 * (rng.random(n) < 0.3)
    if kind == "by_row":
        weights = np.exp(8 * rng.random(weights.size))
    if kind in ("blur", "strong_blur"):
        taps = (sp.diags_array([1.0, 4, 6, 4, 1], offsets=range(-2, 3), shape=(m, m)) / 16 for m in shape)
        d, blur = 1e-6 * d, [(Sparse(sp.kron(*taps, format="csr")), d * (5 if kind == "blur" else 500))]
    return Gram(d, [(Sparse(D), weights), *blur])


@pytest.fixture(params=["general", "dissected"])
def small_grids(request, monkeypatch):
    monkeypatch.setattr(solves, "LEAST_CELLS", 0)
    monkeypatch.setattr(solves, "DEAREST", np.inf)
    monkeypatch.setattr(solves, "LARGE", 0 if request.param == "dissected" else np.inf)


@pytest.mark.parametrize("kind", ["even", "mask", "by_row", "blur", "strong_blur"])
def test_a_bounding_step_neither_overshoots_nor_crawls(kind, small_grids):
    gram = step_matrix(kind)
    factor = factorize(gram, "bound")
    shares = np.linalg.eigvals([factor.solve(column) for column in gram.toarray()]).real
    assert factor.uneven_setup is not None
    assert factor.direct == ("blur" not in kind)
    assert shares.min() > (0.999 if factor.direct else 0.05) and shares.max() < 1.05


@pytest.mark.parametrize("kind", ["by_row", "strong_blur"])
def test_a_rough_solve_has_a_few_digits(kind, small_grids):
    gram = step_matrix(kind)
    x = vector(gram.d.size)
    error = factorize(gram, "rough").solve(gram.apply(x)) - x
    assert error @ gram.apply(error) < 1e-2 * (x @ gram.apply(x))
