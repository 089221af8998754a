"""Moves a solution by its own error, so that what a count has at zero is zero in the variables too."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, count, largest
from cvxppg.functions.separable import Box
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.model import Model, Point
from cvxppg.solver.parts import Part, joined
from cvxppg.solver.sizes import filled

ROUNDING = 2e-14  # relative to a row's terms; well below what `l0` takes for zero
DAMPING = 1e-11  # of each correction, relative to a column's squares: it makes the correction the least one
HELD = 1e6  # the damping of a variable that should stay where it is
MOST_SWEEPS = 2000  # projections in turn converge only linearly
STALLED = 0.999  # a sweep that leaves more of the error than this is the last


def _resting(model: Model, point: Point) -> Array:
    """The variables at a bound, or at a zero that some piece asks for."""
    v, pins = point.v, model.pins
    resting = (v == 0) & model.h.covered
    resting[pins.column[point.z[pins.row] == 0]] = True
    for index, box in model.h.domain().parts:
        if isinstance(box, Box):
            resting[index] |= (v[index] == box.lower) | (v[index] == box.upper)
    return resting


def made_exact(model: Model, parts: list[Part], point: Point) -> tuple[Point, bool]:
    """Also says whether the rows could be made to agree with their zeros, and with their rank."""
    on_rows = [part for part in parts if part.steep and part.index[0] >= point.v.size]
    if not on_rows:
        return point, True
    corrected = _corrected(model.tangent(point.v), on_rows, point)
    point = corrected or point
    # An entry of a variable is zero only if it is exactly so, and a projection on a set rounds.
    return replace(point, v=model.with_zeros(point.v, point.z)), corrected is not None


def _corrected(model: Model, parts: list[Part], point: Point) -> Point | None:
    """Projects in turn on what the rows must be, by least squares, and on the variables' own sets."""
    K, v, z, w, n = model.K, point.v, point.z.copy(), joined(point)[0], point.v.size
    ranks = {part: count(part.magnitudes(w)) for part in parts if part.spectral}
    wanted = np.zeros(z.size, dtype=bool)
    for part in parts:
        wanted[part.index - n] = part.spectral or part.groups.expand(part.magnitudes(w) == 0)
    resting, project = _resting(model, point), model.h.domain().proximal(np.ones(n))
    sizes = np.sqrt(K.squared.apply(np.ones(n)))
    weights, solve, last = wanted / filled(sizes) ** 2, None, np.inf
    reach = K.squared.adjoint(weights)
    for _ in range(MOST_SWEEPS):
        rows = model.rows(v)
        for part, rank in ranks.items():
            z[part.index - n] = part.truncated(rows[part.index - n], rank)
        error = (z - rows) * wanted
        allowed = ROUNDING * (sizes * largest(v[reach > 0]) + np.abs(model.b))
        for part in ranks:  # an SVD spreads its rounding over all entries, also those that hold no variable
            allowed[part.index - n] = largest(allowed[part.index - n]) * min(part.shape) ** 0.5
        if (np.abs(error) <= allowed).all():
            return replace(point, v=v, z=z)
        if not (size := float(np.linalg.norm(error))) <= STALLED * last:
            break
        damping = filled(reach) * np.where(resting, HELD, DAMPING)
        solve = solve or factorize(Gram(damping, [(K, weights)])).solve
        v, last = project(model.with_zeros(v + ~resting * solve(K.adjoint(weights * error)), z)), size
    return None
