"""A map less what some of its columns explain: formed, or applied as the difference of two products."""

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix
from cvxppg.linear.compose import Stack, stack
from cvxppg.linear.gather import gathered, is_repeating
from cvxppg.linear.maps import LinearMap, dense, from_matrix

FULL = 0.3  # the share of entries from which a map loses little by becoming dense


class Centred(LinearMap):
    """K − own @ shares."""

    def __init__(self, K: LinearMap, own: Array, shares: Array) -> None:
        self.K, self.own, self.shares, self.shape = K, own, shares, K.shape
        self.work, self.entries = K.work + own.size + shares.size, K.shape[0] * K.shape[1]

    def apply(self, x: Array) -> Array:
        return self.K.apply(x) - self.own @ (self.shares @ x)

    def adjoint(self, y: Array) -> Array:
        return self.K.adjoint(y) - (y @ self.own) @ self.shares

    def columns(self, index: Array) -> Matrix:
        found = np.dot(self.own, -self.shares[:, index])
        found += dense(gathered(self.K, index).matrix)
        return found


def is_full(K: LinearMap) -> bool:
    return K.shape[0] > 1 and K.entries >= FULL * K.shape[0] * K.shape[1] and not is_repeating(K)


def centred_map(K: LinearMap, pivots: Array, shares: Array, lazy: bool) -> LinearMap:
    """K − K[:, pivots] @ shares. If `lazy`, dense data is not copied."""
    if isinstance(K, Stack):
        return stack([centred_map(part, pivots, shares, lazy) for part in K.parts], K.shape[1])
    lazy = lazy and is_full(K)
    if not K.shape[0] or not abs(own := gathered(K, pivots).matrix if lazy else K.columns(pivots)).sum():
        return K
    if lazy:
        return Centred(K, dense(own), shares)
    if isinstance(M := K.matrix, np.ndarray):
        return from_matrix(M - dense(own) @ shares)
    return from_matrix(sp.csr_array(M - sp.csr_array(own) @ sp.csr_array(shares)))
