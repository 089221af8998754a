"""The outer step: replace what is not convex by something that is, solve that, and go on from there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from cvxppg.model import Model, Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.stage.stage import Stage


@dataclass
class Subproblem:
    """One stage to solve."""

    model: Model
    start: Point
    eps: float


class Surrogate(Protocol):
    point: Point  # the best so far, as a point of the true model

    def next_subproblem(self) -> Subproblem | None:
        """The approximation of the true model at `point`; None if no further step can help."""

    def advance(self, solved: Claim) -> Kind | None:
        """Move `point` by the subproblem's solution, and say what to claim of it, if anything."""


def outer_steps(
    surrogate: Surrogate, stage: Stage, last: Claim, solve: Callable[[Subproblem], Claim] | None = None
) -> Iterator[Claim]:
    """`last` is what to offer if there is no time for a step. `solve`, or else one stage, solves each."""
    while not stage.monitor.stopped and (step := surrogate.next_subproblem()) is not None:
        last = solve(step) if solve else stage.solve(step.model, step.start, step.eps)
        if (kind := surrogate.advance(last)) is not None:
            yield replace(last, kind=kind, point=surrogate.point)
    yield replace(last, kind=Kind.UNFINISHED, point=surrogate.point)
