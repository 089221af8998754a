"""Linear functions of all the columns, built up one operation at a time.

Small coefficients are held as triplets, which NumPy combines far faster than SciPy's sparse arrays.
Large data stays as it is, in a `LinearMap` applied to another linear function.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import NO_INDEX, NO_VALUE, Array, Values, constant, distinct, lean, pick, spans
from cvxppg.canon.rounding import NOISE, PROBES, probe, summed, without_cancelled_rows
from cvxppg.errors import Unsupported
from cvxppg.linear.compose import DENSE_ENOUGH, FEW_ROWS, Sum, compose
from cvxppg.linear.cost import MEMORY_LIMIT
from cvxppg.linear.maps import SMALL, Dense, LinearMap, Select, from_matrix, identity, scatter

VIRTUAL = 1 << 40  # the first column of the nonlinear atoms, which is past any variable's
DEEPEST = 12  # products nested deeper than this are multiplied out
MOST_TRIPLETS = MEMORY_LIMIT // 8  # sorting them takes about eight numbers for each
MOST_GROWTH = 8  # an operation that would multiply the triplets by more than this is kept as a product
UNTIDY = 16  # a sum with more triplets than this a row is likely to repeat some


class Linear:
    """Triplets plus Σ outer @ inner. It is `simple` if row i is just the i-th triplet."""

    def __init__(
        self,
        size: int,
        row: Array = NO_INDEX,
        col: Array = NO_INDEX,
        val: Array = NO_VALUE,
        products: Sequence[tuple[LinearMap, "Linear"]] = (),
        simple: bool = False,
        depth: int = 0,
    ) -> None:
        self.size, self.row, self.col, self.val = size, row, col, val
        self.products, self.simple, self.depth = products, simple, depth
        self._maps: dict[int, LinearMap] = {}

    @staticmethod
    def selection(col: Array, val: Array | None = None) -> "Linear":
        val = constant(col.size, 1.0) if val is None else val
        return Linear(col.size, np.arange(col.size), col, val, simple=True)

    @staticmethod
    def of(
        size: int,
        row: Array,
        col: Array,
        val: Array,
        products: Sequence[tuple[LinearMap, "Linear"]],
        depth: int,
    ) -> "Linear":
        """A new function, multiplied out if its products nest too deep."""
        made = Linear(size, row, col, val, products, depth=depth if products else 0)
        return made.multiplied_out() if made.depth > DEEPEST else made

    @cached_property
    def tidy(self) -> "Linear":
        """The same function with its triplets sorted by row, and none repeated, zero or only noise."""
        row, col, val = self.row, self.col, self.val
        if not self.simple and row.size > 1:
            order = np.lexsort((col, row))
            row, col, val = row[order], col[order], val[order]
            new = (row[1:] != row[:-1]) | (col[1:] != col[:-1])
            if not new.all():
                first = np.flatnonzero(np.concatenate([[True], new]))
                row, col, val = row[first], col[first], summed(row, val, first)
        if not val.all():
            row, col, val = row[val != 0], col[val != 0], val[val != 0]
        simple = not self.products and row.size == self.size and bool((row[1:] != row[:-1]).all())
        tidy = Linear(self.size, row, col, lean(val), self.products, simple, self.depth)
        # The untidy triplets are of no more use.
        self.row, self.col, self.val, self.simple = row, col, tidy.val, simple
        return tidy

    @cached_property
    def starts(self) -> Array:
        """Where each row begins among the triplets of `tidy`."""
        return np.searchsorted(self.tidy.row, np.arange(self.size + 1))

    @property
    def columns(self) -> Array:
        """Those in use, in any order and with repeats."""
        if not self.products:
            return self.col
        return np.concatenate([self.col, *(inner.support for _, inner in self.products)])

    @cached_property
    def support(self) -> Array:
        return distinct(self.columns)

    @cached_property
    def top(self) -> int:
        """The highest column used."""
        return max([int(self.col.max(initial=-1)), *(inner.top for _, inner in self.products)])

    @property
    def is_zero(self) -> bool:
        return not (self.val.size or self.products)

    def _probed(self, number: int, squared: bool = False) -> Array:
        """The rows at a probe. If `squared`, the sum of the squares of all their terms."""
        terms = self.val * probe(number, self.col)
        total = scatter(self.row, terms**2 if squared else terms, self.size)
        for outer, inner in self.products:
            total = total + (outer.squared if squared else outer).apply(inner._probed(number, squared))
        return total

    def row_sizes(self) -> Array:
        """About the size of each row's largest coefficients."""
        if self.products:
            return np.max([np.abs(self._probed(number)) for number in range(PROBES)], axis=0)
        return scatter(self.tidy.row, np.abs(self.tidy.val), self.size)

    def empty_rows(self) -> Array:
        """Which rows hold no variable, or only the rounding error of terms that cancel."""
        if self.products:
            terms = np.sqrt(self._probed(0, squared=True))
            return (self.row_sizes() <= NOISE * terms) & np.isfinite(terms)
        return np.diff(self.starts) == 0

    def single_entries(self) -> tuple[Array, Array, Array]:
        """Row, column and value of each row that holds exactly one entry."""
        if self.products:
            return NO_INDEX, NO_INDEX, NO_VALUE
        tidy = self.tidy
        if tidy.simple:
            return tidy.row, tidy.col, tidy.val
        rows = np.flatnonzero(np.diff(self.starts) == 1)
        return rows, tidy.col[self.starts[rows]], tidy.val[self.starts[rows]]

    def scaled(self, factor: Values) -> "Linear":
        val = lean(self.val * (factor if self.simple else pick(factor, self.row)))
        if not self.products:
            return Linear(self.size, self.row, self.col, val, simple=self.simple)
        products = [(compose(identity(self.size, factor), outer), inner) for outer, inner in self.products]
        return Linear.of(self.size, self.row, self.col, val, products, self.depth)

    def gathered(self, index: Array) -> "Linear":
        if self.simple:
            return Linear.selection(self.col[index], pick(self.val, index))
        return self.mixed(index.size, np.arange(index.size), index, np.ones(index.size))

    def mixed(self, size: int, target: Array, source: Array, weight: Array) -> "Linear":
        """Row `target[k]` of the result gains `weight[k]` times row `source[k]`."""
        if self.simple:
            return Linear(size, target, self.col[source], weight * self.val[source])
        tidy, first = self.tidy, self.starts[source]
        counts = self.starts[source + 1] - first
        total = int(counts.sum())
        if total > MOST_TRIPLETS or (total > SMALL and total > MOST_GROWTH * (source.size + tidy.val.size)):
            return self.behind(from_matrix(sp.csr_array((weight, (target, source)), shape=(size, self.size))))
        entry = spans(first, counts)
        own = Linear(
            size, np.repeat(target, counts), tidy.col[entry], np.repeat(weight, counts) * tidy.val[entry]
        )
        if not self.products:
            return own
        if target.size == size and (target == np.arange(size)).all():
            mixer: LinearMap = Select(source, self.size, weight)
        else:
            mixer = from_matrix(sp.csr_array((weight, (target, source)), shape=(size, self.size)))
        parts = [own]
        for outer, inner in self.products:
            if size > FEW_ROWS:
                parts.append(
                    Linear.of(
                        size, NO_INDEX, NO_INDEX, NO_VALUE, [(compose(mixer, outer), inner)], self.depth + 1
                    )
                )
                continue
            if isinstance(mixer, Select):
                block = outer.rows(source) * weight[:, None]
            else:
                block = compose(mixer, outer).rows(np.arange(size)).reshape(size, inner.size)
                block = without_cancelled_rows(block, outer, target, source, weight)
            rows, columns = np.nonzero(block.reshape(size, inner.size))
            parts.append(inner.mixed(size, rows, columns, block[rows, columns]))
        return total_of(parts)

    def behind(self, outer: LinearMap) -> "Linear":
        """outer @ self, kept as a product."""
        return Linear.of(outer.shape[0], NO_INDEX, NO_INDEX, NO_VALUE, [(outer, self)], self.depth + 1)

    def adjoint(self, y: Array) -> tuple[Array, Array]:
        """The transposed product as columns and values. A column may repeat."""
        found = [(self.col, self.val * y[self.row])]
        found += [inner.adjoint(outer.adjoint(y)) for outer, inner in self.products]
        return np.concatenate([col for col, _ in found]), np.concatenate([val for _, val in found])

    def renumbered(self, number: Callable[[Array], Array]) -> "Linear":
        """With new numbers for the columns. Those numbered −1 are left out."""
        col = number(self.col)
        kept = col >= 0
        products = [(outer, inner.renumbered(number)) for outer, inner in self.products]
        products = [(outer, inner) for outer, inner in products if inner.top >= 0]
        simple = self.simple and bool(kept.all())
        return Linear(self.size, self.row[kept], col[kept], self.val[kept], products, simple, self.depth)

    def multiplied_out(self) -> "Linear":
        whole = self.on(self.support)
        if whole.entries > MOST_TRIPLETS:
            raise Unsupported(
                "its products nest too deep to multiply out in memory; name a part with a new variable"
            )
        entries = sp.coo_array(whole.matrix)
        return Linear(self.size, entries.row.astype(np.intp), self.support[entries.col], entries.data)

    def to_map(self, columns: int) -> LinearMap:
        """The same object comes back each time, so what the solver caches on it lasts between solves."""
        if columns not in self._maps:
            self._maps[columns] = self._built(columns, None)
        return self._maps[columns]

    def on(self, support: Array) -> LinearMap:
        """The map on just these sorted columns."""
        return self._built(support.size, support)

    def _built(self, n: int, support: Array | None) -> LinearMap:
        parts = [
            compose(outer, inner.to_map(n) if support is None else inner.on(support))
            for outer, inner in self.products
        ]
        if self.val.size or not parts:
            own = self.tidy if self.simple or self.val.size <= self.size else self
            col = own.col if support is None else np.searchsorted(support, own.col)
            if own.simple:
                parts.append(Select(col, n, own.val))
            elif self.size * n <= max(SMALL, DENSE_ENOUGH * own.val.size):
                parts.append(Dense(scatter(own.row * n + col, own.val, self.size * n).reshape(self.size, n)))
            else:
                matrix = sp.csr_array((own.val, (own.row, col)), shape=(self.size, n))
                matrix.eliminate_zeros()
                parts.append(from_matrix(matrix))
        return parts[0] if len(parts) == 1 else Sum(parts)


