"""Where a solve begins."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from cvxppg.arrays import Array, Values
from cvxppg.errors import OutOfTime, Unsupported
from cvxppg.functions.smooth import Smooth
from cvxppg.model import Model, Point
from cvxppg.solver.outer.inside import inner_points

SIZES = (1.0, 0.1, 10.0, 1e-3, 1e3)  # of the moves that look for a smooth term's domain, likeliest first
RANDOM_ROUNDS = 20  # of random moves of each size
NUDGE = 0.1  # off a point where a nonconvex term has no gradient
UP_A_WALL = 1e6  # a convex term this many times higher than at the origin is a poor place to start
SPREAD = (-1.0, 1.5)  # the logarithm of a random start's size over the best point's; wider finds other basins


def defined_at(S: Smooth, v: Array) -> bool:
    return S.majorant is not None or bool(np.isfinite(S.value(v)) and np.isfinite(S.gradient(v)).all())


def _beside(v: Array) -> Iterator[Array]:
    return (v + size for size in (*SIZES, -1.0))


def _guesses(v: Array, rng: np.random.Generator) -> Iterator[Array]:
    yield from (v / (1 + np.abs(v)), *_beside(v))
    for size in SIZES * RANDOM_ROUNDS:
        noise = size * rng.standard_normal(v.size)
        yield from (v + np.abs(noise), v + noise)


def into_domain(model: Model, v: Array, rng: np.random.Generator, scale: Values = 1.0) -> Array | None:
    """v itself if the smooth terms are defined there; else the first point where they are, if any is found.

    It looks around v, and then inside the constraints. `scale` is the size of the variables.
    """
    if defined_at(model.S, v):
        return v
    clip = model.h.domain().proximal(np.ones(v.size))
    guesses = chain([v, (clip(v + 1) + clip(v - 1)) / 2], _guesses(v, rng))
    if model.team.holds_whole_model:
        inner = inner_points(model, v, scale, rng)
        guesses = chain(guesses, (guess for point in inner for guess in (point, *_beside(point))))
    return next((guess for guess in map(clip, guesses) if defined_at(model.S, guess)), None)


def no_start(terms: str) -> Unsupported:
    return Unsupported(
        f"no starting point was found inside the domain of {terms} (log, sqrt, division); "
        "set the variables' .value to one"
    )


def off_saddle(model: Model, v: Array, known: Array, rng: np.random.Generator) -> Array:
    """Zero is stationary for U @ V or −x², and no method leaves it. Such entries start at random."""
    concave = [term for term in model.S.terms if not term.f.convex]
    if not concave or known.all():
        return v
    involved = sum(term.K.squared.adjoint(np.ones(term.b.size)) for term in concave) > 0
    stuck = involved & ~known & (Smooth(np.zeros(v.size), 0.0, concave).gradient(v) == 0)
    moved = model.h.domain().prox(v + stuck * NUDGE * rng.standard_normal(v.size), 1.0)
    # Where a bound undid the move, the other direction is open.
    moved = model.h.domain().prox(np.where(stuck & (moved == v), v + NUDGE * rng.random(v.size), moved), 1.0)
    return np.where(stuck, moved, v) if defined_at(model.S, np.where(stuck, moved, v)) else v


def first_start(
    model: Model, v: Array, known: Array, last: Point | None, rng: np.random.Generator, paper: bool
) -> Point:
    """From the variables' values and the last solve's multipliers, as far as there are any."""
    if last is not None and (last.v.shape, last.y.shape) != (v.shape, model.b.shape):
        last = None
    given = model.team.any(known.any())
    last = last if model.team.all(last is not None) and given else None
    if last is not None:
        v = np.where(known, v, last.v)
    team = model.team
    if not paper and team.all(model.S.convex) and team.any(model.S.majorant is None):
        # A value left by another solve may lie far up a wall of exp, and for a convex term any start will do.
        cold = model.h.domain().prox(np.zeros(v.size), 1.0)
        if not team.sum(model.S.value(v)) <= UP_A_WALL * (1 + abs(team.sum(model.S.value(cold)))):
            v, last = cold, None
    try:
        inside = into_domain(model, v, rng)
    except OutOfTime:
        return model.start(v)  # the solve will end at once, and blame the limit
    if inside is None:
        raise no_start("the smooth terms")
    start = model.start(inside if paper else off_saddle(model, inside, known, rng))
    if last is not None:
        return replace(start, s=last.s, y=last.y)
    return replace(start, z=np.zeros(start.z.size)) if paper and not given else start


def random_start(model: Model, around: Array, rng: np.random.Generator) -> Point:
    """A draw on the scale of the best point so far, within the bounds."""
    nonzero = np.abs(around[around != 0])
    size = (np.sqrt(np.mean(nonzero**2)) if nonzero.size else 1.0) * np.exp(rng.uniform(*SPREAD))
    size = max(size, 1.0) if rng.random() < 1 / 2 else size
    v = rng.choice([0.0, 1.0]) * around + size * rng.standard_normal(around.size)
    inside = into_domain(model, model.h.domain().prox(v, 1.0), rng, size)
    return model.start(around if inside is None else inside)
