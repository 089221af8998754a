"""Repairs the rounding in the multipliers of cones, before a claim.

A multiplier is the difference of a point and its projection, so rounding swamps its small entries. At the
edge of a domain, where a cone's entries are very uneven, those decide whether it is a normal at all.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array
from cvxppg.functions.balance import balancing
from cvxppg.functions.groups import quotient
from cvxppg.functions.prox import ProxFunction, Set
from cvxppg.functions.stacked import Stacked
from cvxppg.model import Model, Point
from cvxppg.solver.judge.subgradients import block_sums, is_subgradient

SHORT_STEP = 1e-6  # out of a cone, as a share of the point's size: well above rounding, and turning no normal


def _is_curved(piece: ProxFunction) -> bool:
    return isinstance(piece, Set) and piece.convex_domain and piece.blocks() is not None


def with_exact_normals(model: Model, point: Point, eps: float) -> Point:
    """Each cone's multiplier becomes the nearest multiple of a normal that is taken in the cone's middle."""
    z, y = point.z, point.y
    cones = Stacked(y.size, [(index, piece) for index, piece in model.g.parts if _is_curved(piece)])
    if not cones.parts or is_subgradient(cones, z, y * cones.covered, eps):
        return point

    def dot(a: Array, b: Array) -> Array:
        return block_sums(cones, a * b)

    forward, back = balancing(cones, z) or 2 * (sp.eye_array(y.size),)
    u, s, project = forward @ z, y @ back, cones.proximal(np.ones(y.size))
    # At the tip of a cone, a step of any length will do.
    step = s * np.where(dot(u, u) > 0, SHORT_STEP * np.sqrt(quotient(dot(u, u), dot(s, s))), 1.0)
    out, other = ((moved - project(moved)) @ forward for moved in (u + step, u - step))
    normal = np.where(dot(out, out) > 0, out, other)  # rounding may even have turned the multiplier inwards
    exact = normal * quotient(np.maximum(dot(normal, y), 0.0), dot(normal, normal))
    return replace(point, y=np.where(cones.covered, exact, y))
