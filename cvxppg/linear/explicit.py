"""The entries of a map, formed without ever holding a mostly empty matrix as a dense one."""

import scipy.sparse as sp

from cvxppg.arrays import Matrix
from cvxppg.linear.arraywise import Convolution, MatrixProduct, RunningSum
from cvxppg.linear.compose import Product, Stack, Sum
from cvxppg.linear.maps import LinearMap

FULL_ENOUGH = 0.1  # a map with this share of its entries may be formed dense
EXPANSION_LIMIT = 500_000  # entries; forming a matrix product repeats its data, so only a small one is formed


def expands(K: Matrix) -> bool:
    """Whether forming the entries would repeat large data."""
    if isinstance(K, MatrixProduct | Convolution | RunningSum):
        return K.entries > EXPANSION_LIMIT
    parts = [getattr(K, name) for name in ("outer", "inner", "original") if hasattr(K, name)]
    return any(expands(part) for part in [*parts, *getattr(K, "parts", ())])


def _sparse(K: LinearMap) -> Matrix:
    if isinstance(K, Product):
        return _sparse(K.outer) @ _sparse(K.inner)
    if isinstance(K, Sum):
        return sum(map(_sparse, K.parts[1:]), _sparse(K.parts[0]))
    if isinstance(K, Stack):
        return sp.vstack([_sparse(part) for part in K.parts], format="csr")
    return sp.csr_array(K.matrix)


def explicit(K: LinearMap) -> Matrix:
    return K.matrix if K.entries >= FULL_ENOUGH * K.shape[0] * K.shape[1] else _sparse(K)


def explicit_parts(K: LinearMap) -> list[Matrix]:
    """Its blocks of rows, each dense or sparse as suits it."""
    return [explicit(part) for part in (K.parts if isinstance(K, Stack) else [K]) if part.shape[0]]
