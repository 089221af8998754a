"""The termination test: when a run is accurate enough to make a claim, and when it has stalled."""

import numpy as np

from cvxppg.model import Point
from cvxppg.result import INTERIOR
from cvxppg.solver.engines.residuals import Residuals
from cvxppg.solver.judge.subgradients import block_sums
from cvxppg.solver.presolve.cones import cone_maps
from cvxppg.solver.presolve.middle import nearer_start
from cvxppg.solver.presolve.origin import is_far
from cvxppg.solver.stage.run import Run

TIGHTER = 4.0  # after a refused claim the residuals must fall by this factor, so that judging stays cheap
AT_ROUNDING = 1e-15  # relative residuals below this can fall no further
GAIN = 2.0  # residuals that have fallen by this factor count as progress
# A run has stalled after so many steps without progress, and no fewer than `LONGER` times its length before.
WAIT, LONGER = 5000, 2.0
IMPATIENT_WAIT = 500  # if the search has another way to go on
SHORT_WAIT = 200  # after a refused claim, or if the fallback would scale the model much better
# A refused claim, or a point this many times the data's size, raises the question of that fallback.
FAR_OUT = 1e3
# It is asked if the run goes on for so many more iterations, and this factor longer.
GRACE, LONG_GRACE = 60, 1.3


class Termination:
    def __init__(self, eps: float, patient: bool, start: Point) -> None:
        self.target, self.best, self.latest = eps, start, start
        self._eps, self._refused = eps, (0.0, 0.0)  # the least residuals of refused claims, if there are any
        self._wait = WAIT if patient else IMPATIENT_WAIT
        self._least = self._at_last_gain = np.inf
        self._product, self._objective, self.badly_scaled = 0.0, 0.0, False
        self._began: int | None = None
        self._is_outside: bool | None = None  # far outside the data; it is dear to ask, so it is asked once
        self._last_gain = 0
        self._doubt = 0  # the iteration at which the fallback first came into question, or was last looked at

    def has_arrived(self, found: Residuals, run: Run, source: str) -> bool:
        """Take note of a check, and say whether it is worth a claim."""
        if self._began is None:
            self._began = self._last_gain = run.monitor.k - run.iterations
        if run.has_blown_up(found):
            return False
        self.latest, self._objective = found.point, found.objective
        if not self._doubt and found.length > FAR_OUT * run.metric.length:
            self._doubt = run.iterations
        if found.merit < self._least:
            self.best, self._least = found.point, found.merit
        if found.merit < self._at_last_gain / GAIN:
            self._at_last_gain, self._last_gain = found.merit, run.monitor.k
        # A refusal is often for one residual, and the other may be as low as it can get.
        lopsided = found.merit <= TIGHTER * self.target and found.primal * found.dual < self._product
        # Interior steps are dear, and soon trade one residual for the other. A gain in either will do.
        gained = found.primal < self._refused[0] / GAIN or found.dual < self._refused[1] / GAIN
        return (
            found.merit <= self.target
            or lopsided
            or (source == INTERIOR and gained and found.merit <= self._eps)
        )

    def ask_for_more(self, found: Residuals, run: Run) -> None:
        self.target, self._wait = found.merit / TIGHTER, SHORT_WAIT
        self._doubt = self._doubt or run.iterations
        self._product = found.primal * found.dual / TIGHTER**2
        self._refused = (
            min(found.primal, self._refused[0] or np.inf),
            min(found.dual, self._refused[1] or np.inf),
        )
        run.job.eps = self.target

    def is_stuck(self, run: Run) -> bool:
        if self._wait == SHORT_WAIT and self.target < AT_ROUNDING / TIGHTER:
            return True
        if self._doubt and run.iterations > max(self._doubt + GRACE, LONG_GRACE * self._doubt):
            self._doubt = run.iterations
            self.badly_scaled = self._would_scale_better(run)
            if self.badly_scaled:
                return True
        waited, so_far = run.monitor.k - self._last_gain, self._last_gain - (self._began or 0)
        if waited <= max(SHORT_WAIT, LONGER * so_far):
            return False
        self.badly_scaled = self._would_scale_better(run)
        return waited > self._wait or self.badly_scaled

    def _has_lopsided_cones(self, run: Run) -> bool:
        """A cone on the edge of a domain is uneven too. But it adds nothing to the objective, and needs no
        balancing: that would only magnify its rounding."""
        point, eps = self.latest, run.job.options.eps
        if (maps := cone_maps(run.model, point)) is None:
            return False
        uneven = block_sums(run.model.g, maps[0].diagonal() != 1) > 0
        return self._least > eps or np.abs(point.y * point.z) @ uneven > eps * abs(self._objective)

    def _would_scale_better(self, run: Run) -> bool:
        """Whether the fallback, which balances the cones at a point and measures from it, would help here."""
        model, plan = run.model, run.plan
        lopsided = plan.central and self._has_lopsided_cones(run)
        if lopsided or not plan.shortcuts:
            return lopsided
        if self._is_outside is None:
            self._is_outside = nearer_start(model, self.latest) is not self.latest
        return self._is_outside or is_far(model, self.latest)
