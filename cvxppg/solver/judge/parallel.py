"""Stationarity in a form that no change of variables can fool, such as an offset beside an intercept."""

from itertools import compress

import numpy as np
from scipy.linalg import lapack, solve_triangular

from cvxppg.arrays import Array
from cvxppg.linear.explicit import expands
from cvxppg.linear.maps import LinearMap, dense
from cvxppg.solver.judge import thresholds as at

Weighted = list[tuple[LinearMap, Array]]


def _suspects(maps: Weighted, n: int) -> Array:
    """All the columns if they are few. Else those most like a constant in one of the maps."""
    most = min(at.MOST_COLUMNS, int(at.MOST_ENTRIES / sum(K.shape[0] for K, _ in maps)))
    if n <= most:
        return np.arange(n)
    cosines = np.zeros(n)
    for K, _ in maps:
        # The signs of the row sums stand in for labels, which turn a constant column into one of ±1.
        level = np.sign(K.apply(np.ones(n)))
        found = np.abs(K.adjoint(level)) / np.sqrt(K.squared.adjoint(np.ones(level.size)) * level.size)
        cosines = np.fmax(cosines, found)
    return np.sort(np.argsort(-cosines)[: min(most, np.count_nonzero(cosines > at.ALIGNED))])


def least_repair(maps: Weighted, own: Array, d: Array) -> float:
    """The least relative change in the slopes and multipliers that makes d exactly zero, on average.

    Each map comes with the sizes of those on its rows, and `own` has the sizes of those on single
    variables. Any choice of columns gives a lower bound, so a large model is spared most of them.
    """
    data = [K.entries > max(K.shape) and not expands(K) for K, _ in maps]
    if not any(data):
        return 0.0
    # The other maps make no two columns parallel, or are too large to read: their diagonals stand in.
    own = np.sqrt(own**2 + sum(K.squared.adjoint(w**2) for (K, w), kept in zip(maps, data) if not kept))
    maps = list(compress(maps, data))
    index = _suspects(maps, d.size)
    if index.size < 2 or not d[index].any():
        return 0.0
    blocks = [dense(K.matrix if index.size == d.size else K.columns(index)) * w[:, None] for K, w in maps]
    gram = sum((block.T @ block for block in blocks), np.diag(own[index] ** 2))
    norms = np.sqrt(gram.diagonal())
    norms = np.where(norms > 0, norms, 1.0)
    R, failed = lapack.dpotrf(gram / norms / norms[:, None])
    if failed or R.diagonal().min() < at.SAFE_PIVOT:
        floor = np.diag(np.maximum(own[index], at.ROUNDING * norms))
        R = np.linalg.qr(np.vstack([*blocks, floor]) / norms, mode="r")
    repair = solve_triangular(R, d[index] / norms, trans="T", check_finite=False)
    return float(np.linalg.norm(repair) / np.sqrt(index.size))
