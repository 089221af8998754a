"""The best of several starts, and the rule for when another is worth its work."""

from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from cvxppg.solver.monitor import Monitor

T = TypeVar("T")

SAME = 1e-4  # objectives within this share of each other are those of one minimum
STARTS_A_MINIMUM = 3  # after so many starts for each minimum seen, another minimum is unlikely to show
SPARE = 0.5  # the share of `time_limit` and `max_iter` that is left for finishing the best start


class Multistart(Generic[T]):
    """It takes `least` starts, and then up to `most` while they find new minima and `work` lasts.
    Within the work `sure`, they need not find any.

    A start that fails has a `shortfall` above zero. Further starts are taken for as long as all have failed,
    on up to `STARTS_A_MINIMUM` times the work.
    """

    def __init__(
        self, monitor: Monitor, least: int, most: int, work: float = np.inf, sure: float = 0.0
    ) -> None:
        self.monitor, self.least, self.most, self.work, self.sure = monitor, least, most, work, sure
        self._began, self._ended = monitor.work, list[tuple[float, float, float, T]]()

    def add(self, result: T, shortfall: float, objective: float, scale: float = 0.0) -> None:
        """`scale` is a size for objectives that are near zero."""
        self._ended.append((shortfall, objective, scale, result))

    @property
    def results(self) -> list[T]:
        return [result for *_, result in self._ended]

    @property
    def ranked(self) -> list[T]:
        return [end[-1] for end in sorted(self._ended, key=lambda end: end[:2])]

    @property
    def best(self) -> T:
        return min(self._ended, key=lambda end: end[:2])[-1]

    @property
    def spent(self) -> float:
        return self.monitor.work - self._began

    def wants_more(self, explores: bool = True) -> bool:
        """If it no longer `explores`, the first start that does not fail is the last."""
        taken, ranked = len(self._ended), sorted(end[:3] for end in self._ended)
        if self.monitor.stopped or taken >= max(self.least, self.most):
            return False
        if taken < self.least:
            return True
        if ranked[0][0]:
            return self.spent < STARTS_A_MINIMUM * self.work
        minima = 1 + sum(
            a < b or x < y - SAME * (abs(y) + scale) for (a, x, _), (b, y, scale) in pairwise(ranked)
        )
        # One start may take only a share of the work, or there would be too few to tell anything.
        allowed = self.work * min(taken / (2 * STARTS_A_MINIMUM - 1), 1)
        affordable = self.spent < allowed and self.monitor.used < 1 - SPARE
        return explores and affordable and (taken <= STARTS_A_MINIMUM * minima or self.spent < self.sure)
