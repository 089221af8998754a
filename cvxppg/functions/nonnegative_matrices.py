"""The functions of a nonnegative square matrix that CVXPY has for geometric programs."""

import numpy as np
from scipy import linalg

from cvxppg.arrays import Array
from cvxppg.functions.losses import BuiltIn
from cvxppg.functions.operations import EDGE, Operation, Symmetric, coupled
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import Dense, LinearMap

CONVERGES = 1e-12  # a spectral radius this far below 1 leaves I − X regular in spite of rounding


class PerronRoot(BuiltIn):
    """The spectral radius. It is the rightmost eigenvalue, which stays smooth just outside the domain."""

    elementwise = False

    def value(self, x: Array) -> float:
        return np.linalg.eigvals(x).real.max() if np.isfinite(x).all() else np.nan

    def gradient(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            return x * np.nan
        # Only a positive matrix is sure to have a simple root, and so a finite slope.
        values, left, right = linalg.eig(np.where(x == 0, EDGE, x), left=True)
        u, v = (vectors[:, values.real.argmax()] for vectors in (left.conj(), right))
        return (np.outer(u, v) / (u @ v)).real


class NeumannSeries(Operation):
    """I + X + X² + … = (I − X)⁻¹ for an n × n matrix; NaN where the series diverges.

    Its formulas see each matrix transposed, since the vectors are flat by columns.
    """

    unitless = True

    def __init__(self, n: int) -> None:
        self.shape, self.fill = (n, n), n * n

    def value(self, u: Array) -> Array:
        X = u.reshape(self.shape)
        converges = np.isfinite(u).all() and np.abs(np.linalg.eigvals(X)).max() < 1 - CONVERGES
        return np.linalg.inv(np.eye(len(X)) - X).ravel() if converges else u * np.nan

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        Y = value.reshape(self.shape)
        return Dense(np.kron(Y, Y.T))

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        Y = value.reshape(self.shape)
        G = Y.T @ weight.reshape(self.shape) @ Y.T

        def product(x: Array) -> Array:
            D = x.reshape(self.shape)
            return (Y.T @ D.T @ G + G @ D.T @ Y.T).ravel()

        return coupled(Symmetric(u.size, product))
