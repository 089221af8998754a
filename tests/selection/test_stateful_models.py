"""Cross-validation of models that keep state, in one process or several, against ridge's closed form."""

import pickle
import sys
import threading

import cvxpy as cp
import joblib
import numpy as np
import pytest
import scipy.sparse as sp

import cvxppg as ppg
from cvxppg.selection.digest import digest

N, VALUES = 18, [5.0, 0.5]
X = np.random.default_rng(0).standard_normal((N, 3))
Y = X @ [1, -2, 0] + 3 + np.random.default_rng(1).standard_normal(N)
SPLITS = [(np.flatnonzero(np.arange(N) % 3 != i), np.arange(i, N, 3)) for i in range(3)]
IN_MODULE = {"mask": np.ones(N)}  # another process imports this afresh


def fit(rows, eta):
    """The coefficients, of the data with the mean of its rows taken off."""
    return np.linalg.solve(X[rows].T @ X[rows] + eta * np.eye(3), X[rows].T @ (Y[rows] - Y[rows].mean()))


ERRORS = [[np.mean((X[b] @ fit(a, eta) + Y[a].mean() - Y[b]) ** 2) for eta in VALUES] for a, b in SPLITS]


class MaskedSquare(ppg.Loss):
    def value(self, x):
        return IN_MODULE["mask"] * x**2

    def gradient(self, x):
        return 2 * IN_MODULE["mask"] * x


def mask_in_module():
    return IN_MODULE["mask"]


class Ridge:
    """`error` needs the mean that `model` last left. Each way of building keeps more state besides."""

    def __init__(self):
        self.w, self.eta, self.mean = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter()
        self.mask, self.buffer, self.calls = cp.Parameter(N), np.zeros(N), 0
        self.fixed = self.problem_of(self.weighted(self.mask))

    def weighted(self, mask):
        return cp.sum_squares(cp.multiply(mask, X @ self.w + self.mean - Y))

    def problem_of(self, loss):
        return cp.Problem(cp.Minimize(loss + self.eta * cp.sum_squares(self.w)))

    def one_problem(self):
        self.mask.value = self.buffer
        return self.fixed

    def new_variables(self):
        self.w = cp.Variable(3)
        return self.problem_of(self.weighted(self.buffer))

    def helper_variables(self):
        helper, self.calls = cp.Variable(3), self.calls + 1
        while self.calls > 1 and helper.id < self.w.id:
            helper = cp.Variable(3)
        return self.problem_of(cp.sum_squares(helper - 7) + self.weighted(self.buffer))

    def own_loss(self):
        return self.problem_of(cp.sum(ppg.atom(MaskedSquare)(X @ self.w + self.mean - Y)))

    def callback(self):
        return self.problem_of(self.weighted(cp.CallbackParam(mask_in_module, (N,))))

    def error(self, rows):
        assert self.problem.value == pytest.approx(self.problem.objective.value)
        return np.mean((X[rows] @ self.w.value + self.mean.value - Y[rows]) ** 2)

    def check(self, way, **given):
        def model(rows):
            self.buffer[:], self.mean.value = np.isin(np.arange(N), rows), Y[rows].mean()
            IN_MODULE["mask"], self.problem = self.buffer, getattr(self, way)()
            return self.problem

        cv = ppg.cross_validate(model, self.error, self.eta, N, SPLITS, values=VALUES, **given)
        np.testing.assert_allclose(cv.errors, ERRORS, rtol=1e-4)
        np.testing.assert_allclose(cv.path[self.w], [fit(np.arange(N), eta) for eta in VALUES], atol=1e-4)
        np.testing.assert_allclose(self.w.value, fit(np.arange(N), cv.best), atol=1e-4)
        assert self.eta.value == VALUES[np.mean(ERRORS, axis=0).argmin()]
        assert self.mean.value == Y.mean() and self.buffer.all() and cv.path.problem is self.problem


WAYS = ["one_problem", "new_variables", "own_loss", "callback"]
SLOW = pytest.mark.slow


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("backend", "n_jobs"), [("loky", 1), ("threading", 3), pytest.param("loky", 2, marks=SLOW)]
)
def test_the_result_is_the_closed_form(way, backend, n_jobs):
    with joblib.parallel_config(backend=backend):
        Ridge().check(way, n_jobs=n_jobs)


