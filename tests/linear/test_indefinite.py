"""The KKT system with an indefinite Hessian, dense and sparse, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvxppg.linear.backends.indefinite import Indefinite


@pytest.mark.parametrize("n", [8, 200])
@pytest.mark.parametrize("shift", [-1.0, 0.0, 0.4, 3.0])
def test_the_inertia_is_right_just_if_the_normal_equations_are_definite(n, shift):
    rng, m = np.random.default_rng(n), n // 2
    P = np.diag(np.tile([-0.3, 1.0], m)) + np.diag(rng.uniform(-0.1, 0.1, n - 1), 1)
    A = np.kron(np.eye(m), [1.0, 0.2])
    A[-1] = A[0]  # with β > 0 a repeated row does no harm
    system, beta = Indefinite(n, m, np.nonzero(P), np.nonzero(A)), np.full(m, 1e-4)
    H = P + np.triu(P, 1).T + shift * np.eye(n)
    is_definite = np.linalg.eigvalsh(H + A.T @ A / 1e-4)[0] > 0
    assert is_definite == (shift > 0.3)
    assert system.factor(P[P != 0], A[A != 0], np.full(n, shift), beta) == is_definite
    if is_definite:
        b = rng.standard_normal(n + m)
        assert_allclose(
            system.solve(b), np.linalg.solve(np.block([[H, A.T], [A, -np.diag(beta)]]), b), rtol=1e-7
        )
