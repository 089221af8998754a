"""The local search on a quadratic: add, drop and swap items, then kick the support and do so again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array, count
from cvxppg.solver.outer.supports.quadratic.subsets import Fit, Moves, Subsets

ROUNDING = 1e-14  # a gain below this share of the value's terms is no gain
BATCH = 4  # one step adds an item for each so many that the support has, so it grows geometrically
TRIES = 6  # the best moves that are fitted in full when their estimates are not exact
KICK_SHARE, LEAST_KICK = 0.2, 6  # a kick replaces up to this share of the items, or this many
NEARLY_BEST = 0.5  # the next kick is from a new minimum if it is among this share of the best so far
WAVES = 4  # batches in which items enter beyond the budgets; they are ranked anew for each
DESCENT_WORK = 2e10  # multiplications, after which a descent is too large for dense algebra and ends


def better(new: Fit, old: Fit) -> bool:
    return new.value < old.value - ROUNDING * max(new.size, old.size)


def least(values: Array, number: int) -> Array:
    """Where the smallest values lie, smallest first."""
    some = np.argpartition(values, number)[:number] if number < values.size else np.arange(values.size)
    return some[np.argsort(values[some], kind="stable")]


@dataclass
class Swaps:
    problem: Subsets
    rng: np.random.Generator
    stopped: Callable[[], bool]

    def __post_init__(self) -> None:
        problem, self.items = self.problem, self.problem.items
        self._exact = self.items.single and not problem.bounded and not self.items.penalties
        self.minima: dict[bytes, Fit] = {}

    def _halted(self) -> bool:
        return self.problem.work > DESCENT_WORK or self.stopped()

    def _changed(self, fit: Fit, leaving: Array | list[int], entering: Array | list[int], t: Array) -> Fit:
        items, active, u = self.items, fit.active.copy(), fit.u.copy()
        active[leaving], active[entering] = False, True
        new = items.by_entry(active & ~fit.active)
        u[items.entries[new]] = t[new]
        return self.problem.fit(active, u)

    def _without(self, fit: Fit, leaving: Array | list[int]) -> Fit:
        return self._changed(fit, leaving, [], np.zeros(self.items.entries.size))

    def _grown(self, moves: Moves, banned: Array | None = None) -> Fit | None:
        """A better fit with more items, if the budgets have room for some that help."""
        fit, (t, change) = moves.fit, moves.additions()
        if banned is not None:
            change[banned] = np.inf
        fitting = self.items.fitting(self.items.room(fit.active))
        helpful = np.flatnonzero(fitting & (change < -ROUNDING * fit.size))
        most = 1 + count(fit.active) // BATCH
        entering = self.items.chosen(helpful[np.argsort(change[helpful])], fit.active, most)
        for some in (entering, entering[:1])[: entering.size]:
            if better(new := self._changed(fit, [], some, t), fit):
                return new
        return None

    def neighbours(self, moves: Moves, number: int, only_gains: bool = False) -> Iterator[Fit]:
        """The fits one move away that the estimates rank first."""
        fit = moves.fit
        leaving, dropped, t, swapped = moves.swaps()
        changes = np.concatenate([swapped.ravel(), dropped if self.items.penalties else dropped[:0]])
        for move in least(changes, number):
            if changes[move] >= (-ROUNDING * fit.size if only_gains else np.inf):
                return
            row, entering = divmod(move, fit.active.size)
            if move < swapped.size:
                yield self._changed(fit, [leaving[row]], [entering], t[row])
            else:
                yield self._without(fit, [leaving[move - swapped.size]])

    def descend(self, fit: Fit) -> Fit:
        while fit.active.tobytes() not in self.minima and not self._halted():
            moves = Moves(self.problem, fit)
            near = self.neighbours(moves, 1 if self._exact else TRIES, only_gains=self.items.single)
            new = self._grown(moves) or next((new for new in near if better(new, fit)), None)
            if new is None:
                self.minima[fit.active.tobytes()] = fit
            fit = new or fit
        return fit

    def _kicked(self, fit: Fit) -> Fit:
        """Some items leave at random. Their places go to any others, to the best, or to too many."""
        rng, items, inside = self.rng, self.items, np.flatnonzero(fit.active & ~self.problem.forced)
        number = int(rng.integers(1, max(LEAST_KICK, int(KICK_SHARE * inside.size)), endpoint=True))
        leaving, way = rng.permutation(inside)[:number], ("any", "best", "too many")[rng.integers(3)]
        if way == "too many":
            return self.overshot(self._without(fit, leaving[: number // 2]), 2 * number)
        if way == "any":
            rest = fit.active.copy()
            rest[leaving] = False
            entering = items.chosen(rng.permutation(np.flatnonzero(~fit.active)), rest, number)
            return self._changed(fit, leaving, entering, np.zeros(items.entries.size))
        fit = self._without(fit, leaving)
        while not self._halted() and (new := self._grown(Moves(self.problem, fit), leaving)):
            fit = new
        return fit

    def overshot(self, fit: Fit, number: int) -> Fit:
        """So many of the best items enter, whatever the budgets. Then the least useful leave.

        This finds items that help only together, such as the two ends of a short segment.
        """
        items = self.items
        for size in np.diff(np.linspace(0, number, 1 + min(number, WAVES)).astype(int)):
            t, change = Moves(self.problem, fit).additions()
            entering = least(change, size)
            fit = self._changed(fit, [], entering[change[entering] < np.inf], t)
        while (over := items.room(fit.active) < 0).any():
            leaving, cost = Moves(self.problem, fit).drops(over @ items.usage > 0)
            if not leaving.size:
                break
            size = 1 + int(-items.room(fit.active).min()) // WAVES
            fit = self._without(fit, leaving[least(cost, size)])
        return fit

    def search(self, start: Fit, work: float, patience: float) -> Fit:
        """The best fit that a descent finds, and kicks that cost about `work`."""
        best = here = self.descend(start)
        work, failures, gaps = work + self.problem.work, 0, list[float]()
        while failures < patience and self.problem.work < work and not self._halted():
            new, failures = self.descend(self._kicked(here)), failures + 1
            if better(new, best):
                best, here, failures = new, new, 0
            elif better(best, new):
                gaps.append(new.value - best.value)
                here = new if gaps[-1] <= np.quantile(gaps, NEARLY_BEST) else here
            else:
                here = new
        return best
