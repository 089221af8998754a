"""Paper mode: Algorithm 1 as printed, with no scaling, acceleration or restart."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxppg.arrays import pick
from cvxppg.errors import Diverged
from cvxppg.model import Point
from cvxppg.options import Options
from cvxppg.result import State
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Claim, Kind, Outcome
from cvxppg.solver.ppg.iteration import Iteration
from cvxppg.splitting import BlockSplit

DIVERGED = (
    "the iterates grew without bound. Raise tau_f and tau_h, or leave them out to have them chosen by "
    "Assumption 3; if that does not help, the objective may be unbounded below"
)
POOLED = 10  # iterations whose sums travel in one reduction between processes
LENIENCE, LEAST_EPS = 100.0, 1e-8  # the paper's own test stops the run; the judge only guards its scale
SETTLED = 1e-6  # with AKKT residuals this far below eps, further iterations will not move the judge
OVERFLOW = 1e300  # for the squares of the residuals


def judged_at(eps: float) -> float:
    """The paper's residuals are absolute, and so say little when the whole problem is on a small scale."""
    return max(LENIENCE * eps, LEAST_EPS)


class PaperRun:
    def __init__(self, blocks: BlockSplit, start: Point, options: Options, monitor: Monitor) -> None:
        self.blocks, self.options, self.monitor, self.team = blocks, options, monitor, blocks.model.team
        self.iteration = Iteration(blocks.composite, options.rho, options.beta, options.tau_f, options.tau_h)
        self.now = self.iteration.start(*blocks.iterate(start))

    def _witnessed(self) -> Point:
        """The iterate with exact subgradients, as the KKT check needs it."""
        now = self.now
        return self.blocks.point(now.x, now.z, *self.iteration._subgradients(), now.lam)

    def point(self) -> Point:
        """The iterate with the paper's own λ."""
        return replace(self._witnessed(), y=-self.now.lam)

    def _sums(self, before: State) -> list[float]:
        """This process's part of F + H, of 𝒫, and of the squares of the residuals and of λ."""
        form, now, iteration = self.iteration.form, self.now, self.iteration
        (F0, on_x), (H0, on_z) = form.F0.value_and_gradient(now.x), form.H0.value_and_gradient(now.z)
        in_F1, in_H1 = iteration._subgradients()
        on_x, on_z = on_x + in_F1 - form.A.adjoint(now.lam), on_z + in_H1 - form.B.adjoint(now.lam)
        r, share = iteration.residual(now), self.team.share(now.lam.size)
        objective = F0 + form.F1.value(now.x) + H0 + form.H1.value(now.z)
        lyapunov = objective + iteration._lyapunov_terms(now, before)
        on_rows = [a @ (share * a) for a in (r, r + iteration.beta * now.lam, now.lam)]
        return [objective, lyapunov, on_x @ on_x, on_z @ (pick(share, self.blocks.added) * on_z), *on_rows]

    def _advance(self) -> tuple[float, float, float, float]:
        """Iterate up to the next reduction. Gives the norms of stationarity, r, r + βλ and λ."""
        monitor, sums = self.monitor, []
        for _ in range(1 if self.team.processes == 1 else POOLED):
            before, self.now = self.now, self.iteration(self.now)
            sums.append(self._sums(before))
            if monitor.tick(self.point, self.now.kind):
                break
        rows = self.team.combine((), np.ravel(sums))[1].reshape(len(sums), -1)
        for k, (objective, lyapunov, *squares) in enumerate(rows, monitor.k - len(rows) + 1):
            if not sum(squares) < OVERFLOW:
                raise Diverged(DIVERGED)
            on_x, on_z, feasibility, perturbed, lam = np.sqrt(squares).tolist()
            monitor.record(objective, feasibility, max(on_x, on_z), self.now.kind, lyapunov, k)
        return max(on_x, on_z), feasibility, perturbed, lam

    def claims(self) -> Iterator[Claim]:
        """ε-KKT, or else ε-AKKT once β‖λ‖ shows that further iterations cannot reach ε-KKT."""
        eps, self.stationarity = self.options.eps, np.inf
        while not self.monitor.stopped:
            self.stationarity, feasibility, perturbed, lam = self._advance()
            kkt, akkt = max(self.stationarity, feasibility), max(self.stationarity, perturbed)
            if kkt <= eps:
                yield Claim(Kind.STATIONARY, self._witnessed(), self.iteration._parameters())
            if akkt <= SETTLED * eps if kkt <= eps else akkt <= eps < self.iteration.beta * lam:
                yield Claim(Kind.PERTURBED, self.point(), self.iteration._parameters())
        yield Claim(Kind.UNFINISHED, self.point(), self.iteration._parameters())

    def reported(self, outcome: Outcome) -> Outcome:
        """The outcome with the paper's own λ and residual, which differ from the judge's within eps."""
        return replace(outcome, point=self.point(), stationarity=self.stationarity)
