"""The convex objective of a subproblem: linearised, with as much of the Lagrangian's curvature as is safe."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from cvxppg.arrays import Array, Matrix, largest
from cvxppg.functions.losses import Square
from cvxppg.functions.smooth import Elementwise, Quadratic, Smooth, Term
from cvxppg.functions.stacked import Stacked
from cvxppg.functions.tape import written_out
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import is_definite
from cvxppg.linear.maps import identity
from cvxppg.model import Point
from cvxppg.solver.outer.sequential_convex.local import Local
from cvxppg.solver.sizes import curvature

# Up to this many variables, an eigendecomposition costs less than the steps that it saves.
DECOMPOSED_UP_TO = 150
# Multiples of the Hessian's size that are tried as the weight of the active constraints' squares.
AUGMENTATIONS = (0.0, 1.0, 10.0, 100.0, 1e3)
# A multiplier below this share of the objective's slope does not make its constraint active.
HOLDS = 1e-6
# The prox step that finds the active constraints moves the point by about this share of its size.
SHORT_STEP = 1e-3
# Curvature below this share of the largest is rounding.
FLAT = 1e-13


def _pinned(piece: Stacked, u: Array, multiplier: Array, sizes: Array, slope: float) -> Array:
    """The entries that a bound or a kink holds where they are."""
    tau = np.maximum(piece.pool(slope / SHORT_STEP / sizes**2), 2 * piece.finite_gamma)
    J = piece.jacobian(u + multiplier / tau, u, tau)
    if J is None:
        return np.zeros(u.size, dtype=bool)
    held = (np.abs(multiplier) + piece.slope) * sizes > HOLDS * slope
    return ((J if J.ndim == 1 else J.diagonal()) == 0) & (held | piece.fixed)


def active_set(local: Local, point: Point, slope: float) -> Array:
    """Which variables, and then which rows, are pinned."""
    on_v = _pinned(local.model.h, point.v, point.s, local.lengths, slope)
    return np.concatenate([on_v, _pinned(local.model.g, point.z, point.y, local.row_sizes, slope)])


def _scaled(H: Matrix, lengths: Array) -> Matrix:
    return H * lengths * lengths[:, None]


def _plus_diagonal(H: Matrix, diagonal: Array) -> Matrix:
    return H + (np.diag(diagonal) if isinstance(H, np.ndarray) else sp.diags_array(diagonal))


def _is_definite(P: Matrix) -> bool:
    if isinstance(P, np.ndarray):
        return bool(np.isfinite(P).all()) and not lapack.dpotrf(P, lower=1)[1]
    return is_definite(Gram(np.zeros(P.shape[0]), [(identity(P.shape[0]), P)]))


class Objectives:
    """Convex objectives that agree with the true one to first order at `local`.

    `damping` weighs a proximal term, in which each variable is measured by its length.
    """

    def __init__(self, local: Local, point: Point) -> None:
        self.local, self.point, self.weights = local, point, local.nonlinear.weights(point.y)
        terms = local.model.S.terms
        self.kept = [term for term in terms if term.f.convex]
        zero = np.zeros(local.v.size)
        others = Smooth(zero, 0.0, [term for term in terms if not term.f.convex]).hessian(local.v)
        self._others = others or Gram(zero)
        self.missing = self._others + local.trace.hessian(self.weights)  # what the kept terms leave out

    def _smooth(self, kept: list[Term], P: Matrix, tilt: Array | float = 0.0, lift: float = 0.0) -> Smooth:
        """`kept`, and (u − v)ᵀP(u − v)/2. At v, the true value and gradient plus `lift` and `tilt`."""
        v = self.local.v
        value, gradient = Smooth(np.zeros(v.size), 0.0, kept).value_and_gradient(v)
        linear = self.local.gradient + tilt - gradient
        quadratic = Quadratic(P, known_convex=True) if P.ndim == 2 else Elementwise(v.size, Square, (), P / 2)
        return Smooth(
            linear,
            self.local.smooth_value + lift - value - linear @ v,
            [*kept, Term(quadratic, identity(v.size), -v)],
        )

    @cached_property
    def curvature(self) -> Array:
        """The size of the diagonal of the Lagrangian's Hessian."""
        v = self.local.v
        return curvature(Smooth(np.zeros(v.size), 0.0, self.kept), v) + np.abs(self.missing.diagonal())

    def cautious(self, damping: float) -> Smooth:
        """The convex terms as they are, and the positive curvature of the rest."""
        proximal, positive = damping / self.local.lengths**2, self._positive_part()
        return self._smooth(self.kept, proximal if positive is None else _plus_diagonal(positive, proximal))

    def _positive_part(self) -> Matrix | None:
        lengths = self.local.lengths
        if not self.missing.terms:
            return None
        if lengths.size > DECOMPOSED_UP_TO:
            terms = [(K, np.maximum(W, 0.0)) for K, W in self._others.terms if W.ndim == 1]
            convex = Gram(np.zeros(lengths.size), terms) + self.local.trace.hessian(self.weights, convex=True)
            return written_out(convex) if convex.terms else None
        H = written_out(self.missing)
        if H is None or not np.isfinite(H).all():
            return None
        values, vectors = np.linalg.eigh(_scaled(H, lengths))
        up = values > FLAT * largest(values)
        root = vectors[:, up] * np.sqrt(values[up]) / lengths[:, None]
        return root @ root.T if up.any() else None

    def exact(self, damping: float, active: Array, leeway: float) -> Smooth | None:
        """The Lagrangian's own Hessian; None if too large, or not convex where the `active` set holds.

        As in an augmented Lagrangian, heavy squares of the active entries make it convex across them.
        Negative curvature up to `leeway` times the Hessian's size is damped away.
        """
        local, n = self.local, self.local.v.size
        kept = Smooth(np.zeros(n), 0.0, self.kept).hessian(local.v)
        H = None if kept is None else written_out(kept + self.missing)
        if H is None:
            return None
        size = float(abs(_scaled(H, local.lengths)).max())
        on_v, on_rows = active[:n] / local.lengths**2, active[n:] / local.row_sizes**2
        squares = written_out(Gram(on_v, [(local.tangent.K, on_rows)]))
        if squares is None or not np.isfinite(size):
            return None
        residual = local.rows - self.point.z
        tilt, lift = local.tangent.K.adjoint(on_rows * residual), float(on_rows @ residual**2) / 2
        heaviest = H + AUGMENTATIONS[-1] * size * squares
        for shift in max(damping, FLAT * size), max(damping, FLAT * size, leeway * size):
            if _is_definite(_plus_diagonal(heaviest, diagonal := shift / local.lengths**2)):
                damped = _plus_diagonal(H, diagonal)
                lighter = (k for k in AUGMENTATIONS[:-1] if _is_definite(damped + k * size * squares))
                k = size * next(lighter, AUGMENTATIONS[-1])
                return self._smooth([], damped + k * squares, k * tilt, k * lift)
        return None
