"""Fingerprints of edge constraints, by which two ranks tell whether they mean the same one."""

from collections import defaultdict
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array, largest, ripple
from cvxppg.canon.affine import NO_VALUE
from cvxppg.canon.messages import quote
from cvxppg.canon.private import kind_of
from cvxppg.linear.maps import Select
from cvxppg.network.local import Half, LocalScope

# A bound shows in a projection only if the probe reaches it, and is not so large as to drown it.
SCALES = (1e-4, 1.0, 1e4, 1e8, 1e12)


@dataclass
class Fingerprint:
    """No coefficient is in it."""

    text: str
    shapes: list[int]
    own: Array  # each side's map on a fixed vector
    other: Array
    bare_sign: float  # ±1, the coefficient of a bare placeholder for the neighbour's product; else 0
    projected: Array  # by scale: a fixed vector projected on the edge's set, and on its mirror image


def fingerprints_of(local: LocalScope) -> dict[int, dict[tuple[int, int], list[Fingerprint]]]:
    """For each other rank, by edge, the fingerprints of the constraints shared with it."""
    agents, model = local.agents, local.assembly.model
    remote = [half for half in local.halves if not agents.is_here(half.neighbour)]
    if not remote:
        return {}
    probe, project = np.zeros(model.b.size), model.g.domain().proximal(np.ones(model.b.size))
    for half in remote:
        probe[half.rows] = ripple(half.rows.size)
    images = np.array(
        [[sign * (project(sign * scale * probe + model.b) - model.b) for sign in (1, -1)] for scale in SCALES]
    )
    found: dict[int, dict[tuple[int, int], list[Fingerprint]]] = defaultdict(lambda: defaultdict(list))
    for half in remote:
        own, other = (_image(local, half, agent) for agent in (half.agent, half.neighbour))
        shapes = [local.assembly.rows_of(piece).size for piece in half.pieces]
        made = Fingerprint(
            quote(half.constraint), shapes, own, other, _bare_sign(local, half), images[:, :, half.rows]
        )
        found[agents.rank_of(half.neighbour)][half.agent, half.neighbour].append(made)
    return {rank: dict(edges) for rank, edges in found.items()}


def _image(local: LocalScope, half: Half, agent: int) -> Array:
    """Each variable gets a probe of its own, since ranks may number the variables in different orders."""
    images = [NO_VALUE]
    for K, slots in local.coefficients(half, agent):
        counts = np.unique(slots, return_counts=True)[1]
        images.append(K.apply(np.concatenate([NO_VALUE, *map(ripple, counts)])))
    return np.concatenate(images)


def _bare_sign(local: LocalScope, half: Half) -> float:
    if half.neighbour in local.stated or not _only_adds(half.constraint):
        return 0.0
    maps = [K for K, _ in local.coefficients(half, half.neighbour)]
    for sign in (1.0, -1.0):
        if all(isinstance(K, Select) and Select(K.index, K.shape[1], sign * K.scale).identity for K in maps):
            return sign
    return 0.0


def _only_adds(constraint: cp.Constraint) -> bool:
    """In p − A·x, nothing says whether the neighbour's placeholder stands for A·x or for −A·x."""
    pending = [arg for arg in constraint.args if arg.variables()]
    if len(pending) > 1:
        return False
    while pending:
        node = pending.pop()
        varying = [arg for arg in node.args if arg.variables()]
        if len(varying) > 1 and any(kind_of(arg) == "negexpression" for arg in varying):
            return False
        pending += varying
    return True


def _close(a: Array, b: Array) -> bool:
    return a.shape == b.shape and largest((a - b).ravel()) <= 1e-10 * largest(a.ravel())


def sign_between(a: Fingerprint, b: Fingerprint) -> float:
    """1 if the two state the same constraint, −1 if one has its sides swapped, and 0 otherwise."""
    if a.shapes != b.shapes:
        return 0.0
    lenient = (a.bare_sign * b.bare_sign,) if a.bare_sign and b.bare_sign else (1.0, -1.0)
    for excused, signs in ((False, (1.0, -1.0)), (True, lenient)):
        for sign in signs:
            sides = (_close(p.other, sign * q.own) or (excused and p.bare_sign) for p, q in ((a, b), (b, a)))
            if all(sides) and all(map(_close, a.projected, b.projected[:, :: int(sign)])):
                return sign
    return 0.0
