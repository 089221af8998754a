"""Merges like pieces, and places each on the variables (in h) or on rows (in g)."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from cvxppg.arrays import Array, condense, distinct, lean, pick, spread
from cvxppg.canon.affine import NO_INDEX, NO_VALUE, Affine, stack_of
from cvxppg.canon.pieces import Block, Entrywise, Interval, NonlinearPieces, Pieces, joined
from cvxppg.canon.recording import build_tape, weighted_sum
from cvxppg.functions.penalties import Concave
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.smooth import Elementwise, Smooth, Term
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import stack
from cvxppg.linear.maps import LinearMap, scatter, zeros
from cvxppg.model import Model, Nonlinear, Pins, Point

SHORT_STEP = 1e-8  # a prox step of this share of an entry crosses no kink, and keeps half of its digits
NO_SLOPE = 1e-30  # stands in for a subgradient of zero, which would give that step no length
CONSTANT_SLACK = 1e-8  # by how much a constraint on constants may be off, as in CVXPY


def _merged(pieces: Iterable[Entrywise]) -> list[Entrywise]:
    like: dict[Any, list[Entrywise]] = defaultdict(list)
    for piece in pieces:
        alone = id(piece) if piece.argument.linear.products else None
        like[piece.kind, len(piece.parameters), piece.argument.linear.simple, alone].append(piece)
    return [Entrywise.merge(group) for group in like.values()]


def _nonlinear_part(pieces: Pieces, rows: list[Affine], K: LinearMap) -> Nonlinear:
    found, inputs = pieces.nonlinear, np.arange(K.shape[1])
    terms = Affine.stack([Affine.constant(np.zeros(1)), *found.objective])
    result = Affine.stack([weighted_sum(terms, np.ones(terms.size)), *rows])
    defined = np.concatenate([NO_INDEX, *(variable.linear.col for variable, _ in found.definitions)])
    values = Affine.stack([Affine.constant(NO_VALUE), *(value for _, value in found.definitions)])
    tape, definitions = (build_tape(pieces.taped, part, inputs, closed=True) for part in (result, values))
    return Nonlinear(tape, K, found.concave, defined, definitions)


def _settled(
    argument: Affine, lower: Array, upper: Array, whole: Array
) -> tuple[Affine, Array, Array, Array]:
    """Decides the rows that have no variable in them, as a mask with zeros leaves, if they are `whole`.

    A false one gets bounds that cross, which is proof enough. The last result marks the true ones.
    """
    if not (empty := whole & argument.linear.empty_rows() & np.isfinite(argument.offset)).any():
        return argument, lower, upper, empty
    nearest = np.clip(argument.offset, lower, upper)
    true = empty & (np.abs(nearest - argument.offset) <= CONSTANT_SLACK)
    offset, false = np.where(true, nearest, argument.offset), empty & ~true
    linear = argument.linear.scaled(1.0 - empty) if argument.linear.products else argument.linear
    lower, upper = (
        np.where(false, np.maximum(lower, offset), lower),
        np.where(false, np.minimum(upper, offset), upper),
    )
    return Affine(linear, offset), lower, upper, true


class Assembly:
    """The model, and where each constraint went. Equalities come first among the rows, in their order."""

    def __init__(self, pieces: Pieces, n: int) -> None:
        self.n, self.m = n, 0
        self._arguments: list[Affine] = []
        self._on_rows: list[tuple[Array, ProxFunction]] = []
        self._direct: list[tuple[Array, ProxFunction]] = []
        self._pins: list[tuple[Array, Array, Array]] = [(NO_INDEX, NO_INDEX, NO_VALUE)]
        self._first_rows: list[Array] = [NO_INDEX]
        self._taken = np.zeros(n, dtype=bool)
        self._place_intervals(pieces.equalities, pieces.inequalities)
        self._bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        for piece in _merged(pieces.penalties):
            self._place_penalty(piece)
        self._place_blocks(pieces.blocks)
        self._unbounded = Stacked(
            n, [(i, replace(f, box=None) if isinstance(f, Separable) else f) for i, f in self._direct]
        )
        if (rest := np.flatnonzero(self._bounded & ~self._taken)).size:
            self._direct.append((rest, Box(rest.size, self.lower[rest], self.upper[rest])))
        affine = len(self._arguments)
        K = self._row_map()
        self._place_nonlinear(pieces.nonlinear)
        b = np.concatenate([NO_VALUE, *(argument.offset for argument in self._arguments[:affine])])
        pins = Pins(*map(np.concatenate, zip(*self._pins)))
        h, g = Stacked(n, self._direct), Stacked(self.m, self._on_rows)
        self.model = Model(
            self._smooth(pieces), h, K, b, g, pins, first_rows=np.concatenate(self._first_rows)
        )
        if pieces.nonlinear:
            self.model.nonlinear = _nonlinear_part(pieces, self._arguments[affine:], K)
            self.model.K = stack([K, zeros(self.m - b.size, n)], n)
            self.model.b = np.pad(b, (0, self.m - b.size))
        self._arguments.clear()  # they are as large as the model, and no longer needed

    def _place_nonlinear(self, pieces: NonlinearPieces) -> None:
        for piece in _merged(pieces.penalties):
            size = piece.argument.size
            self._add_rows(piece.argument, Separable(size, piece.kind, piece.parameters, piece.weight))
        self._place_blocks(pieces.blocks)

    def _add_rows(self, argument: Affine, function: ProxFunction) -> Array:
        rows = self.m + np.arange(argument.size)
        self._arguments.append(argument)
        self._on_rows.append((rows, function))
        self._first_rows.append(rows[:1])
        self.m += argument.size
        return rows

    def _row_map(self) -> LinearMap:
        maps = []
        for large, run in groupby(self._arguments, lambda argument: bool(argument.linear.products)):
            linears = [argument.linear for argument in run]
            maps += [linear.to_map(self.n) for linear in (linears if large else [stack_of(linears)])]
        return stack(maps, self.n)

    def _smooth(self, pieces: Pieces) -> Smooth:
        columns, values = map(np.concatenate, zip((NO_INDEX, NO_VALUE), *pieces.linear))
        losses = [
            (Elementwise(p.argument.size, p.kind, p.parameters, p.weight), p.argument)
            for p in _merged(pieces.losses)
        ]
        terms = [Term(f, a.linear.to_map(self.n), a.offset) for f, a in [*losses, *pieces.smooth]]
        return Smooth(scatter(columns, values, self.n), pieces.constant, terms)

    def _place_intervals(self, equalities: list[Interval], inequalities: list[Interval]) -> None:
        """An inequality on one entry of a variable becomes a bound. All else becomes rows."""
        self._entries = 0
        self._as_rows: list[tuple[Array, Array]] = [(NO_INDEX, NO_INDEX)]
        bounds = [(NO_INDEX, NO_INDEX, NO_VALUE, NO_VALUE, NO_VALUE)]
        for intervals in (equalities, inequalities):
            for _, run in groupby(
                intervals, lambda piece: id(piece) if piece.argument.linear.products else 0
            ):
                like, first = list(run), self._entries
                for piece in like:
                    piece.start, self._entries = self._entries, self._entries + piece.argument.size
                if self._entries == first:
                    continue
                sizes, argument = [p.argument.size for p in like], Affine.stack([p.argument for p in like])
                lower = spread(joined([p.lower for p in like], sizes), argument.size)
                upper = spread(joined([p.upper for p in like], sizes), argument.size)
                whole = np.repeat([p.may_be_direct for p in like], sizes)
                argument, lower, upper, true = _settled(argument, lower, upper, whole)
                kept = np.isfinite(argument.offset) & (np.isfinite(lower) | np.isfinite(upper))
                if intervals is inequalities:
                    rows, columns, scale = argument.linear.single_entries()
                    allowed = kept & whole
                    rows, columns, scale = (a[allowed[rows]] for a in (rows, columns, scale))
                    ends = [(end[rows] - argument.offset[rows]) / scale + 0.0 for end in (lower, upper)]
                    bounds.append((first + rows, columns, scale, *np.where(scale > 0, ends, ends[::-1])))
                    kept[rows] = False
                    kept &= ~true
                if (rows := np.flatnonzero(kept)).size:
                    placed = self._add_rows(argument.gathered(rows), Box(rows.size, lower[rows], upper[rows]))
                    self._as_rows.append((first + rows, placed))
                    self._first_rows.append(
                        placed[0] + np.searchsorted(rows, np.cumsum(sizes[:-1], dtype=np.intp))
                    )
        self._bounds = _, columns, _, lows, highs = tuple(lean(np.concatenate(part)) for part in zip(*bounds))
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        np.maximum.at(self.lower, columns, lows)
        np.minimum.at(self.upper, columns, highs)
        self.lower, self.upper = lean(self.lower), lean(self.upper)

    def _place_penalty(self, piece: Entrywise) -> None:
        rows, columns, scale = piece.argument.linear.single_entries()
        direct = ~self._taken[columns]
        # The prox within bounds is known only for our own penalties, and for weakly convex ones.
        weakly_convex = np.isfinite(piece.kind(*piece.parameters).weak_convexity).all()
        if not (weakly_convex or issubclass(piece.kind, Concave)):
            direct &= ~self._bounded[columns]
        rows, columns, scale = rows[direct], columns[direct], scale[direct]
        shift, weight = piece.argument.offset[rows], spread(piece.weight, piece.argument.size)[rows]
        parameters = [pick(values, rows) for values in piece.parameters]
        rest = np.ones(piece.argument.size, dtype=bool)
        rest[rows] = False
        if not (columns[1:] > columns[:-1]).all():
            # Equal penalties on one column, as on both halves of a symmetric matrix, add their weights.
            columns, first, inverse = np.unique(columns, return_index=True, return_inverse=True)
            same = np.all([v == v[first][inverse] for v in (scale, shift, *parameters) if np.ndim(v)], axis=0)
            rest[rows[~same]] = True
            weight, scale, shift = scatter(inverse, weight * same, columns.size), scale[first], shift[first]
            parameters = [pick(values, first) for values in parameters]
        if columns.size:
            box = (
                Box(columns.size, self.lower[columns], self.upper[columns])
                if self._bounded[columns].any()
                else None
            )
            settings = tuple(map(condense, parameters)), condense(weight), condense(scale), condense(shift)
            self._direct.append((columns, Separable(columns.size, piece.kind, *settings, box)))
            self._taken[columns] = True
        if rest.any():
            piece = piece.take(np.flatnonzero(rest))
            self._add_pinned(
                piece.argument, Separable(piece.argument.size, piece.kind, piece.parameters, piece.weight)
            )

    def _add_pinned(self, argument: Affine, function: ProxFunction) -> Array:
        placed = self._add_rows(argument, function)
        rows, columns, scale = argument.linear.single_entries()
        self._pins.append((placed[rows], columns, scale))
        return placed

    def _place_blocks(self, blocks: list[Block]) -> None:
        like: dict[Any, list[Block]] = defaultdict(list)
        for block in sorted(blocks, key=lambda block: block.turn):
            argument = block.argument
            _, columns, scale = argument.linear.single_entries() if block.may_be_direct else (NO_INDEX,) * 3
            plain = columns.size == argument.size and (scale == 1).all() and not argument.offset.any()
            free = plain and not (self._taken[columns] | self._bounded[columns]).any()
            block.direct = bool(free and distinct(columns).size == columns.size)
            if block.direct:
                block.entries = columns
                self._taken[columns] = True
            alone = block.family is None or argument.linear.products
            like[id(block) if alone else block.family, block.direct].append(block)
        for group in like.values():
            function = group[0].build([block.spec for block in group])
            if group[0].direct:
                self._direct.append((np.concatenate([block.entries for block in group]), function))
                continue
            add = self._add_pinned if group[0].may_be_direct else self._add_rows
            rows = add(Affine.stack([block.argument for block in group]), function)
            for block, entries in zip(group, np.split(rows, np.cumsum([b.argument.size for b in group]))):
                block.entries = entries
                self._first_rows.append(entries[:1])

    @cached_property
    def _row_of_entry(self) -> Array:
        out = np.full(self._entries, -1)
        for entries, rows in self._as_rows:
            out[entries] = rows
        return out

    def rows_of(self, piece: Interval | Block) -> Array:
        """The rows that a constraint's piece became."""
        if isinstance(piece, Block):
            return NO_INDEX if piece.direct else piece.entries
        rows = self._row_of_entry[piece.start : piece.start + piece.argument.size]
        return rows[rows >= 0]

    def interval_multipliers(self, point: Point) -> Array:
        """A multiplier for each entry of each interval, whether it became a row or a bound."""
        out = np.zeros(self._entries)
        for entries, rows in self._as_rows:
            out[entries] = point.y[rows]
        entries, columns, scale, lows, highs = self._bounds
        if not entries.size:
            return out
        # What the penalty's own subgradient cannot explain is the bound's. A short prox step finds it.
        v, s = point.v, point.s
        tau = np.maximum(np.abs(s), NO_SLOPE) / (SHORT_STEP * np.where(v == 0, SHORT_STEP, np.abs(v)))
        tau = self._unbounded.pool(
            np.maximum(tau, np.nan_to_num(self._unbounded.gamma, posinf=0.0) / SHORT_STEP)
        )
        normal = np.where(self._unbounded.covered, tau * (self._unbounded.proximal(tau)(v + s / tau) - v), s)
        pressed = normal[columns]
        active = np.where(pressed > 0, highs <= v[columns], lows >= v[columns])
        # Of several equal bounds on one entry, the first takes the whole multiplier.
        owners = np.flatnonzero(active)[np.unique(columns[active], return_index=True)[1]]
        out[entries[owners]] = pressed[owners] / scale[owners]
        return out
