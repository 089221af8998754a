"""`cross_validate`: the held-out error along a Parameter, and the fit at the best value."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array, has_missing
from cvxppg.canon.private import store_outcome
from cvxppg.canon.size import refuse_oversized
from cvxppg.method import forget
from cvxppg.options import whole_number
from cvxppg.selection.bar import progress_bar
from cvxppg.selection.digest import digest
from cvxppg.selection.folds import Fold, folds_of
from cvxppg.selection.follow import Options, follow, solve_at, summary
from cvxppg.selection.paths import Grid, check_parameter, solve_options
from cvxppg.selection.processes import Followed, follow_apart, number_after, packed, process_count
from cvxppg.selection.results import CrossValidation, Path
from cvxppg.selection.snapshot import Snapshot

MOST_NOTES = 2  # that the warning quotes: the other folds mostly say the same


def cross_validate(
    model: Callable[[Array], cp.Problem],
    error: Callable[[Array], float],
    parameter: cp.Parameter,
    n: int,
    cv: Any = 10,
    *,
    values: Any = None,
    count: int = 100,
    ratio: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Choose a Parameter's value by the error on held-out rows, and fit all the rows at that value.

    Ctrl-C returns the result of the folds that are complete, with a warning.

    Args:
        model: Builds the problem for the rows whose numbers it is given. It may keep state, and is
            called more than once with the same rows.
        error: Gives one number for the held-out rows, while the variables hold a fold's solution.
        parameter: As for `path`.
        n: The number of rows.
        cv: A number of shuffled folds, a scikit-learn splitter, or pairs of training and test rows.
        values: As for `path`. The default values come from all the rows.
        count: As for `path`.
        ratio: As for `path`.
        seed: For the shuffle, and for each solve.
        n_jobs: How many processes solve folds side by side; -1 for one a core.
        progress: As for `path`.
        **options: Options for each solve.
    """
    if not (callable(model) and callable(error)):
        raise TypeError("model and error must be functions of an array of row numbers.")
    settings, grid = solve_options({**options, "seed": seed}, cross_validate), Grid(values, count, ratio)
    folds, jobs = folds_of(cv, whole_number("n", n, 2), seed), process_count(n_jobs)
    build, everything = _Builder(model, parameter), np.arange(int(n))
    first = build.rehearse(everything)
    problem = build(everything)
    key = digest(problem, parameter)
    if key != first and jobs > 1:
        jobs = 1
        warnings.warn(
            "model built two different problems for the same rows, so the folds are solved one by one. "
            "To use n_jobs, draw any random numbers outside it.",
            stacklevel=2,
        )
    points = grid.values_for(problem, parameter, settings)
    with progress_bar(progress, points.size * (len(folds) + 1), "cross-validation") as bar:
        work = _Work(build, error, parameter, points, settings, bar)
        on_all = Followed(key, work.points(problem))
        work.note("On all rows", on_all.points)
        try:
            work.score_all(folds, jobs)
        except KeyboardInterrupt:
            if not work.errors:
                raise
            work.notes.insert(
                0, f"Cross-validation was interrupted after {len(work.errors)} of {len(folds)} folds."
            )
        problem = build(everything)  # any state that the model keeps is still the last fold's
        whole = Path(problem, parameter, points, work.points(problem, on_all))
    result = CrossValidation(whole, np.array(work.errors))
    if not np.isfinite(result._eligible).any():
        fold = 1 + int(np.isfinite(result.errors).sum(axis=1).argmin())
        why = (
            work.message or f"All were solved, but error gave NaN or infinity in fold {fold}: check its data."
        )
        raise cp.SolverError(f"No value has a solution and a finite error in every fold. {why}")
    whole._points[result._best].restore(problem)
    whole._points[result._best] = solve_at(problem, parameter, result.best, {**settings, "warm_start": True})
    if work.notes:
        warnings.warn(work.message, stacklevel=2)
    return result


@dataclass
class _Builder:
    """Calls the user's model. Each call may change what earlier problems mean, so only the last is used."""

    model: Callable[[Array], cp.Problem]
    parameter: cp.Parameter
    last: cp.Problem | None = None

    def __call__(self, rows: Array) -> cp.Problem:
        problem = self.model(rows.copy())
        check_parameter(problem, self.parameter)
        # No fit may start from, or be scored with, what is left of one that has seen its test rows.
        for each in (self.last or problem, problem):
            Snapshot.empty(each).restore(each)
            forget(each)
        self.last = problem
        return problem

    def rehearse(self, rows: Array) -> bytes:
        """The digest of a first problem, which is not solved: inside a parallel job its ids may collide."""
        problem = self(rows)
        number_after(problem)
        refuse_oversized(problem)
        return digest(problem, self.parameter)


@dataclass
class _Work:
    """The folds. Only solves go to other processes: the user's two functions are always called here."""

    build: _Builder
    error: Callable[[Array], float]
    parameter: cp.Parameter
    values: Array
    options: Options
    bar: Any
    errors: list[list[float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def message(self) -> str:
        quoted, rest = self.notes[:MOST_NOTES], self.notes[MOST_NOTES:]
        return " ".join(quoted) + (f" {len(rest)} more folds had such points." if rest else "")

    def points(self, problem: cp.Problem, known: Followed | None = None) -> list[Snapshot]:
        """The problem's path. One that is `known` serves only if it was found for an equal problem."""
        if known is not None and known.digest == digest(problem, self.parameter):
            return known.points
        points = []
        for point in follow(problem, self.parameter, self.values, self.options):
            points.append(point)
            self.bar.update(known is None)
        return points

    def note(self, where: str, points: list[Snapshot]) -> None:
        if message := summary(self.values, points):
            self.notes.append(f"{where}, {message}")

    def score_all(self, folds: list[Fold], jobs: int) -> None:
        for fold, known in zip(folds, self._ahead(folds, jobs)):
            # Built again if it was sent away, since `error` may read what `model` leaves.
            problem = self.build(fold.train)
            points = self.points(problem, known)
            self.errors.append(self._scored(problem, points, fold.test))
            self.note(f"In fold {len(self.errors)}", points)

    def _ahead(self, folds: list[Fold], jobs: int) -> Iterator[Followed | None]:
        """Each fold's path from another process, or None if it is to be solved here."""
        if jobs == 1:
            yield from [None] * len(folds)
            return
        # Only as many problems exist at once as are being solved, since each holds a copy of its rows.
        for first in range(0, len(folds), jobs):
            tasks = [
                packed(self.build(fold.train), self.parameter, self.values, self.options)
                for fold in folds[first : first + jobs]
            ]
            for known in follow_apart(tasks, jobs):
                self.bar.update(0 if known is None else self.values.size)
                yield known

    def _scored(self, problem: cp.Problem, points: list[Snapshot], rows: Array) -> list[float]:
        errors = []
        for value, point in zip(self.values, points):
            self.parameter.value = np.full(self.parameter.shape, value)
            point.restore(problem)
            store_outcome(
                problem, point.status, point.objective, ({}, {}), {"setup_time": 0, "solve_time": 0}
            )
            errors.append(_one_number(self.error(rows.copy())) if point.solved else np.nan)
        return errors


def _one_number(found: Any) -> float:
    if has_missing(found) and np.size(found) == 1:
        return np.nan
    array = np.asarray(found.value if isinstance(found, cp.Expression) else found)
    if array.size != 1 or array.dtype.kind not in "biuf":
        what = f"an array of shape {array.shape}" if array.size != 1 else repr(found)
        raise TypeError(f"error must return one number, such as a mean over the rows, not {what}.")
    return float(array.item())
