"""Equilibration. The problem is never rescaled: the weights found here become a diagonal ρ and τ."""

from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array, count, largest, lean, pick
from cvxppg.model import Model
from cvxppg.solver import sizes
from cvxppg.team import ALONE, Team

EVEN_ENOUGH = 10.0  # weights within this ratio are made equal, which keeps the structure of fast solves
MOSTLY_CURVED = 0.9  # with curvature on this share of the variables, it alone sets ρ
FAINT = 0.03  # the least ρ of a curved model, over slope/length; a light proximal term alone would give less
STALE_FACTOR = 10.0  # a variable's weight is out of date once its curvature has changed by this factor
STALE_SHARE = 0.2  # of the weights may be out of date: so few cost less than starting again


@dataclass
class Metric:
    """√columns·v and √rows·z are the scaled quantities. The data's sizes below are in those units."""

    columns: Array
    rows: Array
    curvature: Array  # the Hessian's diagonal that the weights were made for
    typical_curvature: float
    slope: float  # typical gradient
    length: float  # typical solution
    rho: float

    def __post_init__(self) -> None:
        self.columns, self.rows = lean(self.columns), lean(self.rows)
        self.root_columns, self.root_rows = lean(np.sqrt(self.columns)), lean(np.sqrt(self.rows))


def _evened(weights: Array, team: Team = ALONE) -> Array:
    most, least = team.combine([weights.max(initial=0), -weights.min(initial=np.inf)], [])[0]
    even = -least < most <= -EVEN_ENOUGH * least
    return np.full(weights.size, sizes.typical(weights, team)) if even else weights


def _weights(model: Model, curvature: Array, afresh: bool) -> tuple[Array, Array]:
    columns = sizes.column_weights(model, curvature, afresh)
    if not model.team.any(model.b.size > 0):
        return columns, np.zeros(0)
    columns = _evened(columns, model.team)
    rows, share = sizes.row_weights(model, columns), model.team.share(model.b.size)
    for index, _ in model.g.parts:
        # Two agents must weigh a shared row alike, whatever other rows each holds.
        if np.all(pick(share, index) == 1):
            rows[index] = _evened(rows[index])
    return columns, rows


def _length(model: Model, root_columns: Array, root_rows: Array) -> float:
    """The size of a solution as the offsets suggest it; 0 if there are none."""
    team = model.team
    of_rows = sizes.magnitudes([root_rows * model.b, *sizes.box_ends(model.g, root_rows, model.b)])
    of_bounds = sizes.magnitudes(sizes.box_ends(model.h, root_columns, 0.0))
    extent = team.max(max(largest(of_rows), largest(of_bounds)))
    # Bounds are often loose, so they set the scale only if the rows do not.
    return team.max(sizes.typical_offset(of_rows, extent)) or team.max(
        sizes.typical_offset(of_bounds, extent)
    )


def equilibrate(model: Model, v: Array, shifted: bool = False, afresh: bool = False) -> Metric:
    """A `shifted` model is measured from near its solution, where most penalised rows are nearly zero.

    If `afresh`, the weights owe nothing to the units in which the model is written.
    """
    team, curvature = model.team, sizes.curvature(model.S, v)
    columns, rows = _weights(model, curvature, afresh)
    root_columns, root_rows = np.sqrt(columns), np.sqrt(rows)
    typical = sizes.rms(curvature / columns, team)
    curved = team.sum(count(curvature) - MOSTLY_CURVED * curvature.size) > 0
    # A start left by data of another scale may lie far up the slope, where the origin does not.
    points = [v] if curved or not team.any(bool(model.S.terms) and v.any()) else [v, np.zeros(v.size)]
    smooth = min(
        filter(None, (sizes.rms(model.S.gradient(at) / root_columns, team) for at in points)), default=0
    )
    kinks = model.h.slope / root_columns, model.g.slope / root_rows
    slope = max(smooth, *(sizes.rms(values, team) for values in kinks))
    length = _length(model, root_columns, root_rows)
    length = max(length, sizes.rms(root_rows * model.b * (model.g.slope > 0))) if shifted else length
    length = length or (slope / typical if typical else 0.0) or 1.0
    slope = slope or (typical or 1.0) * length
    rho = max(typical, (FAINT if curved else 1.0) * slope / length)
    return Metric(columns, rows, lean(curvature), typical, slope, length, rho)


def is_stale(metric: Metric, model: Model, v: Array) -> bool:
    """Whether the curvature at v is far from that for which the metric was made."""
    if model.team.all(model.S.majorant is not None):
        return False
    now = sizes.curvature(model.S, v)
    changed = (now > 0) & ((now > STALE_FACTOR * metric.curvature) | (STALE_FACTOR * now < metric.curvature))
    return model.team.sum(count(changed) - STALE_SHARE * count(now > 0)) > 0
