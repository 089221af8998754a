"""A stationary point may be a saddle or a maximum. Before one is claimed, this looks for a way down."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, largest
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import restrict
from cvxppg.linear.gram import Gram
from cvxppg.linear.lowest import lowest
from cvxppg.linear.maps import identity
from cvxppg.model import Model, Point
from cvxppg.solver import sizes
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Claim, Kind

STIFF = 1e4  # what holds a direction on the face, as a multiple of the model's own curvature
SOFT = 1e2  # the same along a step, where a curved constraint must give a little
NEGATIVE = -1e-3  # scaled curvature below this is not just a direction leaking off the face
WEAK = 1e-6  # a constraint whose multiplier is below this share of the gradient holds nothing back
GAIN = 1e-6  # the share of the objective that a way down must gain
STEPS = 4.0 ** np.arange(-7, 4)  # as multiples of the length that the point and its objective suggest
MOST_ESCAPES = 50  # a factorisation may need one for each unit of its rank
LARGEST_JACOBIAN = 2e4  # size times cost of a piece that couples all its entries; a larger one is held still


class Face:
    """The curvature that a prox piece has at u, or that keeps a direction on its face there."""

    def __init__(self, pieces: Stacked, u: Array, s: Array, unit: Array, weak: Array) -> None:
        tau = pieces.pool(STIFF * np.maximum(unit, pieces.finite_gamma))
        known = Stacked(pieces.size, [(i, piece) for i, piece in pieces.parts if _affordable(piece)])
        J = known.jacobian(u + s / tau, u, tau)
        self.held = np.where(pieces.covered & (~known.covered | (J is None)), tau, 0.0)
        self.bend: Matrix = np.zeros(u.size)
        if J is not None and J.ndim == 2:
            self.bend = sp.csr_array(sp.diags_array(tau) @ (sp.eye_array(u.size) - sp.csr_array(J)))
            self.held += tau * (stuck := abs(sp.csr_array(J)).sum(axis=1) == 0)
            self.bend = sp.diags_array(1.0 - stuck) @ self.bend
        elif J is not None:
            self.bend, self.held = tau * (1 - J) * (J > 0), self.held + tau * (J == 0)
        self.held *= ~(weak & (pieces.slope == 0) & ~pieces.fixed)
        along = self.bend if self.bend.ndim == 1 else u * (self.bend @ u) / (u * u)
        self.concave = bool((along < NEGATIVE * pieces.finite_gamma)[pieces.gamma > 0].any())


def _affordable(piece: ProxFunction) -> bool:
    return piece.divisible or piece.size * piece.cost <= LARGEST_JACOBIAN


def _directions(model: Model, point: Point, columns: Array, rows: Array) -> Iterator[tuple[Array, bool]]:
    """Of negative curvature: on the active face, and then across the penalties' kinks, where it says so."""
    S, v = model.S, point.v
    pull = largest(S.gradient(v) / np.sqrt(columns)) if not S.convex else largest(point.s / np.sqrt(columns))
    on_v = Face(model.h, v, point.s, columns, np.abs(point.s) <= WEAK * pull * np.sqrt(columns))
    on_z = Face(model.g, point.z, point.y, rows, np.abs(point.y) <= WEAK * pull * np.sqrt(rows))
    if (S.convex and not (on_v.concave or on_z.concave)) or (hessian := S.hessian(v)) is None:
        return
    faces = [(on_v.held, on_z.held)]
    # Under an ℓ1 penalty the zero of U @ V is a local minimum, but a long enough step leaves it.
    across = on_v.held * (model.h.slope == 0), on_z.held * (model.g.slope == 0)
    if not S.convex and not all(map(np.array_equal, across, faces[0])):
        faces.append(across)
    for held, held_rows in faces:
        if not (free := np.flatnonzero(held == 0)).size:
            continue
        terms = [*hessian.terms, (identity(v.size), on_v.bend), (model.K, on_z.bend), (model.K, held_rows)]
        gram = Gram(np.zeros(free.size), [(restrict(K, free), W) for K, W in terms if K.shape[0]])
        # With nothing to leak through, even the flattest direction may fall, at a higher order.
        below = NEGATIVE if held_rows.any() or S.convex or held is across[0] else np.inf
        found = lowest(gram, columns[free], below)
        if found is not None:
            direction = np.zeros(v.size)
            direction[free] = found
            yield direction, held is across[0]


def way_down(model: Model, point: Point) -> Point | None:
    """A point nearby with a lower objective, to within the constraints' multipliers; None if none shows."""
    concavity = model.h.finite_gamma + model.K.squared.adjoint(model.g.finite_gamma)
    columns = sizes.filled(
        concavity + (0.0 if model.S.convex else sizes.curvature(model.S, point.v, local=True))
    )
    rows = sizes.row_weights(model, columns) if model.b.size else model.b
    inside_h, inside_g = model.h.domain().proximal(model.h.pool(columns)), model.g.domain().proximal(rows)

    def stepped(v: Array) -> tuple[float, Point]:
        v = inside_h(v)
        wanted = model.rows(v)
        moved = replace(point, v=v, z=inside_g(wanted))
        r = wanted - moved.z
        value = model.objective(moved) + float(r @ (point.y + SOFT / 2 * rows * r))
        return value if value == value else np.inf, moved

    for direction, over_ridges in _directions(model, point, columns, rows):
        here = min(stepped(point.v)[0], model.objective(point))
        length = np.sqrt(max(point.v @ (columns * point.v), abs(here - model.S.constant))) or 1.0
        value, lower = here, point
        for sign in (1, -1):
            for t in STEPS:
                reached, moved = stepped(point.v + sign * t * length * direction)
                value, lower = (reached, moved) if reached < value else (value, lower)
                if not over_ridges and _is_lower(model, here, reached):
                    break
        if _is_lower(model, value, here):
            return lower
    return None


def _is_lower(model: Model, new: float, old: float) -> bool:
    return new < old == np.inf or new < old - GAIN * min(abs(old), abs(old - model.S.constant))


def past_saddles(
    model: Model,
    start: Point,
    descend: Callable[..., Iterator[Claim]],
    monitor: Monitor,
    exchange: Callable[[Model, Point], Point | None] | None,
) -> Iterator[Claim]:
    """The claims of `descend`, which starts again from below any stationary point that has a way down."""
    claims, escapes, examined = descend(start), 0, np.inf
    while (claim := next(claims, None)) is not None:
        level = model.objective(claim.point) if claim.kind is Kind.STATIONARY else examined
        is_new = _is_lower(model, level, examined) or _is_lower(model, examined, level)
        if claim.kind is Kind.STATIONARY and is_new and escapes < MOST_ESCAPES:
            examined = level
            other = exchange(model, claim.point) if exchange else None
            if (lower := other or way_down(model, claim.point)) is not None:
                # From just below a saddle, extrapolation may home in on it again.
                under = np.inf if other else level - GAIN * abs(level - model.S.constant)
                first = next(others := descend(lower, under=under))
                if first.kind is Kind.RAY or _is_lower(model, model.objective(first.point), level):
                    claims, escapes = chain([first], others), escapes + 1
                    continue
                if first.kind is Kind.UNFINISHED and not monitor.stopped and not model.S.convex:
                    yield first  # a safer search may go on from there
                if monitor.stopped:
                    claim = replace(claim, kind=Kind.UNFINISHED)
        yield claim
