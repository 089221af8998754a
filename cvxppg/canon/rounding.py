"""Tells coefficients from rounding error. The solver scales each row, so it would enforce a row of noise."""

import numpy as np

from cvxppg.arrays import Array
from cvxppg.linear.maps import LinearMap, scatter

NOISE = 1e-14  # a sum below this share of its terms has at most two right digits
PROBES = 3  # one probe can miss most of a row's size by chance
SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, whose multiples mix bits well


def probe(number: int, columns: Array) -> Array:
    """Values in (−1, 1) with no pattern and no period, so that only an empty row is zero at them all."""
    bits = (PROBES * columns + number + 1).astype(np.uint64)
    for _ in range(2):
        bits *= SCRAMBLE
        bits ^= bits >> np.uint64(32)
    return (bits * SCRAMBLE).view(np.int64) / 2.0**63


def summed(row: Array, val: Array, first: Array) -> Array:
    """The sums of the runs of coefficients that begin at `first`, with 0 for what is only rounding error."""
    sums, noise = np.add.reduceat(val, first), NOISE * np.add.reduceat(np.abs(val), first)
    # What cancels exactly leaves no error, and so casts no doubt on a small coefficient beside it.
    if not (inexact := (np.abs(sums) < noise) & (sums != 0)).any():
        return sums
    row, sums = row[first], np.where(inexact, 0.0, sums)
    level = np.zeros(row[-1] + 1)
    np.maximum.at(level, row[inexact], noise[inexact])
    return sums * (scatter(row, 1.0 * (np.abs(sums) > level[row]), level.size) > 0)[row]


def without_cancelled_rows(block: Array, outer: LinearMap, target: Array, source: Array, w: Array) -> Array:
    """Row `target[k]` of the block has gained `w[k]` times row `source[k]` of `outer`."""
    sizes = outer.apply(probe(0, np.arange(outer.shape[1])))
    terms = scatter(target, np.abs(w * sizes[source]), len(block))
    return block * ~(np.abs(block).max(axis=1, initial=0.0) < NOISE * terms)[:, None]
