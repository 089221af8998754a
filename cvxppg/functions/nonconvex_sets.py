"""Nonconvex sets of magnitudes, each with the weakly convex penalties that lead up to it.

With a finite curvature c (`stiffness`), a piece is the set's quadratic envelope: the largest function below
its indicator that c‖u‖²/2 makes convex. It is zero on the set, and for a large c has the same minima.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxppg.arrays import Array, Matrix, Values, pick
from cvxppg.functions.groups import quotient
from cvxppg.functions.prox import ProxFunction, Proximal
from cvxppg.functions.roots import find_roots
from cvxppg.functions.separable import Box

SHARES_ADD_UP = 1e-13  # for each entry, the rounding allowed when fractional places must sum to a limit


class Enveloped(ProxFunction):
    stiffness: float

    def __post_init__(self) -> None:
        self.gamma, self.convex_domain = self.stiffness, self.stiffness < np.inf

    def softened(self, stiffness: float) -> Any:
        return replace(self, stiffness=stiffness)  # type: ignore[type-var]

    def _stretch(self, tau: Array) -> Array:
        """How much the envelope's concavity lengthens a step; inf where its prox is the projection."""
        return quotient(tau, np.maximum(tau - self.stiffness, 0.0), np.inf)


@dataclass
class Sphere(Enveloped):
    """u = radius, or u ≥ radius if `outward`, for magnitudes u."""

    size: int
    radius: Values
    outward: bool = False
    stiffness: float = np.inf

    divisible = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.name = "floor" if self.outward else "fixed size"

    def value(self, u: Array) -> float:
        shortfall = np.maximum(self.radius**2 - u**2, 0.0).sum()
        return float(self.stiffness * shortfall / 2) if self.convex_domain else 0.0

    def proximal(self, tau: Array) -> Proximal:
        reach = self.radius / self._stretch(tau)  # from here on a magnitude lands on the radius

        def lengthen(u: Array) -> Array:
            p = self.radius * np.minimum(quotient(u, reach, 1.0), 1.0)
            return np.maximum(p, u) if self.outward else p

        return lengthen

    def blocks(self) -> None:
        return None

    def jacobian(self, u: Array, p: Array, tau: Array) -> Array:
        return np.where(p < self.radius, self._stretch(tau), p > self.radius)

    def domain(self) -> ProxFunction | None:
        if not self.convex_domain:
            return self
        return None if self.outward else Box(self.size, -np.inf, self.radius)

    def take(self, index: Array) -> "Sphere":
        return replace(self, size=index.size, radius=pick(self.radius, index))


Shell = Sphere  # stored canonical forms name it so


@dataclass
class Count(Enveloped):
    """In each run of `length` entries, at most its limit are nonzero. Every limit is below `length`."""

    limits: Array
    length: int
    stiffness: float = np.inf

    name, cost = "count", 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.size = self.limits.size * self.length
        self._allowed = np.arange(self.length) < self.limits[:, None]  # by place, largest first

    def _ranked(self, u: Array) -> tuple[Array, Array]:
        """The magnitudes of each run, largest first, and where in u they lie."""
        order = np.argsort(-np.abs(u).reshape(-1, self.length), axis=1, kind="stable")
        order += self.length * np.arange(self.limits.size)[:, None]
        return np.abs(u[order]), order

    def value(self, u: Array) -> float:
        """c/2 times the squared k-support norm less the squared 2-norm."""
        if not self.convex_domain:
            return 0.0
        a = self._ranked(u)[0]
        tails, places = np.cumsum(a[:, ::-1], axis=1)[:, ::-1], self.limits[:, None] - np.arange(self.length)
        level = quotient(tails, np.maximum(places, 0), np.inf).min(axis=1)
        level = np.where(self.limits > 0, level, 0.0)[:, None]
        return float(self.stiffness * (a * np.maximum(level - a, 0.0)).sum() / 2)

    def proximal(self, tau: Array) -> Proximal:
        stretch = self._stretch(tau[:: self.length])

        def keep_largest(u: Array) -> Array:
            a, order = self._ranked(u)
            factors, runs = self._allowed.astype(float), np.arange(self.limits.size)
            last_in, first_out = a[runs, self.limits - 1], a[runs, self.limits]
            close = (self.limits > 0) & (first_out > last_in * (1 - 1 / stretch))
            if self.convex_domain and (close := close & (stretch < np.inf)).any():
                relative = a[close] / first_out[close, None]
                factors[close] = _shared(relative, self.limits[close], stretch[close])
            p = np.empty(self.size)
            p[order] = factors * u[order] + 0.0
            return p

        return keep_largest

    def blocks(self) -> Array:
        return np.arange(self.size) // self.length

    def jacobian(self, u: Array, p: Array, tau: Array) -> Array:
        """Exact once the count holds. Before that, it leaves out the coupling between entries that share."""
        return np.where(p == u, 1.0, np.where(p == 0, 0.0, self._stretch(tau))) * (p != 0)

    def domain(self) -> ProxFunction | None:
        if not self.convex_domain:
            return self
        closed = np.repeat(self.limits == 0, self.length)
        return held_at_zero(closed) if closed.any() else None

    def majorant(self, u: Array) -> tuple[ProxFunction, Array | None]:
        return convexified(self, u) if self.convex_domain else (held_at_zero(u == 0), None)


def held_at_zero(held: Array) -> Box:
    reach = np.where(held, 0.0, np.inf)
    return Box(held.size, 0.0 - reach, reach)


def _shared(a: Array, limits: Array, stretch: Array) -> Array:
    """The envelope's prox as factors on magnitudes a, which are relative to the first beyond the limit.

    Entries share the allowed places, each taking clip(t·a − λ, 0, 1) of one.
    """

    def excess(t: Array, a: Array, limits: Array, lam: Array) -> tuple[Array, Array]:
        shares = t * a - lam
        over = np.clip(shares, 0.0, 1.0).sum(axis=0) - limits
        over[np.abs(over) <= SHARES_ADD_UP * len(a)] = 0.0
        return over, quotient(over, (a * ((shares > 0) & (shares < 1))).sum(axis=0))

    lam = stretch - 1
    t = find_roots(excess, lam + limits / a.shape[1], lam, 1 + lam, a.T, limits, lam)
    shares = np.clip(t * a.T - lam, 0.0, 1.0)
    return np.where(shares == 1, 1.0, stretch * shares / (shares + lam)).T


class Convexified(ProxFunction):
    """A weakly convex piece plus γ‖u‖²/2."""

    def __init__(self, piece: ProxFunction) -> None:
        self.piece, self.size, self.name, self.cost = piece, piece.size, piece.name, piece.cost

    def value(self, u: Array) -> float:
        return self.piece.value(u) + float((self.piece.gamma * u) @ u) / 2

    def proximal(self, tau: Array) -> Proximal:
        total = tau + self.piece.gamma
        prox = self.piece.proximal(total)
        return lambda u: prox(tau / total * u)

    def blocks(self) -> Array | None:
        return self.piece.blocks()

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        total = tau + self.piece.gamma
        slopes = self.piece.jacobian(tau / total * u, p, total)
        return None if slopes is None else slopes * (tau / total)

    def domain(self) -> ProxFunction | None:
        return self.piece.domain()


def convexified(piece: ProxFunction, u: Array) -> tuple[ProxFunction, Array | None]:
    """The majorant g + γ‖· − u‖²/2 of a weakly convex piece; the piece itself if it is a set."""
    return (Convexified(piece), -piece.gamma * u) if piece.convex_domain else (piece, None)
