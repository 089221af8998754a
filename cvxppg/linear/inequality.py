"""The map of one linear matrix inequality, from the variables to a symmetric matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, largest, ripple
from cvxppg.linear.backends.congruence import Congruences

EXACT = 1e-10  # the relative error up to which a probe confirms an identity


def agrees(first: Array, second: Array) -> bool:
    return largest(first - second) <= EXACT * largest(first)


class Inequality:
    """Its matrix is the symmetric part of `terms`, which are the rows `own` of a system, plus `offset`."""

    def __init__(self, terms: Matrix, own: slice, offset: Array) -> None:
        self.own, self.side = own, round(terms.shape[0] ** 0.5)
        turned = np.arange(self.side**2).reshape(self.side, -1).T.ravel()
        self.E, self._offset = sp.csr_array((terms + terms[turned]) / 2), (offset + offset[turned]) / 2
        self.E.eliminate_zeros()
        self.columns = np.unique(self.E.indices)
        self.root = self.inverse_root = np.eye(self.side)  # R and R⁻¹, for the scaling W = RRᵀ

    @cached_property
    def congruences(self) -> Congruences:
        return Congruences(self.E.T, self.side)

    @cached_property
    def inverse(self) -> Matrix | None:
        """The pseudo-inverse of E, if this is a matrix variable: real or Hermitian, symmetric or not.

        Its values then form an algebra that holds W, so the inverse of Eᵀ(W⁻¹⊗W⁻¹)E is E⁺(W⊗W)E⁺ᵀ.
        """
        E, side = self.E, self.side
        if not 0 < E.nnz <= 2 * side**2 or np.diff(E.indptr).max() > 2:
            return None
        gram = sp.csr_array(E.T @ E)
        squares = (gram * gram).sum(axis=1)
        inverse = sp.csr_array(sp.diags_array(gram.diagonal() / np.where(squares > 0, squares, 1.0)) @ E.T)
        probe = (E @ ripple(E.shape[1])).reshape(side, side)
        members = probe, probe @ probe, np.eye(side), self._offset
        return inverse if all(agrees(M.ravel(), E @ (inverse @ M.ravel())) for M in members) else None

    @cached_property
    def is_partial(self) -> bool:
        """Whether a matrix variable has fewer entries than a real symmetric one, as a Hermitian one does."""
        assert self.inverse is not None
        return round((self.E * self.inverse.T).sum()) < self.side * (self.side + 1) // 2

    def between(self, left: Array, entries: Array) -> Array:
        """left·M·leftᵀ, for the matrix M with these entries."""
        return (left @ entries.reshape(self.side, self.side) @ left.T).ravel()
