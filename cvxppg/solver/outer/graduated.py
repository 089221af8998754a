"""Graduated non-convexity with restarts, for a model whose convex relaxation chooses no zeros.

Where the constraints fix the 1-norm, as on a simplex, the relaxation has a whole face of solutions. Which
minimum the majorants then lead to is chance. So from that minimum they begin again with a share of the
concavity, and raise it in stages, for as long as that finds a lower one.
"""

import numpy as np

from cvxppg.arrays import count, largest
from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.continuation import FIRST_MAJORANT, ROUGH, continuation
from cvxppg.solver.outer.majorise_minimise import Majorant
from cvxppg.solver.outer.multistart import SAME
from cvxppg.solver.outer.subproblems import outer_steps
from cvxppg.solver.parts import joined, parts_of
from cvxppg.solver.plan import LEVELS
from cvxppg.solver.stage.stage import Stage

FEW_ZEROS = 0.1  # a relaxation with a smaller share of its penalised entries at zero has chosen none
ROUNDING = 1e-12  # of the largest entry: a penalty on a shifted entry leaves no exact zero
STEPS = 3  # of majorise-minimise at each level below the last
MOST_ROUNDS = 3  # a fourth seldom finds a lower minimum


def has_few_zeros(model: Model, point: Point) -> bool:
    w = joined(point)[0]
    sizes = np.concatenate([part.magnitudes(w) for part in parts_of(model) if np.any(part.piece.gamma)])
    return count(sizes <= ROUNDING * largest(sizes)) < FEW_ZEROS * sizes.size


def graduated(model: Model, relaxed: Claim, stage: Stage) -> Claim:
    """A rough minimum, from the convex relaxation's solution."""

    def solve(level: Model, at: Point) -> Claim:
        majorant = Majorant(level, at, ROUGH, FIRST_MAJORANT, False, rough_start=True)
        majorant.most_steps = np.inf if level is model else STEPS
        return next(outer_steps(majorant, stage, relaxed))

    best, lowest = relaxed, np.inf
    for number in range(MOST_ROUNDS):
        levels = (*map(model.relaxed, LEVELS[1:] if number else ()), model)
        *_, (_, _, claim) = continuation(levels, best.point, solve, stage.monitor)
        level = model.objective(claim.point)
        if claim.kind is not Kind.STATIONARY or level > lowest - SAME * abs(level):
            break
        best, lowest = claim, level
    return best
