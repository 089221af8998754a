"""Nonconvex models end at stationary points, and at the minimum where there is only one."""

import cvxpy as cp
import numpy as np
import pytest
import references as ref
from numpy.testing import assert_allclose, assert_array_equal

import cvxppg as ppg
from benchmarks.models.workloads import WORKLOADS

X, y = ref.regression_data()
n, p = X.shape


def data(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def loss(w):
    return cp.sum_squares(X @ w - y) / (2 * n)


def test_the_descent_check_accepts_a_minimum_and_rejects_its_neighbours():
    w = cp.Variable(p)

    def objective(atoms):
        return loss(w) + cp.sum(atoms.mcp(w, 0.2))

    best, _ = ref.coordinate_descent(X, y, 0.2)
    w.value = best
    assert abs(ref.descent(objective)) < 1e-8
    assert_array_equal(w.value, best)
    for wrong in (0 * best, 1.01 * best, best + 1e-3 * (best == 0)):
        w.value = wrong
        with pytest.raises(AssertionError, match="descent"):
            ref.assert_stationary(objective)


@pytest.mark.parametrize(
    ("term", "stationary"),
    [
        (lambda atoms, W: cp.sum(atoms.polyval([1, 0, -2, 0, 0], W)), np.ones((2, 2))),
        (lambda atoms, W: ref.smooth(atoms, cp.sum_squares(W @ W.T - np.eye(2))), np.eye(2)),
        (
            lambda atoms, W: cp.sum_squares(W - np.diag([2, 0.5])) / 2
            + cp.sum(atoms.mcp(atoms.singular_values(W), 1.0)),
            np.diag([1.5, 0]),
        ),
    ],
    ids=["polyval", "product", "spectral"],
)
def test_the_descent_check_on_other_terms(term, stationary):
    W = cp.Variable((2, 2), value=stationary)
    assert abs(ref.descent(lambda atoms: term(atoms, W))) < 1e-7
    W.value = stationary + 0.05
    assert ref.descent(lambda atoms: term(atoms, W)) > 1e-3


def test_the_checks_reject_an_infeasible_point_and_a_wrong_dual():
    w = cp.Variable(p)
    row = cp.sum(w) == 3
    ref.clarabel(cp.Problem(cp.Minimize(loss(w)), [row]))
    ref.assert_multipliers(lambda atoms: loss(w), [row])
    row.save_dual_value(-row.dual_value)
    with pytest.raises(AssertionError, match="Lagrangian"):
        ref.assert_multipliers(lambda atoms: loss(w), [row])
    w.value = np.linalg.lstsq(X, y, rcond=None)[0]
    with pytest.raises(AssertionError, match="violated"):
        ref.assert_stationary(lambda atoms: loss(w), [row])


@pytest.mark.slow
@pytest.mark.parametrize("eta", [0.05, 0.3])
@pytest.mark.parametrize("name", ["mcp", "scad"])
def test_regression_agrees_with_skglm(name, eta):
    from skglm import GeneralizedLinearEstimator
    from skglm.datafits import Quadratic
    from skglm.penalties import SCAD, MCPenalty
    from skglm.solvers import AndersonCD

    X, y = ref.regression_data(1, n=300, p=20)
    assert np.linalg.eigvalsh(X.T @ X / 300)[0] > 1 / 2.7, "the minimum must be unique"
    penalty = MCPenalty(eta, 3.0) if name == "mcp" else SCAD(eta, 3.7)
    peer = GeneralizedLinearEstimator(Quadratic(), penalty, AndersonCD(tol=1e-12, fit_intercept=False))
    peer.fit(X, y)
    w = cp.Variable(20)
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) / 600 + cp.sum(getattr(ppg, name)(w, eta)))))
    assert_allclose(w.value, peer.coef_, atol=2e-5)
    assert_array_equal(w.value == 0, peer.coef_ == 0)


