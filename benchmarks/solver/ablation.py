"""What each mechanism is worth: a model that needs it, solved with it and without.

A mechanism stays only if its loss costs 1.5 times the time or memory, or gives a worse minimum or none.
"""

import argparse
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np

import cvxppg as ppg
from benchmarks.harness import tables
from benchmarks.harness.isolation import run_isolated
from benchmarks.harness.memory import peak_extra
from benchmarks.harness.timing import geometric_mean, median_time
from benchmarks.models import MODELS, shapes
from benchmarks.models.conic import CONIC
from benchmarks.models.convex import CONVEX
from benchmarks.models.convex_concave import PROBLEMS
from benchmarks.models.mechanisms import MECHANISM_MODELS
from cvxppg.functions.separable import Box

WORTH, WORSE = 1.5, 1e-3  # the least factor in time or memory, and the least share of the objective
TIME_LIMIT = 15.0
NOTICEABLE = 20.0  # MB; less is the noise of the allocator


@dataclass
class Ablation:
    """The mechanism is off when `target`, a name in the package, is `off`."""

    model: str
    target: str
    off: Any
    scale: float = 1


def nothing(*arguments: Any, **named: Any) -> None:
    return None


def never(*arguments: Any) -> bool:
    return False


def no_steps(*arguments: Any) -> Iterator[Any]:
    return iter(())


def polyhedral(piece: Any) -> bool:
    return isinstance(piece, Box)


PLAN, ENGINES, INTERIOR = "solver.plan.Plan.", "solver.engines.", "solver.engines.interior."
ABLATIONS = {
    "constraint generation": Ablation("loose_budget", PLAN + "left_out", None),
    "continuation": Ablation("completion", PLAN + "levels", ()),
    "majorise-minimise": Ablation("control", PLAN + "majorises", False),
    "graduated restarts": Ablation("beamforming", "solver.outer.search.has_few_zeros", never),
    "shaking": Ablation("deblurring", PLAN + "shakes", False),
    "exchanges": Ablation("spikes", PLAN + "exchanges", False),
    "tabu search": Ablation("tracking", "solver.outer.exchange.Exchange.tabu_walk", nothing),
    "more starts": Ablation("box_quadratic", PLAN + "takes_more_starts", False),
    "Newton on nonlinear rows": Ablation("swing_up", PLAN + "program", None),
    "change of variables": Ablation("raw_factors", PLAN + "standardised", None),
    "smoothing of max and min": Ablation(
        "depots", "solver.outer.sequential_convex.search.smoothed", lambda here, _: here
    ),
    "Anderson on outer steps": Ablation("magnitude_filter", "solver.anderson.OuterAnderson.beyond", nothing),
    "lifting": Ablation("inventory", "solver.presolve.lifting.lifted", nothing),
    "centring": Ablation("dates", "solver.presolve.centring.centred", nothing),
    "centring of a working set": Ablation("wide_uncentred", "solver.presolve.centring._lazy_shares", nothing),
    "balancing of log_det": Ablation("raw_precision", "solver.presolve.cones.balanced_determinants", nothing),
    "one projection on eigenvalues": Ablation("sparse_pca", "solver.presolve.eigenvalues.merged", nothing),
    "projection on simplices": Ablation("topics", "solver.presolve.simplices.projected", nothing),
    "conditioning of sets": Ablation("reduced_rank", PLAN + "conditioning", []),
    "working set": Ablation("regression", PLAN + "working_set", False),
    "Gram matrix": Ablation("tall_budget", "solver.presolve.gram_form._gram", nothing),
    "sparse Gram matrix": Ablation("spikes", "solver.presolve.gram_form._is_clustered", never),
    "Gram matrix by response": Ablation("row_lasso", "solver.presolve.gram_form._gram_by_problem", nothing),
    "linearised step where it is exact": Ablation("sparse_pca", "splitting._picks", never),
    "exact x step": Ablation("fused", PLAN + "exact_step", False),
    "copies for uneven scales": Ablation("raw_nuclear", "solver.plan.UNEVEN", np.inf),
    "ρ by row": Ablation("image", PLAN + "rho_by_row", False),
    "Anderson on the iteration": Ablation("rank_deficient", "solver.anderson.Anderson._combination", nothing),
    "active-set Newton": Ablation("spikes", ENGINES + "newton.active_set.ActiveSetNewton.accepts", never),
    "semismooth Newton": Ablation(
        "robust_low_rank", ENGINES + "newton.semismooth.SemismoothNewton.accepts", never
    ),
    "final Newton": Ablation("inpainting", ENGINES + "newton.semismooth.FinalNewton.accepts", never),
    "interior-point method": Ablation(
        "rebalance", INTERIOR + "engine.InteriorPoint.work_left", lambda *_: np.inf
    ),
    "crossover": Ablation("path_planning", INTERIOR + "method.Method._crossed_over", no_steps),
    "epigraph of a maximum": Ablation("fit_inf", INTERIOR + "engine.has_form", never),
    "semidefinite elements": Ablation("robust_stability", INTERIOR + "engine.readable", polyhedral),
    "Schur complement": Ablation("partition", INTERIOR + "matrix_rows.ALLOWANCE", np.inf),
    "small matrices as rows": Ablation("small_blocks", INTERIOR + "program.with_forms", lambda same, _: same),
    "elimination of a matrix variable": Ablation(
        "assignment_bound", "linear.schur.SchurSystem._matrix_variables", lambda _: []
    ),
    "QR of the scaled rows": Ablation("large_partition", "linear.schur.SchurSystem._turn_to_roots", never),
    "holding a small residual": Ablation("assignment_bound", INTERIOR + "path.GROWING", np.inf),
    "dropping of redundant equalities": Ablation(
        "assignment_bound", "linear.schur.SchurSystem._redundant", []
    ),
    "exponential and power elements": Ablation("power_control", INTERIOR + "engine.readable", polyhedral),
    "dense system far out on a cone": Ablation("power_control", INTERIOR + "program.Program.sharpen", never),
    "logarithms and powers as elements": Ablation("fair_rates", INTERIOR + "engine.readable", polyhedral),
    "conic form of a p-norm": Ablation("p_norm_fit", INTERIOR + "engine.has_form", never),
    "trial factorisation": Ablation("shipping", "linear.regularised.RegularisedSystem.calibrate", nothing),
    "audit of the support alone": Ablation("regression", "solver.judge.support._support", nothing),
    "band Cholesky": Ablation("rebalance", "linear.cost.band_factorisation", lambda *_: np.inf),
    "solves on grids": Ablation("deblurring", "linear.kkt.grid_of", nothing),
    "nested dissection": Ablation("image", "linear.backends.grid.solves.LARGE", np.inf, scale=10),
    "SVD by the Gram matrix": Ablation("tall_low_rank", "functions.spectral._by_gram", nothing),
    "Newton on singular values": Ablation("robust_low_rank", "functions.spectral.Spectral.jacobian", nothing),
    "partial SVD": Ablation("completion", "functions.partial_svd.LEAST_SWEEPS", np.inf),
}


