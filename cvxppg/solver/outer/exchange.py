"""Between correlated columns, a concave penalty has a local minimum for each way to share their work.

This looks over the ridges between those minima. An entry comes in, beside the nonzero ones or in the place
of one, and the others are fitted again. On the loss's quadratic model, one prox prices all such moves.
"""

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, Matrix, count
from cvxppg.functions.separable import Separable
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.explicit import expands
from cvxppg.linear.gather import submatrix
from cvxppg.linear.maps import dense, is_identity
from cvxppg.model import Model, Point
from cvxppg.solver.outer.continuation import witnessed
from cvxppg.solver.sizes import filled, row_weights

MOST_CELLS = 2e6  # nonzero entries times all entries: a larger table of moves costs more than the solve
MOST_WORK = 1e8  # multiplications that forming the Hessian may take
MOST_ROWS = 50  # constraint rows; they are held dense, so more would cost too much
WELL_DETERMINED = 20  # observations for each entry, with which one more entry will not separate the data
OWN = 1e-9  # the least share of its curvature that an entry keeps after a refit, so that none divides by zero
GAIN = 1e-5  # the share of the objective that a move must gain to be worth another solve
MOST_FAILURES = 20  # moves that gain less than they promised, after which the prices are out of date
UPHILL = 5e-3  # the share of the objective that one move of a tabu search may lose
LONGEST_WALK, BARRED = 30, 10  # a tabu search's moves; and the latest entries to leave, which stay out
FEW_CELLS = 3e4  # nonzero entries times all entries, up to which a tabu search can price all moves often


def _hessian(model: Model, v: Array) -> Matrix | None:
    """None unless it is cheap to form."""
    if (hessian := model.S.formed_hessian(v)) is None:
        return None
    data = [K for K, W in hessian.terms if not (is_identity(K) and W.ndim == 2)]
    if any(map(expands, data)) or sum(K.entries for K in data) * v.size > MOST_WORK:
        return None
    return submatrix(hessian, np.arange(v.size))


def _penalties(h: Stacked, v: Array) -> Array:
    values = np.zeros(v.size)
    for index, piece in h.parts:
        values[index] = piece.values(v[index]) if isinstance(piece, Separable) else 0.0
    return values


class Moves:
    """`changes` and `values` have a row for each of the `entries` coming in, and one for its taking the
    place of its `partner` among the `active` ones. The constraints that bind go on holding."""

    def __init__(self, model: Model, point: Point, H: Matrix, active: Array, entries: Array) -> None:
        v, h, own = point.v, model.h, H.diagonal()
        self.size, self.active, self.entries, self.at = v.size, active, entries, v[active]
        C = dense(model.K.matrix)[model.g.fixed | (point.y != 0)]
        couplings = H[active] if not len(C) else np.vstack([dense(H[active]), C])
        square = np.hstack([dense(couplings[:, active]), np.pad(C[:, active].T, ((0, len(C)), (0, 0)))])
        # The ridge on the rows is for those that repeat others, or that no active entry is in.
        on_rows = (C * C) @ (1 / np.where(own > 0, own, np.inf))
        ridge = OWN * np.concatenate([own[active], -np.where(on_rows > 0, on_rows, 1.0)])
        inverse, couplings = np.linalg.inv(square + np.diag(ridge)), couplings[:, entries].T
        refits = couplings @ inverse  # how far each active entry gives way to each new one
        left = np.maximum(own[entries] - (couplings * refits).sum(axis=1), OWN * own[entries])
        self.inverse, self.refits = inverse[: active.size, : active.size], refits[:, : active.size]
        gradient, floor = model.S.gradient(v), _penalties(h, 0 * v)
        gradient = gradient[entries] - self.refits @ (gradient + point.s)[active]
        # The refit pays for the tangents of the penalties. An entry that leaves saves the rest.
        schur = 1 / np.maximum(self.inverse.diagonal(), OWN / own[active])
        leaving = schur * self.at**2 / 2 - (_penalties(h, v) - floor - point.s * v)[active]
        slopes = gradient[:, None] - self.refits * (schur * self.at)
        curvatures = left[:, None] + self.refits**2 * schur
        self.partner = i = np.argmin(leaving - slopes**2 / curvatures / 2, axis=1)
        pairs = np.arange(entries.size), i
        self.values, self.changes = np.zeros((2, 2, entries.size))
        for kind, (slope, curvature) in enumerate([(gradient, left), (slopes[pairs], curvatures[pairs])]):
            tau, wanted = h.finite_gamma + 1.0, np.zeros(v.size)
            tau[entries], wanted[entries] = curvature, -slope / curvature
            best = h.proximal(tau)(wanted)
            t = self.values[kind] = best[entries]
            self.changes[kind] = t * (slope + curvature * t / 2) + (_penalties(h, best) - floor)[entries]
        self.changes[1] += leaving[i]

    def step(self, kind: int, place: int) -> Array:
        i, t, step = self.partner[place], self.values[kind, place], np.zeros(self.size)
        refit = -t * self.refits[place]
        if kind:
            refit -= self.inverse[i] * (self.at[i] + refit[i]) / self.inverse[i, i]
            refit[i] = -self.at[i]
        step[self.active], step[self.entries[place]] = refit, t
        return step


