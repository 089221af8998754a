"""Solves on the few variables that may be nonzero, and grows that set until no other wants in."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count as rounds
from typing import TypeAlias

import numpy as np

from cvxppg.arrays import Array, count
from cvxppg.model import Model, Point
from cvxppg.solver.judge.support import is_audited_in_part
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.presolve.restriction import Restriction
from cvxppg.solver.presolve.working_set import Screen, first_descent
from cvxppg.solver.stage.loop import Task
from cvxppg.solver.warm_start import WarmStart

Solver: TypeAlias = Callable[[Task], Iterator[Claim]]

FIRST_SIZE = 100  # variables in the first working set: an iteration on fewer costs no less
FIRST_BLOCKS = 25  # the least number of groups in it, where a penalty couples its entries
SPARE = 20  # variables added beyond those that violate optimality, since the next solve will need a few more
SPARE_A_ROW = 2  # and for each equality, which can need variables that no gradient points at yet
NEAR = 0.1  # a variable enters with a gradient this share short of its threshold: the next solve may cross it
FAR = 0.3  # a variable at zero leaves if its gradient is this share short of its threshold
PRUNINGS = 6  # rounds in which variables may also leave; after those the set only grows, so the rounds end
ROOM = 4.0  # the last solve's set is kept if it has all that is needed, and at most this many times that
ROUGH = 1e-2  # a stage with a looser tolerance only prepares the next, and need not find every variable
STRICTER = 0.5  # of the tolerance, for a variable outside, so that the judge finds none that was let pass
MOST_SHARE = 0.5  # of the variables; beyond it the whole model is cheaper


def _least_size(model: Model) -> int:
    labels = model.h.blocks()
    return FIRST_SIZE if labels is None else max(FIRST_SIZE, FIRST_BLOCKS * labels.size // (labels.max() + 1))


def _grown(screen: Screen, kept: Array, most: int) -> Array:
    """With up to `most` of the variables that want in or nearly do, and some to spare."""
    near = screen.within(NEAR) & ~kept
    spare = SPARE + SPARE_A_ROW * count(screen.model.g.fixed)
    if count(near) >= spare:
        return kept | screen.most_violated(near, most + spare)
    return kept | screen.most_violated(~kept, spare)


def _first_set(model: Model, start: Point, last: Restriction | None) -> Array:
    screen = Screen(model, first_descent(model, start))
    last = last if last is not None and last.chosen.size == start.v.size else None
    nonzeros = max(_least_size(model), count(start.v))
    if last is not None and last.index.size <= ROOM * nonzeros and screen.is_content(start.v, last.chosen):
        return last.chosen
    kept = screen.whole_blocks((start.v != 0) | screen.unsuited())
    size = max(_least_size(model), count(kept))
    room = int(MOST_SHARE * kept.size) - count(kept)
    chosen = _grown(screen, kept, max(min(size, room // 2), 0) if start.v.any() else size)
    if last is None or last.index.size > ROOM * size:
        return chosen
    return screen.whole_blocks(last.chosen | chosen)


def on_working_set(
    task: Task, whole: Solver, small: Solver, monitor: Monitor, cache: WarmStart
) -> Iterator[Claim]:
    """`small` solves a restricted model. `whole` takes over if the set grows too large.

    If the claims are to be judged, the judge reads all the data anyway. So a claim on a set that is probably
    right goes to it first, and the data is read here only if it says no.
    """
    model, last, rough = task.model, cache.working_set, task.eps > ROUGH
    judged = task.judged and not rough
    # A stage that goes on from another only makes the penalties more concave, so its set will nearly do.
    goes_on = last is not None and last.reached is task.start.v
    chosen = last.chosen if last and goes_on else _first_set(model, task.start, last)
    # Until the set is nearly right, an accurate solve on it is wasted.
    nearly_right = goes_on or bool(task.start.v.any())
    for number in rounds():
        if (size := count(chosen)) > MOST_SHARE * chosen.size:
            break
        part = cache.working_set = Restriction(model, chosen, cache.working_set)
        eps = task.eps if nearly_right else max(task.eps, ROUGH)
        for claim in small(replace(task, eps=eps).rewritten(part)):
            lifted = claim.lifted(part)
            part.reached, solved = lifted.point.v, claim.kind is Kind.STATIONARY
            if claim.kind in (Kind.RAY, Kind.UNFINISHED) or (solved and rough and goes_on):
                yield lifted
                continue
            if solved and nearly_right and judged and is_audited_in_part(model, size):
                yield lifted
            screen = Screen(model, part.descent(claim.point))
            np.subtract(screen.descent, screen.excess, out=lifted.point.s, where=~chosen)
            missing = count(screen.violators(STRICTER * eps) & ~chosen)
            if solved and eps == task.eps and missing <= (SPARE if rough else 0):
                yield lifted  # now with the subgradients of the variables outside the set
            elif monitor.stopped:
                yield replace(lifted, kind=Kind.UNFINISHED)
                return
            else:
                break
        else:
            return
        task, nearly_right = replace(task, start=lifted.point), missing <= SPARE
        goes_on = solved and missing <= size
        if not solved:
            # That the restricted model is infeasible says nothing of the whole, but its multipliers
            # point at the variables that the set lacks.
            chosen = chosen | screen.most_violated(~chosen, size)
        elif missing:
            idle = (lifted.point.v == 0) & ~screen.within(FAR) & (number < PRUNINGS)
            chosen = _grown(screen, screen.whole_blocks(chosen & ~idle), max(size, _least_size(model)))
    cache.working_set = None
    yield from whole(task)
