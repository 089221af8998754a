"""For a model with no rows: Newton's step on the variables that are off their kinks and bounds.

It leads to where the proximal gradient method would end, if its prox kept that active set.
"""

from collections.abc import Iterator

import numpy as np

from cvxppg.arrays import Array, count, largest
from cvxppg.linear.gather import submatrix
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.linear.maps import identity
from cvxppg.model import Model, Point
from cvxppg.result import NEWTON
from cvxppg.solver import cost
from cvxppg.solver.engines.base import Engine
from cvxppg.solver.engines.residuals import Residuals

TYPICAL_STEPS = 2  # one to reach the active set's minimum, and one to correct that set
RETRIES = 6  # solves after the first, each with the entries held at zero that the last one took through it
RIDGE = 1e-13  # as a share of the diagonal, so that rounding decides nothing where columns repeat
HELD = 1e30  # the weight that holds an entry, as a multiple of the diagonal
ROUNDING = 1e-13  # of the objective's terms: a smaller rise is none
STILL = 1e-10  # after a move below this share of the point, another step would be wasted


class ActiveSetNewton(Engine):
    kind = NEWTON

    @staticmethod
    def accepts(model: Model) -> bool:
        """The prox must act entry by entry, and have no jumps."""
        separable = model.h.blocks() is None and model.h.weak_convexity < np.inf
        return separable and bool(model.S.terms) and not model.b.size

    def work_left(self, at: Residuals, within: float) -> float:
        S, v = self.model.S, at.point.v
        if TYPICAL_STEPS * (S.work + (differences := cost.differences(S))) > within:
            return np.inf
        if (hessian := S.majorant or (S.hessian(v) if differences else S.formed_hessian(v))) is None:
            return np.inf
        return TYPICAL_STEPS * cost.active_set_step(S, hessian, count(v))

    def point(self) -> Point:
        return self._point

    def steps(self, start: Point) -> Iterator[Residuals | None]:
        """Each ends with a proximal gradient step, which corrects the active set, and must lead downhill."""
        update, last, self._point = self.job.gradient_step, self.job.measure(start), start
        while (ahead := self._newton_point(last)) is not None:
            found = self.job.measure(Point(update(ahead, 0.0), update.subgradient(), start.z, start.y))
            rounding = ROUNDING * (abs(last.objective) + abs(self.model.S.constant))
            if not found.objective <= last.objective + rounding:
                yield None
                return
            self._point, moved = found.point, largest(found.point.v - last.point.v)
            yield (last := found)
            if moved <= STILL * largest(found.point.v):
                return

    def _newton_point(self, at: Residuals) -> Array | None:
        model, v, tau = self.model, at.point.v, self.job.gradient_step.tau
        slopes, hessian = model.h.jacobian(v + at.point.s / tau, v, tau), model.S.formed_hessian(v)
        if slopes is None or hessian is None or not (free := np.flatnonzero(slopes > 0)).size:
            return None
        self.spent += cost.active_set_step(model.S, hessian, free.size)
        H = Gram(np.zeros(free.size), [(identity(free.size), submatrix(hessian, free))])
        curvature, kinked = tau[free] * (1 / slopes[free] - 1), model.h.slope[free] > 0
        if (step := self._step(H, curvature, at.d[free], v[free], kinked)) is None:
            return None
        ahead = v.copy()
        ahead[free] -= step
        return ahead

    def _step(self, H: Gram, curvature: Array, gradient: Array, v: Array, kinked: Array) -> Array | None:
        """`curvature` is the penalty's. An entry that the step would take through its kink stops there."""
        diagonal, held, step = H.diagonal(), np.zeros(v.size, dtype=bool), None
        for _ in range(RETRIES + 1):
            weights = np.where(held, HELD * (np.abs(diagonal) + 1), curvature + RIDGE * diagonal)
            try:
                found = factorize(H + Gram(weights)).solve((gradient - H.apply(v * held)) * ~held) * ~held
            except np.linalg.LinAlgError:
                if not (self.model.S.quadratic and (curvature < 0).any()):
                    break
                # The penalties' tangents lie above them, so a step without their concavity still descends.
                curvature = np.maximum(curvature, 0)
                continue
            crossing = kinked & (v * (v - found) < 0)
            held = held | crossing
            step = np.where(held, v, found)
            if not crossing.any() or held.all():
                break
        return step
