"""Solves on a grid: by the cosine transform where the weights are even, and else by elimination."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TypeAlias
from weakref import WeakKeyDictionary, ref

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal

from cvxppg.arrays import Matrix, finite, ripple
from cvxppg.linear import cost
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.backends.grid import cosine, dissection
from cvxppg.linear.backends.grid.fronts import Fronts
from cvxppg.linear.backends.grid.stencil import Stencil, find_stencil
from cvxppg.linear.backends.iterative import preconditioned
from cvxppg.linear.gram import Gram, weighted_gram
from cvxppg.linear.lanczos import Apply, lanczos
from cvxppg.linear.maps import LinearMap, Select

LEAST_CELLS = 2000  # on a smaller grid a general factorisation costs no more than the search for one
NEAR = 6  # rows with more entries than this, on average, are a blur and not differences
WIDE = 30  # a single row with more entries is on no grid, and would be dear to multiply out
LARGE = 30_000  # cells from which nested dissection is quicker and smaller than a general factorisation
DEAREST = 1e5  # the work of an elimination for each cell, above which iterating is cheaper, as in 3-D
# A matrix may replace the true one if that is at least this share of it in every direction.
CLOSE, PASSABLE = 0.3, 0.1  # the second will do if there is no closer one
UNEVEN = 30.0  # weights that differ by more than this factor are not worth a trial of the cosine transform
PROBES = 6  # Lanczos steps, which find the ends of the spectrum to a few percent
SAFETY = 1.05  # the factor on the top eigenvalue, which Lanczos steps find from below
EXACT = 1e-4  # a Lanczos residual below this share of the eigenvalue shows the true matrix
LOOSE = 1e-2  # the tolerance of conjugate gradients, for a step that only corrects

Eliminate: TypeAlias = Callable[[Gram], Factor]  # a general sparse factorisation


class Grid:
    """Solves with `Gram` matrices that differ only in their weights. A factor is None if it is no help."""

    def __init__(self, stencil: Stencil) -> None:
        self.stencil = stencil
        self._plans: dict[Stencil, Fronts | None] = {}

    @cached_property
    def setup(self) -> float:
        """The work of an elimination; inf if that is too much."""
        if self.stencil.size < LARGE:
            size, flops = self.stencil.size, self.stencil.flops
            work = cost.sparse_factorisation(size, np.sqrt(size * flops), flops)
            return work if work <= DEAREST * self.stencil.size else np.inf
        plan = self._plan(self.stencil)
        return np.inf if plan is None else dissection.costs(plan)[1]

    def bounding_factor(self, gram: Gram, eliminate: Eliminate) -> Factor | None:
        """That of the cheapest matrix that lies above this one, and close enough to it."""
        found: list[tuple[float, float, Factor]] = []
        for factor, is_true in self._candidates(gram, eliminate):
            low, high = (1.0, 1.0) if is_true else _ends(gram.apply, factor.solve, gram.d.size)
            if low >= CLOSE * high:
                return self._scaled(factor, high if low == high else SAFETY * high, direct=low == high)
            found.append((low / high, high, factor))
        if not found:
            return None
        share, high, best = max(found, key=lambda trial: trial[0])
        if share >= PASSABLE:
            return self._scaled(best, SAFETY * high, direct=False)
        return self._refined(gram, best)

    def rough_factor(self, gram: Gram, eliminate: Eliminate) -> Factor | None:
        near, blur = _near_and_blur(gram)
        factor = self._eliminated(near, eliminate)
        return factor and (self._refined(gram, factor) if blur else factor)

    def _candidates(self, gram: Gram, eliminate: Eliminate) -> Iterator[tuple[Factor, bool]]:
        """Solves with ever closer and dearer matrices, and whether each is known to be the true one."""
        if self.setup == np.inf or all(_is_even(W) for _, W in gram.terms):
            values = cosine.eigenvalues(self.stencil, Gram(np.zeros(gram.d.size), gram.terms).apply)
            yield cosine.cosine_solve(self.stencil, np.maximum(values, 0) + gram.d.max()), False
        near, blur = _near_and_blur(gram)
        if factor := self._eliminated(near, eliminate):
            yield factor, not blur

    def _eliminated(self, gram: Gram, eliminate: Eliminate) -> Factor | None:
        if self.setup == np.inf:
            return None
        if self.stencil.size < LARGE:
            return eliminate(gram)
        H = _explicit(gram)
        # Weights that couple two rows add steps to the stencil.
        stencil = self.stencil if all(W.ndim == 1 for _, W in gram.terms) else find_stencil(H)
        plan = self._plan(stencil) if stencil else None
        return dissection.dissection(plan, H) if plan else None

    def _scaled(self, factor: Factor, by: float, direct: bool) -> Factor:
        solve = factor.solve if abs(by - 1) < EXACT else lambda b: factor.solve(b) / by
        return Factor(solve, factor.work, factor.setup, direct, self.setup)

    def _refined(self, gram: Gram, factor: Factor) -> Factor | None:
        """Conjugate gradients, preconditioned by the factor."""
        product = sum(2 * K.work for K, _ in gram.terms)
        if gram.d.size**2 < product and gram.d.size**2 < cost.MEMORY_LIMIT:
            return None  # with rows that dense, a product costs as much as an exact solve
        return replace(preconditioned(gram, factor, LOOSE), uneven_setup=self.setup)

    def _plan(self, stencil: Stencil) -> Fronts | None:
        """None if a dissection would cost too much."""
        if stencil not in self._plans:
            plan = Fronts(stencil)
            cheap = dissection.costs(plan)[1] <= DEAREST * stencil.size
            self._plans[stencil] = plan if cheap and dissection.entries(plan) <= cost.MEMORY_LIMIT else None
        return self._plans[stencil]


# For the first map of differences in a matrix: all such maps, and their grid.
_GRIDS: "WeakKeyDictionary[LinearMap, tuple[list[ref[LinearMap]], Grid | None]]" = WeakKeyDictionary()


def grid_of(gram: Gram) -> Grid | None:
    """The grid that the matrix's differences lie on, if there is one."""
    if gram.d.size < LEAST_CELLS:
        return None
    near = [K for K, W in gram.pieces() if _has_rows_within(K, W, NEAR) and not isinstance(K, Select)]
    if not near:
        return None
    maps = [ref(K) for K in near]
    if near[0] not in _GRIDS or _GRIDS[near[0]][0] != maps:
        patterns = [abs(sp.csr_array(K.matrix)) for K in near]
        # One long row among many short ones, such as a sum over all cells, would make the product dense.
        local = all(np.diff(pattern.indptr).max(initial=0) <= WIDE for pattern in patterns)
        stencil = find_stencil(sum(pattern.T @ pattern for pattern in patterns)) if local else None
        _GRIDS[near[0]] = maps, Grid(stencil) if stencil else None
    return _GRIDS[near[0]][1]


