"""The singular values of a matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array
from cvxppg.atoms.error import ModelError
from cvxppg.atoms.term import NotConic, as_argument
from cvxppg.linear.maps import dense


class singular_values(NotConic):
    """The vector of singular values, largest first."""

    def __init__(self, X: Any) -> None:
        super().__init__(as_argument(X, "singular_values"))

    def shape_from_args(self) -> tuple[int]:
        if self.args[0].ndim != 2:
            raise ModelError(f"singular_values takes a matrix, but got shape {self.args[0].shape}.")
        return (min(self.args[0].shape),)

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def numeric(self, values: list[Any]) -> Array:
        return np.linalg.svd(dense(values[0]), compute_uv=False)

    def _grad(self, values: list[Any]) -> list[Any]:
        U, _, Vt = np.linalg.svd(dense(values[0]), full_matrices=False)
        return [sp.csc_array(np.einsum("ik,kj->jik", U, Vt).reshape(-1, self.size))]