@pytest.mark.parametrize("spelling", ["variable", "zero_eta", "slice"])
@pytest.mark.parametrize("eta", [0.02, 0.25, 5.0])
def test_regression_with_an_intercept_agrees_with_coordinate_descent(eta, spelling):
    features, target = X + np.linspace(-1, 2, p), y + 7
    # Shifting the features changes only the intercept.
    expected, offset = ref.coordinate_descent(X, target, eta, intercept=True)
    if spelling == "variable":
        w, b = cp.Variable(p), cp.Variable()
        fit, penalty = features @ w + b, ppg.mcp(w, eta)
    else:
        both = cp.Variable(p + 1)
        w, b, fit = both[1:], both[0], np.c_[np.ones(n), features] @ both
        penalty = ppg.mcp(w, eta) if spelling == "slice" else ppg.mcp(both, np.r_[0, np.full(p, eta)])
    ref.solve(cp.Problem(cp.Minimize(cp.sum_squares(fit - target) / (2 * n) + cp.sum(penalty))))
    assert_allclose(w.value, expected, atol=1e-4)
    assert_allclose(b.value, offset - np.linspace(-1, 2, p) @ expected, atol=2e-4)
    assert_array_equal(w.value == 0, expected == 0)


MODELS = {}
model = ref.cases(MODELS)


@model
def wide_regression(penalty):
    A, w = data(20, 50), cp.Variable(50)
    target = A[:, :3] @ [2, -2, 1] + 0.1 * data(20)
    return lambda a: cp.sum_squares(A @ w - target) / 40 + cp.sum(penalty(a)(w, 0.2)), []


@model
def logistic(penalty):
    w, labels = cp.Variable(p), np.sign(y + 3 * data(n))
    return lambda a: cp.mean(cp.logistic(-cp.multiply(labels, X @ w))) + cp.sum(penalty(a)(w, 0.05)), []


@model
def fused(penalty):
    x, signal = cp.Variable(60), np.repeat([0.0, 3, -1, 1], 15) + 0.3 * data(60)
    return lambda a: cp.sum_squares(x - signal) / 2 + cp.sum(penalty(a)(cp.diff(x), 0.7)), []


@model
def sparse_and_fused(penalty):
    x, signal = cp.Variable(40), np.repeat([0.0, 3, 0, -2], 10) + 0.3 * data(40)
    return (
        lambda a: cp.sum_squares(x - signal) + cp.sum(penalty(a)(x, 0.5)) + cp.sum(a.mcp(cp.diff(x), 1.0)),
        [],
    )


@model
def trend_filter(penalty):
    x, signal = cp.Variable(30), np.abs(np.arange(30) - 12) + 0.3 * data(30)
    return lambda a: cp.sum_squares(x - signal) / 2 + cp.sum(penalty(a)(cp.diff(x, 2), 0.5)), []


@model
def row_groups(penalty):
    W, Y = cp.Variable((p, 3)), np.outer(y, [1, -0.5, 0.3]) + 0.3 * data(n, 3)
    return lambda a: cp.sum_squares(X @ W - Y) / (2 * n) + cp.sum(penalty(a)(cp.norm(W, 2, axis=1), 0.3)), []


@model
def groups_by_slices(penalty):
    w = cp.Variable(p)
    return lambda a: loss(w) + sum(penalty(a)(cp.norm(w[i : i + 2]), 0.3) for i in range(0, p, 2)), []


@model
def overlapping_groups(penalty):
    w, groups = cp.Variable(p), [[0, 1, 2], [2, 3, 4], [4, 5, 6], [6, 7, 5]]
    return lambda a: loss(w) + sum(penalty(a)(cp.norm(w[g]), 0.3) for g in groups), []


@model
def groups_with_bounds(penalty):
    w = cp.Variable(p)
    return lambda a: loss(w) + penalty(a)(cp.norm(w[:4]), 1.0) + penalty(a)(cp.norm(w[4:]), 0.3), [w >= -0.2]


@model
def low_rank(penalty):
    L, target = cp.Variable((5, 4)), data(5, 2) @ data(2, 4) + 0.1 * data(5, 4)
    return lambda a: cp.sum_squares(L - target) / 2 + cp.sum(penalty(a)(a.singular_values(L), 0.6)), []


