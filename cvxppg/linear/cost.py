"""What linear algebra costs, and how much of it a solve can afford.

Work is counted and never timed, so that equal solves make equal choices. Its unit is that of
`LinearMap.work`: one multiplication in the product of a dense matrix with a vector.
"""

from contextvars import ContextVar
from math import inf

MEMORY_LIMIT = 2**27  # floats (1 GiB) that one factorisation may take

# The work of single operations, as measured.
CALL = 1e5  # a few NumPy calls on short arrays
CELL = 12.0  # clearing, copying or adding one cell of a dense matrix
BLAS_FLOP = 0.12  # one multiplication in a product of dense matrices
SPARSE_ENTRY = 25.0  # one entry of a sparse matrix, added in its place
SPARSE_FLOP = 3.0  # one multiplication in a sparse factorisation
PIVOT = 60.0  # one row of a banded or sparse factor, apart from its entries

WORK_A_SECOND = 4e9  # on the fast side, since iterating is less reliable than a long factorisation
BRIEF = 0.5  # seconds that a factorisation is granted under any time limit

time_limit: ContextVar[float] = ContextVar("time_limit", default=inf)


def affordable(work: float) -> bool:
    """Nothing can stop a factorisation half way, so one that would outlast `time_limit` is never begun."""
    return work <= WORK_A_SECOND * max(time_limit.get(), BRIEF)


def dense_factorisation(size: float, rows: float = 0.0) -> float:
    """Of a Cholesky factorisation, after forming the matrix from so many dense rows."""
    return BLAS_FLOP * size * size * (rows + size / 2) + CELL * size * (size + rows)


def dense_solve(size: float) -> float:
    return 1.5 * size * size


def band_factorisation(size: float, width: float, border: float) -> float:
    """Of a band with this many subdiagonals, bordered by this many dense rows."""
    band = size * (2.5 * PIVOT + 1.4 * SPARSE_ENTRY * width + 2 * BLAS_FLOP * width**2) if width else 0.0
    solves = border * size * (1.4 * SPARSE_ENTRY + 2 * width if width else CELL)
    return band + solves + BLAS_FLOP * border**2 * (size + border / 2)


def band_solve(size: float, width: float, border: float) -> float:
    band = size * (PIVOT * min(width / 2, 1) + CELL * max(width - 1, 0) + 1)
    return 2 * (band + border * size) + dense_solve(border) if border else band


def sparse_factorisation(size: float, entries: float, flops: float) -> float:
    """`entries` are those of the factor, and `flops` the sum of the squares of its columns' lengths."""
    return PIVOT * size + SPARSE_ENTRY * entries + SPARSE_FLOP * flops


def sparse_solve(size: float, entries: float) -> float:
    return PIVOT * size + 2 * SPARSE_FLOP * entries
