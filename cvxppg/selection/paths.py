"""`path`: the solutions of a problem along a Parameter."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from difflib import get_close_matches
from inspect import signature
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array, has_missing
from cvxppg.options import Options as SolveOptions
from cvxppg.options import parse_options, whole_number
from cvxppg.selection.bar import progress_bar
from cvxppg.selection.follow import Options, follow, summary
from cvxppg.selection.grid import automatic_grid
from cvxppg.selection.results import Path

CLOSE = 0.8  # the likeness of two spellings of one word
# What glmnet, ncvreg and scikit-learn call our arguments.
_ELSEWHERE = {
    **dict.fromkeys(("folds", "nfolds", "n_folds", "n_splits"), "cv"),
    **dict.fromkeys(("nlambda", "n_lambda", "n_alphas"), "count"),
    **dict.fromkeys(("lambdas", "alphas"), "values"),
}


def path(
    problem: cp.Problem,
    parameter: cp.Parameter,
    values: Any = None,
    *,
    count: int = 100,
    ratio: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Path:
    """Solve the problem at each value of a scalar Parameter, each time from the last solution.

    A point that fails costs that point only, and Ctrl-C returns the points already solved. Both warn.

    Args:
        problem: Any problem that `method="ppgadmm"` takes.
        parameter: The weight or the eta of a penalty, the k of a count, or with `values` any other.
        values: The values, solved in the order given. By default they fall on a logarithmic grid from
            the least one at which the penalised terms vanish. For a count they rise through whole numbers.
        count: The number of default values; for a count, the most.
        ratio: The last default value over the first: by default 0.05 if there are more penalised
            entries than observations, and else 0.001.
        progress: Whether to show a bar. By default it shows on long work, in a terminal or a notebook.
        **options: Options for each solve, such as `eps` or `time_limit`.
    """
    settings = solve_options(options, path)
    grid = Grid(values, count, ratio).values_for(problem, parameter, settings)
    points = []
    try:
        with progress_bar(progress, grid.size, "path") as bar:
            for point in follow(problem, parameter, grid, settings):
                points.append(point)
                bar.update()
    except KeyboardInterrupt:
        if not points:
            raise
        parameter.value = np.full(parameter.shape, grid[len(points) - 1])
        points[-1].restore(problem)
        warnings.warn(f"The path was interrupted, and has {len(points)} of {grid.size} points.", stacklevel=2)
    if message := summary(grid, points):
        warnings.warn(f"{message} See path.status.", stacklevel=2)
    return Path(problem, parameter, grid[: len(points)], points)


def _refuse_near_misses(given: dict[str, Any], caller: Callable[..., Any]) -> None:
    """A keyword that was meant for the caller would be taken for a misspelt option of the solve."""
    own, of_a_solve = list(signature(caller).parameters), [field.name for field in fields(SolveOptions)]
    for name in given:
        nearest = [_ELSEWHERE.get(name), *get_close_matches(name, own + of_a_solve, 1, CLOSE)]
        if name not in of_a_solve and (meant := next((each for each in nearest if each in own), None)):
            raise TypeError(f"{caller.__name__} has no argument {name!r}. Did you mean {meant!r}?")


def solve_options(given: dict[str, Any], caller: Callable[..., Any]) -> Options:
    _refuse_near_misses(given, caller)
    if given.get("method", "ppgadmm") != "ppgadmm":
        raise ValueError(f"A path is solved by method='ppgadmm', not {given['method']!r}.")
    options = {name: value for name, value in given.items() if name != "method"}
    if parse_options(options).agents is not None:
        raise ValueError("A path takes no agents. Loop over the values instead.")
    return options


@dataclass
class Grid:
    """The values that the user gave, or how to choose them."""

    values: Any
    count: int
    ratio: float | None

    def __post_init__(self) -> None:
        self.count = whole_number("count", self.count, 1)
        if self.ratio is not None and not (isinstance(self.ratio, Real) and 0 < float(self.ratio) < 1):
            raise ValueError(f"ratio must lie between 0 and 1, not {self.ratio!r}.")

    def values_for(self, problem: cp.Problem, parameter: cp.Parameter, options: Options) -> Array:
        check_parameter(problem, parameter)
        if self.values is None:
            return automatic_grid(problem, parameter, self.count, self.ratio, options)
        given = list(self.values) if np.iterable(self.values) else self.values
        if has_missing(given):
            raise ValueError("values has masked or missing entries. Remove them.")
        values = np.array(given)
        if values.ndim != 1 or not values.size or values.dtype.kind not in "iuf":
            raise ValueError("values must be a list of one or more numbers. For a number of them, use count.")
        for value in values:
            if not np.isfinite(value) or parameter.project(np.full(parameter.shape, value)) != value:
                raise ValueError(f"values has {value:g}, which is not finite or which the Parameter forbids.")
        return values


def check_parameter(problem: cp.Problem, parameter: cp.Parameter) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"expected a cvxpy.Problem, not {type(problem).__name__}")
    if not isinstance(parameter, cp.Parameter):
        raise TypeError(f"expected a cvxpy.Parameter to vary, not {type(parameter).__name__}")
    if parameter.size != 1:
        raise ValueError(
            f"The Parameter must be one number, but has shape {parameter.shape}. "
            "For a weight on each entry, multiply it by an array."
        )
    if not any(parameter is each for each in problem.parameters()):
        raise ValueError("The problem does not contain this Parameter. Use it, not its value, in the model.")
