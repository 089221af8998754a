"""Follows paths in other processes."""

import pickle
import sys
import warnings
from numbers import Integral
from typing import NamedTuple

import cvxpy as cp
from cvxpy.lin_ops.lin_utils import get_id

from cvxppg.arrays import Array
from cvxppg.selection.digest import digest, nodes_of
from cvxppg.selection.follow import Options, follow
from cvxppg.selection.snapshot import Snapshot


class Followed(NamedTuple):
    digest: bytes  # of the problem as it was where the points were found
    points: list[Snapshot]


def process_count(n_jobs: int | None) -> int:
    """1 where joblib would use threads, since the folds share their variables and the Parameter."""
    if not isinstance(n_jobs, Integral | None) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of processes, or -1 for one a core, not {n_jobs!r}.")
    if n_jobs in (1, None) or None in (sys.stdout, sys.stderr):  # joblib starts no process without both
        return 1
    from joblib.parallel import effective_n_jobs, get_active_backend

    return 1 if getattr(get_active_backend()[0], "uses_threads", False) else effective_n_jobs(n_jobs)


def number_after(problem: cp.Problem) -> None:
    """A new process numbers CVXPY's objects from the start, and must not reuse the numbers it was sent."""
    last = max(getattr(node, "id", 0) for node in nodes_of(problem))
    while get_id() <= last:
        pass


def packed(problem: cp.Problem, parameter: cp.Parameter, values: Array, options: Options) -> bytes | None:
    """The task as it is now, safe from the next call of the user's model. None if it cannot be sent."""
    from joblib import wrap_non_picklable_objects

    task = problem.objective, problem.constraints, parameter, values, options
    try:
        return pickle.dumps(wrap_non_picklable_objects(task, keep_wrapper=False))
    except (pickle.PicklingError, RecursionError, TypeError) as error:
        warnings.warn(f"A fold is solved in this process, since it cannot be pickled: {error}", stacklevel=2)
        return None


def follow_apart(tasks: list[bytes | None], jobs: int) -> list[Followed | None]:
    from joblib import Parallel, delayed

    return Parallel(jobs)(delayed(_follow)(task) for task in tasks)


def _follow(task: bytes | None) -> Followed | None:
    """None if it fails, as on state that this process lacks. An error that is real comes again at home."""
    if task is None:
        return None
    try:
        objective, constraints, parameter, values, options = pickle.loads(task)
        problem = cp.Problem(objective, constraints)
        number_after(problem)
        return Followed(digest(problem, parameter), list(follow(problem, parameter, values, options)))
    except Exception:
        return None
