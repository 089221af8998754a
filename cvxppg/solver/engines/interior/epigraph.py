"""A model with each term that has no element replaced by its conic form."""

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, spread
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.compose import Stack, compose
from cvxppg.linear.explicit import explicit
from cvxppg.linear.maps import LinearMap, Select, from_matrix
from cvxppg.model import Model, Point
from cvxppg.solver.engines.interior.conic_forms import FORMS, has_form


class Epigraph:
    """`model` has the variables and the rows of `whole` first.

    The entries of v, of z and of the smooth terms that are replaced are numbered end to end.
    """

    def __init__(self, whole: Model) -> None:
        self.whole = self.model = whole
        n, m = whole.S.size, whole.b.size
        self._terms = [term for term in whole.S.terms if has_form(term.f)]
        ends = n + m + np.cumsum([term.b.size for term in self._terms], dtype=int)
        pieces: list[tuple[Array, object]]
        pieces = [*whole.h.parts, *((n + index, piece) for index, piece in whole.g.parts)]
        pieces += [(np.arange(end - term.b.size, end), term.f) for end, term in zip(ends, self._terms)]
        self._forms = [(index, FORMS[type(f)][1](f)) for index, f in pieces if has_form(f)]
        if not self._forms:
            return
        h, g = ([part for part in f.parts if not has_form(part[1])] for f in (whole.h, whole.g))
        offsets, on_entries, on_new = [], [], []
        for _, form in self._forms:
            for M, offset, piece in form.parts:
                g.append((m + np.arange(M.shape[0]), piece))
                offsets.append(spread(offset, M.shape[0]))
                m += M.shape[0]
            M = sp.vstack([M for M, _, _ in form.parts], format="csc")
            on_entries.append(M[:, : M.shape[1] - form.costs.size])
            on_new.append(M[:, M.shape[1] - form.costs.size :])
        self._index = np.concatenate([index for index, _ in self._forms])
        self._on_entries, self._on_new = (sp.block_diag(each, format="csr") for each in (on_entries, on_new))
        self._offset = np.concatenate(offsets)
        maps = [K for K in (whole.K, *(term.K for term in self._terms)) if K.shape[0]]
        sources = sp.vstack([sp.eye_array(n), *(sp.csr_array(explicit(K)) for K in maps)], format="csr")
        shifts = np.concatenate([np.zeros(n), whole.b, *(term.b for term in self._terms)])
        added = sp.hstack([self._on_entries @ sources[self._index], self._on_new], format="csr")
        added.eliminate_zeros()
        size = added.shape[1]
        old: list[LinearMap] = [compose(whole.K, Select(np.arange(n), size))] if whole.b.size else []
        terms = [term for term in whole.S.padded(size).terms if not has_form(term.f)]
        linear = np.concatenate([whole.S.linear, *(form.costs for _, form in self._forms)])
        self.model = Model(
            Smooth(linear, whole.S.constant, terms),
            Stacked(size, h),
            Stack([*old, from_matrix(sp.csr_array(added))]),
            np.append(whole.b, self._on_entries @ shifts[self._index] + self._offset),
            Stacked(m, g),
        )

    def lower(self, point: Point) -> Point:
        if not self._forms:
            return point
        n, m, smooth = point.v.size, point.z.size, [term.inner(point.v) for term in self._terms]
        u = np.concatenate([point.v, point.z, *smooth])
        duals = np.concatenate([point.s, point.y, *(t.f.gradient(at) for t, at in zip(self._terms, smooth))])
        t, y = map(np.concatenate, zip(*(form.start(u[index], duals[index]) for index, form in self._forms)))
        z = self._on_entries @ u[self._index] + self._on_new @ t + self._offset
        duals[self._index] = 0.0
        s = np.append(duals[:n], np.zeros(t.size))
        return Point(np.append(point.v, t), s, np.append(point.z, z), np.append(duals[n : n + m], y))

    def lift(self, v: Array, s: Array, y: Array) -> tuple[Array, Array, Array]:
        """The variables and subgradients of `whole`, from those of `model`."""
        if not self._forms:
            return v, s, y
        n, m = self.whole.S.size, self.whole.b.size
        duals = np.concatenate([s[:n], y[:m], *(np.zeros(term.b.size) for term in self._terms)])
        duals[self._index] += y[m:] @ self._on_entries
        return v[:n], duals[:n], duals[n : n + m]
