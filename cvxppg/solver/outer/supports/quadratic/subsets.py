"""A convex quadratic within bounds, on few items: its fit on one support, and what each move would gain.

With H the Hessian on the free entries of a fit, dropping entry i costs uᵢ²/2(H⁻¹)ᵢᵢ. Adding entry j gains
gⱼ²/2dⱼ, where d is the curvature that is left once the free entries adapt. A drop changes g and d by a term
of rank one, so every swap is evaluated at once, and exactly if no bound comes into play.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from cvxppg.arrays import TINY, Array, count
from cvxppg.solver.outer.supports.quadratic.items import Items

RIDGE = 1e-14  # relative to the diagonal; it lets dependent columns be factorised
RIDGE_GROWTH = 100.0  # the factor on that ridge after a factorisation fails
DEPENDENT = 1e-13  # a column with less than this share of its curvature left adds only rounding error
REWEIGHTINGS = 4  # of a fit under a penalty that has a slope; the solver's own fit finishes the job
STEPS_PER_ENTRY = 3  # bounds the changes of the active set, which rounding could make endless
CALL_WORK = 2e5  # the overhead of a fit or of a table of moves, in multiplications
ENTRY_WORK = 10  # the cost of one entry in a table of moves, in multiplications


@dataclass
class Fit:
    u: Array
    active: Array  # by item
    value: float
    size: float  # of the terms that make up the value, which sets its rounding error


@dataclass
class Subsets:
    """Minimise uᵀGu/2 + linear·u + penalties. `rows` gives rows of G. Entries of no item are always free."""

    rows: Callable[[Array], Array]
    diagonal: Array
    linear: Array
    lower: Array
    upper: Array
    items: Items

    def __post_init__(self) -> None:
        self.work = 0.0
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        # Items that the bounds keep from zero.
        self.forced = self.items.active(np.clip(0.0, self.lower, self.upper))

    def support(self, active: Array) -> Array:
        inside = np.ones(self.linear.size, dtype=bool)
        inside[self.items.where] = self.items.by_entry(active)
        return np.flatnonzero(inside)

    def penalty_curvature(self, u: Array) -> Array:
        """By entry, the curvature of the penalties' quadratic majorant."""
        items, added = self.items, np.zeros(u.size)
        if items.penalties:
            added[items.where] = items.by_entry(items.curvature(items.magnitudes(u[items.where])))
        return added

    def fit(self, active: Array, start: Array) -> Fit:
        items, index = self.items, self.support(active | self.forced)
        H, c, u = self.rows(index)[:, index], self.linear[index], np.zeros(start.size)
        lower, upper = self.lower[index], self.upper[index]
        u[index] = np.clip(start[index], lower, upper)
        for _ in range(REWEIGHTINGS):
            added = self.penalty_curvature(u)[index]
            total = H + np.diag(added) if added.any() else H
            u[index] = within_bounds(total, c, lower, upper, u[index]) if self.bounded else solved(total, -c)
            self.work += (CALL_WORK + index.size**3 / 3) * (1 + self.bounded) + index.size * u.size
            if total is H:
                break
        x, a = u[index], items.magnitudes(u[items.where])
        curved, straight, penalty = x @ H @ x / 2, c @ x, items.penalty(a).sum()
        return Fit(u, a > 0, curved + straight + penalty, np.abs(c) @ np.abs(x) + penalty)


