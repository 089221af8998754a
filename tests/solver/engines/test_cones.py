"""Semidefinite, exponential and power cones end in a few dozen interior steps, at the right value."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
import scipy.linalg

from benchmarks.models import conic
from cvxppg.functions.semidefinite import Semidefinite
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.maps import from_matrix
from cvxppg.model import Model
from cvxppg.solver.judge.certificates import descends_for_ever
from cvxppg.solver.judge.units import Units

FEW_STEPS = 90  # the iteration alone takes thousands on most of these
MODELS = {}
model = ref.cases(MODELS)


def solved(problem):
    steps = ref.solve(problem, max_iter=2000).steps
    assert 0 < steps["interior"] <= FEW_STEPS and not steps["newton"]
    return problem.value


@model
def largest_eigenvalue_with_a_lasso(rng):
    F, x = rng.standard_normal((11, 25, 25)), cp.Variable(10)
    F = (F + F.swapaxes(1, 2)) * np.outer(*2 * [np.logspace(0, 2, 25)])
    pencil = F[0] + sum(x[i] * F[i + 1] for i in range(10))
    return cp.Problem(cp.Minimize(cp.lambda_max(pencil) + cp.norm1(x)), [cp.sum(x) == 1, cp.norm(x) <= 0.4])


@model
def smallest_ellipsoid_in_uneven_units(rng):
    points = rng.standard_normal((5, 80)) * [[1], [10], [100], [0.1], [3]] + 20
    A, b = cp.Variable((5, 5), PSD=True), cp.Variable((5, 1))
    inside = cp.norm(A @ points + b @ np.ones((1, 80)), axis=0) <= 1
    return cp.Problem(cp.Maximize(cp.log_det(A)), [inside])


@model
def precision_of_collinear_data(rng):
    X = np.repeat(rng.standard_normal((300, 4)), 4, axis=1) + 0.05 * rng.standard_normal((300, 16))
    K = cp.Variable((16, 16), symmetric=True)
    fit = cp.trace(np.corrcoef(X.T) @ K) - cp.log_det(K)
    return cp.Problem(cp.Minimize(fit + 1e-3 * cp.sum(cp.abs(K))))


@model
def entropy_under_moments(rng):
    t, x = np.linspace(0, 10, 200), cp.Variable(200)
    V, shape = np.vander(t, 6).T, np.exp(-((t - 3) ** 2)) + 0.3 * np.exp(-3 * (t - 7) ** 2)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [V @ x == V @ shape / shape.sum()])


@model
def geometric_program(rng):
    x = cp.Variable(10)

    def posynomial(terms):
        powers = 2 * rng.standard_normal((terms, 10)) * (rng.random((terms, 10)) < 0.3)
        return cp.log_sum_exp(powers @ x + 3 * rng.standard_normal(terms))

    return cp.Problem(cp.Minimize(posynomial(30)), [posynomial(5) <= 8 for _ in range(10)])


@model
def market_impact_on_shifted_entries(rng):
    x, F = cp.Variable(60), rng.standard_normal((5, 60))
    impact = 10 ** rng.uniform(-3, 1, 60) @ cp.power(1 - 2 * x, 1.5)
    return cp.Problem(cp.Minimize(impact + cp.sum_squares(F @ x)), [cp.sum(x) == -100, x >= -20])


MODELS |= {name: conic.CONIC[name] for name in ("robust_stability", "small_blocks", "power_control")}
MODELS |= {name: conic.CONIC[name] for name in ("fair_rates", "p_norm_fit")}


@pytest.mark.parametrize("name", MODELS)
def test_value_is_clarabels(name):
    problem, other = (MODELS[name](np.random.default_rng(0)) for _ in range(2))
    assert solved(problem) == pytest.approx(ref.clarabel(other), rel=1e-5)


def cycle(n):
    return np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)


def test_lovasz_number_of_an_odd_cycle_in_uneven_units():
    n, units = 41, np.logspace(0, 2, 41)
    Y = cp.Variable((n, n), PSD=True)
    X = cp.multiply(np.outer(units, units), Y)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[np.nonzero(cycle(n))] == 0])
    assert solved(problem) == pytest.approx(n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n)), rel=1e-5)


@pytest.mark.parametrize("kind", ["PSD", "symmetric", "hermitian", "plain"])
def test_a_matrix_variable_has_the_least_generalised_eigenvalue(kind):
    rng, n = np.random.default_rng(0), 40
    A, B = rng.standard_normal((2, n, n)) + (
        1j * rng.standard_normal((2, n, n)) if kind == "hermitian" else 0
    )
    B = B * np.logspace(0, -1 if kind == "hermitian" else -2, n)
    A, B = A + A.conj().T, B @ B.conj().T
    X = cp.Variable((n, n), **({} if kind == "plain" else {kind: True}))
    cost, size = (cp.sum(cp.multiply(M.conj(), X)) for M in (A, B))
    cost, size = (cp.real(cost), cp.real(size)) if kind == "hermitian" else (cost, size)
    problem = cp.Problem(cp.Minimize(cost), [size == 1, *([] if kind == "PSD" else [X >> 0])])
    least = scipy.linalg.eigh(A, B, eigvals_only=True)[0]
    assert solved(problem) == pytest.approx(least, rel=1e-5)
    assert problem.constraints[0].dual_value == pytest.approx(-least, rel=1e-4)


def test_a_frequency_limit_in_si_units():
    """At the optimum every storey drifts alike in the first mode, which gives the areas."""
    n, stiffness, squared = 12, 2.1e11 / 3, (4 * np.pi) ** 2
    areas, masses, D = cp.Variable(n, nonneg=True), np.linspace(9e4, 3e4, n), np.eye(n) - np.eye(n, k=-1)
    limit = D.T @ cp.diag(stiffness * areas) @ D - squared * np.diag(masses) >> 0
    shears = np.cumsum((squared * masses * np.arange(1, n + 1))[::-1])
    problem = cp.Problem(cp.Minimize(23550 * cp.sum(areas)), [limit])
    assert solved(problem) == pytest.approx(23550 * shears.sum() / stiffness, rel=1e-5)


def test_a_wide_power_cone_spends_the_budget_by_its_exponents():
    rng, n = np.random.default_rng(0), 11
    shares, prices = rng.dirichlet(np.ones(n)), 10 ** rng.uniform(-3, 3, n)
    x, utility = cp.Variable(n), cp.Variable()
    problem = cp.Problem(cp.Maximize(utility), [cp.PowConeND(x, utility, shares), prices @ x <= 1])
    assert solved(problem) == pytest.approx(np.prod((shares / prices) ** shares), rel=1e-5)


def test_a_minimum_that_is_not_attained():
    """The bound is the same on the vectors that sum to zero, where it is attained."""
    problem, other = (conic.partition(np.random.default_rng(0), 30) for _ in range(2))
    basis = scipy.linalg.null_space(np.ones((1, 30)))
    reduced = cp.Problem(other.objective, [basis.T @ other.constraints[0].args[0] @ basis >> 0])
    assert solved(problem) == pytest.approx(ref.clarabel(reduced), rel=3e-5)


def test_a_level_ray_along_a_cone_is_no_proof_of_unboundedness():
    # Minimise x with t·11ᵀ + (x + 1)·I ⪰ 0. The least x is −1.
    K = from_matrix(np.column_stack([np.ones(9), np.eye(3).ravel()]))
    cone = Stacked(9, [(np.arange(9), Semidefinite(3))])
    model, zero = Model(Smooth(np.array([0.0, 1.0])), Stacked(2), K, np.eye(3).ravel(), cone), np.zeros(2)
    with np.errstate(all="ignore"):
        assert not descends_for_ever(model, zero, np.array([1.0, -1e-9]), Units(model, zero))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_no_interior_and_redundant_equalities():
    """Clarabel gets only some five digits here."""
    problem = conic.assignment_bound(np.random.default_rng(0), 6)
    rough = conic.assignment_bound(np.random.default_rng(0), 6).solve(solver=cp.CLARABEL)
    assert solved(problem) == pytest.approx(rough, rel=1e-4)


def test_the_iteration_keeps_a_large_projection():
    C, X = np.random.default_rng(0).uniform(-1, 1, (120, 120)), cp.Variable((120, 120), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - (C + C.T) / 2)), [cp.diag(X) == 1])
    assert set(ref.solve(problem).steps) == {"admm"}


def test_statuses_of_models_with_no_solution():
    X, x = cp.Variable((20, 20), PSD=True), cp.Variable(10)
    cases = [
        (cp.Maximize(cp.trace(cycle(20) @ X)), [cp.diag(X) == 1, cp.sum(X) >= 500], cp.INFEASIBLE),
        (cp.Maximize(x[0] + x[1]), [x[0] * cycle(20) + (x[1] + 1) * np.eye(20) >> 0], cp.UNBOUNDED),
        (cp.Minimize(cp.sum(x)), [cp.log_sum_exp(x) <= 0, cp.sum(x) >= -5], cp.INFEASIBLE),
        (cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1, np.arange(10) @ x == 11], cp.INFEASIBLE),
    ]
    for objective, constraints, status in cases:
        problem = cp.Problem(objective, constraints)
        problem.solve(method="ppgadmm")
        assert problem.status == status
