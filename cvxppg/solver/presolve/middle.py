"""The middle of the data: where the arguments of all terms and rows are least, in their natural units.

It moves with any shift of the variables, so a search that starts there does not feel the shift.
"""

import numpy as np

from cvxppg.arrays import Array
from cvxppg.linear.backends.iterative import conjugate_gradients
from cvxppg.model import Model, Point
from cvxppg.solver import sizes

NEARER = 300.0  # the middle replaces a start if the arguments there, and at zero, are this many times larger
ACCURACY, MOST_STEPS = 1e-12, 200  # of conjugate gradients: a shift of 1e8 must go with digits to spare
RIDGE = 1e-13  # keeps the system definite where the data leaves a direction free


def nearer_start(model: Model, start: Point) -> Point:
    """The middle, if the start lies far outside the data; else the start."""
    if model.nonlinear is not None or model.S.majorant is None:
        return start
    columns = sizes.column_weights(model, sizes.curvature(model.S, start.v))
    home = model.g.domain().prox(np.zeros(model.b.size), 1.0)
    maps = [(model.K, model.b - home), *((term.K, term.b) for term in model.S.terms if term.b.any())]
    weighted = [(K, b, sizes.filled(1 / K.squared.apply(1 / columns))) for K, b in maps if b.size]

    def misfit(v: Array) -> float:
        return float(np.sqrt(sum(w @ (K.apply(v) + b) ** 2 for K, b, w in weighted)))

    def normal(v: Array) -> Array:
        return sum((K.adjoint(w * K.apply(v)) for K, _, w in weighted), RIDGE * columns * v)

    right = sum((K.adjoint(-w * b) for K, b, w in weighted), np.zeros(columns.size))
    middle = conjugate_gradients(normal, lambda r: r / columns, right, ACCURACY, MOST_STEPS)
    middle = model.h.domain().prox(middle, 1.0)
    is_nearer = NEARER * misfit(middle) < min(misfit(start.v), misfit(np.zeros(middle.size)))
    return model.start(middle) if is_nearer else start
