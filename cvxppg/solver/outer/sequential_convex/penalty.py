"""A pass pays for violating a linearised constraint, so that it has a solution from any start."""

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.penalties import Hinge
from cvxppg.functions.separable import Separable
from cvxppg.functions.stacked import Stacked
from cvxppg.solver.outer.sequential_convex.local import Local, constraints_of

# Prices are for a violation of one row's size, as multiples of the objective's slope.
FAIR = 3.0  # enough for most constraints to hold from the first pass on
LOW = 0.03  # the objective leads for a few passes, which finds better minima among many
TOKEN = 3e-3  # the first pass is all but the convex relaxation, which needs concave parts to be safe
HIGH = 100.0  # beyond this, it is the damping or the start that keeps a pass from meeting the constraints
HOPELESS = 1e6  # a violation that this price does not remove is a local minimum of the violation
DEARER, MUCH_DEARER = 3.0, 30.0  # the rise after a pass that left a violation; and if it hardly moved


def elastic(here: Local, price: float) -> Stacked:
    """g, with each nonlinear constraint replaced by this price on its violation."""
    g, priced = here.model.g, {}
    for rows, box in constraints_of(here.model):
        each = price / here.row_sizes[rows]
        priced[id(box)] = Separable(rows.size, Hinge, (-each * np.isfinite(box.lower), each))
    return Stacked(g.size, [(rows, priced.get(id(piece), piece)) for rows, piece in g.parts]) if priced else g


def largest_multiplier(here: Local, y: Array) -> float:
    """Of the nonlinear constraints, for a violation of one row's size."""
    return max((largest(y[rows] * here.row_sizes[rows]) for rows, _ in constraints_of(here.model)), default=0)


def raised(price: float, stalled: bool) -> float:
    """After a pass that left a constraint violated."""
    if stalled and price >= FAIR:
        return MUCH_DEARER * price
    return float(np.clip(HIGH, price, DEARER * price))
