"""Both ways to form a Schur complement, and its square root, agree with the Kronecker product."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from cvxppg.linear.backends.congruence import Congruences


@pytest.mark.parametrize("sparse, full", [(40, 0), (0, 5), (40, 2)])
def test_against_the_kronecker_product(sparse, full):
    rng, side = np.random.default_rng(0), 30
    density = np.array([0.0, *[0.003] * sparse, *[1.0] * full])[:, None, None]
    F = rng.standard_normal((len(density), side, side)) * (rng.random((len(density), side, side)) < density)
    F, left = (F + F.swapaxes(1, 2)).reshape(len(F), -1), rng.standard_normal((side, side))
    G, products = left.T @ left, Congruences(sp.csr_array(F), side)
    expected = F @ np.kron(G, G) @ F.T
    assert_allclose(products(G), expected[np.ix_(products.used, products.used)], atol=1e-7)
    assert_allclose(products.roots(left) @ products.roots(left).T, expected, atol=1e-7)
