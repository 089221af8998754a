"""The search for a smooth nonlinear model: Newton's method from several starts, and the best finished."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from cvxppg.arrays import Array, constant
from cvxppg.model import Point
from cvxppg.result import INTERIOR
from cvxppg.solver.engines.nonlinear.method import MOST_MU, NOISE, Method, Multipliers, Opening
from cvxppg.solver.engines.nonlinear.program import Program, compiled
from cvxppg.solver.engines.residuals import Residuals
from cvxppg.solver.outcome import Claim, Kind, Parameters
from cvxppg.solver.outer.multistart import Multistart
from cvxppg.solver.outer.sequential_convex.starts import LEAST_LENGTH, Starts
from cvxppg.solver.stage.stage import Stage

ROUGH = 1e-6  # the KKT error at which starts are compared
# The errors at which a point is offered, as shares of eps. Where a bound and its multiplier both vanish, each
# is only the root of their product.
OFFERS = (1e-5, 1e-8, 1e-11, 1e-14)
FEASIBLE = 1e-3  # its violation must be below this share even if it stalls, as a row's terms may be huge
FINISHING_STEPS, MOST_STEPS = 100, 1000  # towards each offer, and from each start
MOST_FINISHED = 4  # of the best starts, if the judge refuses those before
# μ and β of the starts in turn. A large μ leads from afar to a good minimum, and a small one to the nearest.
# A large β lets the objective lead the rows, and takes a model with no interior.
OPENINGS = (
    Opening(MOST_MU, 1e-7),
    Opening(1e-2, 1e-3),
    Opening(MOST_MU, 1e-5),
    Opening(1e-5, 1e-4),
    Opening(1e-3, 1e-3),
)
PLAIN = {0: 1e-2, 2: 1.0, 6: 0.1}  # these starts are so far off the origin, where a product has no slope
NEAR, FAR = 1e-6, 1e-3  # the μ of a given start, unless it has no multipliers and this much violation
MOST_STARTS = 60  # unless the user asks for more with `starts`
SURE_WORK, STARTS_WORK = 3e8, 4e9  # further starts take the first anyway, and the second while minima show
MANY = 1000  # variables and rows, at which that work is halved: a random start then seldom does better
HOPS_FROM, HOP = 4, 0.5  # after so many starts, every other one redraws about this share of the best point
ABOVE_START = 1e-6  # a run that ends higher than its feasible start, by this share of the slope, has strayed


class NewtonStarts:
    def __init__(self, program: Program, start: Point, stage: Stage) -> None:
        self.program, self.model, self.start, self.stage = program, program.model, start, stage
        self.starts = Starts(program.model, start.v, stage, start.has_multipliers)

    def claims(self, cold: bool, rival: float = np.inf) -> Iterator[Claim]:
        """None at all if no start ends at a minimum, or if none is below the objective `rival`."""
        model, monitor = self.model, self.stage.monitor
        ranked = self._ranked(cold)
        solved = [
            each for each in ranked if _has_converged(each) and each.objective + model.S.constant < rival
        ]
        for method in solved[:MOST_FINISHED]:
            offered = None
            for share in OFFERS:
                self._run(method, share * self.stage.options.eps, FINISHING_STEPS)
                if monitor.stopped or not _has_converged(method):
                    break
                if method.at is not offered and method.violation <= FEASIBLE * self.stage.options.eps + NOISE:
                    offered, self.stage.cache.multipliers = method.at, method.multipliers
                    yield self._claim(Kind.STATIONARY, method)
        if ranked and ranked[0].is_defined and (solved or monitor.stopped):
            yield self._claim(Kind.UNFINISHED, ranked[0])

    def _claim(self, kind: Kind, method: Method) -> Claim:
        point = method.point()
        if not self.program.has_objective:
            point.s, point.y = 0 * point.s, 0 * point.y
        return Claim(kind, point, self.stage.cache.parameters or Parameters(1 / method.beta, method.beta))

    def _method(self, v: Array, opening: Opening, warm: Multipliers | None = None) -> Method:
        least = LEAST_LENGTH * np.maximum(np.abs(v), self.starts.scale)
        if (method := Method(self.program, v, least, opening, warm)).is_defined:
            return method
        return Method(self.program, self.starts.defined(v).v, least, opening, warm)

    def _plain(self, opening: Opening, reach: float) -> Method:
        """From beside the origin, in the user's own units, which are often well chosen."""
        sizes, rng = np.minimum(self.starts.scale, 1.0), self.starts.rng
        v = self.starts.clip(self.start.v) + reach * sizes * rng.uniform(1 / 2, 1, sizes.size)
        method = Method(self.program, v, np.maximum(np.abs(v), sizes), opening, None)
        return method if method.is_defined else self._method(v, opening)

    def _run(self, method: Method, target: float, most_steps: int) -> Method:
        monitor, model, size = self.stage.monitor, self.model, self.model.S.size
        on_v, on_rows = constant(size, 0.0), constant(model.b.size, 0.0)
        for factorisations in islice(method.steps(target), 0 if monitor.stopped else most_steps):
            monitor.spend(self.program.step_work(factorisations))
            monitor.tick(method.point, INTERIOR)
            at, norms = method.at, method.norms()
            objective, plain = at.f + model.S.constant, Point(at.w[:size], on_v, on_rows, on_rows)
            monitor.record(objective, *norms, INTERIOR)
            found = Residuals(plain, on_v, method.violation, method.error, 1.0, 1.0, *norms, objective)
            monitor.note(method, found, lambda point: point)
            if monitor.stopped:
                break
        return method

    def _from_given(self) -> Method:
        """The further the start is from feasible, the larger μ. A feasible one keeps to its basin."""
        v, warm, program = self.start.v, self.stage.cache.multipliers, self.program
        fits = warm is not None and (warm.y.size, warm.z.size) == (program.m, program.bounded.size)
        warm, beta = warm if fits and self.start.has_multipliers else None, OPENINGS[0].beta
        first = self._method(v, Opening(NEAR, beta), warm)
        if warm is None and first.violation > FAR:
            return self._run(self._method(v, Opening(min(first.violation, MOST_MU), beta)), ROUGH, MOST_STEPS)
        level = first.at.f + ABOVE_START * first.units.slope if first.violation <= NEAR else np.inf
        if self._run(first, ROUGH, MOST_STEPS).objective > level:
            first.error = np.inf
        return first

    def _from_relaxation(self, relaxed: Program) -> Method:
        """Each concave penalty is first its 1-norm, which chooses the zeros."""
        other = NewtonStarts(relaxed, self.start, self.stage)
        found = other._run(other._plain(OPENINGS[0], PLAIN[0]), ROUGH, MOST_STEPS)
        v = found.at.w[: self.model.S.size] if found.is_defined else self.start.v
        return self._method(
            v, Opening(NEAR, OPENINGS[0].beta), found.multipliers if _has_converged(found) else None
        )

    def _drawn(self, ends: Multistart[Method], cold: bool) -> Method:
        taken, rng = len(ends.results), self.starts.rng
        opening = OPENINGS[taken % len(OPENINGS)]
        if taken == 1 and not cold:
            return self._method(self.start.v, OPENINGS[2])
        if (
            not taken
            and (relaxed := self.model.relaxed(0.0)) is not self.model
            and (program := compiled(relaxed))
        ):
            return self._from_relaxation(program)
        if taken in PLAIN:
            return self._plain(opening, PLAIN[taken])
        v = self.starts.draw(self.start.v)
        if taken >= HOPS_FROM and taken % 2 and _has_converged(ends.best):
            kept = rng.random(v.size) > HOP * rng.random()
            v = np.where(kept & ~kept.all(), ends.best.at.w[: v.size], v)
        return self._method(v, opening)

    def _ranked(self, cold: bool) -> list[Method]:
        """The ends of the starts, best first. A given start is the only one, unless it fails."""
        stage, program = self.stage, self.program
        work = STARTS_WORK / (1 + (program.n + program.m) / MANY)
        ends = Multistart[Method](stage.monitor, stage.options.starts, MOST_STARTS, work, SURE_WORK)
        while True:
            taken = len(ends.results)
            method = (
                self._run(self._drawn(ends, cold), ROUGH, MOST_STEPS) if cold or taken else self._from_given()
            )
            if not (method.is_defined or taken):
                return []  # linearising has other starts, and names the fault if there is none
            if method.has_run_away and self.model.nonlinear and self.model.nonlinear.concave:
                return []  # only linearising can prove a ray
            shortfall = 0.0 if _has_converged(method) else 1 + np.nan_to_num(method.violation, nan=np.inf)
            ends.add(method, shortfall, method.objective, ROUGH**0.5 * method.units.slope)
            if not ends.wants_more(cold and program.has_objective):
                return ends.ranked


def _has_converged(method: Method) -> bool:
    """A run may stall a little short of its target, at a point that is good enough."""
    return method.error <= 3 * ROUGH
