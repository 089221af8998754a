"""Writes what users store, with whichever release of the package is installed: python write.py FILE."""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

import cvxppg as ppg

rng = np.random.default_rng(0)
X = rng.standard_normal((24, 4))
y = X @ [2, 0, 0, -1] + 0.1 * rng.standard_normal(24)


def fit(w, rows=slice(None)):
    return cp.sum_squares(X[rows] @ w - y[rows]) / 24


def of_a_vector(objective, constraint=lambda w: cp.sum(w) == 1):
    w = cp.Variable(4, name="w")
    return cp.Problem(cp.Minimize(fit(w) + cp.sum(objective(w))), [constraint(w)])


def low_rank():
    L = cp.Variable((4, 4), name="L")
    return cp.Problem(cp.Minimize(cp.sum_squares(L - X[:4]) + cp.sum(ppg.mcp(ppg.singular_values(L), 1.0))))


PROBLEMS = {
    "mcp": lambda: of_a_vector(lambda w: ppg.mcp(w, 0.2)),
    "scad": lambda: of_a_vector(lambda w: ppg.scad(cp.diff(w), 0.2), lambda w: cp.norm(w) <= 2),
    "log_sum": lambda: of_a_vector(lambda w: ppg.log_sum(w, 0.2)),
    "sigmoid": lambda: of_a_vector(ppg.sigmoid),
    "polyval": lambda: of_a_vector(lambda w: ppg.polyval([0.1, 0, 0, 0, 0], w)),
    "singular_values": low_rank,
    "l0": lambda: of_a_vector(lambda w: 0.1 * ppg.l0(w), lambda w: cp.sum(ppg.l0(w)) <= 2),
    "lq": lambda: of_a_vector(lambda w: ppg.lq(w, 0.2), lambda w: cp.norm(w) == 2),
    "capped_l1": lambda: of_a_vector(lambda w: ppg.capped_l1(w, 0.2, 0.5)),
    "cox": lambda: of_a_vector(lambda w: ppg.cox(X @ w, np.abs(y), y > -2) / 24),
}


def stored():
    """Each entry is pickled apart, so that one that needs another CVXPY does not spoil the others."""
    problems = {name: make() for name, make in PROBLEMS.items() if hasattr(ppg, name)}
    found, states = {"problems": problems}, []
    problems["mcp"].solve(method="ppgadmm", mode="paper", max_iter=20, callback=states.append)
    found["results"], found["states"] = {"paper": problems["mcp"].solver_stats.extra_stats}, states
    for name, problem in problems.items():
        problem.solve(method="ppgadmm", warm_start=False)
        found["results"][name] = problem.solver_stats.extra_stats
    found["forms"] = {name: ppg.canonicalize(problem) for name, problem in problems.items()}
    if hasattr(ppg, "path"):
        w, eta = cp.Variable(4, name="w"), cp.Parameter(nonneg=True, name="eta")

        def model(rows):
            return cp.Problem(cp.Minimize(fit(w, rows) + cp.sum(ppg.mcp(w, eta))))

        found["path"] = ppg.path(model(slice(None)), eta, count=5)
        found["validation"] = ppg.cross_validate(model, lambda rows: fit(w, rows).value, eta, 24, 3, count=5)
    return {"cvxpy": cp.__version__, **{name: pickle.dumps(value, 4) for name, value in found.items()}}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps(stored(), 4), mtime=0))
