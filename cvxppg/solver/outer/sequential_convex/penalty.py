"""An exact penalty on the linearised constraints, so that a subproblem has a solution from any start."""

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.penalties import Hinge
from cvxppg.functions.separable import Separable
from cvxppg.functions.stacked import Stacked
from cvxppg.solver.outer.sequential_convex.local import Local, constraints_of

# Penalty parameters: the charge for a violation of one row's size, as a multiple of the objective's slope.
FAIR = 3.0  # enough for most constraints to hold from the first step on
LOW = 0.03  # the objective leads for a few steps, which finds better minima among many
TOKEN = 3e-3  # the first subproblem is all but the convex relaxation, which is safe only with concave parts
HIGH = 100.0  # beyond this, it is the damping or the start that keeps a step from meeting the constraints
HOPELESS = 1e6  # a violation that this penalty does not remove is a local minimum of the violation
GROWTH, FAST_GROWTH = 3.0, 30.0  # of the parameter after a step that left a violation; and if it stalled


def elastic(here: Local, mu: float) -> Stacked:
    """g, with each nonlinear constraint replaced by a penalty of `mu` on its violation."""
    g, hinges = here.model.g, {}
    for rows, box in constraints_of(here.model):
        each = mu / here.row_sizes[rows]
        hinges[id(box)] = Separable(rows.size, Hinge, (-each * np.isfinite(box.lower), each))
    return Stacked(g.size, [(rows, hinges.get(id(piece), piece)) for rows, piece in g.parts]) if hinges else g


def largest_multiplier(here: Local, y: Array) -> float:
    """Of the nonlinear constraints, for a violation of one row's size."""
    return max((largest(y[rows] * here.row_sizes[rows]) for rows, _ in constraints_of(here.model)), default=0)


def raised(mu: float, stalled: bool) -> float:
    """The penalty parameter after a step that left a constraint violated."""
    if stalled and mu >= FAIR:
        return FAST_GROWTH * mu
    return float(np.clip(HIGH, mu, GROWTH * mu))
