"""Continuation: from an easy model to the true one in stages, each started from the last one's solution."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.prox import Envelope
from cvxppg.functions.stacked import Stacked
from cvxppg.model import Model, Point
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.sizes import ABOVE_GAMMA
from cvxppg.solver.stage.stage import Stage

ROUGH = 3e-2  # the tolerance of a stage that only chooses a basin
SETTLED = 0.1  # a stage that moves the point by less than this share shows that the rest are not needed
FIRST_MAJORANT = 1e-3  # the tolerance of a relaxation that majorise-minimise goes on from
# Shares of a point's size: a prox step that crosses no kink, above rounding.
SHORT_STEP, SHORTEST_STEP = 1e-5, 1e-7


def continuation(
    models: Iterable[Model], start: Point, solve: Callable[[Model, Point], Claim], monitor: Monitor
) -> Iterator[tuple[Model, Point, Claim]]:
    """Each model with its start and its claim, until one proves infeasible or a limit is reached."""
    for model in models:
        claim = solve(model, start)
        yield model, start, claim
        if claim.kind is Kind.SEPARATED or monitor.stopped:
            return
        start = start if claim.kind is Kind.RAY else claim.point


def from_relaxation(
    model: Model, start: Point, stage: Stage, levels: tuple[float, ...], eps: float = ROUGH
) -> Claim:
    """The claim of the last stage taken, on the way from the convex relaxation to the full penalties."""

    def solve(relaxed: Model, at: Point) -> Claim:
        if convex is relaxed:
            return (replace(stage, limit=None) if stage.limit else stage).solve(relaxed, at, eps)
        return stage.solve(relaxed, at, eps, patient=False)

    convex = model.relaxed(0.0)
    models = (model.relaxed(t) if t else convex for t in levels)
    for relaxed, before, claim in continuation(models, start, solve, stage.monitor):
        move, v = claim.point.v - before.v, claim.point.v
        moved, length = model.team.combine((), np.array([move @ move, v @ v]))[1]
        if claim.kind is not Kind.STATIONARY or (relaxed is not convex and moved <= SETTLED**2 * length):
            break
    return claim


def _witnesses(stacked: Stacked, u: Array, guess: Array) -> Array:
    found = np.array(guess)
    for index, piece in stacked.parts:
        if np.any(piece.gamma):
            at, pull = u[index], guess[index]
            size, slope = np.where(at == 0, largest(at) or 1.0, np.abs(at)), np.abs(pull) + piece.slope
            tau = np.where(slope > 0, slope, largest(slope) or 1.0) / size
            gamma = stacked.finite_gamma[index]
            tau = np.clip(gamma / SHORT_STEP, tau / SHORT_STEP, tau / SHORTEST_STEP)
            tau = piece.pool(np.maximum(tau, ABOVE_GAMMA * gamma))
            found[index] = Envelope(piece, tau, pull).at(at)[1]
    return found


def witnessed(model: Model, point: Point) -> Point:
    """A point from an early stage has subgradients of the relaxation. A short prox step gives true ones."""
    if model.relaxed(0.0) is model:
        return point
    return replace(point, s=_witnesses(model.h, point.v, point.s), y=_witnesses(model.g, point.z, point.y))