@model
def matrix_completion(penalty):
    L, target, seen = cp.Variable((6, 5)), np.outer(data(6), data(5)), data(6, 5) > -0.6
    return lambda a: cp.sum(penalty(a)(a.singular_values(L), 1.0, 10.0)), [L[seen] == target[seen]]


@model
def weighted_residuals(penalty):
    w, target = cp.Variable(p), y + 10 * (data(n) > 1.3)
    weights = np.linspace(0.5, 1.5, n) / n
    return lambda a: weights @ penalty(a)(X @ w - target, 1.0) + 0.01 * cp.sum_squares(w), []


@model
def absolute_loss(penalty):
    w = cp.Variable(p)
    return lambda a: cp.norm1(X @ w - y) / n + cp.sum(penalty(a)(w, 0.15)), []


@model
def two_penalties_on_one_variable(penalty):
    w = cp.Variable(p)
    return lambda a: loss(w) + cp.sum(penalty(a)(w, 0.1)) + cp.sum(a.scad(w, 0.15)) + cp.norm1(w) / 50, []


@model
def shifted_and_scaled_argument(penalty):
    w = cp.Variable(p)
    return lambda a: loss(w) + cp.sum(penalty(a)(0.1 - cp.multiply(np.linspace(-2, 3, p), w), 0.2)), []


@model
def array_parameters(penalty):
    W, eta = cp.Variable((3, 4)), np.array([0, 0.3, 0.6, 1.0])
    bend = np.array([[2.5], [3.0], [8.0]])
    return lambda a: cp.sum_squares(W - 2 * data(3, 4)) / 2 + cp.sum(penalty(a)(W, eta, bend)), []


@model
def heavy_penalty(penalty):
    w = cp.Variable(p)
    return lambda a: loss(w) + 50 * cp.sum(penalty(a)(w, 0.02)), []


@model
def linear_constraints(penalty):
    w = cp.Variable(p)
    constraints = [cp.sum(w) == 0, w >= -1, w <= 1.5, data(3, p) @ w <= 0.5]
    return lambda a: loss(w) + cp.sum(penalty(a)(w, 0.2)), constraints


@model
def simplex(penalty):
    w = cp.Variable(p, nonneg=True)
    return lambda a: loss(3 * w) + cp.sum(penalty(a)(w, 0.3)), [cp.sum(w) == 1]


@model
def residual_ball(penalty):
    w = cp.Variable(p)
    return lambda a: cp.sum(penalty(a)(w, 0.5)), [cp.norm(X @ w - y) <= 4]


@model
def exponential_cone(penalty):
    w = cp.Variable(p)
    return lambda a: loss(w) + cp.sum(penalty(a)(w, 0.2)), [cp.log_sum_exp(w) <= 2.2]


@model
def sparse_correlation(penalty):
    S, target = cp.Variable((4, 4), symmetric=True), data(4, 4) + data(4, 4).T
    return lambda a: cp.sum_squares(S - target) + cp.sum(penalty(a)(S, 0.5)), [S >> 0, cp.diag(S) == 1]


@pytest.mark.parametrize("penalty", ["mcp", "scad", "log_sum"])
@pytest.mark.parametrize("name", MODELS)
def test_penalised_model(name, penalty):
    ref.solve_and_check(ppg, *MODELS[name](lambda atoms: getattr(atoms, penalty)))


SMOOTH = {}
smooth_model = ref.cases(SMOOTH)


@smooth_model
def sigmoid_loss():
    w = cp.Variable(p)
    margins = cp.multiply(np.sign(y), X @ w)
    return lambda a: cp.mean(a.sigmoid(-margins)) + cp.sum(a.scad(w, 0.02)) + cp.sum_squares(w) / 100, []


@smooth_model
def squared_sigmoid():
    w = cp.Variable(p)
    return lambda a: cp.sum_squares(a.sigmoid(X @ w) - (y > 0)) + cp.norm1(w), []


