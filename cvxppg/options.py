"""The options of a solve, checked once."""

import difflib
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

BUDGETED = "1/K"


@dataclass(frozen=True)
class Options:
    mode: str = "auto"
    rho: float | None = None
    beta: float | None = None
    tau_f: float | None = None
    tau_h: float | None = None
    eps: float = 1e-6
    max_iter: int = 100_000
    time_limit: float | None = None
    warm_start: bool = True
    blocks: Any = None
    starts: int = 1
    seed: int = 0
    verbose: bool = False
    callback: Callable[[Any], Any] | None = None
    agents: Any = None
    comm: Any = None

    @property
    def tunes_iteration(self) -> bool:
        """Whether the user has set a parameter of Algorithm 1."""
        return bool(self.rho or self.beta or self.tau_f or self.tau_h)


# Other solvers' names that are taken for ours. Of several given for one option, the least counts.
_ALIASES = {"max_iters": "max_iter", "eps_abs": "eps", "eps_rel": "eps"}
# Other solvers' names that are refused, and whose match spelling alone would not find.
_ELSEWHERE = {"tol": "eps", "tolerance": "eps", "abstol": "eps", "reltol": "eps"}
# Keywords of `Problem.solve` that steer CVXPY's own compilation and output, and so mean nothing here.
_IGNORED = ("bibtex", "canon_backend", "enforce_dpp", "ignore_dpp", "nlp", "solver_verbose")
# Keywords of `Problem.solve` that ask for what ppgadmm cannot give, and why.
_REFUSED = {
    "gp": "it does not take logarithms of a geometric program",
    "qcp": "it does not bisect, so it cannot promise a quasiconvex problem's global minimum",
    "requires_grad": "it does not differentiate a solution",
}


def parse_options(given: dict[str, Any]) -> Options:
    values = _in_our_names(given)
    if values.get("mode", "auto") not in ("auto", "admm", "paper"):
        raise ValueError(f"mode must be 'auto', 'admm' or 'paper', not {values['mode']!r}.")
    for name, least in (("max_iter", 1), ("starts", 1), ("seed", 0)):
        if name in values:
            values[name] = whole_number(name, values[name], least)
    if isinstance(values.get("beta"), str) and values["beta"] == BUDGETED:
        if values.get("mode") != "paper" or "max_iter" not in values:
            raise ValueError("beta='1/K' needs mode='paper', and the budget K as max_iter.")
        values["beta"] = 1 / values["max_iter"]
    for name in ("rho", "tau_f", "tau_h", "beta", "eps", "time_limit"):
        if name in values:
            values[name] = _number(name, values[name])
    options = Options(**values)
    if options.rho and options.beta and options.rho * options.beta >= 1:
        raise ValueError(
            f"rho * beta must be below 1, but is {options.rho * options.beta:g}. Lower rho or beta."
        )
    for name in ("warm_start", "verbose"):
        if not isinstance(getattr(options, name), Integral | np.bool_):
            raise TypeError(f"{name} must be True or False, not {getattr(options, name)!r}.")
    if options.callback is not None and not callable(options.callback):
        raise TypeError(f"callback must be a function of the state, not {options.callback!r}.")
    if options.comm is not None and options.agents is None:
        raise ValueError("comm needs agents, to say which variables each rank holds.")
    if options.agents is not None and (options.blocks is not None or options.starts > 1):
        raise ValueError("agents cannot be combined with blocks or starts. Leave those out.")
    return options


def _in_our_names(given: dict[str, Any]) -> dict[str, Any]:
    """The options that have a value, without CVXPY's own keywords."""
    known = [field.name for field in fields(Options)]
    for name in given:
        if name not in (*known, *_ALIASES, *_IGNORED, *_REFUSED, "solver"):
            nearest = _ELSEWHERE.get(name) or difflib.get_close_matches(name.lower(), known, 1, 0)[0]
            raise TypeError(f"ppgadmm has no option {name!r}. Did you mean {nearest!r}?")
    _refuse_other_solves(given)
    values = {name: value for name, value in given.items() if name in known and value is not None}
    for alias, name in _ALIASES.items():
        if given.get(alias) is not None:
            both = [_checked(alias, given[alias]), _checked(name, values.get(name, given[alias]))]
            # A tolerance of 0 is how other solvers' users turn one of their two tests off.
            values[name] = min((value for value in both if value), default=0)
    return values


def _refuse_other_solves(given: dict[str, Any]) -> None:
    solver = given.get("solver")
    if solver is not None and str(solver).lower() != "ppgadmm":
        raise ValueError(
            f"method='ppgadmm' is a solver of its own, so it cannot be combined with solver={solver!r}. "
            "Leave out one of the two."
        )
    for name, reason in _REFUSED.items():
        if given.get(name):
            raise ValueError(f"ppgadmm cannot take {name}=True: {reason}. Leave out {name}, or the method.")


def _checked(name: str, value: Any) -> float:
    return whole_number(name, value, 1) if name.startswith("max_iter") else _number(name, value)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(float(value)) if not isinstance(value, Integral) else int(value)


def _number(name: str, value: Any) -> float:
    zero_allowed = name in ("beta", "eps", "eps_abs", "eps_rel", "time_limit")
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (number > 0 or (zero_allowed and number == 0)) or (number == math.inf and name != "time_limit"):
        raise ValueError(
            f"{name} must be a finite number {'of at least' if zero_allowed else 'above'} 0, not {value!r}."
        )
    return number