def exchanged(model: Model, point: Point, relaxed: Array) -> Point | None:
    """A point below this stationary one, on another support; None if none shows.

    Where a penalty outweighs an entry's own curvature, the lowest minimum is a fit to the noise. So such an
    entry comes in only if it is nonzero in `relaxed`, the relaxation's solution, and the data is plenty.
    """
    h, v = model.h, point.v
    if model.b.size > MOST_ROWS or not 0 < count(v) * v.size <= MOST_CELLS or expands(model.K):
        return None
    observations = max(term.b.size for term in model.S.terms)
    chosen = (relaxed != 0) & (v == 0) & (WELL_DETERMINED * count(relaxed) <= observations)
    if not (model.S.quadratic or chosen.any()) or (H := _hessian(model, v)) is None:
        return None
    outweighed = (h.gamma >= H.diagonal()) | (not model.S.quadratic)
    exchange = Exchange(model, point, H, (h.gamma > 0) & (H.diagonal() > 0) & (chosen | ~outweighed))
    if (moves := exchange.moves_at(point)) is None:
        return None
    return exchange.improving(moves) or exchange.tabu_walk(moves)


class Exchange:
    """The ways down from one point. Only the `allowed` entries may come in."""

    def __init__(self, model: Model, point: Point, H: Matrix, allowed: Array) -> None:
        self.model, self.point, self.H, self.allowed = model, point, H, allowed
        self.own, self.bounds, self.level = filled(H.diagonal()), model.h.domain(), model.objective(point)
        self.least = GAIN * min(abs(self.level), abs(self.level - model.S.constant))

    def moves_at(self, point: Point) -> Moves | None:
        v, curved = point.v, self.H.diagonal() > 0
        active = np.flatnonzero((v != 0) & curved & (self.bounds.jacobian(v, v, self.own) != 0))
        entries = np.flatnonzero((v == 0) & self.allowed)
        return Moves(self.model, point, self.H, active, entries) if entries.size and active.size else None

    @cached_property
    def _rho(self) -> Array:
        return row_weights(self.model, self.own)

    def _at(self, v: Array) -> tuple[Point, float]:
        """The nearest point within the bounds, and its objective with a penalty on violated rows."""
        model, v = self.model, self.bounds.proximal(self.own)(v)
        rows = model.rows(v)
        point = replace(self.point, v=v, z=model.g.proximal(self._rho)(rows))
        r = rows - point.z
        return point, model.objective(point) + r @ (point.y + self._rho * r / 2)

    def improving(self, moves: Moves) -> Point | None:
        """Each move in the order of its promise, if it gains on top of those before it."""
        lowest, level, failures = self.point, self.level, 0
        kinds, places = np.nonzero(moves.changes < -self.least)
        for move in np.argsort(moves.changes[kinds, places]):
            kind, place = kinds[move], places[move]
            gone = lowest.v[moves.active] == 0
            if lowest.v[moves.entries[place]] or (kind and gone[moves.partner[place]]):
                continue
            v = lowest.v + moves.step(kind, place)
            v[moves.active[gone]] = 0.0  # though this refit still counts on them
            trial, reached = self._at(v)
            if reached < level - self.least:
                lowest, level = trial, reached
            elif (failures := failures + 1) >= MOST_FAILURES + gone.size:
                break
        return None if lowest is self.point else lowest

    def tabu_walk(self, moves: Moves | None) -> Point | None:
        """Where many supports are nearly as good, the least bad swaps may lead on to a better one.

        An entry that leaves on the way may not come back at once.
        """
        here, left = self.point, deque[int](maxlen=BARRED)
        for _ in range(LONGEST_WALK if count(here.v) * here.v.size <= FEW_CELLS else 0):
            if moves is None or not self.model.S.quadratic:
                break
            changes = np.where(np.isin(moves.entries, left), np.inf, moves.changes)
            changes[0, moves.values[0] == 0] = np.inf
            kind, place = np.unravel_index(np.argmin(changes), changes.shape)
            if changes[kind, place] > UPHILL / GAIN * self.least:
                break
            left.extend(moves.active[moves.partner[[place]]][:kind])
            here, reached = self._at(here.v + moves.step(int(kind), int(place)))
            if reached < self.level - self.least:
                return here
            moves = self.moves_at(witnessed(self.model, here))
        return None
