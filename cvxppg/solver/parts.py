"""A model's prox pieces, on its variables and rows joined end to end, seen as laws on magnitudes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxppg.arrays import Array, spread
from cvxppg.functions.groups import Groups
from cvxppg.functions.jumping import L0, Jumping
from cvxppg.functions.nonconvex_sets import Count, Sphere
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.radial import Radial
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.spectral import Spectral, denoised
from cvxppg.functions.stacked import Stacked, join
from cvxppg.model import Model, Point


@dataclass(eq=False)
class Part:
    index: Array  # in the joined vector
    piece: ProxFunction

    def __post_init__(self) -> None:
        piece = self.piece
        law = piece.inner if isinstance(piece, Radial | Spectral) else piece
        self.law: Any = law
        self.shape = piece.shape if isinstance(piece, Spectral) else (piece.size, 1)
        self.spectral = isinstance(piece, Spectral)
        self.penalty = law.penalty if isinstance(law, Separable) else None
        self.jumps = isinstance(self.penalty, Jumping) and bool(np.any(law.gamma))
        self.hard = self.jumps or not piece.convex_domain  # not weakly convex, but with an envelope that is
        self.linear = isinstance(piece, Box)
        self.sphere = isinstance(law, Sphere)
        self.sparse = self.hard and not self.sphere  # whether it favours zeros
        self.counts = self.sparse and (isinstance(law, Count) or isinstance(self.penalty, L0))
        self.steep = self.counts or (self.jumps and self.penalty is not None and self.penalty._steep)

    @property
    def groups(self) -> Groups:
        return Groups(self.piece.sizes if isinstance(self.piece, Radial) else np.ones(self.index.size))

    @property
    def centre(self) -> Array:
        """Where the entries count as zero."""
        piece = self.piece
        return spread(0.0 - piece.shift / piece.scale if isinstance(piece, Separable) else 0.0, piece.size)

    @property
    def unpenalised(self) -> Box:
        """What is left without the law: the bounds that were fused with it."""
        box = self.piece.box if isinstance(self.piece, Separable) else None
        return box or Box(self.index.size, -np.inf, np.inf)

    def magnitudes(self, w: Array) -> Array:
        """What the law acts on, before its own scale: entries, norms of groups, or singular values."""
        piece, u = self.piece, w[self.index]
        if isinstance(piece, Spectral):
            return denoised(np.linalg.svd(u.reshape(piece.shape[::-1]), compute_uv=False))
        if isinstance(piece, Separable):
            return np.abs(piece._inner(u) / piece.scale)
        return self.groups.norms(u) if isinstance(piece, Radial) else np.abs(u)

    def truncated(self, u: Array, rank: int) -> Array:
        """For a piece on singular values, the nearest matrix of this rank."""
        left, values, right = np.linalg.svd(u.reshape(self.shape[::-1]), full_matrices=False)
        return ((left[:, :rank] * values[:rank]) @ right[:rank]).ravel()


def parts_of(model: Model) -> list[Part]:
    return [Part(index, piece) for index, piece in join(model.h, model.g).parts]


def is_flat(model: Model, parts: list[Part]) -> bool:
    """Whether the objective is constant on each support, so that any feasible point is stationary."""
    only_sets = all(part.counts or part.piece.domain() is part.piece for part in parts)
    return only_sets and not (model.S.terms or model.S.linear.any() or model.nonlinear)


def changed(model: Model, change: Callable[[int, Part], ProxFunction]) -> Model:
    """The model with each piece replaced by what `change` makes of its number and its part."""
    pieces = iter([change(number, part) for number, part in enumerate(parts_of(model))])
    h, g = (Stacked(f.size, [(index, next(pieces)) for index, _ in f.parts]) for f in (model.h, model.g))
    return replace(model, h=h, g=g)


def joined(point: Point) -> tuple[Array, Array]:
    """The variables and rows, and their subgradients."""
    return np.concatenate([point.v, point.z]), np.concatenate([point.s, point.y])


def parted(w: Array, normal: Array, size: int) -> Point:
    return Point(w[:size], normal[:size], w[size:], normal[size:])


def moved(model: Model, point: Point, w: Array) -> Point:
    """A start at w. A variable follows any row that is just a copy of it."""
    size, pins = point.v.size, model.pins
    v, z = w[:size].copy(), w[size:]
    follows = z[pins.row] != point.z[pins.row]
    v[pins.column[follows]] = ((z - model.b)[pins.row] / pins.scale)[follows]
    return replace(point, v=v, z=z)