def total_of(parts: Sequence[Linear]) -> Linear:
    """The sum, as all the parts' triplets and products."""
    if len(parts) == 1:
        return parts[0]
    row, col = np.concatenate([p.row for p in parts]), np.concatenate([p.col for p in parts])
    val = np.concatenate([p.val for p in parts])
    products = [product for p in parts for product in p.products]
    # Repeated doubling, as in e = e + e/2, would otherwise grow the lists without end.
    depth = max(p.depth for p in parts) + (len({id(inner) for _, inner in products}) < len(products))
    total = Linear.of(parts[0].size, row, col, val, products, depth)
    return total.tidy if row.size > UNTIDY * total.size else total


def stack_of(parts: Sequence[Linear]) -> Linear:
    if len(parts) == 1:
        return parts[0]
    col, val = np.concatenate([p.col for p in parts]), lean(np.concatenate([p.val for p in parts]))
    if all(p.simple for p in parts):
        return Linear.selection(col, val)
    starts = np.cumsum([0, *(p.size for p in parts)])
    size = int(starts[-1])
    row = np.concatenate([p.row for p in parts]) + np.repeat(starts[:-1], [p.row.size for p in parts])
    products = [
        (compose(Select(start + np.arange(p.size), size).T, outer), inner)
        for p, start in zip(parts, starts)
        for outer, inner in p.products
    ]
    return Linear.of(size, row, col, val, products, max(p.depth for p in parts) + 1)
