"""Seeded properties of the elementwise proxes and of the linear solves."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cvxppg as ppg
from cvxppg.functions import barriers
from cvxppg.functions.penalties import MCP, SCAD, Hinge, LogSum
from cvxppg.functions.separable import Box, Separable
from cvxppg.linear import cost, kkt
from cvxppg.linear.arraywise import MatrixProduct
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import Dense, Sparse

PENALTIES = [
    (MCP, (0.8, 1.5), ref.mcp),
    (SCAD, (0.6, 2.5), ref.scad),
    (LogSum, (1.2, 0.4), ref.log_sum),
    (Hinge, (-0.3, 0.7), lambda x, left, right: np.maximum(left * x, right * x)),
    (barriers.NegLog, (), lambda x: -np.log(x)),
    (barriers.NegEntropy, (), lambda x: x * np.log(x)),
    (barriers.ConvexPower, (1.5,), lambda x, p: x**p),
    (barriers.ConvexPower, (-2.0,), lambda x, p: np.where(x > 0, x**p, np.inf)),
    (barriers.ConvexPower, (0.3,), lambda x, p: -(x**p)),
]


@pytest.mark.parametrize("kind, parameters, formula", PENALTIES)
@pytest.mark.parametrize("bounded", [False, True])
def test_the_prox_is_the_global_minimiser_at_every_step(kind, parameters, formula, bounded):
    rng, size = np.random.default_rng(0), 200
    u, tau, weight = rng.uniform(-4, 4, size), np.exp(rng.uniform(-3, 3, size)), rng.uniform(0.5, 2, size)
    scale, shift = rng.choice([0.5, 1, 2], size), rng.uniform(0, 1, size)
    lower, upper = (rng.uniform(-2, 0.5, size), rng.uniform(0.6, 3, size)) if bounded else (-40, 40)
    box = Box(size, lower, upper) if bounded else None
    p = Separable(size, kind, parameters, weight, scale, shift, box).prox(u, tau)

    def cost(at):
        with np.errstate(all="ignore"):
            values = weight * formula(scale * at + shift, *parameters) + tau / 2 * (at - u) ** 2
        return np.where(np.isnan(values), np.inf, values)

    grid = lower + np.linspace(0, 1, 8001)[:, None] * (upper - lower)
    assert ((lower <= p) & (p <= upper)).all()
    # The nudge keeps a point at the edge of the domain inside it.
    assert (cost(p + 1e-14) <= cost(grid).min(axis=0) + 1e-9).all()


def difference(n):
    return sp.diags_array([-np.ones(n - 1), np.ones(n - 1)], offsets=[0, 1], shape=(n - 1, n))


def structured(name, rng):
    grid = sp.vstack([sp.kron(sp.eye_array(15), difference(20)), sp.kron(difference(15), sp.eye_array(20))])
    scattered = sp.random_array((200, 300), density=0.01, random_state=rng)
    return {
        "tridiagonal": lambda: [Sparse(difference(300))],
        "banded": lambda: [Sparse(difference(299) @ difference(300))],
        "grid": lambda: [Sparse(grid)],
        "sparse": lambda: [Sparse(scattered)],
        "low_rank": lambda: [Dense(rng.standard_normal((20, 300)))],
        "sparse_and_low_rank": lambda: [Sparse(scattered), Dense(rng.standard_normal((3, 300)))],
        "dense": lambda: [Dense(rng.standard_normal((400, 300)))],
        "matrix_product": lambda: [MatrixProduct(Dense(rng.standard_normal((40, 30))), 10, right=False)],
    }[name]()


@pytest.mark.parametrize(
    "name",
    ["tridiagonal", "banded", "grid", "sparse", "low_rank", "sparse_and_low_rank", "dense", "matrix_product"],
)
@pytest.mark.parametrize("even", [True, False])
def test_each_solve_inverts_its_matrix_and_notices_an_indefinite_one(name, even):
    rng = np.random.default_rng(1)
    terms = [
        (K, np.full(K.shape[0], 2.0) + (not even) * rng.random(K.shape[0])) for K in structured(name, rng)
    ]
    H, b = sum(K.toarray().T * W @ K.toarray() for K, W in terms), rng.standard_normal(300)
    found = kkt.factorize(Gram(np.ones(300), terms)).solve(b)
    assert_allclose(found, np.linalg.solve(H + np.eye(300), b), atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError):
        kkt.factorize(Gram(np.full(300, -0.1 - np.linalg.eigvalsh(H)[0]), terms))


def test_beyond_the_memory_limit_no_factorisation_is_made(monkeypatch):
    rng = np.random.default_rng(2)
    A, x = rng.standard_normal((60, 40)), cp.Variable(40)
    monkeypatch.setattr(cost, "MEMORY_LIMIT", 100)
    monkeypatch.setattr(kkt, "cholesky", None)
    ref.solve_and_check(ppg, lambda a: cp.sum_squares(x - 1) + cp.sum(a.mcp(x, 0.3)), [A @ x <= 1])


def test_a_long_convolution_is_never_formed():
    rng = np.random.default_rng(3)
    kernel, point, x = rng.standard_normal(20_000), rng.standard_normal(100_000), cp.Variable(100_000)
    A = ppg.canonicalize(cp.Problem(cp.Minimize(0), [cp.convolve(kernel, x) == 0])).A
    image, y = A @ point, rng.standard_normal(119_999)
    assert_allclose(image[:3000], np.convolve(kernel[:3000], point[:3000])[:3000], atol=1e-9)
    assert_allclose(image @ y, point @ (A.T @ y), rtol=1e-9)
