"""The KKT systems of the interior-point steps on each backend, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from cvxppg.linear import kkt
from cvxppg.linear.backends.rows import Combinations, Rows
from cvxppg.linear.regularised import RegularisedSystem

N = 30
CHAIN = sp.eye_array(N - 1, N, k=1) - 2 * sp.eye_array(N - 1, N)
COUPLING = sp.csr_array(CHAIN.T @ CHAIN)
EVERY_BACKEND = pytest.mark.parametrize("backend", ["DenseCholesky", "BandCholesky", "SparseLdl"])


def system_on(backend, monkeypatch, parts, P=None):
    """Terms on the variables and on every row, and the matrix of those rows."""
    analyse = kkt.analyse
    monkeypatch.setattr(
        kkt, "analyse", lambda *given: [c for c in analyse(*given) if c.kind.__name__ == backend][:1]
    )
    system = RegularisedSystem(np.zeros(N), P, Rows(parts, np.ones(N)))
    E = sp.vstack([sp.eye_array(N), *map(sp.csr_array, parts)]).toarray()
    system.attach(np.arange(len(E)), np.ones(len(E)))
    return system, E


@EVERY_BACKEND
@pytest.mark.parametrize("P", [None, COUPLING], ids=["linear", "quadratic"])
def test_the_minimum_under_changing_weights(backend, P, monkeypatch):
    rng = np.random.default_rng(0)
    system, E = system_on(backend, monkeypatch, [CHAIN, rng.standard_normal((3, N)), 5 * np.eye(2, N)], P)
    for _ in range(3):
        weights, targets, gradient = 10 ** rng.uniform(-3, 3, len(E)), *map(rng.standard_normal, E.shape)
        H = E.T @ (weights[:, None] * E) + (0 if P is None else P.toarray())
        expected = np.linalg.solve(H, E.T @ (weights * targets) - gradient)
        system.factor(weights, 1.0, False)
        v, image, multipliers = system.solve(gradient, targets)
        np.testing.assert_allclose(v, expected, atol=1e-7)
        np.testing.assert_allclose(image, E @ expected, atol=1e-6)
        np.testing.assert_allclose(multipliers, weights * (E @ expected - targets), atol=1e-5)


@EVERY_BACKEND
def test_infinitely_heavy_and_redundant_rows_give_their_multipliers(backend, monkeypatch):
    rng = np.random.default_rng(1)
    A = sp.csr_array(CHAIN)[:10]
    system, E = system_on(backend, monkeypatch, [A, A[:3] + A[1:4]])
    held = np.arange(len(E)) >= N - 2
    targets, gradient = held * (E @ rng.standard_normal(N)), rng.standard_normal(N)
    system.factor(np.where(held, np.inf, 1.0), 1.0, True)
    v, _, multipliers = system.solve(gradient, targets)
    np.testing.assert_allclose(E[held] @ v, targets[held], atol=1e-8)
    np.testing.assert_allclose(multipliers[~held], v[:-2], atol=1e-8)
    np.testing.assert_allclose(E.T @ multipliers, -gradient, atol=1e-7)


def test_combinations_follow_their_shares():
    rng = np.random.default_rng(2)
    dense, scale = rng.standard_normal((2, N)), rng.uniform(0.5, 2, N)
    rows, E = Rows([CHAIN, dense], scale), np.vstack([np.eye(N), CHAIN.toarray(), dense]) * scale
    members = np.array([0, N + 4, N + 5, 7, len(E) - 1])
    rows.make_room(Combinations(np.array([0, 0, 0, 1, 1]), members))
    for _ in range(2):
        shares, v = rng.standard_normal(5), rng.standard_normal(N)
        rows.combine(shares)
        terms = shares * (E @ v)[members]
        found = rows.length * np.concatenate([v, rows.apply(v)])[rows.place]
        np.testing.assert_allclose(found, [*E @ v, terms[:3].sum(), terms[3:].sum()], atol=1e-12)


def test_the_choice_follows_the_pattern():
    def first_backend(part):
        return kkt.analyse(None, Rows([part], np.ones(part.shape[1])))[0].kind.__name__

    rng = np.random.default_rng(3)
    assert first_backend(rng.standard_normal((400, 50))) == "DenseCholesky"
    assert first_backend(rng.standard_normal((10, 3000))) == "BandCholesky"
    assert first_backend(sp.random_array((1000, 3000), density=7e-4, random_state=rng)) == "SparseLdl"