class Moves:
    """The estimated change of a fit's value if items are added, dropped or swapped."""

    def __init__(self, problem: Subsets, fit: Fit) -> None:
        self.problem, self.fit, self.items = problem, fit, problem.items
        self.index = index = problem.support(fit.active)
        self.P, x, added = problem.rows(index), fit.u[index], problem.penalty_curvature(fit.u)
        self.free = (x > problem.lower[index]) & (x < problem.upper[index])
        P, free = self.P[self.free], index[self.free]
        self.root = inverse_root(P[:, free] + np.diag(added[free]))
        self.whitened = self.root @ P
        self.gradient = problem.linear + x @ self.P + added * fit.u
        self.curvature = problem.diagonal + added - np.einsum("ij,ij->j", self.whitened, self.whitened)
        problem.work += CALL_WORK + P.size * (ENTRY_WORK + index.size / ENTRY_WORK)

    def _entering(self, gradient: Array, curvature: Array) -> tuple[Array, Array]:
        """The best values for the entries of each item were it added, and the change by item."""
        problem, items, where = self.problem, self.items, self.items.where
        floor = DEPENDENT * problem.diagonal[where] + TINY
        t = np.where(curvature > floor, -gradient, 0.0) / np.maximum(curvature, floor)
        if problem.bounded:
            t = np.minimum(np.maximum(t, problem.lower[where]), problem.upper[where])
        if not items.penalties:
            return t, items.total(t * (gradient + curvature * t / 2))
        a, slope, along = items.magnitudes(t), items.total(gradient * t), items.total(curvature * t * t)
        share = np.clip(-(slope + items.curvature(a) * a * a) / np.maximum(along, TINY), 0.0, 1.0)
        return t * items.by_entry(share), share * (slope + share * along / 2) + items.penalty(share * a)

    def additions(self) -> tuple[Array, Array]:
        where = self.items.where
        t, change = self._entering(self.gradient[where], self.curvature[where])
        return t, np.where(self.fit.active, np.inf, change)

    def _leaving(self, leaving: Array) -> tuple[Array, Array, Array]:
        """For each of these items, the cost of dropping it and the changes of the gradient and curvature."""
        items, u = self.items, self.fit.u
        mine = items.by_entry(leaving)
        entries, owner = items.entries[mine], items.groups.labels[mine]
        place = np.searchsorted(self.index, entries)
        free, x = self.free[place], u[entries]
        # Each free entry's column of the root of H⁻¹, made orthonormal within its item.
        columns, pushes = self.root[:, (np.cumsum(self.free) - 1)[place[free]]], x[free]
        if items.single:
            lengths = np.linalg.norm(columns, axis=0)
            columns, pushes = columns / lengths, pushes / lengths
        else:
            for some in np.split(np.arange(pushes.size), np.flatnonzero(np.diff(owner[free])) + 1):
                turn = inverse_root(columns[:, some].T @ columns[:, some])
                columns[:, some], pushes[some] = columns[:, some] @ turn.T, turn @ pushes[some]
        whitened = self.whitened[:, items.where]
        cost, effect = np.empty(x.size), np.empty((x.size, items.entries.size))
        cost[free], effect[free] = pushes**2 / 2, columns.T @ whitened
        # An entry at a bound just moves to zero, and the free ones adapt.
        held, x_held = entries[~free], x[~free]
        cost[~free] = x_held * (self.curvature[held] * x_held / 2 - self.gradient[held])
        effect[~free] = self.P[place[~free]][:, items.where] - self.whitened[:, held].T @ whitened
        x[free] = pushes
        changes = cost, -x[:, None] * effect, free[:, None] * effect**2
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        cost, dg, dd = changes if items.single else (np.add.reduceat(part, starts) for part in changes)
        if items.penalties:
            a = items.magnitudes(u[items.where])
            cost = cost - (items.penalty(a) - items.curvature(a) * a * a / 2)[leaving]
        return cost, dg, dd

    def drops(self, among: Array) -> tuple[Array, Array]:
        """Those of these items that may leave, and the change if each does."""
        leaving = among & self.fit.active & ~self.problem.forced
        return np.flatnonzero(leaving), self._leaving(leaving)[0] if leaving.any() else np.zeros(0)

    def swaps(self) -> tuple[Array, Array, Array, Array]:
        """The items that may leave, the change if each just leaves, and the table of swaps by item that
        leaves and item that enters: the entering values, and the change."""
        items, active = self.items, self.fit.active
        leaving = active & ~self.problem.forced
        if not leaving.any():
            none = np.flatnonzero(leaving)
            return none, np.zeros(0), np.zeros((0, items.entries.size)), np.zeros((0, active.size))
        cost, dg, dd = self._leaving(leaving)
        t, change = self._entering(self.gradient[items.where] + dg, self.curvature[items.where] + dd)
        change += cost[:, None]
        change[:, active] = np.inf
        if not items.interchangeable:
            change = np.where(items.replaceable(active, leaving), change, np.inf)
        self.problem.work += CALL_WORK + t.size * (ENTRY_WORK + count(leaving) / ENTRY_WORK)
        return np.flatnonzero(leaving), cost, t, change


def _cholesky(H: Array) -> Array:
    ridge, diagonal = RIDGE, H.diagonal() + TINY
    while ridge < 1:
        lower, failed = lapack.dpotrf(H + np.diag(ridge * diagonal), lower=True, overwrite_a=True)
        if not failed:
            return lower
        ridge *= RIDGE_GROWTH
    return np.diag(np.sqrt(np.abs(diagonal)))


def solved(H: Array, right: Array) -> Array:
    return lapack.dpotrs(_cholesky(H), right, lower=True)[0] if right.size else right


def inverse_root(H: Array) -> Array:
    """R with RᵀR = H⁻¹."""
    return lapack.dtrtri(_cholesky(H), lower=True)[0] if H.size else H


def within_bounds(H: Array, c: Array, lower: Array, upper: Array, x: Array) -> Array:
    """The minimiser of xᵀHx/2 + c·x in a box, by the primal active-set method from a point in it."""
    held, settled, least = (x <= lower) | (x >= upper), False, np.inf
    for _ in range(STEPS_PER_ENTRY * (x.size + 1)):
        gradient = H @ x + c
        if settled:
            released = held & np.where(gradient < 0, x < upper, x > lower)
            value = x @ (gradient + c)
            if not released.any() or value >= least:
                break
            held, least = held & ~released, value
        free, step = np.flatnonzero(~held), np.zeros(x.size)
        step[free] = solved(H[free][:, free], -gradient[free])
        ends = np.where(step > 0, upper, lower)
        reach = np.divide(ends - x, step, out=np.full(x.size, np.inf), where=step != 0)
        length = min(reach.min(initial=np.inf), 1.0)
        blocked = reach <= length
        x, held, settled = np.where(blocked, ends, x + length * step), held | blocked, length == 1
    return x
