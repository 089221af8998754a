"""A sufficient test of the paper's assumption that F and H are bounded below and coercive.

No finite sample shows how a function behaves at infinity, so each piece is bounded from below by what
its class guarantees. Of a user's term only the stated constants are known: weak convexity, or a
Lipschitz gradient, lets it fall no faster than a quadratic.
"""

from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array, Matrix, Values, spread
from cvxppg.functions import barriers, losses, penalties
from cvxppg.functions.ordered import L1Ball, Ordered
from cvxppg.functions.p_norm import PNorm
from cvxppg.functions.prox import ProxFunction, Set
from cvxppg.functions.radial import Radial
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.smooth import Elementwise, Quadratic, Smooth, SmoothFunction
from cvxppg.functions.spectral import Spectral
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import restrict
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import is_definite
from cvxppg.linear.maps import LinearMap

# Slopes that stand for growth slower, and faster, than any line. A slope of inf is a wall.
SLOW, FAST = 1e-150, 1e150
# Curvature below this share of the diagonal may be rounding.
MARGIN = 1e-10
# A slope that the linear part cancels to this share may be rounding too, and is taken to fall.
CANCELLED = 1e-12

_BOUNDED = (losses.Sigmoid, losses.Sin, losses.Cos, losses.Tanh, losses.NormalCdf)
_CONTINUOUS = (losses.Polynomial, losses.Exp, losses.EvenPower, losses.Sinh)


@dataclass
class Slopes:
    """Up to a constant, the piece is at least Σ (down·neg(uᵢ) + up·pos(uᵢ) − sag·uᵢ²/2)."""

    down: Values
    up: Values
    sag: Values = 0.0


def _of_penalty(piece: Separable) -> Slopes:
    penalty, kind = piece.penalty, piece.kind
    if isinstance(penalty, penalties.Hinge):
        down, up = -penalty.left, penalty.right
    elif kind in (penalties.MCP, penalties.SCAD):
        down = up = 0.0
    elif isinstance(penalty, penalties.LogSum):
        down = up = SLOW * (penalty.eta > 0)
    elif isinstance(penalty, barriers.ConvexPower):
        down, up = np.inf, np.where(penalty.p > 1, FAST, -SLOW * (penalty.p > 0))
    elif kind in (barriers.NegLog, barriers.NegEntropy):
        down, up = np.inf, -SLOW if kind is barriers.NegLog else FAST
    else:
        return Slopes(-FAST, -FAST, piece.gamma)
    size, forward = piece.weight * abs(piece.scale), piece.scale > 0
    return Slopes(size * np.where(forward, down, up), size * np.where(forward, up, down))


def _within(box: Box | None, free: Slopes) -> Slopes:
    if box is None:
        return free
    return Slopes(
        np.where(box.lower > -np.inf, np.inf, free.down),
        np.where(box.upper < np.inf, np.inf, free.up),
        free.sag,
    )


def _slopes(piece: ProxFunction) -> Slopes:
    if isinstance(piece, Box):
        return _within(piece, Slopes(0.0, 0.0))
    if isinstance(piece, Separable):
        return _within(piece.box, _of_penalty(piece))
    if isinstance(piece, Radial | Spectral) and np.all((inner := _slopes(piece.inner).up) >= 0):
        # A 2-norm and the largest singular value are each at least the mean magnitude of the entries.
        if isinstance(piece, Radial):
            slope: Values = np.repeat(inner / piece.sizes, piece.sizes)
        else:
            slope = np.ravel(inner)[0] / piece.size
        return Slopes(slope, slope)
    if isinstance(piece, Ordered) and piece.absolute and (piece.weights >= 0).all():
        return Slopes(piece.weights[0] / piece.size, piece.weights[0] / piece.size)
    if isinstance(piece, PNorm):
        return Slopes(piece.slope, piece.slope)
    if isinstance(piece, Set):
        slope = np.inf if isinstance(piece, L1Ball) and piece.radius < np.inf else 0.0
        return Slopes(slope, slope)
    return Slopes(-FAST, -FAST, piece.gamma)