@smooth_model
def double_well():
    x = cp.Variable(5)
    return lambda a: cp.sum(a.polyval([1, 0, -2, 0.3, 0], x)), [cp.sum(x) == 1]


@smooth_model
def cubic_in_a_box():
    x = cp.Variable(5)
    return lambda a: cp.sum(a.polyval([1, 0, 0, 0], x)) + 3 * data(5) @ x, [x >= -2, x <= 2]


@smooth_model
def indefinite_quadratic():
    x, S = cp.Variable(6), data(6, 6) + data(6, 6).T
    return lambda a: ref.smooth(a, cp.quad_form(x, S)) + data(6) @ x, [cp.abs(x) <= 1, cp.sum(x) == 0.5]


@smooth_model
def concave_on_a_ball():
    x = cp.Variable(4)
    return lambda a: ref.smooth(a, -cp.sum_squares(x - data(4))), [cp.norm(x) <= 1]


@smooth_model
def nonnegative_factors():
    U, V = cp.Variable((5, 2), nonneg=True), cp.Variable((2, 4), nonneg=True)
    target = np.abs(data(5, 4))
    return lambda a: ref.smooth(a, cp.sum_squares(U @ V - target)) + (cp.sum(U) + cp.sum(V)) / 10, []


@smooth_model
def cauchy_loss():
    w = cp.Variable(p)
    return lambda a: ref.smooth(a, cp.mean(cp.log(1 + cp.square(X @ w - y)))) + cp.sum(a.mcp(w, 0.1)), []


@smooth_model
def minimised_log():
    x = cp.Variable(4)
    return lambda a: ref.smooth(a, cp.sum(cp.log(x))) + cp.sum_squares(x - np.arange(4)), [x >= 0.1]


@smooth_model
def minimised_sqrt():
    x = cp.Variable(4, bounds=[0.05, 5])
    return lambda a: ref.smooth(a, cp.sum(cp.sqrt(x))) + cp.sum_squares(x - np.arange(4)), [cp.sum(x) == 5]


@smooth_model
def log_barrier_with_zero_outside_its_domain():
    x = cp.Variable(4)
    return lambda a: -cp.sum(cp.log(x - 1)) + cp.sum(x) + cp.sum(a.mcp(x, 1.0)), []


@smooth_model
def poisson_with_an_identity_link():
    x, A = cp.Variable(4, nonneg=True), np.abs(data(12, 4))
    counts = np.round(A @ [5, 0, 3, 0]) + 1
    return lambda a: cp.sum(A @ x) - counts @ cp.log(A @ x) + cp.sum(a.scad(x, 1.0)), []


@smooth_model
def sqrt_utility():
    x = cp.Variable(4)
    return lambda a: -np.arange(1, 5) @ cp.sqrt(x) + cp.sum(a.mcp(x, 0.5)), [cp.sum(x) <= 3]


def nlp_model(name):
    x = cp.Variable(4, bounds=[-0.9, 0.9])
    term = 2 * data(4) @ getattr(cp.nlp, name)(x)
    return lambda a: ref.smooth(a, term) + cp.sum_squares(x - 0.2) + cp.sum(a.mcp(x, 0.2)), [cp.sum(x) == 0.3]


if hasattr(cp, "nlp"):
    for function in ("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh", "normcdf"):
        SMOOTH[function] = lambda function=function: nlp_model(function)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_model(name):
    ref.solve_and_check(ppg, *SMOOTH[name]())


def test_a_product_of_variables_leaves_the_saddle_at_zero():
    U, V, target = cp.Variable((6, 2)), cp.Variable((2, 5)), data(6, 5)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(U @ V - target)))
    ref.solve(problem)
    assert_allclose(problem.value, np.sum(np.linalg.svd(target, compute_uv=False)[2:] ** 2), rtol=1e-5)


def test_cvxpys_cube_keeps_its_domain_and_polyval_has_none():
    x = cp.Variable()
    ref.solve(cp.Problem(cp.Minimize(x**3 + x), [x >= -2]))
    assert_allclose(x.value, 0, atol=1e-5)
    ref.solve(cp.Problem(cp.Minimize(ppg.polyval([1, 0, 1, 0], x)), [x >= -2]))
    assert x.value == -2


