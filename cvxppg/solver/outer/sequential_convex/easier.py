"""Easier models on which a descent begins, so that it comes to the true one in a good basin."""

from dataclasses import replace

import numpy as np

from cvxppg.functions.penalties import Abs
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.separable import Box, Separable
from cvxppg.model import Model
from cvxppg.solver.outer.sequential_convex.local import Local
from cvxppg.solver.parts import Part, changed, parts_of


def with_convex_penalties(here: Local) -> Model:
    """Counts are dropped, and a penalty that jumps becomes the 1-norm that agrees with it at usual sizes."""
    sizes = np.concatenate([here.lengths, here.row_sizes])

    def convex(_: int, part: Part) -> ProxFunction:
        piece = part.piece
        if not (part.jumps and isinstance(piece, Separable)):
            return Box(piece.size, -np.inf, np.inf) if part.sparse else piece
        size = np.abs(piece.scale) * np.median(sizes[part.index])
        return replace(piece, kind=Abs, parameters=(piece.penalty.value(np.full(piece.size, size)) / size,))

    model = here.model.relaxed(0.0)
    return changed(model, convex) if any(part.sparse for part in parts_of(model)) else model


def smoothed(here: Local, share: float) -> Local:
    """The same point on the model whose maxima and minima are smoothed; `here` if it has none."""
    tape = here.trace.softened(share)
    if tape is here.nonlinear.tape:
        return here
    return here.on(replace(here.model, nonlinear=replace(here.nonlinear, tape=tape)))
