"""Rows that only fix sums of nonnegative variables, turned into a projection. No row is then left."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array
from cvxppg.functions.separable import Box
from cvxppg.functions.simplex import Simplex
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.maps import SMALL, zeros
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Presolve
from cvxppg.solver.warm_start import WarmStart

# A larger quadratic is better served by the exact step, which takes such rows at little cost.
LARGEST_QUADRATIC = 20
SPARSE_ENOUGH = 4  # stored entries a variable, beyond which the rows are not worth reading


@dataclass
class Simplices(Presolve):
    """Row i of `whole` is `coefficient[i]` times the sum of the variables `members[i]`."""

    whole: Model
    members: Array
    coefficient: Array
    targets: Array

    name = "projection on simplices"

    def __post_init__(self) -> None:
        whole, n = self.whole, self.whole.S.size
        others = np.setdiff1d(np.arange(n), self.members)
        parts = [(others[index], piece) for index, piece in whole.h.take(others).parts]
        simplex = Simplex((self.targets - whole.b) / self.coefficient, self.members.shape[1])
        h = Stacked(n, [*parts, (self.members.ravel(), simplex)])
        self.model = Model(whole.S, h, zeros(0, n), np.zeros(0), Stacked(0))

    def lower(self, point: Point) -> Point:
        s = point.s + self.whole.K.adjoint(point.y)
        return replace(point, s=s, z=self.model.b, y=self.model.b)

    def lift(self, point: Point) -> Point:
        """A normal is level on the positive entries. That level is the row's share, the rest the bounds'."""
        normal, s = point.s[self.members], np.array(point.s)
        level = normal.max(axis=1)
        s[self.members] = np.where(point.v[self.members] > 0, 0.0, normal - level[:, None])
        return Point(point.v, s, self.targets, level / self.coefficient)


def projected(model: Model, start: Point, cache: WarmStart) -> Simplices | None:
    K, n, m = model.K, model.S.size, model.b.size
    if not m or not model.g.fixed.all() or K.entries > max(SPARSE_ENOUGH * n, SMALL):
        return None
    if model.S.quadratic and n > LARGEST_QUADRATIC:
        return None
    rows, targets = sp.csr_array(K.matrix), model.g.prox(np.zeros(m), 1.0)
    length = int(rows.indptr[1])
    if length < 2 or (np.diff(rows.indptr) != length).any() or np.unique(rows.indices).size < rows.nnz:
        return None
    members, values = rows.indices.reshape(m, length).astype(np.intp), rows.data.reshape(m, length)
    nonnegative = np.zeros(n, dtype=bool)
    for index, box in model.h.parts:
        if isinstance(box, Box):
            nonnegative[index] = (box.lower == 0) & (box.upper == np.inf)
    if not ((values == values[:, :1]).all() and nonnegative[members].all()):
        return None
    return (
        Simplices(model, members, values[:, 0], targets)
        if ((targets - model.b) * values[:, 0] > 0).all()
        else None
    )