def test_robust_pca_recovers_the_low_rank_part():
    work = WORKLOADS["robust_pca"](seed=0, scale=1)
    ref.solve(work.problem(ppg))
    low = work.data["low"]
    assert np.linalg.norm(work.variables[0].value - low) <= 1e-5 * np.linalg.norm(low)


def test_zeros_and_bounds_are_exact_beside_a_coupling_row():
    w = cp.Variable(p)
    constraints = [cp.sum(w) == 0.6, w >= -1.1, w <= 1.3]
    ref.solve_and_check(ppg, lambda a: loss(w) + cp.sum(a.mcp(w, 0.3)), constraints)
    assert (w.value[0], w.value[1]) == (1.3, -1.1)
    assert_array_equal(w.value[4:], 0)


def test_whole_groups_are_exactly_zero():
    objective, _ = row_groups(lambda atoms: atoms.mcp)
    (W,) = ref.solve_and_check(ppg, objective).variables()
    assert np.all(W.value[:3] != 0)
    assert_array_equal(W.value[4:], 0)


def test_lam_is_minus_the_dual_value():
    x, z = cp.Variable(p), cp.Variable(3)
    coupling = data(3, p) @ x - z == 1
    problem = ref.solve_and_check(ppg, lambda a: loss(x) + cp.sum(a.mcp(z, 2.0)), [coupling])
    result = problem.solver_stats.extra_stats
    assert isinstance(result, ppg.Result)
    assert np.abs(result.lam).max() > 0.01
    assert_allclose(result.lam, -coupling.dual_value)
    assert_allclose(X.T @ (X @ x.value - y) / n, data(3, p).T @ result.lam, atol=2e-5)
    assert_allclose(np.r_[result.x, result.z], np.r_[x.value, z.value])


@pytest.mark.parametrize("name", ["wide_regression", "fused", "absolute_loss", "residual_ball"])
def test_the_minimum_is_as_good_as_reweighted_l1s(name):
    objective, constraints = MODELS[name](lambda atoms: atoms.mcp)
    problem = cp.Problem(cp.Minimize(objective(ppg)), constraints)
    ref.solve(problem)
    ours = problem.value
    assert ours <= 1.001 * ref.reweighted(objective, constraints, problem.variables())


def two_wells(start=None, **options):
    """Zero drains into a shallow well at 0.5. The deep one is at -1.5, beyond a ridge at -0.1."""
    x = cp.Variable(value=start)
    ref.solve(cp.Problem(cp.Minimize(ppg.polyval(np.polyint(np.poly([0.5, -0.1, -1.5])), x))), **options)
    return float(x.value)


@pytest.mark.parametrize(("start", "end"), [(0.6, 0.5), (-1.4, -1.5)])
def test_a_given_start_picks_the_well(start, end):
    assert_allclose(two_wells(start), end, atol=1e-4)


def test_several_starts_keep_the_best():
    assert_allclose(two_wells(starts=20), -1.5, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"starts": 3, "seed": 5}], ids=str)
def test_the_same_call_gives_the_same_answer_and_leaves_numpys_generator_alone(options):
    answers = []
    for global_seed in (1, 2):
        np.random.seed(global_seed)
        objective, _ = nonnegative_factors()
        problem = cp.Problem(cp.Minimize(objective(ppg)))
        ref.solve(problem, **options)
        answers.append(np.concatenate([ref.flat(v.value) for v in problem.variables()]))
        assert np.random.random() == np.random.RandomState(global_seed).random()
    assert_array_equal(*answers)


def test_more_starts_are_never_worse():
    objective, constraints = indefinite_quadratic()
    one = ref.solve_and_check(ppg, objective, constraints, warm_start=False).value
    many = ref.solve_and_check(ppg, objective, constraints, warm_start=False, starts=5, seed=1).value
    assert many <= one + 1e-5 * abs(one)
