"""The face of the prox pieces that a stationary point lies on: what they hold there, and how they bend."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, largest, ripple
from cvxppg.functions.operations import Symmetric
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import compose
from cvxppg.linear.maps import LinearMap, Select, dense
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.subgradients import block_sums
from cvxppg.solver.sizes import filled


@dataclass
class Curved:
    """A piece that couples entries, known by the Jacobian J of its prox at a large τ.

    J is 0 across the piece's face, and about 1 − curvature/τ along it.
    """

    index: Array
    J: Matrix  # or the function that multiplies by it
    tau: Array

    @property
    def formed(self) -> bool:
        return not callable(self.J)

    def hessian(self, bend: float, across: Array) -> Matrix:
        """`bend` times the curvature along the face, plus squares of the moves across it."""
        J, tau = self.J, bend * self.tau
        if not self.formed:

            def product(x: Array) -> Array:
                normal = x - J(x)
                return tau * (along := J(normal)) + across * (normal - along)

            return Symmetric(tau.size, product)
        N = (np.eye(tau.size) if isinstance(J, np.ndarray) else sp.eye_array(tau.size)) - J
        square = N @ N
        return sp.diags_array(tau) @ (N - square) + sp.diags_array(across) @ (square @ square)


@dataclass
class Face:
    pieces: Stacked
    u: Array
    s: Array
    held: Array  # the entries that a bound, a kink or a count keeps where they are
    inward: Array  # the sign of the way off a bound whose multiplier is too weak to hold its entry; else 0
    bend: Array  # the curvature of the pieces that act entry by entry
    curved: list[Curved]

    @staticmethod
    def at(pieces: Stacked, u: Array, s: Array, weak: Array | float) -> "Face":
        """A multiplier that is within `weak` of letting go holds nothing."""
        face = Face(pieces, u, s, np.zeros(u.size, dtype=bool), np.zeros(u.size), np.zeros(u.size), [])
        weak = np.broadcast_to(weak, u.shape)
        for index, piece in pieces.parts:
            read = face._read_entries if piece.blocks() is None else face._read_blocks
            read(index, piece, u[index], s[index], weak[index])
        return face

    def _read_entries(self, index: Array, piece: ProxFunction, u: Array, s: Array, weak: Array) -> None:
        if self.pieces.fixed[index].all():
            self.held[index] = True
            return
        pull, gamma = filled(np.abs(s) + piece.slope), self.pieces.finite_gamma[index]
        step = np.where(np.isinf(piece.gamma), at.SHORTER_STEP, at.SHORT_STEP)
        tau = np.maximum(pull / filled(np.abs(u)) / step, at.ABOVE_GAMMA * gamma)
        J = np.asarray(piece.jacobian(u + s / tau, u, tau))
        prox, more = piece.proximal(tau), np.maximum(weak, at.WEAK * pull)
        above, below = (prox(u + (s + side) / tau) for side in (more, -more))
        lets_go = (J == 0) & (above != below)
        self.held[index] = (J == 0) & ~lets_go
        self.inward[index] = lets_go * np.sign((above - u) + (below - u))
        self.bend[index] = np.where(J > 0, tau * (1 - J) / J, -gamma * lets_go)

    def _read_blocks(self, index: Array, piece: ProxFunction, u: Array, s: Array, weak: Array) -> None:
        whole, gamma = Stacked(u.size, [(np.arange(u.size), piece)]), self.pieces.finite_gamma[index]
        counts = block_sums(whole, np.ones(u.size))
        size, pull, weak = (np.sqrt(block_sums(whole, a * a) / counts) for a in (u, s, weak))
        if piece.convex_domain and not np.any(piece.slope) and not np.any(piece.gamma):
            if (idle := pull <= weak).all():
                return
        else:
            idle = np.zeros(u.size, dtype=bool)
        stiff = np.maximum((pull + piece.slope) / filled(size), gamma) / at.FACE_STEP
        tau = filled(stiff)
        small = counts.max() <= at.DENSE_UP_TO and counts.sum() <= at.FORMED_ENTRIES
        J = piece.jacobian(u + s / tau, u, tau) if small else None
        if J is None:
            J = piece.derivative(u + s / tau, tau)
        elif J.ndim == 1 or idle.any():
            J = sp.diags_array(1.0 - idle) @ (sp.diags_array(J) if J.ndim == 1 else J)
            J = J + sp.diags_array(1.0 * idle)
        probe = ripple(u.size)
        image = J(probe) if callable(J) else J @ probe
        held = (image == 0) & ~idle
        if largest((image - probe)[~held]) > at.STRAIGHT:
            held = block_sums(whole, ~held) == 0  # an entry across a curved face moves as the face turns
            formed_dense = not callable(J) and u.size <= at.DENSE_UP_TO
            self.curved.append(Curved(index, dense(J) if formed_dense else J, stiff))
        self.held[index] = held

    @property
    def is_convex(self) -> bool:
        """Whether the pieces bend upwards, as far as that shows without a look at their Hessians."""
        return not ((self.bend < 0).any() or any(self.pieces.gamma[each.index].any() for each in self.curved))

    @property
    def straight(self) -> Array:
        """The entries under no curved piece."""
        found = np.ones(self.u.size, dtype=bool)
        for each in self.curved:
            found[each.index] = False
        return found

    def holding(self, more: Array, where: Array) -> "Face":
        """With more entries held, at these values."""
        return replace(
            self, u=np.where(more, where, self.u), held=self.held | more, inward=self.inward * ~more
        )

    def terms(
        self, K: LinearMap, bend: float, across: Callable[[bool], Array | float]
    ) -> list[tuple[LinearMap, Matrix]]:
        """Of the curved pieces' Hessians at K·x. `across` weighs those that are formed, and the others."""
        found = []
        for each in self.curved:
            weights = np.broadcast_to(across(each.formed), self.u.shape)[each.index]
            if bend or weights.any():
                found.append((compose(Select(each.index, self.u.size), K), each.hessian(bend, weights)))
        return found

    def onto(self, u: Array, reach: Array, mirror: bool = False) -> Array:
        """A point of the pieces' domain near u, and on the face if u is within `reach` of that.

        With `mirror`, what lies beyond a bound is reflected in it.
        """
        u, tau = np.where(self.held, self.u, u), np.full(u.size, at.NO_STEP)
        domain = self.pieces.domain()
        if self.curved:
            pull, length = (np.sqrt(block_sums(self.pieces, a * a)) for a in (self.s, reach))
            for each in self.curved:
                if self.pieces.gamma[each.index].max() < np.inf:
                    tau[each.index] = np.fmin(pull / length, at.NO_STEP)[each.index]
            tau = np.where(tau > 0, np.maximum(tau, at.ABOVE_GAMMA * self.pieces.finite_gamma), at.NO_STEP)
            if (pulled := tau < at.NO_STEP).any():
                some = Stacked(u.size, [part for part in self.pieces.parts if pulled[part[0]].any()])
                u = some.proximal(tau)(u + self.s / tau)
        inside = domain.prox(u, 1.0)
        if mirror and (beyond := self.straight & (inside != u)).any():
            inside = domain.prox(np.where(beyond, 2 * inside - u, inside), 1.0)
        return inside
