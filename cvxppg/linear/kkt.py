"""Chooses how to factorise a KKT system, from its pattern and the memory that it would take.

`analyse` ranks the backends for a system whose multipliers are wanted, as in an interior-point step.
`factorize` is for the normal equations of one, given as a `Gram`. See `backends/base.py` for the system.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal
from weakref import WeakKeyDictionary, ref

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import TINY, Array, Matrix, count, ripple
from cvxppg.linear import cost
from cvxppg.linear.backends import pattern
from cvxppg.linear.backends.band import BandCholesky
from cvxppg.linear.backends.base import Backend, Factor, cholesky, diagonal
from cvxppg.linear.backends.dense import DenseCholesky
from cvxppg.linear.backends.grid.solves import grid_of
from cvxppg.linear.backends.iterative import iterative, preconditioned
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.backends.sparse import SparseLdl
from cvxppg.linear.explicit import expands, explicit
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import LinearMap, scatter

SOLVES = 10  # that a factor of the normal equations typically serves for
HANDICAP = 3.0  # under extreme weights the normal equations lose digits, so they must be this much cheaper
NEGLIGIBLE = 2e6  # work, about that of the rest of a step: below it the most accurate backend is taken
FLOATS_A_PRODUCT = 6  # the memory of one product of two entries, while a matrix is assembled
FILL_SAVED = 0.1  # a minimum-degree order typically needs this share of a band order's multiplications
MOST_FLOPS = 1e11  # a sparse factorisation cannot be interrupted, so one that may be longer is not begun
NARROW = 12  # subdiagonals; no other order or backend would beat such a band
SMALL_SYSTEM = 250  # variables, for which a dense factorisation costs less than a look at the pattern
FULL = 0.25  # a matrix with this share of its entries is factorised as a dense one
# The squared error of a bordered solve that counts as exact, and else its aim.
ACCURATE, REFINED = 1e-12, 1e-8


@dataclass
class Candidate:
    """A backend that has not been set up yet, with the forecast work of its factorisation."""

    kind: type[Backend]
    arguments: tuple[Any, ...]
    work: float
    rank: float  # the least is tried first

    @cached_property
    def backend(self) -> Backend:
        return self.kind(*self.arguments)


def analyse(P: Matrix | None, rows: Rows, extreme: bool = True) -> list[Candidate]:
    """The backends that fit in memory and time, the most promising first. A sparse P is in CSR form.

    `extreme` weights span many orders of magnitude, as those of an interior-point step do.
    """
    n, A, k = rows.n, rows.sparse, len(rows.dense)
    counts, found = np.diff(A.indptr).astype(float), []
    products = float(counts @ (counts + 1)) / 2

    def add(
        kind: type[Backend], arguments: tuple[Any, ...], floats: float, work: float, solve: float
    ) -> None:
        if kind is not SparseLdl:
            floats, work = floats + FLOATS_A_PRODUCT * products, work + cost.SPARSE_ENTRY * products
        loses_digits = extreme and kind is not SparseLdl and rows.middle > n
        rank = HANDICAP * work + NEGLIGIBLE if loses_digits else work + (not extreme) * SOLVES * solve
        if floats <= cost.MEMORY_LIMIT and cost.affordable(work):
            found.append(Candidate(kind, (P, rows, *arguments), work, rank))

    def add_band(order: Array) -> int:
        width = pattern.bandwidth(P, A, np.argsort(order))
        shape, floats = (n, width, k), 3 * n * (width + 1) + 2 * k * k
        add(BandCholesky, (order, width), floats, cost.band_factorisation(*shape), cost.band_solve(*shape))
        return width

    add(DenseCholesky, (), 4 * n * n, cost.dense_factorisation(n, k), cost.dense_solve(n))
    if not isinstance(P, np.ndarray) and add_band(np.arange(n)) > (0 if extreme else NARROW):
        order, heights = pattern.band_order(P, rows)
        add_band(order)
        entries = A.nnz + np.count_nonzero(rows.dense) + (0 if P is None else P.nnz / 2)
        if (flops := float(heights @ heights) + k**3 / 3) <= MOST_FLOPS:
            # No order beats the dense rows' own products, nor much improves on a band that is full.
            flops = min(flops, max(FILL_SAVED * flops, entries**2 / rows.size, n * min(k, n) ** 2))
            shape = rows.size, entries + np.sqrt(flops * rows.size)
            work = cost.sparse_factorisation(*shape, flops)
            add(SparseLdl, (extreme,), 4 * heights.sum(), work, cost.sparse_solve(*shape))
    return sorted(found, key=lambda candidate: candidate.rank)


def factorize(gram: Gram, accuracy: Literal["exact", "rough", "bound"] = "exact") -> Factor:
    """Raises LinAlgError if it finds that the matrix is not positive definite.

    On a grid, a "rough" solve may have only a few digits right. A "bound" may be the factor of a somewhat
    larger matrix, which suits a step that only corrects: the difference is one more proximal term.
    """
    grid, gram = None if accuracy == "exact" else grid_of(gram), gram.folded()
    n = gram.d.size
    if not gram.terms:
        return diagonal(gram.d)
    if grid is not None:
        on_grid = grid.bounding_factor if accuracy == "bound" else grid.rough_factor
        if (factor := on_grid(gram, _by_sparse_ldl)) is not None:
            return factor
    maps = [K for K, _ in gram.terms]
    if sum(K.entries for K in maps) > cost.MEMORY_LIMIT / 2 or any(map(expands, maps)):
        return iterative(gram)
    if n <= SMALL_SYSTEM or sum(_entries(K, W) for K, W in gram.terms) > FULL * n * n:
        return _by_dense_cholesky(gram)
    return _by_pattern(gram)


def is_definite(gram: Gram) -> bool:
    """False also if the matrix is too large to factorise."""
    try:
        return factorize(gram).direct
    except np.linalg.LinAlgError:
        return False


def _entries(K: LinearMap, W: Matrix) -> float:
    """About how many entries a term adds to the KKT system."""
    if W.ndim == 1:
        return K.entries * count(W) / W.size / 2
    return (W.nnz if sp.issparse(W) else W.size) * (K.entries / K.shape[0]) ** 2


def _by_dense_cholesky(gram: Gram) -> Factor:
    n = gram.d.size
    fits = 3 * n * n <= cost.MEMORY_LIMIT and cost.affordable(cost.dense_factorisation(n))
    if n > SMALL_SYSTEM and not fits:
        return iterative(gram)
    return cholesky(gram.toarray(), sum(K.entries for K, _ in gram.terms) / max(n, 1))


def _by_sparse_ldl(gram: Gram) -> Factor:
    system = _system_of(gram)
    return system.sparse_ldl.factor(*system.weights(gram))


def _by_pattern(gram: Gram) -> Factor:
    system = _system_of(gram)
    rows, (d, c) = system.rows, system.weights(gram)
    for candidate in system.candidates:
        if candidate.kind is DenseCholesky:
            return _by_dense_cholesky(gram)
        if candidate.kind is SparseLdl or not rows.dense.size:
            return candidate.backend.factor(d, c)
        if (c[rows.middle - rows.n :] < 0).any():
            continue  # a border does not tell whether the whole is definite
        try:
            factor = candidate.backend.factor(d, c)
        except np.linalg.LinAlgError:
            if candidate is system.candidates[-1]:
                raise
            continue  # the dense rows may yet make the whole definite
        # Eliminating a border cancels digits when the band is nearly singular.
        image = gram.apply(probe := ripple(rows.n))
        error = factor.solve(image) - probe
        is_exact = error @ gram.apply(error) <= ACCURATE * (probe @ image)
        return factor if is_exact else preconditioned(gram, factor, REFINED)
    return iterative(gram)


class _System:
    """A `Gram` as a KKT system. Terms with a diagonal weight are its rows, and the others make up P."""

    def __init__(self, gram: Gram, used: list[Array | slice]) -> None:
        """`used` says which rows of each term with a diagonal weight take part."""
        self._used, maps = used, [K for K, W in gram.terms if W.ndim == 1]
        parts = [
            explicit(K) if isinstance(rows, slice) else _some(explicit(K), rows)
            for K, rows in zip(maps, used)
        ]
        self.rows = Rows(parts, np.ones(gram.d.size))
        blocks = [(sp.csr_array(explicit(K)), sp.csr_array(W)) for K, W in gram.terms if W.ndim == 2]
        terms = [M.T @ (W @ M) for M, W in blocks]
        self.P = sp.csr_array(sum(terms[1:], terms[0])) if terms else None

    def weights(self, gram: Gram) -> tuple[Array, Array]:
        """d and c."""
        rows, n, diagonals = self.rows, self.rows.n, (W for _, W in gram.terms if W.ndim == 1)
        given = np.concatenate([np.zeros(0), *(W[used] for W, used in zip(diagonals, self._used))])
        total = scatter(rows.place[n:], given * rows.length[n:] ** 2, rows.size)
        return gram.d + total[:n], 1 / (total[n:] + TINY)

    @cached_property
    def candidates(self) -> list[Candidate]:
        return analyse(self.P, self.rows, extreme=False)

    @cached_property
    def sparse_ldl(self) -> Backend:
        return SparseLdl(self.P, self.rows, extreme=False)


def _some(M: Matrix, rows: Array) -> Matrix:
    return (M if isinstance(M, np.ndarray) else sp.csr_array(M))[rows]


# By the first map of a `Gram`: weak references to all that its system was made of, and that system.
_SYSTEMS: "WeakKeyDictionary[LinearMap, tuple[list[Callable[[], Any]], _System]]" = WeakKeyDictionary()


def _system_of(gram: Gram) -> _System:
    """Its analysis is kept for the next weights, unless most of the rows are inactive and left out."""
    used = [
        slice(None) if 2 * count(W) >= W.size else np.flatnonzero(W) for _, W in gram.terms if W.ndim == 1
    ]
    if not all(isinstance(rows, slice) for rows in used):
        return _System(gram, used)
    first, parts = gram.terms[0][0], [K for K, _ in gram.terms] + [W for _, W in gram.terms if W.ndim == 2]
    if first in _SYSTEMS and [id(part()) for part in _SYSTEMS[first][0]] != list(map(id, parts)):
        del _SYSTEMS[first]  # free it before the next is made
    if first not in _SYSTEMS:
        _SYSTEMS[first] = list(map(ref, parts)), _System(gram, used)
    return _SYSTEMS[first][1]
