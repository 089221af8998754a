"""Chooses which variables make up the paper's x and which its z."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxppg.arrays import Array
from cvxppg.atoms.error import ModelError
from cvxppg.canon.affine import NO_INDEX, Affine
from cvxppg.canon.messages import quote
from cvxppg.canon.pieces import Pieces
from cvxppg.canon.spelling import name_of
from cvxppg.canon.variables import Slot, identity_of


@dataclass
class Ties:
    """Which slots belong together. It outlives the pieces, which take far more memory."""

    cluster: Array  # a label for each slot, shared by those that a smooth or prox piece ties together
    coupled: set[int]  # the labels that the user's equalities touch


def _slots_in(arguments: Sequence[Affine], starts: Array) -> Array:
    columns = np.concatenate([NO_INDEX, *(argument.linear.columns for argument in arguments)])
    return np.flatnonzero(np.bincount(starts.searchsorted(columns, side="right") - 1))


def ties_of(slots: list[Slot], pieces: Pieces, equalities: int) -> Ties:
    """The first `equalities` of those pieces are the user's."""
    cluster = np.arange(len(slots))
    if len(slots) < 2:
        return Ties(cluster, set())
    starts = np.array([slot.start for slot in slots], dtype=np.intp)
    tied = [argument for _, argument in pieces.smooth] + [b.argument for b in pieces.blocks if b.direct]
    tied += [piece.argument for piece in pieces.losses if not piece.argument.linear.simple]
    if groups := [group for argument in tied if (group := _slots_in([argument], starts)).size > 1]:
        edges = np.concatenate([g[:-1] for g in groups]), np.concatenate([g[1:] for g in groups])
        graph = sp.coo_array((np.ones(edges[0].size), edges), (starts.size,) * 2)
        cluster = connected_components(graph, directed=False)[1]
    used = _slots_in([piece.argument for piece in pieces.equalities[:equalities]], starts)
    return Ties(cluster, set(cluster[used].tolist()))


def choose_blocks(slots: list[Slot], ties: Ties, blocks: Any) -> tuple[list[Slot], list[Slot]]:
    """Without `blocks`, z is used only if the user's equalities couple exactly two clusters."""
    own, cluster = sum(slot.own for slot in slots), ties.cluster.tolist()
    order = sorted(range(len(slots)), key=lambda i: (i >= own, slots[i].variable.id))
    if blocks is not None:
        given = _given(slots[:own], blocks)
        for i in given[1]:
            if tied := [j for j in given[0] if cluster[j] == cluster[i]]:
                raise ModelError(
                    f"blocks puts {name_of(slots[tied[0]].variable)} in x and {name_of(slots[i].variable)} "
                    "in z, but one term of the objective holds both. Put them in the same block."
                )
        order, of_z = [*given[0], *given[1], *order[own:]], {cluster[i] for i in given[1]}
    else:
        ranked = list(dict.fromkeys(cluster[i] for i in order if cluster[i] in ties.coupled))
        of_z = set(ranked[1:]) if len(ranked) == 2 else set()
    in_x = [slots[i] for i in order if cluster[i] not in of_z]
    return in_x, [slots[i] for i in order if cluster[i] in of_z]


def _given(slots: list[Slot], blocks: Any) -> list[list[int]]:
    form = "blocks must be a pair ([variables of x], [variables of z])"
    if not isinstance(blocks, Sequence) or len(blocks) != 2:
        raise ModelError(f"{form}.")
    place = {identity_of(slot.variable): i for i, slot in enumerate(slots)}
    found: list[list[int]] = [[], []]
    for side, variables in zip(found, blocks):
        for variable in variables if isinstance(variables, list | tuple) else [variables]:
            if not isinstance(variable, cp.Variable):
                raise ModelError(f"{form}, but it holds {quote(variable)}, which is not a variable.")
            if identity_of(variable) not in place:
                raise ModelError(f"blocks names {name_of(variable)} twice, or it is not in the problem.")
            side.append(place.pop(identity_of(variable)))
    if place:
        raise ModelError(
            f"blocks leaves out {', '.join(name_of(slots[i].variable) for i in place.values())}."
        )
    return found


def columns_of(slots: list[Slot]) -> Array:
    if slots and all(a.stop == b.start for a, b in pairwise(slots)):
        return np.arange(slots[0].start, slots[-1].stop)
    return np.concatenate([NO_INDEX, *(np.arange(slot.start, slot.stop) for slot in slots)])
