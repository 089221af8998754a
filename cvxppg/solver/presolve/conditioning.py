"""Changes of variables that a set allows. Its prox takes one step for all entries, so units would slow it."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, ripple
from cvxppg.functions.smooth import Term
from cvxppg.linear.explicit import expands
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import LinearMap, from_matrix
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Presolve
from cvxppg.solver.parts import Part, parts_of
from cvxppg.solver.presolve.centring import Centring, find_shares

MOST_FREE = 200  # variables that are centred out; more would fill in sparse data
PARALLEL = 0.9  # a column with less than this share of its length its own is centred
UNEVEN = 30.0  # a side of a matrix is whitened if its curvatures differ by this factor
UNSEEN = 1e-10  # with less than this share of its curvature, a direction is one that the data do not see
MOST_WORK = 1e9  # for the products that find the curvature of one side
MOST_ENTRIES = 4e6  # of the change of variables, which is formed


def centred(model: Model) -> Presolve | None:
    """The model with a set's variables made independent of free ones, such as intercepts."""
    on_variables = any((p.spectral or p.sphere) and p.index[0] < model.S.size for p in parts_of(model))
    if not on_variables or np.count_nonzero(~model.h.covered) > MOST_FREE:
        return None
    shares = find_shares(model, thorough=True, parallel=PARALLEL)
    return None if shares is None else Centring(model, shares)


class Whitening:
    """X = A·U·Bᵀ has the rank of U. A and B make the curvature even along U's columns and rows."""

    name = "whitening"

    def __init__(self, whole: Model, index: Array, A: Array, B: Array) -> None:
        self._index, self._sides, self._inverses = index, (A, B), (np.linalg.inv(A), np.linalg.inv(B))
        n, block = whole.S.size, sp.coo_array(sp.kron(sp.csr_array(B), sp.csr_array(A)))
        T = sp.diags_array(1.0 - np.isin(np.arange(n), index))
        T = sp.csr_array(T + sp.coo_array((block.data, (index[block.row], index[block.col])), shape=(n, n)))

        def changed(K: LinearMap) -> LinearMap:
            return from_matrix(K.matrix @ T) if K.shape[0] else K

        terms = [Term(term.f, changed(term.K), term.b) for term in whole.S.terms]
        S = replace(whole.S, linear=whole.S.linear @ T, terms=terms)
        self.model = replace(whole, S=S, K=changed(whole.K))

    def _mixed(self, v: Array, A: Array, B: Array) -> Array:
        mixed = v.copy()
        mixed[self._index] = (B @ v[self._index].reshape(len(B), len(A)) @ A.T).ravel()
        return mixed

    def lower(self, point: Point) -> Point:
        s = self._mixed(point.s, *(side.T for side in self._sides))
        return replace(point, v=self._mixed(point.v, *self._inverses), s=s)

    def lift(self, point: Point) -> Point:
        s = self._mixed(point.s, *(side.T for side in self._inverses))
        return replace(point, v=self.direction(point.v), s=s)

    def direction(self, ray: Array) -> Array:
        return self._mixed(ray, *self._sides)


def whitened(model: Model) -> Presolve | None:
    """None unless the rank of a variable is counted, and the curvature on it is uneven."""
    n, hessian = model.S.size, model.S.majorant
    ranks = [part for part in parts_of(model) if part.spectral and part.counts and part.index[0] < n]
    maps = [model.K, *(term.K for term in model.S.terms)]
    if len(ranks) != 1 or hessian is None or model.pins.row.size or any(map(expands, maps)):
        return None
    if (model.S.work + n) * max(ranks[0].shape) > MOST_WORK:
        return None
    A, B = (_evening(hessian, ranks[0], axis) for axis in (0, 1))
    entries = np.count_nonzero(A) * np.count_nonzero(B)
    return Whitening(model, ranks[0].index, A, B) if ranks[0].index.size < entries <= MOST_ENTRIES else None


def _evening(hessian: Gram, part: Part, axis: int) -> Array:
    """The inverse root of the curvature along one axis, or the identity if that is even or singular."""
    places = np.moveaxis(part.index.reshape(part.shape, order="F"), axis, 0)
    curvature, probe = np.empty((len(places), len(places))), ripple(places.shape[1])
    for i, line in enumerate(places):
        v = np.zeros(hessian.d.size)
        v[line] = probe
        curvature[i] = hessian.apply(v)[places] @ probe
    units = np.sqrt(curvature.diagonal())
    if units.all():
        values, vectors = np.linalg.eigh(curvature / units / units[:, None])
        if values[0] > UNSEEN and max(values[-1] / values[0], (units.max() / units.min()) ** 2) > UNEVEN:
            return vectors / np.sqrt(values) / units[:, None]
    return np.eye(len(places))
