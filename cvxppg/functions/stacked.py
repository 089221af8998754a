"""Prox pieces side by side on one vector."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Index, Matrix, Values, as_slice, lean
from cvxppg.functions.prox import ProxFunction, Proximal
from cvxppg.functions.separable import Box
from cvxppg.linear.maps import from_triplets

CALL_WORK, ENTRY_WORK = 2e4, 25  # of soft thresholding, in the units of `LinearMap.work`


class Stacked(ProxFunction):
    """The sum of pieces on disjoint entries. Entries that no piece covers are free."""

    def __init__(self, size: int, parts: Sequence[tuple[Array, ProxFunction]] = ()) -> None:
        self.size, self.parts = size, [(index, piece) for index, piece in parts if index.size]
        self._placed: list[tuple[Index, ProxFunction]] = [(as_slice(i), piece) for i, piece in self.parts]
        self.name = " + ".join(dict.fromkeys(piece.name for _, piece in self.parts)) or "0"
        self.divisible = all(piece.divisible for _, piece in self.parts)
        self.convex_domain = all(piece.convex_domain for _, piece in self.parts)
        self.work = sum(CALL_WORK + ENTRY_WORK * piece.cost * piece.size for _, piece in self.parts)

    @cached_property
    def gamma(self) -> Array:
        return self._gathered("gamma")

    @cached_property
    def slope(self) -> Array:
        return self._gathered("slope")

    def _gathered(self, attribute: str) -> Array:
        out = np.zeros(self.size)
        for where, piece in self._placed:
            out[where] = getattr(piece, attribute)
        return lean(out)

    @property
    def weak_convexity(self) -> float:
        return float(self.gamma.max(initial=0))

    @cached_property
    def finite_gamma(self) -> Array:
        """γ by entry, with 0 where there is none."""
        return self.gamma if self.weak_convexity < np.inf else np.nan_to_num(self.gamma, posinf=0.0)

    @cached_property
    def covered(self) -> Array:
        mask = np.zeros(self.size, dtype=bool)
        for where, _ in self._placed:
            mask[where] = True
        return mask

    @cached_property
    def fixed(self) -> Array:
        """Which entries can take one value only."""
        mask = np.zeros(self.size, dtype=bool)
        for where, piece in self._placed:
            if isinstance(piece, Box):
                mask[where] = piece.lower == piece.upper
        return mask

    def value(self, u: Array) -> float:
        return float(sum(piece.value(u[where]) for where, piece in self._placed))

    def proximal(self, tau: Array) -> Proximal:
        return self._side_by_side([(where, piece.proximal(tau[where])) for where, piece in self._placed])

    def following(self, tau: Array) -> Proximal:
        return self._side_by_side([(where, piece.following(tau[where])) for where, piece in self._placed])

    def _side_by_side(self, maps: list[tuple[Index, Proximal]]) -> Proximal:
        def prox(u: Array) -> Array:
            out = u.copy()
            for where, apply in maps:
                out[where] = apply(u[where])
            return out

        return prox

    def pool(self, metric: Array) -> Array:
        coupled = [(where, piece) for where, piece in self._placed if piece.blocks() is not None]
        pooled = metric.copy() if coupled else metric
        for where, piece in coupled:
            pooled[where] = piece.pool(metric[where])
        return pooled

    def blocks(self) -> Array | None:
        return self._labels

    @cached_property
    def _labels(self) -> Array | None:
        coupled = [(where, found) for where, piece in self._placed if (found := piece.blocks()) is not None]
        if not coupled:
            return None
        labels, top = np.arange(self.size), self.size
        for where, found in coupled:
            labels[where] = top + found
            top += found.max() + 1
        return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        diagonal, blocks = np.ones(self.size), []
        for (index, piece), (where, _) in zip(self.parts, self._placed):
            J = piece.jacobian(u[where], p[where], tau[where])
            if J is None:
                return None
            diagonal[where] = J if J.ndim == 1 else 0
            if J.ndim == 2:
                J = sp.coo_array(J)
                blocks.append((J.data, index[J.row], index[J.col]))
        if not blocks:
            return diagonal
        every = np.arange(self.size)
        data, rows, columns = map(np.concatenate, zip((diagonal, every, every), *blocks))
        return from_triplets(data, rows, columns, (self.size, self.size))

    def domain(self) -> "Stacked":
        found = [(index, piece.domain()) for index, piece in self.parts]
        return Stacked(self.size, [(index, piece) for index, piece in found if piece is not None])

    def relaxed(self, t: float) -> "Stacked":
        return self._with([(index, piece.relaxed(t)) for index, piece in self.parts])

    def majorant(self, u: Array) -> "tuple[Stacked, Array | None]":
        parts, linear = [], None
        for index, piece in self.parts:
            convex, tilt = piece.majorant(u[index])
            parts.append((index, convex))
            if tilt is not None:
                linear = np.zeros(self.size) if linear is None else linear
                linear[index] = tilt
        return self._with(parts), linear

    def _with(self, parts: list[tuple[Array, ProxFunction]]) -> "Stacked":
        """The stack of other pieces in the same places; `self` if none has changed."""
        same = all(new is old for (_, new), (_, old) in zip(parts, self.parts))
        return self if same else Stacked(self.size, parts)

    def take(self, index: Array) -> "Stacked":
        """Unlike other pieces, a stack takes its entries in any order."""
        position = np.full(self.size, -1)
        position[index] = np.arange(index.size)
        parts = []
        for entries, piece in self.parts:
            placed = position[entries]
            kept = np.flatnonzero(placed >= 0)
            if kept.size == placed.size:
                parts.append((placed, piece))
            elif kept.size:
                # In their new order the entries are more often a slice.
                kept = kept[np.argsort(placed[kept])] if piece.blocks() is None else kept
                parts.append((placed[kept], piece.take(kept)))
        return Stacked(index.size, parts)

    def prox(self, u: Array, tau: Values) -> Array:
        return super().prox(np.ravel(u), tau)


def join(first: Stacked, second: Stacked) -> Stacked:
    """The function of the two vectors end to end."""
    shifted = [(index + first.size, piece) for index, piece in second.parts]
    return Stacked(first.size + second.size, [*first.parts, *shifted])
