"""The columns that stand for one CVXPY variable."""

from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Values, condense, constant, spread
from cvxppg.canon.affine import Affine, Linear
from cvxppg.canon.affine_rules import positions
from cvxppg.canon.complex.affine_rules import Paired
from cvxppg.canon.complex.atoms import paired, unpaired
from cvxppg.canon.private import stored_value
from cvxppg.canon.sparse_expressions import SparseAffine, is_worthwhile
from cvxppg.errors import Unsupported


def identity_of(variable: cp.Variable) -> Hashable:
    """Objects with one id are one variable, as in CVXPY, unless they differ: unpickling makes ids collide."""
    declared = (
        name for name, value in variable.attributes.items() if value is not None and value is not False
    )
    return variable.id, variable.name(), variable.shape, *declared


class Slot:
    """A symmetric variable has columns for one triangle, and a diagonal or sparse one for its pattern.

    A complex one has a column for each part of an entry, the real part's first.
    """

    def __init__(self, variable: cp.Variable, start: int, own: bool) -> None:
        if len(variable.boolean_idx) or len(variable.integer_idx):
            raise Unsupported(
                "integer and boolean variables are not supported, since each of their values is a local "
                "minimum. To count nonzeros, use cp.sum(ppg.l0(x)) <= k on a continuous x; otherwise use one "
                "of CVXPY's mixed-integer solvers, as in problem.solve(solver='HIGHS')"
            )
        self.variable, self.start = variable, start
        self.own = own  # whether it is the user's, and not from a conic reduction
        self.objects = [variable]  # with its shallow copies, which all get the value
        # `entries` are the rows that can be nonzero. Each is its `sign` times the column `source`.
        self.entries, self.source, self.sign = _pattern(variable)
        self._complex = variable.is_complex()
        size = variable.size * (2 if self._complex else 1)
        self.stop = start + int(self.source.max(initial=-1)) + 1
        weights = spread(self.sign, self.entries.size)
        columns = start + self.source
        linear = Linear(size, self.entries, columns, weights, simple=self.entries.size == size)
        self.affine = (Paired if self._complex else Affine)(linear, constant(size, 0.0))
        if not self._complex and is_worthwhile(variable.shape, self.entries.size):
            j, i = np.divmod(self.entries, variable.shape[0])
            self.affine = SparseAffine(
                variable.shape, i, j, Affine(Linear.selection(columns), np.zeros(i.size))
            )

    def load(self, v: Array) -> bool:
        """Copy the variable's value into v, if it has one."""
        value = stored_value(self.variable)
        if value is not None:
            rows = np.ravel(value.toarray() if sp.issparse(value) else value, order="F")
            v[self.start + self.source] = self.sign * (paired(rows) if self._complex else rows)[self.entries]
        return value is not None

    def value(self, v: Array) -> Any:
        rows = np.zeros(self.affine.size)
        rows[self.entries] = self.sign * v[self.start + self.source]
        array = (unpaired(rows) if self._complex else rows).reshape(self.variable.shape, order="F")
        is_diagonal = self.variable.attributes["diag"] and array.ndim == 2
        return sp.diags_array(array.diagonal()) if is_diagonal else array


def _pattern(variable: cp.Variable) -> tuple[Array, Array, Values]:
    attributes, where = variable.attributes, positions(variable.shape)
    entries = sources = where.ravel(order="F")
    mirrored = any(attributes[name] for name in ("symmetric", "hermitian", "PSD", "NSD"))
    if mirrored:
        sources = np.minimum(where, where.swapaxes(-1, -2)).ravel(order="F")
    elif attributes["diag"] or variable.sparse_idx is not None:
        kept = where.diagonal(0, -2, -1) if attributes["diag"] else where[variable.sparse_idx]
        entries = sources = np.unique(kept)
    sign: Values = 1.0
    if variable.is_complex():
        if any(attributes[name] for name in ("nonneg", "nonpos", "pos", "neg")) or variable.bounds:
            raise Unsupported("a complex variable has no sign or bounds; constrain its cp.real and cp.imag")
        # In a Hermitian matrix the imaginary part changes sign across the diagonal, and is zero on it.
        hermitian = mirrored and not attributes["symmetric"]
        imaginary = np.sign(where.swapaxes(-1, -2) - where).ravel("F") if hermitian else np.ones(entries.size)
        sign = np.column_stack([np.full(entries.size, 0.0 if attributes["imag"] else 1.0), imaginary]).ravel()
        entries, sources = (
            (2 * index[:, None] + np.arange(2)).ravel()[sign != 0] for index in (entries, sources)
        )
        sign = condense(sign[sign != 0])
    return entries, np.unique(sources, return_inverse=True)[1] if mirrored else np.arange(entries.size), sign