def drawn(name: str, seed: int, scale: float) -> cp.Problem:
    if name in MODELS:
        return MODELS[name](seed, scale).problem(ppg)
    if hasattr(shapes, name):
        return getattr(shapes, name)(seed).problem(ppg)
    return (CONVEX | CONIC | PROBLEMS | MECHANISM_MODELS)[name](np.random.default_rng(seed))


def measured(mechanism: str, seed: int, is_on: bool) -> tuple[float, float, float]:
    """CPU seconds, peak MB, and the objective to minimise, which is inf unless the model was solved."""
    ablation = ABLATIONS[mechanism]

    def solve(problem: cp.Problem) -> float:
        problem.solve(method="ppgadmm", time_limit=TIME_LIMIT * ablation.scale)
        sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        return sign * problem.value if problem.status == cp.OPTIMAL else np.inf

    peaks = []

    def watched(problem: cp.Problem) -> float:
        peak, objective = peak_extra(partial(solve, problem))
        peaks.append(peak)
        return objective

    with nullcontext() if is_on else patch("cvxppg." + ablation.target, ablation.off):
        seconds, objective = median_time(
            lambda: partial(watched, drawn(ablation.model, seed, ablation.scale))
        )
    return seconds, max(peaks[0], NOTICEABLE), objective


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.solver.ablation", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ABLATIONS, default=list(ABLATIONS), metavar="MECHANISM")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    args = parser.parse_args()

    tables.header("Without", "On", "Time", "Memory", "Objective, at worst", "Earns its place")
    for mechanism in args.only:
        ablation = ABLATIONS[mechanism]
        seeds = args.seeds if ablation.scale == 1 else args.seeds[:1]
        pairs = np.array(
            [[run_isolated(None, measured, mechanism, seed, on) for on in (True, False)] for seed in seeds]
        )
        on, off = pairs.transpose(1, 2, 0)
        time, memory = (geometric_mean(off[i] / on[i]) for i in (0, 1))
        worse = np.max((off[2] - on[2]) / np.abs(on[2]))
        tables.row(
            mechanism,
            ablation.model + f", scale {ablation.scale:g}" * (ablation.scale != 1),
            tables.ratio(time),
            tables.ratio(memory),
            "unsolved" if worse == np.inf else f"{worse:+.2%}",
            "yes" if max(time, memory) >= WORTH or worse > WORSE else "NO",
        )


if __name__ == "__main__":
    main()
