"""The interface of a KKT system: analyse its pattern once, factor it for many weights, solve with each.

    [ P + diag(d)      Aᵀ    ] [v]   [r]
    [      A       −diag(c)  ] [y] = [t]

With t = 0, v solves the normal equations (P + diag(d) + Aᵀ·diag(1/c)·A)·v = r.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from cvxppg.arrays import Array
from cvxppg.linear import cost

ROUNDING = 1e-14  # a Cholesky pivot below this share of its diagonal entry is noise, so as much is added


@dataclass
class Factor:
    """A factorised matrix. `work` is that of one solve, and `setup` that of the factorisation."""

    solve: Callable[[Array], Array]  # from r to v, with t = 0
    work: float
    setup: float
    direct: bool = True  # False if a solve is only approximate
    uneven_setup: float | None = None  # the `setup` if weights that vary by row need another method


@dataclass
class KktFactor(Factor):
    """It also gives the multipliers y."""

    solve_kkt: Callable[[Array, Array], tuple[Array, Array]] = None  # type: ignore[assignment]


class Backend(ABC):
    """One way to factorise, made for a fixed P and a fixed pattern of A."""

    regularisation: tuple[float, float]  # the least that d and c must be for it to be stable

    @abstractmethod
    def factor(self, d: Array, c: Array) -> KktFactor:
        """Raises LinAlgError if it finds that the normal equations are not positive definite."""


def require_definite(holds: bool | np.bool_) -> None:
    if not holds:
        raise np.linalg.LinAlgError("the matrix is not positive definite")


def diagonal(d: Array) -> Factor:
    require_definite((d > 0).all())
    inverse = 1 / d
    return Factor(lambda b: b * inverse, d.size, d.size)


def cholesky(H: Array, rows: float = 0.0) -> Factor:
    """This overwrites H, which was formed from so many dense `rows`."""
    n = H.shape[0]
    if not n:
        return diagonal(H.diagonal())
    lower, info = lapack.dpotrf(H.T, lower=1, clean=0, overwrite_a=1)
    require_definite(info == 0 and np.isfinite(lower[-1, -1]))

    def solve(b: Array) -> Array:
        return blas.dtrsv(lower, blas.dtrsv(lower, b, lower=1), lower=1, trans=1, overwrite_x=1)

    return Factor(solve, cost.dense_solve(n), cost.dense_factorisation(n, rows))
