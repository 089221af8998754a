"""Centring that forms no large matrix: for a working set, a column is centred only when it is wanted.

Every column is centred, however small its mean, since an intercept that is not yet fitted would
otherwise add to each column's pull.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from cvxppg.arrays import Array, Matrix, largest, ripple
from cvxppg.linear.arraywise import MatrixProduct
from cvxppg.linear.compose import Product, Stack, Sum
from cvxppg.linear.explicit import expands
from cvxppg.linear.gather import can_gather, gathered, is_repeating, product_in
from cvxppg.linear.maps import Dense, LinearMap, dense
from cvxppg.model import Model
from cvxppg.solver.presolve.centring import DEPENDENT, FEW_PIVOTS, Shares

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


def _is_full(K: LinearMap) -> bool:
    return K.shape[0] > 1 and K.entries >= FULL * K.shape[0] * K.shape[1] and not is_repeating(K)


def _with_centred_factor(K: LinearMap) -> LinearMap:
    """The map with the data of each matrix product less its means."""
    if isinstance(K, MatrixProduct) and isinstance(K.factor, Dense):
        data = K.factor.data
        return MatrixProduct(Dense(data - data.mean(axis=int(K.right), keepdims=True)), K.count, K.right)
    if isinstance(K, Product):
        return Product(_with_centred_factor(K.outer), _with_centred_factor(K.inner))
    return Sum([_with_centred_factor(part) for part in K.parts]) if isinstance(K, Sum) else K


class LightShares(Shares):
    def _formed(self, K: LinearMap) -> LinearMap:
        if isinstance(K, Stack) or not (_is_full(K) or product_in(K)):
            return super()._formed(K)
        if not (own := dense(gathered(K, self.pivots).matrix)).any():
            return K
        exact = Centred(K, own, self.shares)
        if not product_in(K):
            return exact
        # With an intercept for each response, centring the shared data does the same and keeps the product.
        short, probe = _with_centred_factor(K), ripple(K.shape[1])
        same = largest(short.apply(probe) - exact.apply(probe)) <= SAME * largest(K.apply(probe))
        return short if same else exact


def light_shares(model: Model, narrowed: bool) -> Shares | None:
    """None unless a few free variables have columns in a large product or in `narrowed` dense data."""
    maps = [*(model.K.parts if isinstance(model.K, Stack) else [model.K]), *(t.K for t in model.S.terms)]
    K, free = max(maps, key=lambda K: K.entries), np.flatnonzero(~model.h.covered)
    suits = (narrowed and _is_full(K)) or (expands(K) and product_in(K) is not None and can_gather(K))
    if not (0 < free.size <= FEW_PIVOTS and suits):
        return None
    own = dense(gathered(K, free).matrix)
    norms = np.linalg.norm(own, axis=0)
    Q, R, order = qr(own / np.where(norms > 0, norms, 1.0), mode="economic", pivoting=True)
    if not (rank := np.count_nonzero(np.abs(R.diagonal()) > DEPENDENT)):
        return None
    pivots, R, norms = free[order[:rank]], R[:rank, :rank], norms[order[:rank]]
    along = np.array([K.adjoint(q) for q in Q.T[:rank]])
    # A pivot gives up only what those before it explain. A free column that repeats them stays whole.
    along[:, free] = 0.0
    along[:, pivots] = np.triu(R, 1) * norms
    found = LightShares(pivots, solve_triangular(R, along) / norms[:, None])
    # Any other centring of a product would form its entries.
    return None if expands(K) and isinstance(found.centred(K), Centred) else found
