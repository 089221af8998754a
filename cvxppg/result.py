"""What a solve reports."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from cvxppg.arrays import Array

# The kinds of step. The first two are Algorithm 1, with rows and without.
ADMM, PROXIMAL_GRADIENT, NEWTON, INTERIOR = "admm", "proximal_gradient", "newton", "interior"


@dataclass(frozen=True)
class History:
    """One entry for each recorded iteration: every one in paper mode, every check in auto mode."""

    iteration: Array
    objective: Array
    feasibility: Array
    stationarity: Array
    lyapunov: Array | None


@dataclass(frozen=True)
class Result:
    """`problem.solver_stats.extra_stats`. x, z and lam belong to the form that `canonicalize` gives.

    Residuals are Euclidean norms on the unscaled problem.
    """

    status: str
    x: Array
    z: Array
    lam: Array
    iterations: int
    stationarity: float
    feasibility: float
    akkt_residual: float
    kkt_residual: float
    rho: float
    beta: float
    tau_f: float | None
    tau_h: float | None
    d: float | None
    certified: bool
    history: History
    steps: Counter[str] = field(default_factory=Counter)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that was stored before steps were counted by kind opens with none."""
        vars(self).update({"steps": Counter(), **state})


@dataclass(frozen=True)
class State:
    """The point after step k, as a callback and `Iteration` see it. The arrays are its own to keep."""

    k: int
    x: Array
    z: Array
    lam: Array
    kind: str = ""  # of that step; empty in a state that was stored before kinds were recorded
