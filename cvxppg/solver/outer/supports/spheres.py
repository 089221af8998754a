"""Several starts on spheres and orthonormal matrices, which have a far side that no descent reaches."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from cvxppg.model import Point
from cvxppg.solver.outcome import Claim, Kind
from cvxppg.solver.outer.multistart import Multistart
from cvxppg.solver.outer.supports.envelopes import ROUGH, Envelopes
from cvxppg.solver.parts import changed, is_flat, joined, moved

MOST_STARTS = 8  # the user can ask for more with `starts`
STARTS_WORK = 4e9  # multiplications that further starts may take in all: about a second


def _mirrored(search: Envelopes, point: Point) -> Point:
    """The antipode, or the matrix with its first column negated, which flips its determinant."""
    w = joined(point)[0]
    for part in search.parts:
        if part.sphere:
            w[part.index[: part.shape[0]]] *= -1
    return moved(search.model, search.model.start(point.v), w)


def _at_random(search: Envelopes, around: Point, rng: np.random.Generator) -> Point:
    w = joined(around)[0]
    for part in search.parts:
        if part.sphere:
            draw = np.mean(part.law.radius) * rng.standard_normal(part.index.size)
            w[part.index] = part.piece.prox(draw, 1.0)
    return moved(search.model, around, w)


def _unpenalised(search: Envelopes, start: Point) -> Point:
    """Where the smooth terms alone are least. From a random point, a penalty leads to the nearest axes."""
    model, stage = search.model, search.stage
    if not (model.S.terms and any(part.penalty for part in search.parts)):
        return start
    smooth = changed(model, lambda _, part: part.unpenalised if part.penalty else part.piece)
    claim = next(Envelopes(smooth, stage.budgeted(np.inf, ROUGH), search.plain).claims(start, cold=True))
    return model.start(claim.point.v) if claim.kind is Kind.STATIONARY else start


def from_several_sides(search: Envelopes, start: Point, cold: bool) -> Iterator[Claim]:
    """The claims of the best start. A start that the user gave is the only one."""
    model, stage, spheres = search.model, search.stage, [part for part in search.parts if part.sphere]
    if not cold or not spheres:
        yield from search.claims(start, cold)
        return
    rng, flat = np.random.default_rng(stage.options.seed), is_flat(model, search.parts)
    ends = Multistart[Iterator[Claim]](stage.monitor, 1 if flat else 2, MOST_STARTS, STARTS_WORK)
    point = _unpenalised(search, _at_random(search, start, rng))
    while True:
        first = not ends.results
        claim = next(claims := search.claims(point, cold=first))
        solved = claim.kind is Kind.STATIONARY
        ends.add(chain([claim], claims), float(not solved), model.objective(claim.point) if solved else 0.0)
        if claim.kind in (Kind.SEPARATED, Kind.RAY) or not ends.wants_more(explores=not flat):
            break
        point = _mirrored(search, claim.point) if first else _at_random(search, start, rng)
    yield from ends.best