@SLOW
@pytest.mark.parametrize("way", ["one_problem", "new_variables"])
def test_the_folds_are_solved_in_other_processes_only(way):
    ridge, seen = Ridge(), []
    ridge.check(way, n_jobs=2, callback=lambda state: seen.append(ridge.mean.value))
    assert set(map(float, seen)) == {Y.mean()}


def test_a_problem_is_recognised_after_a_solve_and_a_pickle_but_not_with_other_data():
    w, eta, S = cp.Variable(3, bounds=[-9, 9]), cp.Parameter(nonneg=True), sp.csr_array(X)

    def model(rows=(0, 1, 2), p=3, M=1.0, scale=1.0, bound=1.0):
        residual, t = (scale * S @ w - Y)[list(rows)], cp.Variable(bounds=[0, bound])
        loss = cp.sum(cp.huber(residual, M)) + cp.sum(ppg.atom(MaskedSquare)(X[:, ::-1] @ w[::-1]))
        return cp.Problem(cp.Minimize(loss + cp.sum(ppg.mcp(w, eta))), [cp.pnorm(w, p) <= t])

    problem = model()
    before = digest(problem, eta)
    ppg.path(problem, eta, [0.3]).problem.is_dcp()
    assert before == digest(problem, eta) == digest(*pickle.loads(pickle.dumps((problem, eta))))
    for change in ({"rows": (0, 1, 3)}, {"p": 4}, {"M": 2.0}, {"scale": 2.0}, {"bound": 2.0}):
        assert digest(model(**change), eta) != before


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=SLOW)])
def test_inside_another_parallel_job(backend):
    jobs = [joblib.delayed(Ridge().check)(way, n_jobs=2) for way in ("one_problem", "helper_variables")]
    joblib.Parallel(2, backend=backend)(jobs)


def test_variables_from_another_process_are_not_taken_for_new_ones():
    ridge = Ridge()
    ridge.w = cp.Variable(3, var_id=cp.Variable().id + 999)  # a number that is yet to be given out here
    ridge.check("helper_variables")


@pytest.mark.filterwarnings("ignore:model built two different")
def test_a_random_model_is_scored_on_its_own_draws_whatever_n_jobs():
    def validated(n_jobs):
        rng, x, eta, drawn = np.random.default_rng(0), cp.Variable(), cp.Parameter(nonneg=True), []

        def model(rows):
            drawn.append(rng.random())
            return cp.Problem(cp.Minimize(cp.square(x - drawn[-1]) + eta * cp.square(x)))

        cv = ppg.cross_validate(
            model, lambda rows: x.value / drawn[-1], eta, 6, 3, values=[1, 3], n_jobs=n_jobs
        )
        np.testing.assert_allclose(cv.errors, [[1 / 2, 1 / 4]] * 3, rtol=1e-4)
        np.testing.assert_allclose(cv.path[x] / drawn[-1], [1 / 2, 1 / 4], rtol=1e-4)
        return drawn

    with pytest.warns(UserWarning, match="one by one"):
        assert validated(1) == validated(2)


def test_no_fold_uses_what_the_solver_kept_from_another():
    w, eta, bound = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter()

    def new():
        return cp.Problem(cp.Minimize(cp.norm1(X @ w - Y) + cp.sum(ppg.mcp(w, eta))), [cp.norm(w) <= bound])

    def steps(problem):
        def model(rows):
            bound.value = rows.mean() / 10
            return problem()

        kinds = []
        ppg.cross_validate(model, len, eta, N, SPLITS, values=[1], callback=lambda s: kinds.append(s.kind))
        return kinds

    one = new()
    assert steps(lambda: one) == steps(new)


@SLOW
def test_what_cannot_be_pickled_is_solved_here():
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be pickled"):
        Ridge().check("one_problem", n_jobs=2, callback=lambda state: lock.locked())


@pytest.mark.parametrize("streams", [["stderr"], ["stdout"], ["stdout", "stderr"]])
@pytest.mark.parametrize("progress", [True, None])
def test_a_program_with_no_console(streams, progress, monkeypatch):
    for name in streams:
        monkeypatch.setattr(sys, name, None)
    Ridge().check("one_problem", progress=progress, verbose=True)
    Ridge().check("one_problem", n_jobs=5)  # more than any other test has started
