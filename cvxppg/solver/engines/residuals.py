"""The scaled residuals that steer a run. They decide no status."""

from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.model import Model, Point
from cvxppg.solver.metric import Metric

LEAST_SHARE = 1e-2  # a solution or a gradient below this share of the data's size counts as zero
FLAT = 1e-4  # rows below this share of the variables' size count as zero


@dataclass
class Residuals:
    """Of r = Kv + b − z and d = ∇S + s + Kᵀy. The merit is the larger of the two relative residuals."""

    point: Point
    d: Array
    primal: float  # the largest scaled entry of r, relative to `length`
    dual: float  # the same of d, relative to `slope`
    length: float  # the largest scaled entry of v
    slope: float  # the largest scaled entry of a term of d
    feasibility: float  # ‖r‖
    stationarity: float  # ‖d‖
    objective: float

    @property
    def merit(self) -> float:
        return max(self.primal, self.dual) if np.isfinite(self.primal + self.dual) else np.inf


def floors(metric: Metric, length: float, slope: float) -> tuple[float, float]:
    """Sizes to measure against, even where the solution or its gradients are zero."""
    least_slope = LEAST_SHARE * max(metric.slope, metric.typical_curvature * length)
    return max(length, min(LEAST_SHARE * metric.length, 1)), max(slope, least_slope)


def natural_rho(metric: Metric, at: Residuals) -> float:
    """At which the largest slope moves a row by the largest row. An offset in v leaves it as it is."""
    length, slope = floors(metric, at.length, at.slope)
    return slope / max(largest(metric.root_rows * at.point.z), FLAT * length)


def measure(model: Model, metric: Metric, point: Point) -> Residuals:
    value, gradient = model.S.value_and_gradient(point.v)
    value += model.h.value(point.v)
    d, r, primal = gradient + point.s, model.b, 0.0
    slope = largest(np.maximum(np.abs(gradient), np.abs(point.s)) / metric.root_columns)
    if r.size or model.K.entries:  # an agent with no rows still takes part in the exchange
        r, d = model.rows(point.v) - point.z, d + model.K.adjoint(point.y)
        primal, slope = largest(metric.root_rows * r), max(slope, largest(point.y / metric.root_rows))
        value += model.g.value(point.z)
    maxima = primal, largest(d / metric.root_columns), largest(metric.root_columns * point.v), slope
    found = model.team.combine(maxima, (r @ (model.team.share(r.size) * r), d @ d, value))
    (primal, dual, length, slope), (r2, d2, value) = (part.tolist() for part in found)
    sizes = floors(metric, length, slope)
    primal, dual = primal / max(sizes[0], primal), dual / max(sizes[1], dual)
    return Residuals(point, d, primal, dual, length, slope, r2**0.5, d2**0.5, value)
