"""Array types and the few reductions that every layer uses."""

import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Any  # one float for all entries, or an array with one for each
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array
Index: TypeAlias = Any  # a slice or an integer array

NO_INDEX, NO_VALUE = np.zeros(0, dtype=np.intp), np.zeros(0)
TINY = 1e-300  # added to a divisor that may be zero
LONG = 20_000  # from this length on, a pass over a vector costs much more than the call
_RIPPLE = np.sin(np.arange(1.0, 20_012) ** 2)  # it repeats after a prime number of entries


def largest(values: Array) -> float:
    """The largest magnitude, and 0 for no entries."""
    return float(np.abs(values).max()) if values.size else 0.0


def finite(values: Array) -> Array:
    """The values, checked: LAPACK may never return from an infinite entry."""
    if not np.isfinite(values).all():
        raise np.linalg.LinAlgError("the matrix has entries that are not finite")
    return values


def has_missing(given: Any) -> bool:
    """Whether an entry is masked, or is pandas' NA. `np.asarray` would give the number under a mask."""
    if isinstance(given, list | tuple):
        return any(has_missing(item) for item in given if not isinstance(item, float | int))
    if isinstance(given, np.ndarray):
        return bool(np.ma.is_masked(given)) or (given.dtype == object and has_missing(list(given.flat)))
    if (pandas := sys.modules.get("pandas")) is None:
        return False
    if isinstance(
        given, pandas.Series | pandas.DataFrame | pandas.Index | pandas.api.extensions.ExtensionArray
    ):
        return bool(np.asarray(given.isna()).any()) and has_missing(given.to_numpy(dtype=object))
    return given is pandas.NA or given is pandas.NaT


def pick(values: Values, index: Index) -> Values:
    """Some entries of an array; a scalar stands for all entries and stays as it is."""
    return values[index] if isinstance(values, np.ndarray) and values.ndim else values


def spread(values: Values, size: int) -> Array:
    """One value for each of `size` entries."""
    return values if isinstance(values, np.ndarray) and values.ndim else constant(size, float(values))


def condense(values: Values) -> Values:
    """One float if all entries agree, which makes later arithmetic cheaper."""
    if not (isinstance(values, np.ndarray) and values.ndim):
        return float(values)
    equal = values.size and (not values.strides[0] or (values == values[0]).all())
    return float(values[0]) if equal else values


def as_slice(index: Array) -> Index:
    """A slice if the indices are consecutive, so that reading them copies nothing."""
    if index.size and index[-1] - index[0] + 1 == index.size and (index[1:] > index[:-1]).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def distinct(index: Array) -> Array:
    """The sorted indices without repeats. On long arrays `np.unique` hashes, which is many times slower."""
    if (index[1:] > index[:-1]).all():
        return index
    ordered = np.sort(index)
    return ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]


def ripple(size: int) -> Array:
    """A fixed vector with no pattern that a matrix would share, for probing one."""
    return np.resize(_RIPPLE[:size], size)


def count(flags: Array) -> int:
    return int(np.count_nonzero(flags))


def lean(values: Array) -> Array:
    """A long vector of equal entries as a read-only view of one, which takes no memory and reads faster."""
    if values.size < LONG or not (values == values[0]).all():
        return values
    return np.broadcast_to(values[0], values.shape)


def constant(size: int, value: float) -> Array:
    """A vector that will not be written to."""
    return np.full(size, value) if size < LONG else np.broadcast_to(value, (size,))


def spans(first: Array, counts: Array) -> Array:
    """`counts[k]` consecutive numbers from each `first[k]`, end to end."""
    return np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
