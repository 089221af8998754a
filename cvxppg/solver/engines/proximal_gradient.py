"""With no rows, Algorithm 1 is the proximal gradient method. This is that method as FISTA with restarts."""

import numpy as np

from cvxppg.model import Point
from cvxppg.result import PROXIMAL_GRADIENT
from cvxppg.solver import cost
from cvxppg.solver.engines.base import FirstOrder
from cvxppg.solver.engines.residuals import Residuals
from cvxppg.solver.engines.step_sizes import prox_step
from cvxppg.solver.outcome import Parameters
from cvxppg.solver.sizes import typical

LONGER = 10.0  # the factor by which the step grows after each check, where no smooth term limits it


class ProximalGradient(FirstOrder):
    kind = PROXIMAL_GRADIENT
    _checks_early = True

    def _begin(self, start: Point) -> None:
        self._update, self._x, self._ahead, self._run = self.job.gradient_step, start.v, start.v, 0
        self.work = self.model.team.max(self._update.work + cost.vectors(2, start.v.size))

    def _step(self) -> None:
        x = self._update(self._ahead, 0.0)
        move = x - self._x
        uphill = (self._update.tau * (self._ahead - x)) @ move  # O'Donoghue and Candès's test for a restart
        if uphill != uphill and self._run:  # the momentum left the domain
            x, self._run = self._update(self._x, 0.0), 0
            move = x - self._x
        self._run = 0 if uphill > 0 else self._run + 1
        self._x, self._ahead = x, x + (self._run - 1) / (self._run + 2) * move if self._run > 1 else x

    def point(self) -> Point:
        return Point(self._x, self._update.subgradient(), np.zeros(0), np.zeros(0))

    def _adapt(self, found: Residuals) -> None:
        """With no smooth term any step is safe, and a longer one reaches a solution that is far away."""
        model = self.model
        if model.team.all(model.convex and not model.S.terms) and not self.job.options.tau_f:
            self._update = prox_step(model.S, model.h, self._x, 0.0, self._update.tau / LONGER)

    def parameters(self) -> Parameters:
        options = self.job.options
        tau = options.tau_f or typical(self._update.tau)
        return Parameters(options.rho or self.metric.rho, options.beta or 0.0, tau, options.tau_h)
