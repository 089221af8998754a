"""Counts the steps and their work, and owns the limits, the callback and the history."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxppg.arrays import Array
from cvxppg.model import Point
from cvxppg.options import Options
from cvxppg.result import History, State
from cvxppg.solver.engines.residuals import Residuals
from cvxppg.solver.seen import Seen
from cvxppg.team import ALONE, Team

TIME, CALLBACK = 1, 2  # reasons to stop, of which the highest counts


class CallbackFailed(BaseException):
    """Carries a callback's exception past the solver's own handlers and generators."""


class Monitor:
    def __init__(
        self,
        options: Options,
        express: Callable[[Point], tuple[Array, Array, Array]],
        began: float,
        show: Callable[..., None] | None = None,
        team: Team = ALONE,
    ) -> None:
        self.options, self.express, self.began, self.show, self.team = options, express, began, show, team
        self.k, self.steps, self.work = 0, Counter[str](), 0.0
        self.records, self._wish = list[tuple[Any, ...]](), 0
        self.errors = np.geterr()
        self.seen: Seen | None = None

    @property
    def deadline(self) -> float | None:
        return None if self.options.time_limit is None else self.began + self.options.time_limit

    def look_at_clock(self) -> None:
        if (deadline := self.deadline) is not None and time.perf_counter() >= deadline:
            self._wish = max(self._wish, TIME)

    def note(self, run: object, found: Residuals, lift: Callable[[Point], Point]) -> None:
        """Of a check, for the best point so far. See `Seen.note`."""
        if self.seen is not None:
            self.seen.note(run, found, lift)

    @property
    def stopped(self) -> str:
        """Why the solve must stop, or "". Among processes, a wish to stop counts once all have heard it."""
        wish = self._wish if self.team.processes == 1 else self.team.stop
        if wish == CALLBACK:
            return "the callback asked it to"
        if wish == TIME:
            return (
                f"it reached time_limit={self.options.time_limit}"
                if self.options.time_limit is not None
                else "another rank reached its time_limit"
            )
        return f"it reached max_iter={self.options.max_iter}" if self.k >= self.options.max_iter else ""

    @property
    def used(self) -> float:
        """The share of `time_limit` or of `max_iter` that is gone, whichever is more."""
        limit = self.options.time_limit
        on_time = 0.0 if limit is None else (time.perf_counter() - self.began) / limit if limit else 1.0
        return max(on_time, self.k / self.options.max_iter)

    @property
    def last_record(self) -> int:
        return self.records[-1][0] if self.records else 0

    def spend(self, work: float) -> None:
        self.work += work

    def tick(self, point: Callable[[], Point], kind: str) -> bool:
        """Count one step of this kind, and say whether to stop."""
        self.k += 1
        self.steps[kind] += 1
        self.look_at_clock()
        if (callback := self.options.callback) is not None:
            x, z, lam = map(np.array, self.express(point()))
            try:
                with np.errstate(**self.errors):
                    answer = callback(State(self.k, x, z, lam, kind))
            except Exception as error:
                raise CallbackFailed(error) from None
            if isinstance(answer, bool | np.bool_) and answer:
                self._wish = CALLBACK
        if self._wish and self.team.processes > 1:
            self.team.wish = self._wish
        return bool(self.stopped)

    def record(
        self,
        objective: float,
        feasibility: float,
        stationarity: float,
        kind: str,
        lyapunov: float = np.nan,
        k: int | None = None,
    ) -> None:
        k = k or self.k
        if self.records and self.records[-1][0] == k:
            self.records.pop()
        self.records.append((k, objective, feasibility, stationarity, lyapunov))
        if self.show is not None:
            self.show(k, objective, feasibility, stationarity, kind, time.perf_counter() - self.began)

    def history(self, sign: float) -> History:
        k, objective, feasibility, stationarity, lyapunov = (
            np.array(self.records, dtype=float).reshape(-1, 5).T
        )
        in_paper_mode = self.options.mode == "paper"
        return History(
            k.astype(int), sign * objective, feasibility, stationarity, lyapunov if in_paper_mode else None
        )


class Budget(Monitor):
    """The solve's monitor as a subproblem sees it: stopped too after so many more `steps`, or once this
    `share` of the limits is used.

    `lift` takes the subproblem's points to those of the model above it.
    """

    def __init__(
        self, parent: Monitor, steps: float, lift: Callable[[Point], Point], share: float = np.inf
    ) -> None:
        self.parent, self.last, self.lift, self.share = parent, parent.k + steps, lift, share

    def __getattr__(self, name: str) -> Any:
        return getattr(self.parent, name)

    @property
    def stopped(self) -> str:
        is_used = self.parent.k >= self.last or (self.share < np.inf and self.used >= self.share)
        return self.parent.stopped or ("it used its budget" if is_used else "")

    def note(self, run: object, found: Residuals, lift: Callable[[Point], Point]) -> None:
        self.parent.note(run, found, lambda point: self.lift(lift(point)))

    def spend(self, work: float) -> None:
        self.parent.spend(work)

    def tick(self, point: Callable[[], Point], kind: str) -> bool:
        return self.parent.tick(lambda: self.lift(point()), kind) or bool(self.stopped)
