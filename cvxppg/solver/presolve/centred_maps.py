"""A map less what some of its columns explain: formed, or applied as the difference of two products."""

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, largest, ripple
from cvxppg.linear.arraywise import MatrixProduct
from cvxppg.linear.compose import Product, Stack, Sum, stack
from cvxppg.linear.gather import gathered, is_repeating, product_in
from cvxppg.linear.maps import Dense, LinearMap, dense, from_matrix

FULL = 0.3  # the share of entries from which a map loses little by becoming dense
SAME = 1e-12  # what rounding leaves between two forms of one map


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

    def _explicit(self) -> Matrix:
        return self.columns(np.arange(self.shape[1]))

    def _squares(self) -> LinearMap:
        return Dense(self.matrix).squared


def is_full(K: LinearMap) -> bool:
    return K.shape[0] > 1 and K.entries >= FULL * K.shape[0] * K.shape[1] and not is_repeating(K)


def _with_centred_factor(K: LinearMap) -> LinearMap:
    """The map with the data of each matrix product less its means."""
    if isinstance(K, MatrixProduct) and isinstance(K.factor, Dense):
        data = K.factor.data
        return MatrixProduct(Dense(data - data.mean(axis=int(K.right), keepdims=True)), K.count, K.right)
    if isinstance(K, Product):
        return Product(_with_centred_factor(K.outer), _with_centred_factor(K.inner))
    return Sum([_with_centred_factor(part) for part in K.parts]) if isinstance(K, Sum) else K


def centred_map(K: LinearMap, pivots: Array, shares: Array, lazy: bool) -> LinearMap:
    """K − K[:, pivots] @ shares. If `lazy`, dense data is not copied, nor a product multiplied out."""
    if isinstance(K, Stack):
        return stack([centred_map(part, pivots, shares, lazy) for part in K.parts], K.shape[1])
    lazy = lazy and (is_full(K) or product_in(K) is not None)
    if not K.shape[0] or not abs(own := gathered(K, pivots).matrix if lazy else K.columns(pivots)).sum():
        return K
    if not lazy:
        if isinstance(M := K.matrix, np.ndarray):
            return from_matrix(M - dense(own) @ shares)
        return from_matrix(sp.csr_array(M - sp.csr_array(own) @ sp.csr_array(shares)))
    exact = Centred(K, dense(own), shares)
    if not product_in(K):
        return exact
    # With an intercept for each response, centring the shared data does the same and keeps the product.
    short, probe = _with_centred_factor(K), ripple(K.shape[1])
    same = largest(short.apply(probe) - exact.apply(probe)) <= SAME * largest(K.apply(probe))
    return short if same else exact
