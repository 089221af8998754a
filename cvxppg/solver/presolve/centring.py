"""Takes from each column of the data what free variables, such as an intercept, can explain.

A column of dates is nearly parallel to the intercept's, and its Gram matrix loses what tells them apart.
With v = w − E·shares·w, where E places the free variables, the model is the same and the columns are not.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.smooth import Term
from cvxppg.linear.compose import Stack, scale_rows
from cvxppg.linear.cost import MEMORY_LIMIT
from cvxppg.linear.explicit import expands
from cvxppg.linear.gather import gathered
from cvxppg.linear.maps import LinearMap, dense
from cvxppg.model import Model, Point
from cvxppg.solver.presolve.centred_maps import centred_map, is_full
from cvxppg.solver.warm_start import WarmStart

FEW_PIVOTS = 30  # free columns that cost little beside the solve; the densest are taken
MOST_WORK = 3e10  # that a thorough centring may take, in multiplications
DENSE = 1 / 3  # a column counts as dense with this share of the fullest one's entries
SAMPLE = 200  # rows that show whether any column is worth centring
FEW_ROWS = 12  # of the sample: no column with fewer counts as dense, unless the model is tiny
PARALLEL = 0.1  # a column is centred if less than this share of its length is its own
MOST_ROWS = 0.55  # of the fullest column's: a level column in fewer is more likely a group's dummy
LEVEL = 1 - 1e-9  # the entries of an intercept's column have one size, so their mean is their rms
DEPENDENT = 1e-13  # with less than this share, what is left is rounding, and must not be scaled up


@dataclass
class Shares:
    """What depends on the maps alone, and so lasts for as long as they do."""

    pivots: Array
    shares: Array  # a row for each pivot: how much of its column each column gives up
    lazy: bool = False  # whether a column is centred only when it is wanted
    _maps: dict[LinearMap, LinearMap] = field(default_factory=dict)

    def centred(self, K: LinearMap) -> LinearMap:
        if K not in self._maps:
            self._maps[K] = centred_map(K, self.pivots, self.shares, self.lazy)
        return self._maps[K]


class Centring:
    name = "centring"

    def __init__(self, whole: Model, found: Shares) -> None:
        self.pivots, self.shares = found.pivots, found.shares
        terms = [Term(term.f, found.centred(term.K), term.b) for term in whole.S.terms]
        S = replace(whole.S, linear=whole.S.linear - whole.S.linear[self.pivots] @ self.shares, terms=terms)
        # A row that copied a pivot now holds other variables too.
        pins = whole.pins.take(~np.isin(whole.pins.column, self.pivots))
        self.model = replace(whole, S=S, K=found.centred(whole.K), pins=pins)

    def lower(self, point: Point) -> Point:
        v = np.array(point.v)
        v[self.pivots] = 0.0
        among = np.eye(self.pivots.size) - self.shares[:, self.pivots]
        v[self.pivots] = solve_triangular(among, point.v[self.pivots] + self.shares @ v, check_finite=False)
        return replace(point, v=v)

    def lift(self, point: Point) -> Point:
        return replace(point, v=self.direction(point.v))

    def direction(self, ray: Array) -> Array:
        v = np.array(ray)
        v[self.pivots] -= self.shares @ ray
        return v


def _maps(model: Model) -> list[LinearMap]:
    return [*(model.K.parts if isinstance(model.K, Stack) else [model.K]), *(t.K for t in model.S.terms)]


def _data(model: Model) -> LinearMap | None:
    """The largest map, if there is real data and every map can be formed."""
    maps = _maps(model)
    if any(map(expands, maps)) or sum(K.entries for K in maps) > MEMORY_LIMIT:
        return None
    K = max(maps, key=lambda K: K.entries if K.shape[0] > 1 else 0)
    return K if K.entries > max(K.shape) and K.shape[0] > 1 else None


def _column_sums(M: Matrix) -> Array:
    return np.asarray(M.sum(axis=0)).ravel()


def _column_norms(M: Matrix) -> Array:
    return np.sqrt(_column_sums(M * M))


def _evened_rows(M: Matrix) -> Matrix:
    """So that a few rows in large units do not decide what is parallel."""
    for _ in range(2):
        columns = _column_norms(M)
        rows = np.sqrt((M * M) @ np.where(columns > 0, columns, 1.0) ** -2.0)
        M = scale_rows(M, 1 / np.where(rows > 0, rows, 1.0))
    return M


def _projected(
    own: Array, candidates: Array, adjoint: Callable[[Array], Array]
) -> tuple[Array, Array, Array, Array]:
    """The independent candidates, the Q and R of their columns among `own`, and Qᵀ times all columns.

    A pivot gives up only what those before it explain, and a candidate that repeats them stays whole.
    """
    norms = np.linalg.norm(own, axis=0)
    Q, R, order = qr(own / np.where(norms > 0, norms, 1.0), mode="economic", pivoting=True)
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > DEPENDENT))
    pivots, Q, R = candidates[order[:rank]], Q[:, :rank], R[:rank, :rank] * norms[order[:rank]]
    along = adjoint(Q)
    along[:, candidates], along[:, pivots] = 0.0, np.triu(R, 1)
    return pivots, Q, R, along


def _shares(M: Matrix, candidates: Array, parallel: float) -> tuple[Array, Array]:
    """The pivots, and what each column that is nearly parallel to them gives up."""
    norms = _column_norms(M)
    pivots, Q, R, along = _projected(dense(M[:, candidates]), candidates, lambda Q: np.asarray(Q.T @ M))
    near = np.flatnonzero((norms > 0) & (norms**2 - (along**2).sum(axis=0) < (parallel * norms) ** 2))
    near = near[_column_norms(dense(M[:, near]) - Q @ along[:, near]) > DEPENDENT * norms[near]]
    shares = np.zeros(along.shape)
    shares[:, near] = solve_triangular(R, along[:, near])
    used = shares.any(axis=1) | shares[:, pivots].any(axis=0)
    return pivots[used], shares[used]


def _blocks(M: Matrix, candidates: Array) -> Iterator[tuple[Matrix, Array]]:
    """The rows that hold the intercept, with the candidates that no other row holds; then all the rows.

    Constraints that leave out the intercept would hide that the rows of data are parallel to it.
    """
    own = abs(M[:, candidates])
    counts = _column_sums(own != 0)
    level = counts * (_column_sums(own) >= LEVEL * np.sqrt(counts) * _column_norms(own))
    if MOST_ROWS * counts.max() < level.max() < M.shape[0]:
        rows = np.flatnonzero(dense(own[:, [int(level.argmax())]]))
        yield M[rows], candidates[_column_sums(own[rows] != 0) == counts]
    yield M, candidates


def _best_shares(M: Matrix, candidates: Array, parallel: float) -> tuple[Array, Array]:
    found = (_shares(_evened_rows(block), own, parallel) for block, own in _blocks(M, candidates))
    return max(found, key=lambda pair: np.count_nonzero(pair[1].any(axis=0)))


def find_shares(model: Model, thorough: bool, parallel: float = PARALLEL) -> Shares | None:
    """None if no column is nearly explained by free ones."""
    if model.h.covered.all() or (K := _data(model)) is None:
        return None
    sample = K.matrix[:: max(1, K.shape[0] // SAMPLE)]
    filled = _column_sums(sample != 0)
    # A sparse column would fill in others, and is seldom the cause.
    least = 0 if thorough else min(DENSE * sample.shape[0], max(DENSE * filled.max(), FEW_ROWS))
    most = min(int(MOST_WORK / K.entries), MEMORY_LIMIT // sum(K.shape)) if thorough else FEW_PIVOTS
    candidates = np.flatnonzero((filled > least) & ~model.h.covered)
    candidates = candidates[np.argsort(-filled[candidates], kind="stable")[: min(most, K.shape[0] // 2 + 1)]]
    if not candidates.size or not (thorough or _best_shares(sample, candidates, parallel)[0].size):
        return None
    pivots, shares = _best_shares(K.matrix, candidates, parallel)
    return Shares(pivots, shares) if pivots.size else None


def _lazy_shares(model: Model) -> Shares | None:
    """For a few free variables beside dense data on a working set.

    Every column is centred, however small its mean, since an intercept that is not yet fitted would add to
    the gradient by which each column is ranked.
    """
    K, free = max(_maps(model), key=lambda K: K.entries), np.flatnonzero(~model.h.covered)
    if not (free.size <= FEW_PIVOTS and is_full(K) and (own := dense(gathered(K, free).matrix)).any()):
        return None
    pivots, _, R, along = _projected(own, free, lambda Q: np.array([K.adjoint(q) for q in Q.T]))
    return Shares(pivots, solve_triangular(R, along), lazy=True)


def centred(
    model: Model, cache: WarmStart, thorough: bool, on_working_set: Callable[[], bool]
) -> Centring | None:
    """The centred maps are kept for as long as the model has the same maps and free variables."""
    if model.h.covered.all():
        return None

    def find() -> Shares | None:
        lazy = _lazy_shares(model) if not thorough and on_working_set() else None
        return lazy or find_shares(model, thorough)

    maps = [K for K in (model.K, *(term.K for term in model.S.terms)) if K.shape[0]]
    shares = cache.reuse("centring", [*maps, model.h.covered.tobytes()], find, list.__eq__)
    return None if shares is None else Centring(model, shares)
