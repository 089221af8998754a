"""A model that cannot fit in memory is refused from its shapes, and one that fits is not."""


import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from allocations import peak_of

import cvxppg as ppg
from cvxppg.canon import size

N = 1_000_000  # its square fits on no machine


def least(expression, *constraints):
    return cp.Problem(cp.Minimize(expression), list(constraints))


def column(x):
    return cp.reshape(x, (x.size, 1), order="F")


BROADCASTS = {
    "residual": lambda x, y: least(cp.sum_squares(x - y[:, None])),
    "deep inside": lambda x, y: least(cp.sum(ppg.mcp(2 * (y[:, None] - x) + 1, 1)) / 3 + cp.norm1(x)),
    "labels": lambda x, y: least(cp.sum(cp.logistic(cp.multiply(y[:, None], x)))),
    "row and column": lambda x, y: least(cp.sum_squares(column(x) - y[None, :])),
    "constraint": lambda x, y: least(cp.sum(x), x >= y[:, None]),
    "parameter of a penalty": lambda x, y: least(cp.sum(ppg.mcp(x, y[:, None]))),
    "maximum": lambda x, y: least(cp.sum(cp.maximum(x, y[:, None]))),
    "data alone": lambda x, y: least(cp.sum(x) * cp.sum(cp.Parameter(y.size, value=y) - y[:, None])),
}
OTHERS = {
    "variable": lambda x, y: least(cp.sum_squares(x) + cp.Variable((x.size, x.size))[0, 0]),
    "outer product": lambda x, y: least(cp.sum(column(x) @ column(x).T)),
    "sparse cone": lambda x, y: least(cp.sum(x), cp.diag(x) >> 0),
}


@pytest.mark.parametrize("name", BROADCASTS | OTHERS)
def test_a_huge_expression_is_named_before_anything_is_allocated(name):
    problem = (BROADCASTS | OTHERS)[name](cp.Variable(N, name="x"), np.linspace(1, 2, N))

    def refuse():
        with pytest.raises(ppg.ModelError, match="1,000,000,000,000 entries need at least") as caught:
            problem.solve(method="ppgadmm")
        assert ("were broadcast" in str(caught.value)) == (name in BROADCASTS)
        assert "mcp(2" not in str(caught.value) and "sum" not in str(caught.value)

    assert peak_of(refuse) < 8 * N


def test_every_way_in_refuses():
    x, eta = cp.Variable(N, name="x"), cp.Parameter(nonneg=True, value=1)
    problem = least(cp.sum_squares(x - np.ones((N, 1))) + eta * cp.norm1(x))
    for call in (ppg.canonicalize, lambda problem: ppg.path(problem, eta)):
        with pytest.raises(ppg.ModelError, match=r"`x - .*shapes \(1000000,\) and \(1000000, 1\)"):
            call(problem)


FITTING = {
    **BROADCASTS,
    "indexed product": lambda x, y: least(cp.sum_squares((y[:, None] @ column(x).T)[:2, :2] - 1)),
    "matrix product": lambda x, y: least(
        cp.sum_squares(np.c_[y, y**2] @ cp.Variable((2, y.size)) - np.outer(y, y))
    ),
    "diagonal variable": lambda x, y: least(cp.square(cp.trace(cp.Variable((y.size,) * 2, diag=True)) - 1)),
    "term of a diagonal": lambda x, y: least(cp.sum_squares(cp.diag(x - y))),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FITTING)
def test_the_memory_that_a_solve_takes_is_enough_and_a_twentieth_is_not(name, monkeypatch):
    def solve():
        FITTING[name](cp.Variable(300), np.linspace(1, 2, 300)).solve(method="ppgadmm", max_iter=2)

    peak = peak_of(solve)
    monkeypatch.setattr(size, "HARMLESS", 0)
    monkeypatch.setattr(size, "memory", lambda: peak)
    solve()
    monkeypatch.setattr(size, "memory", lambda: peak / 20)
    with pytest.raises(ppg.ModelError, match="90,000 entries"):
        solve()


def test_huge_shapes_that_are_mostly_zero_are_solved():
    n = 200_000
    x, t, y, eye = cp.Variable(n), cp.Variable(), np.linspace(1, 2, n), sp.eye_array(n, format="csr")
    scaled = cp.Parameter(value=2.0) * cp.Constant(eye) / 2 + cp.diag(y)
    residuals = [(cp.diag(x) + eye).T @ y - y - y**2, scaled @ x - (1 + y) * y, (t * eye) @ y - 3 * y]
    least(sum(map(cp.sum_squares, residuals))).solve(method="ppgadmm")
    np.testing.assert_allclose([*x.value, t.value], [*y, 3], rtol=1e-4)


def test_an_allocation_that_fails_all_the_same_is_traced_to_the_largest_part():
    class Greedy(ppg.Loss):
        def value(self, x):
            return np.ones(2**59)

        gradient = value

    x = cp.Variable(30, name="x")
    with pytest.raises(ppg.ModelError, match="900 entries .* ran out of memory.* were broadcast"):
        least(cp.sum(ppg.atom(Greedy)(x - np.ones((30, 1))))).solve(method="ppgadmm")