def _has_rows_within(K: LinearMap, W: Matrix, entries: int) -> bool:
    """Whether KᵀWK has about so few entries for each row of K."""
    few_weights = W.ndim == 1 or (sp.issparse(W) and W.nnz <= entries * K.shape[0])
    return few_weights and K.entries <= entries * K.shape[0]


def _is_even(W: Matrix) -> bool:
    return W.ndim > 1 or W.max() <= UNEVEN * W.min(initial=np.inf, where=W > 0)


def _near_and_blur(gram: Gram) -> tuple[Gram, list[tuple[LinearMap, Matrix]]]:
    """The matrix with its wider terms replaced by the sums of their rows, which is exact on flat regions.

    And those terms.
    """
    near = [(K, W) for K, W in gram.terms if _has_rows_within(K, W, NEAR)]
    blur = [(K, W) for K, W in gram.terms if not _has_rows_within(K, W, NEAR)]
    if not blur:
        return gram, blur
    wide = Gram(np.zeros(gram.d.size), blur)
    return Gram(gram.d + np.maximum(wide.apply(np.ones(gram.d.size)), wide.diagonal()), near), blur


def _explicit(gram: Gram) -> Matrix:
    parts = (sp.csr_array(weighted_gram(K.matrix, W)) for K, W in gram.terms)
    return sum(parts, sp.diags_array(gram.d).tocsr())


def _ends(product: Apply, solve: Apply, size: int) -> tuple[float, float]:
    """The least and the largest eigenvalue of `solve` after `product`, by Lanczos steps.

    They are equal if the one undoes the other. The steps end early once the two are far apart.
    """
    diagonal, beside = list[float](), list[float]()
    for _, middle, length in islice(lanczos(product, ripple(size), solve), PROBES):
        diagonal.append(middle)
        low, high = eigvalsh_tridiagonal(finite(np.array(diagonal)), beside)[[0, -1]]
        beside.append(length)
        if not low >= PASSABLE * high or length <= EXACT * middle:
            break
    return float(low), float(high)
