"""The middle of the data: where the arguments of all terms and rows are least, in their natural units.

It moves with any shift of the variables, so a search that starts there does not feel the shift.
"""

import numpy as np

from cvxppg.arrays import TINY, Array
from cvxppg.linear.backends.iterative import conjugate_gradients
from cvxppg.linear.maps import LinearMap
from cvxppg.model import Model, Point
from cvxppg.solver import sizes

NEARER = 300.0  # the middle replaces a start if the arguments there, and at zero, are this many times larger
ACCURACY, MOST_STEPS = 1e-12, 200  # of conjugate gradients: a shift of 1e8 must go with digits to spare
RIDGE = 1e-13  # keeps the system definite where the data leaves a direction free


class Misfit:
    """The squares of some affine arguments, each row in its natural unit. `columns` weighs the variables."""

    def __init__(self, arguments: list[tuple[LinearMap, Array]], columns: Array) -> None:
        self.columns = columns
        squares = [(K, b, K.squared.apply(1 / columns)) for K, b in arguments if b.size]
        self.weighted = [(K, b, sizes.filled(1 / each)) for K, b, each in squares]

    def at(self, v: Array) -> float:
        return float(np.sqrt(sum(w @ (K.apply(v) + b) ** 2 for K, b, w in self.weighted)))

    def by_column(self, v: Array) -> Array:
        """How far each variable would have to move to match the arguments that it is in."""
        left, total = np.zeros((2, v.size))
        for K, b, w in self.weighted:
            left += K.squared.adjoint(w * w * (K.apply(v) + b) ** 2)
            total += K.squared.adjoint(w)
        return np.sqrt(left / (total + TINY) / self.columns)

    def least(self, near: Array) -> Array:
        """Where the arguments leave a direction free, the point keeps its place along that."""

        def normal(v: Array) -> Array:
            return sum((K.adjoint(w * K.apply(v)) for K, _, w in self.weighted), RIDGE * self.columns * v)

        right = sum((K.adjoint(-w * (K.apply(near) + b)) for K, b, w in self.weighted), np.zeros(near.size))
        return near + conjugate_gradients(normal, lambda r: r / self.columns, right, ACCURACY, MOST_STEPS)


def nearer_start(model: Model, start: Point) -> Point:
    """The middle, if the start lies far outside the data; else the start."""
    if model.nonlinear is not None or model.S.majorant is None:
        return start
    columns = sizes.column_weights(model, sizes.curvature(model.S, start.v))
    home = model.g.domain().prox(np.zeros(model.b.size), 1.0)
    maps = [(model.K, model.b - home), *((term.K, term.b) for term in model.S.terms if term.b.any())]
    misfit, zero = Misfit(maps, columns), np.zeros(columns.size)
    middle = model.h.domain().prox(misfit.least(zero), 1.0)
    is_nearer = NEARER * misfit.at(middle) < min(misfit.at(start.v), misfit.at(zero))
    return model.start(middle) if is_nearer else start
