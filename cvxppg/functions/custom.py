"""Users' own terms, as the solver calls them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

import numpy as np

from cvxppg.arrays import Array, Values
from cvxppg.errors import OutOfTime
from cvxppg.functions.losses import BuiltIn
from cvxppg.functions.prox import ProxFunction, Proximal
from cvxppg.functions.terms import Loss, Penalty

SPARE_CALLS = 20  # after the deadline: enough to end an ordinary step, and to measure its point

_deadline: ContextVar[tuple[float, Iterator[int]] | None] = ContextVar("deadline", default=None)


@contextmanager
def interrupted_at(deadline: float | None) -> Iterator[None]:
    """Within this, calls of users' losses that go on after the deadline raise `OutOfTime`, once."""
    token = _deadline.set(None if deadline is None else (deadline, count()))
    try:
        yield
    finally:
        _deadline.reset(token)


class Guarded(Loss):
    """A user's loss may be slow, and need not cope with NaN or infinity. Those are outside its domain."""

    def __init__(self, loss: Loss) -> None:
        self.loss, self._lower = loss, loss._lower

    @property
    def lipschitz(self) -> Values:
        return self.loss.lipschitz

    @staticmethod
    def _admits(x: Array) -> bool:
        if (armed := _deadline.get()) is not None:
            deadline, late_calls = armed
            if time.perf_counter() >= deadline and next(late_calls) == SPARE_CALLS:
                raise OutOfTime
        return bool(np.isfinite(x).all())

    def value(self, x: Array) -> Values:
        if self._admits(x):
            return self.loss.value(x)
        return np.full(x.shape, np.nan) if self.loss.elementwise else np.nan

    def gradient(self, x: Array) -> Array:
        return self.loss.gradient(x) if self._admits(x) else np.full(x.shape, np.nan)


def guarded(loss: Loss) -> Loss:
    return loss if isinstance(loss, BuiltIn) else Guarded(loss)


class WholePenalty(ProxFunction):
    """One number for a whole array, as a piece on flat vectors."""

    def __init__(self, penalty: Penalty, shape: tuple[int, ...], weight: float) -> None:
        self.penalty, self.shape, self.weight = penalty, shape, weight
        self.size, self.name = int(np.prod(shape)), type(penalty).__name__
        self.gamma = weight * float(penalty.weak_convexity)

    def value(self, u: Array) -> float:
        return self.weight * float(self.penalty.value(u.reshape(self.shape, order="F")))

    def proximal(self, tau: Array) -> Proximal:
        step = float(tau[0]) / self.weight
        return lambda u: np.ravel(self.penalty.prox(u.reshape(self.shape, order="F").copy(), step), order="F")
