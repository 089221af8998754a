"""The one cache of what a solve leaves for its own later subproblems, and for the next solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from cvxppg.arrays import Array
from cvxppg.model import Model, Point
from cvxppg.solver import sizes
from cvxppg.solver.outcome import Parameters

T = TypeVar("T")

SAMPLE = 32  # entries of each vector of data that are compared from one solve to the next
RESCALED = 300.0  # a solution for data that differ by more than this factor is a worse start than none


@dataclass
class WarmStart:
    point: Point | None = None
    stamp: str = ""  # among MPI ranks, names the solve that left the point
    parameters: Parameters | None = None  # of the last iteration that was set up
    rho: tuple[float, Array | None] | None = None  # its multiple of the metric's ρ, and its factors by row
    finisher: tuple[str, float] | None = None  # the engine that ended the last run, and its forecast work
    crossover_limit: float = np.inf  # the merit of the last warm start from which crossover failed
    grams: dict[Any, Any] = field(default_factory=dict)  # Gram matrices, by the map that they stand for
    multipliers: Any = None  # of the last claim of Newton's method on nonlinear rows
    working_set: Any = None  # the last `Restriction`
    _kept: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    _sample: Array = field(default_factory=lambda: np.zeros(0))

    def reuse(self, name: str, key: T, build: Callable[[], Any], same: Callable[[T, T], bool]) -> Any:
        """What was last built under this name, if its key was the `same`. Else it is freed and built anew."""
        if name in self._kept and not same(self._kept[name][0], key):
            del self._kept[name]
        if name not in self._kept:
            self._kept[name] = key, build()
        return self._kept[name][1]

    def without_stale(self, model: Model, v: Array, known: Array) -> tuple[Array, Array]:
        """The starting values. If the data have changed scale, those that the last solve left are dropped."""
        before, self._sample, last = self._sample, _log_sample(model), self.point
        if not model.team.any(last is not None and _is_rescaled(before, self._sample)):
            return v, known
        self.point = self.rho = self.finisher = None
        self.crossover_limit, self._kept = np.inf, {}
        untouched = last is not None and last.v.shape == v.shape and np.array_equal(last.v[known], v[known])
        return (np.zeros(v.size), np.zeros_like(known)) if model.team.all(untouched) else (v, known)


def _log_sample(model: Model) -> Array:
    vectors = [model.b, model.S.linear, *(term.b for term in model.S.terms)]
    for piece in (model.h, model.g):
        vectors += sizes.box_ends(piece, np.broadcast_to(1.0, piece.size), 0.0)
    return np.log(np.abs(np.concatenate([values[:: values.size // SAMPLE + 1] for values in vectors])))


def _is_rescaled(before: Array, now: Array) -> bool:
    """Whether most of the entries that changed did so by a large factor."""
    if before.shape != now.shape:
        return False
    changes = sizes.magnitudes([now - before])
    return sizes.quantile(changes[changes > 0], 1 / 2) > np.log(RESCALED)
