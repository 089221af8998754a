"""The 24 models against their pinned objectives, with the share of the steps that the iteration took.

With --beside, another checkout solves each model in turn with this one, and the times are compared.
"""

import argparse
import json
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import models
from benchmarks.harness import tables
from benchmarks.harness.evaluation import evaluate
from benchmarks.harness.isolation import run_isolated
from benchmarks.harness.timing import geometric_mean, median_time

PINNED = json.loads(Path(models.__file__).with_name("pinned.json").read_text())
ALLOWED = 1e-3  # the share by which an objective may lie above the pinned one


def excess(name: str, seed: int, objective: float) -> float:
    pinned = PINNED[name]["objective"][seed]
    return (objective - pinned) / abs(pinned)


def solved(
    checkout: str | None, name: str, seed: int, options: dict[str, Any]
) -> tuple[float, str, float, Counter]:
    """CPU seconds, status, objective and steps. The package is first imported here, in a fresh process."""
    sys.path[:0] = [checkout] if checkout else []
    import cvxppg

    def run(work: models.workloads.Workload, problem: Any) -> tuple[str, Any, Counter]:
        problem.solve(method="ppgadmm", **options)
        return problem.status, work, getattr(problem.solver_stats.extra_stats, "steps", Counter())

    def prepare() -> Any:
        work = models.MODELS[name](seed)
        return partial(run, work, work.problem(cvxppg))

    seconds, (status, work, steps) = median_time(prepare)
    return seconds, status, evaluate(work, [variable.value for variable in work.variables])[0], steps


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.solver.pinned", description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=models.MODELS, default=list(models.MODELS), metavar="MODEL"
    )
    parser.add_argument("--seeds", nargs="+", type=int, choices=range(5), default=range(5))
    parser.add_argument("--mode", choices=["auto", "admm"], default="auto")
    parser.add_argument("--beside", metavar="FOLDER", help="a checkout of another version")
    args = parser.parse_args()
    options = {"mode": "admm", "time_limit": 10} if args.mode == "admm" else {}

    tables.header(
        "Model",
        "Optimal",
        "Time",
        "Over the other's",
        "Objective over the pinned",
        "Iteration's share",
        "Steps",
    )
    ratios, above = [], []
    for name in args.only:
        runs, others = [], []
        for seed in args.seeds:
            runs.append(run_isolated(None, solved, None, name, seed, options))
            others += [run_isolated(None, solved, args.beside, name, seed, {})[0]] if args.beside else []
        times, statuses, objectives, counts = zip(*runs)
        excesses = [excess(name, seed, objective) for seed, objective in zip(args.seeds, objectives)]
        steps, seconds = sum(counts, Counter()), geometric_mean(times)
        ratios.append(seconds / geometric_mean(others) if others else float("nan"))
        above += [name] if max(excesses) > ALLOWED else []
        tables.row(
            name,
            f"{statuses.count('optimal')} of {len(runs)}",
            tables.seconds(seconds),
            tables.ratio(ratios[-1]),
            f"{min(excesses):+.2%} to {max(excesses):+.2%}",
            f"{(steps['admm'] + steps['proximal_gradient']) / steps.total():.0%}",
            ", ".join(f"{number // len(runs)} {kind}" for kind, number in steps.items()),
        )
    print(f"\nMore than {ALLOWED:.1%} above the pinned objective: {', '.join(above) or 'none'}.")
    if args.beside:
        print(f"Geometric mean of the times over the other's: {tables.ratio(geometric_mean(ratios))}.")


if __name__ == "__main__":
    main()
