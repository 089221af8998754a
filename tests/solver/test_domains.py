"""Solutions on the edge of a domain, and starts that only the constraints lead to."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import cvxppg as ppg

TARGET = np.array([-1.5, 0.6, 3.0, -0.4])

EDGES = {
    "power": lambda x: [cp.power(x, 3.4) <= 2],
    "cube": lambda x: [cp.power(x, 3) <= 2],
    "sum of powers": lambda x: [cp.sum(cp.power(x, 1.5)) <= 2],
    "sum of roots": lambda x: [cp.sum(cp.power(x, 0.3)) >= 0.5, x <= 2],
    "sqrt": lambda x: [cp.sum(cp.sqrt(x)) >= 0.5, x <= 2],
    "geo_mean": lambda x: [cp.geo_mean(x) + x[2] >= 0.5, x <= 2],
    "p-norm": lambda x: [cp.pnorm(x, 2.7) <= 2, x >= 0],
    "concave p-norm": lambda x: [cp.pnorm(x, 0.3) >= 0.5, x <= 2],
    "entr": lambda x: [cp.sum(cp.entr(x)) >= -1],
    "rel_entr": lambda x: [cp.rel_entr(x[0], x[3]) <= 1, x <= 2],
    "kl_div": lambda x: [cp.kl_div(x[0], x[3]) <= 1, x <= 2],
}
OBJECTIVES = {
    "linear": lambda x: -TARGET @ x,
    "squares": lambda x: cp.sum_squares(x - TARGET),
    "1-norm": lambda x: cp.norm1(x - TARGET),
}


def solved(objective, constraints, **options):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(method="ppgadmm", warm_start=options.pop("warm_start", False), **options)
    assert problem.status == cp.OPTIMAL
    return problem.value


@pytest.mark.filterwarnings("ignore:.*approximated")
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("edge", EDGES)
def test_a_solution_on_the_edge_of_a_domain(edge, objective):
    x = cp.Variable(4)
    model = OBJECTIVES[objective](x), EDGES[edge](x)
    best = cp.Problem(cp.Minimize(model[0]), model[1]).solve(solver=cp.CLARABEL)
    assert_allclose(solved(*model), best, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*approximated")
def test_many_entries_meet_their_targets_beside_the_edge():
    target, x = 2 * np.random.default_rng(0).standard_normal(12), cp.Variable(12)
    solved(cp.sum_squares(x - target), [cp.geo_mean(x) + x[2] >= 0.5, x <= 2])
    assert_allclose(x.value, np.clip(target, 0, 2), atol=1e-4)


@pytest.mark.parametrize("gap", [0.0, 1e-6])
@pytest.mark.parametrize("size", [10, 40])
def test_a_start_is_found_strictly_inside_the_constraints(size, gap):
    """The cut points of an ordinal model with no covariates are the logits of the cumulative shares."""
    counts, cuts = 1.0 + np.arange(size + 1) % 3, cp.Variable(size)
    shares = cp.diff(cp.hstack([0, ppg.sigmoid(cuts), 1]))
    solved(-counts @ cp.log(shares), [cp.diff(cuts) >= gap])
    assert_allclose(expit(cuts.value), np.cumsum(counts)[:-1] / counts.sum(), atol=1e-4)


def test_a_start_is_found_on_equalities_far_from_the_origin():
    x = cp.Variable(2)
    solved(x[0] - cp.log(x[0] * x[1] - 1e9) / 2, [x[1] == 1e9 * 4, x[0] + x[1] >= 0])
    assert_allclose(x.value[0], 0.75, rtol=1e-4)


def test_a_model_with_no_point_in_its_domain_is_still_refused():
    x = cp.Variable(2)
    with pytest.raises(ppg.ModelError, match="no starting point"):
        solved(-cp.log(-1 - cp.square(x[0] * x[1])), [x[0] >= x[1]])


def test_a_support_outside_the_domain_is_passed_over():
    """The largest entries of the start are not the ones that the domain needs."""
    target = np.array([5.0, 4.0, 3.0, 0.2])

    class Barrier(ppg.Loss):
        elementwise = False

        def value(self, x):
            return np.sum((x - target) ** 2) - np.log(x[3]) if x[3] > 0 else np.inf

        def gradient(self, x):
            return 2 * (x - target) - [0, 0, 0, 1 / x[3]]

    x = cp.Variable(4, value=target)
    solved(ppg.atom(Barrier)(x), [cp.sum(ppg.l0(x)) <= 2], warm_start=True)
    assert_allclose(x.value, [5, 0, 0, (0.2 + np.sqrt(2.04)) / 2], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("q", [0.2, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_lq_in_a_box_ends_at_a_local_minimum(seed, q):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((14, 6)), cp.Variable(6, bounds=[-1, 1])
    b = A @ rng.standard_normal(6)
    value = solved(cp.norm(A @ x - b) + cp.sum(ppg.lq(x, 1.0, q)), [cp.sum(x) == 0.5])
    on = np.flatnonzero(x.value)
    nearby = minimize(
        lambda u: np.linalg.norm(A[:, on] @ u - b) + np.sum(np.abs(u) ** q),
        x.value[on],
        bounds=np.clip(x.value[on, None] + [-0.01, 0.01], -1, 1),
        constraints={"type": "eq", "fun": lambda u: u.sum() - 0.5},
    )
    assert value < nearby.fun + 1e-4


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("semidefinite", [False, True])
def test_a_rank_limit_on_a_hermitian_matrix(semidefinite, rank):
    """In real terms, such a matrix has entries that are always zero."""
    rng = np.random.default_rng(2)
    U = np.linalg.qr(rng.standard_normal((5, 5)) + 1j * rng.standard_normal((5, 5)))[0]
    values, Z = np.array([6.0, 4.0, -2.0, 1.0, -0.5]), cp.Variable((5, 5), hermitian=True)
    constraints = [cp.sum(ppg.l0(ppg.singular_values(Z))) <= rank, *[Z >> 0] * semidefinite]
    value = solved(cp.sum_squares(Z - U * values @ U.conj().T), constraints)
    assert_allclose(value, np.sum(values[rank:] ** 2), rtol=1e-5)
