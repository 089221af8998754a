"""The judge's share of the CPU time of a solve, on the 24 models."""

from functools import partial
from unittest.mock import patch

import cvxppg
from benchmarks.harness import tables
from benchmarks.harness.timing import geometric_mean, timed
from benchmarks.models import MODELS
from cvxppg.solver.judge.verdict import judge


def share(name: str) -> float:
    problem, spent = MODELS[name](0).problem(cvxppg), []

    def watched(*arguments):
        seconds, outcome = timed(partial(judge, *arguments))
        spent.append(seconds)
        return outcome

    with patch("cvxppg.solver.driver.judge", watched):
        whole, _ = timed(partial(problem.solve, method="ppgadmm"))
    return sum(spent) / whole


if __name__ == "__main__":
    shares = {name: share(name) for name in MODELS}
    tables.header("Model", "The judge's share")
    for name, found in shares.items():
        tables.row(name, f"{found:.0%}")
    print(f"\nGeometric mean: {geometric_mean(list(shares.values())):.0%}.")
