"""The search for a nonlinear model: a few descents, of which the best is finished."""

from collections.abc import Generator, Iterator
from dataclasses import replace

from cvxppg.arrays import largest
from cvxppg.errors import Diverged
from cvxppg.model import Model, Point
from cvxppg.solver.judge.verdict import judge
from cvxppg.solver.outcome import Claim, Kind, Parameters
from cvxppg.solver.outer.multistart import Multistart
from cvxppg.solver.outer.sequential_convex import penalty
from cvxppg.solver.outer.sequential_convex.descent import FIRST_DAMPING, Descent
from cvxppg.solver.outer.sequential_convex.easier import smoothed, with_convex_penalties
from cvxppg.solver.outer.sequential_convex.local import Local
from cvxppg.solver.outer.sequential_convex.starts import Starts
from cvxppg.solver.outer.subproblems import Subproblem, outer_steps
from cvxppg.solver.stage.stage import Search, Stage

ROUGH = 1e-3  # the KKT error at which descents from different starts are compared
# How far maxima and minima are smoothed, step by step: slowly enough for each branch to find its place.
SMOOTHINGS = (0.4, 0.3, 0.2, 0.15, 0.1, 0.1, 0.05, 0.03)
LIGHT = 0.01  # the damping of a first step that is to be all but the convex relaxation
FAINT = 1e-6  # the damping of a smoothed subproblem, which bounds the model and must reach far
MOST_STARTS = 16  # unless the user asks for more with `starts`
# Further starts may take this much work in all, a few seconds. The more variables and rows, the less likely
# a random start is to do better, so the work is halved at this many, and falls in proportion beyond.
STARTS_WORK, FEW = 1.6e10, 40
ALONG_THE_RAY = (1e-6, 1e-3, 1.0)  # where a ray is tested, over the distance run; rounding may spoil the last
TIGHTER = 0.1  # the factor on the target KKT error each time that the judge refuses a point

_ENDINGS = (Kind.STATIONARY, Kind.UNFINISHED)  # any other claim of a subproblem must be judged


class SequentialConvex:
    """`plain` is the search for models with no nonlinear part, such as each subproblem."""

    def __init__(self, model: Model, start: Point, stage: Stage, plain: Search) -> None:
        self.model, self.start, self.plain = model, start, plain
        self.stage = replace(stage, linearised=True)
        self.starts = Starts(model, start.v, stage)
        self.last = Claim(Kind.UNFINISHED, start, Parameters(1.0, 0.0))
        self._cold = False
        self._work = STARTS_WORK / (1 + (model.S.size + model.b.size) / FEW)

    def claims(self, cold: bool) -> Iterator[Claim]:
        best = yield from self._best_of_starts(cold)
        best.target = self.stage.options.eps
        self._run(best)
        while self.last.kind is Kind.STATIONARY:
            yield self.last
            best.target, best.refused_at = TIGHTER * best.target, best.error
            self._run(best)
        if best.has_run_away and not self.stage.monitor.stopped:
            yield from self._rays(best)
            raise Diverged(
                "the iterates grew without bound. The objective may be unbounded below, or never attain its "
                "minimum: add bounds or a regulariser, or give the variables starting values"
            )
        yield replace(self.last, kind=Kind.UNFINISHED, point=best.point)

    def _solve(self, step: Subproblem) -> Claim:
        model, stage = step.model, self.stage
        if model.convex:
            claims = stage.claims(model, step.start, step.eps, patient=False)
        else:
            stage = replace(stage, options=replace(stage.options, eps=step.eps))
            claims, self._cold = self.plain(model, step.start, self._cold, stage), False
        return next(c for c in claims if c.kind in _ENDINGS or judge(model, c, stage.options.eps))

    def _run(self, descent: Descent) -> Descent:
        self.last = next(outer_steps(descent, self.stage, self.last, self._solve))
        return descent

    def _descend(self, here: Local, start: Point, mu: float, cold: bool, soft: bool) -> Descent:
        """A `cold` descent begins with the convex relaxation of the penalties, a `soft` one with no kinks."""
        self._cold, model, descent = cold, self.model, None
        relaxed = with_convex_penalties(here) if cold else model
        for share in SMOOTHINGS if soft else ():
            there = smoothed(here.on(relaxed), share)
            descent = descent.moved_to(there) if descent else Descent(there, start, ROUGH, mu, FAINT)
            descent.most_steps = 1
            here, start, mu = self._run(descent).here, descent.point, descent.mu
        if relaxed is not model:
            descent = self._run(Descent(here.on(relaxed), start, ROUGH, mu))
            here, start, mu = descent.here, descent.point, descent.mu
        damping = LIGHT if mu < penalty.LOW else FIRST_DAMPING
        return self._run(Descent(here.on(model), start, ROUGH, mu, damping))

    def _best_of_starts(self, cold: bool) -> Generator[Claim, None, Descent]:
        """A given start is the only one, unless no feasible point is found from it."""
        model, stage = self.model, self.stage
        assert model.nonlinear is not None
        constrained = model.nonlinear.first_row < model.b.size
        wanted = 1 if stage.fallback else stage.options.starts
        ends = Multistart[Descent](stage.monitor, wanted, 1 if stage.fallback else MOST_STARTS, self._work)
        while True:
            # The origin is a kink of most concave terms, and with no slope there a subproblem is a convex
            # relaxation. But a constraint with no slope gives it no direction at all.
            if (first := not ends.results) and not (cold and constrained):
                here, start = self.starts.near(self.start.v), self.start
            else:
                here = self.starts.near(self.starts.draw(self.start.v))
                start = replace(model.start(here.v), z=here.rows)
            soft = not first and smoothed(here, SMOOTHINGS[0]) is not here
            mu = self._first_penalty(ends.results, cold)
            descent = self._descend(here, start, mu, cold or not first, soft)
            ends.add(descent, *_rank(descent), descent.slope)
            if self.last.kind is Kind.SEPARATED:
                yield self.last
            if descent.has_run_away:
                yield from self._rays(descent)
            if not ends.wants_more(cold and (ends.best.steepest > 0 or ends.best.objective != 0)):
                return ends.best

    def _first_penalty(self, ended: list[Descent], cold: bool) -> float:
        """A low penalty finds better minima, but may let the objective move a row to where it is flat."""
        if ended:
            return penalty.LOW if 2 * sum(map(_is_feasible, ended)) > len(ended) else penalty.HIGH
        assert self.model.nonlinear is not None
        return penalty.FAIR if not cold else penalty.TOKEN if self.model.nonlinear.concave else penalty.LOW

    def _rays(self, descent: Descent) -> Iterator[Claim]:
        """Where all is concave, a ray of the tangent model is one of the model."""
        if descent.here.nonlinear.concave:
            tangent, eps = descent.here.tangent, self.stage.options.eps
            claim = self.stage.solve(tangent, tangent.start(self.start.v), eps)
            if claim.kind is Kind.RAY and claim.ray is not None:
                # The judge takes its own tangent at the claim's point, so that must lie out along the ray.
                reach = largest(descent.here.v) / largest(claim.ray)
                for share in ALONG_THE_RAY:
                    yield replace(claim, point=self.model.start(claim.point.v + share * reach * claim.ray))


def _is_feasible(descent: Descent) -> bool:
    return descent.violation <= ROUGH and not descent.has_run_away


def _rank(descent: Descent) -> tuple[float, float]:
    """Feasible before infeasible, and then by the objective."""
    return 0.0 if _is_feasible(descent) else descent.violation or 1.0, descent.objective