@dataclass
class Floor:
    """Up to an affine function, a smooth term is at least uᵀ·curvature·u/2.

    If it is bounded below, `walls` is a semidefinite matrix in whose range the term tends to infinity.
    """

    curvature: Matrix
    walls: Matrix | None = None


def _leading(f: Elementwise) -> tuple[Array, Array]:
    """Entry by entry, the degree and the leading coefficient of a weighted polynomial."""
    rows = np.array([spread(f.weight * c, f.size) for c in f.parameters])
    first = (rows != 0).argmax(axis=0)
    lead = rows[first, np.arange(f.size)]
    return np.where(lead == 0, 0, len(rows) - 1 - first), lead


def _floor(f: SmoothFunction, size: int) -> Floor | None:
    flat = np.zeros(size)
    if isinstance(f, Quadratic):
        return Floor(f.P, f.P if f.convex else None)
    if isinstance(f, Elementwise):
        weight = spread(f.weight, size)
        if f.kind is losses.Square:
            return Floor(2 * weight, weight if f.convex else None)
        if f.kind in _BOUNDED or (f.convex and f.kind in (losses.Logistic, losses.Exp)):
            return Floor(flat, flat)
        if f.convex and f.kind in (losses.Huber, losses.EvenPower):
            return Floor(flat, weight * (f.parameters[0] > 0))
        if f.kind is losses.Polynomial:
            degree, lead = _leading(f)
            rises = (degree % 2 == 0) & (degree > 0) & (lead > 0)
            if (rises | (degree <= 2)).all():
                return Floor(
                    2 * lead * (degree >= 2), lead * rises if (rises | (degree == 0)).all() else None
                )
    if f.convex:
        return Floor(flat)
    return None if f.majorant is None else Floor(-f.majorant)


def _definite(terms: list[tuple[LinearMap, Matrix]], sag: Array, free: Array) -> bool:
    """Whether Σ KᵀWK − diag(sag) is positive definite on the `free` entries."""
    index = np.flatnonzero(free)
    if not index.size:
        return True
    terms = [(K, W) for K, W in terms if W.ndim == 2 or W.any()]
    if sum(K.shape[0] for K, _ in terms) < index.size:
        return False
    terms = [(restrict(K, index), W) for K, W in terms]
    diagonal = Gram(sag[index], [(K, abs(W)) for K, W in terms]).diagonal()
    return is_definite(Gram(-sag[index] - MARGIN * diagonal, terms))


def coercive(smooth: Smooth, nonsmooth: Stacked) -> bool:
    """True only where it is sure; False also for some functions that are coercive."""
    down, up, sag = np.zeros((3, smooth.size))
    for index, piece in nonsmooth.parts:
        found = _slopes(piece)
        down[index], up[index], sag[index] = found.down, found.up, found.sag
    if not np.isfinite(sag).all():
        return False
    unbounded = (down < np.inf) | (up < np.inf)
    floors = []
    for term in smooth.terms:
        f = term.f
        if (floor := _floor(f, term.K.shape[0])) is not None and floor.walls is not None:
            floors.append((term.K, floor))
        elif term.K.squared.apply(unbounded.astype(float)).any():
            if floor is None:
                return False
            floors.append((term.K, floor))
        elif floor is None and not (isinstance(f, Elementwise) and f.kind in _CONTINUOUS):
            # It may have a pole inside the bounds.
            return False
    least = np.minimum(down - smooth.linear, up + smooth.linear) - CANCELLED * np.abs(smooth.linear)
    walls = [(K, floor.walls) for K, floor in floors if floor.walls is not None]
    if (least >= 0).all() and len(walls) == len(floors):
        # Every piece is bounded below, so it is enough that one of them rises in each direction.
        return _definite(walls, np.zeros(smooth.size), least == 0)
    # Something may fall, and then the quadratics must outgrow it in every direction.
    return _definite([(K, floor.curvature) for K, floor in floors], sag, unbounded)
