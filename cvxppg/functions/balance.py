"""Linear maps that leave each cone as it is, and bring a point far out in it back to its middle.

At x = 10⁵ on the parabola x² ≤ y, the cone's entries are 1, 10¹⁰ and 10⁵. No one step size suits them,
and a distance from the cone says nothing of the small one. After such a map all three are 10⁵.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.power import Power
from cvxppg.functions.second_order import Rotated
from cvxppg.functions.semidefinite import NegLogDet, Semidefinite
from cvxppg.functions.stacked import Stacked

EVEN_ENOUGH = np.log(30.0)  # an entry is left alone unless it is further from the middle than this
FURTHEST = np.log(1e30)  # beyond this an entry is zero or overflow, and no guide

# The logarithm of a factor for each entry, and how much of the next entry to take from it first.
Balance: TypeAlias = tuple[Array, Array | None]


def _worthwhile(logs: Array) -> Array:
    """The rows, one for each cone, with zeros for cones that are even already or give no guide."""
    most = np.abs(logs).max(axis=1, keepdims=True)
    return np.where((most > EVEN_ENOUGH) & (most < FURTHEST), logs, 0.0)


def _to_mean(entries: Array, shares: Array | float) -> Array:
    """What takes each entry of a row to the row's weighted geometric mean."""
    logs = np.log(entries)
    return _worthwhile((shares * logs).sum(axis=1, keepdims=True) - logs)


def _rotated(cone: Rotated, z: Array) -> Balance:
    logs, heads = np.zeros(z.size), cone.starts[:, None] + [0, 1]
    logs[heads] = _to_mean(z[heads], 1 / 2)
    return logs, None


def _power(cone: Power, z: Array) -> Balance:
    logs = _to_mean(z.reshape(cone.count, cone.width)[:, :-1], cone.alpha)
    return np.pad(logs, ((0, 0), (0, 1))).ravel(), None


def _semidefinite(cone: Semidefinite | NegLogDet, z: Array) -> Balance:
    """X goes to DXD. The diagonal D has determinant 1, so log det keeps its value too."""
    logs = _to_mean(z.reshape(-1, cone.n, cone.n).diagonal(0, 1, 2), 1 / cone.n) / 2
    return (logs[:, :, None] + logs[:, None, :]).ravel(), None


def _exponential(cone: Exponential, point: Array) -> Balance:
    """(x − ρy, y, z·e^−ρ) is in the cone just if (x, y, z) is."""
    x, y, z = point.reshape(cone.count, 3).T
    rho = _worthwhile(np.where(y > 0, np.fmax(x / y, np.log(z / y)), 0.0)[:, None])
    return (rho * [0, 0, -1]).ravel(), (rho * [1, 0, 0]).ravel()


_RULES: dict[type, Callable[[Any, Array], Balance]] = {
    Rotated: _rotated,
    Power: _power,
    Semidefinite: _semidefinite,
    NegLogDet: _semidefinite,
    Exponential: _exponential,
}


def has_cones(pieces: Stacked) -> bool:
    """Whether any piece is of a kind that can be balanced."""
    return any(type(piece) in _RULES for _, piece in pieces.parts)


def balancing(pieces: Stacked, z: Array) -> tuple[Matrix, Matrix] | None:
    """The map for the point z, and its inverse; None if every cone is even already."""
    if not has_cones(pieces):
        return None
    cones = [(index, piece) for index, piece in pieces.parts if type(piece) in _RULES]
    logs, shear = np.zeros(z.size), np.zeros(z.size)
    with np.errstate(all="ignore"):
        for index, cone in cones:
            logs[index], taken = _RULES[type(cone)](cone, z[index])
            shear[index] = 0.0 if taken is None else taken
    if not logs.any():
        return None
    rows = np.flatnonzero(shear)
    sheared = sp.csr_array((shear[rows], (rows, rows + 1)), shape=(z.size, z.size))
    return sp.csr_array(sp.diags_array(np.exp(logs)) - sheared), sp.csr_array(
        sp.diags_array(np.exp(-logs)) + sheared
    )
