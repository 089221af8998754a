"""Runs the search for a model that is not weakly convex, and readies its claims for the judge."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from cvxppg.model import Model, Point
from cvxppg.solver import plan as plans
from cvxppg.solver.outcome import Claim, Kind, Rewrite
from cvxppg.solver.outer.supports.envelopes import Envelopes
from cvxppg.solver.outer.supports.exact import made_exact
from cvxppg.solver.outer.supports.face import open_entries
from cvxppg.solver.outer.supports.local_search import Supports
from cvxppg.solver.outer.supports.spheres import from_several_sides
from cvxppg.solver.parts import Part, is_flat, joined, parted, parts_of
from cvxppg.solver.stage.stage import Search, Stage


def search_sets(model: Model, start: Point, cold: bool, stage: Stage, plain: Search) -> Iterator[Claim]:
    """`plain` is the search for weakly convex models."""
    plan = stage.plan(model, start, cold)
    if not plan.central:
        return Envelopes(model, stage, plain).claims(start, cold)
    applied: list[Rewrite] = []
    for condition in plan.conditioning:
        if (rewrite := condition(stage.blocks.model if applied else model)) is not None:
            start, stage, applied = rewrite.lower(start), stage.on(rewrite), [rewrite, *applied]
    inner = applied[0].model if applied else model
    if plan.search is plans.Search.SUPPORTS:
        claims = Supports(inner, stage, plain).claims(start, cold)
    else:
        claims = from_several_sides(Envelopes(inner, stage, plain), start, cold)
    return exactly(model, (reduce(Claim.lifted, applied, claim) for claim in claims))


def exactly(model: Model, claims: Iterator[Claim]) -> Iterator[Claim]:
    """The claims with their zeros made exact. One that cannot be made so is not offered as a solution."""
    parts = parts_of(model)
    if not any(part.hard for part in parts):
        yield from claims
        return
    for claim in claims:
        point, exact = made_exact(model, parts, claim.point)
        if claim.kind is not Kind.STATIONARY:
            yield replace(claim, point=point)
        elif exact:
            yield from (replace(claim, point=each) for each in _with_idle_normals(model, parts, point))


def _with_idle_normals(model: Model, parts: list[Part], point: Point) -> Iterator[Point]:
    """A count with room to spare has zero multipliers, and so has any set under a flat objective.

    Whether a rank has room is not sure, so both are offered.
    """
    (w, normal), size = joined(point), point.v.size
    normal = np.where(open_entries(parts, point) | is_flat(model, parts), 0.0, normal)
    yield parted(w, normal.copy(), size)
    for part in parts:
        if part.spectral and part.counts and not part.jumps:
            normal[part.index] = 0.0
            yield parted(w, normal.copy(), size)
