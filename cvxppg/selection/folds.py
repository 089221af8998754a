"""The training and test rows of a cross-validation."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cvxppg.arrays import Array, has_missing
from cvxppg.options import whole_number


class Fold(NamedTuple):
    train: Array
    test: Array


def folds_of(cv: Any, n: int, seed: int) -> list[Fold]:
    if isinstance(cv, Real):
        return _shuffled(whole_number("cv", cv, 2), n, seed)
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise TypeError(f"cv must be a number of folds, a splitter or its splits, not {cv!r}.")
    pairs = _splits(cv, n) if hasattr(cv, "split") else list(cv)
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise ValueError("cv must give one or more pairs of training rows and test rows.")
    return [Fold(_rows(train, n), _rows(test, n)) for train, test in pairs]


def _shuffled(count: int, n: int, seed: int) -> list[Fold]:
    if count > n:
        raise ValueError(f"There cannot be {count} folds of {n} rows.")
    fold = np.random.default_rng(seed).permutation(n) % count
    return [Fold(np.flatnonzero(fold != i), np.flatnonzero(fold == i)) for i in range(count)]


def _splits(splitter: Any, n: int) -> list[Any]:
    try:
        return list(splitter.split(np.zeros((n, 1))))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{type(splitter).__name__} could not split {n} rows ({error}). If it needs labels or groups, "
            "pass its splits, as in cv=splitter.split(X, y, groups)."
        ) from error


def _rows(given: Any, n: int) -> Array:
    if has_missing(given):
        raise ValueError("A split has masked or missing entries. Remove or fill them in.")
    rows = np.asarray(given)
    if rows.dtype == bool and rows.shape == (n,):
        rows = np.flatnonzero(rows)
    if rows.ndim != 1 or not rows.size or rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n:
        raise ValueError(f"Each side of a split must be one or more row numbers from 0 to {n - 1}.")
    return rows
