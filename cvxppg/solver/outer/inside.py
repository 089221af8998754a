"""Points inside a model's convex constraints, where its smooth terms are likely to be defined."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, Values, largest, pick
from cvxppg.errors import OutOfTime
from cvxppg.functions.losses import Square
from cvxppg.functions.separable import Box
from cvxppg.functions.smooth import Elementwise, Smooth, Term
from cvxppg.functions.stacked import Stacked
from cvxppg.linear import cost
from cvxppg.linear.maps import identity
from cvxppg.model import Model, Pins
from cvxppg.options import Options
from cvxppg.solver.monitor import Monitor
from cvxppg.solver.outcome import Kind
from cvxppg.solver.stage.stage import Stage
from cvxppg.solver.warm_start import WarmStart
from cvxppg.splitting import BlockSplit

MARGINS = (0.1, 1e-3)  # by which inequalities are tightened, over the variables' scale: a domain is open
PROJECTIONS = 4  # the mean of a few points of a cone is seldom on its edge
EPS, MOST_STEPS = 1e-6, 2000  # of each projection; its error must stay well below the least margin


def _tightened(pieces: Stacked, margin: Array) -> Stacked:
    """The convex sets among the pieces' domains, with each box made smaller. An equality stays as it is."""
    parts = []
    for index, piece in pieces.domain().parts:
        if isinstance(piece, Box):
            inset = np.minimum(pick(margin, index), (piece.upper - piece.lower) / 4)
            piece = Box(piece.size, piece.lower + inset, piece.upper - inset)
        parts += [(index, piece)] if piece.convex_domain else []
    return Stacked(pieces.size, parts)


def _projected(region: Model, target: Array, monitor: Monitor) -> Array | None:
    """None if the region seems to be empty."""
    distance = Term(Elementwise(target.size, Square, (), 1.0), identity(target.size), -target)
    model = replace(region, S=Smooth(np.zeros(target.size), 0.0, [distance]))
    stage = Stage(BlockSplit.whole(model), monitor.options, monitor, WarmStart()).budgeted(MOST_STEPS, EPS)
    claim = stage.solve(model, model.start(target), EPS, patient=False)
    if monitor.stopped:
        raise OutOfTime
    return None if claim.kind is Kind.SEPARATED else claim.point.v


def inner_points(model: Model, v: Array, scale: Values, rng: np.random.Generator) -> Iterator[Array]:
    """Near v, whose entries have this `scale`, from well inside the constraints to just inside.

    Without a start there is no answer at all, so `max_iter` does not count these steps, and any `time_limit`
    grants them a moment.
    """
    plain = replace(model.affine_part(), pins=Pins())
    options = Options(time_limit=max(cost.time_limit.get(), cost.BRIEF))
    monitor = Monitor(options, lambda point: (point.v, point.z, point.y), time.perf_counter())
    scale = np.broadcast_to(scale, v.shape)
    on_rows, spread = np.sqrt(plain.K.squared.apply(scale**2)), np.maximum(scale, largest(plain.b))
    sets = [piece for f in (plain.h, plain.g) for _, piece in f.domain().parts if piece.convex_domain]
    boxes = [piece for piece in sets if isinstance(piece, Box)]
    has_inequalities = any(np.any(box.lower < box.upper) for box in boxes)
    for margin in (*MARGINS, 0.0) if has_inequalities else (0.0,) if sets else ():
        h, g = _tightened(plain.h, margin * scale), _tightened(plain.g, margin * on_rows)
        region = replace(plain, h=h, g=g)
        if (nearest := _projected(region, v, monitor)) is None:
            continue
        if margin and len(boxes) == len(sets):
            yield nearest
        targets = (v + spread * rng.standard_normal(v.size) for _ in range(PROJECTIONS))
        found = [_projected(region, target, monitor) for target in targets]
        yield np.mean([nearest if each is None else each for each in found], axis=0)
