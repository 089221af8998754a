"""Terms that have no element of their own, written with further variables and rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import NO_VALUE, TINY, Array, Matrix, Values, largest
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.ordered import Ordered
from cvxppg.functions.p_norm import PNorm
from cvxppg.functions.penalties import Hinge
from cvxppg.functions.power import Power
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.semidefinite import Fantope, Semidefinite, symmetric
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.smooth import LogSumExp


@dataclass
class Form:
    """A term of u as the least over t of costs·t + Σ piece(M·[u, t] + offset), over its `parts`.

    `start` takes u and a subgradient there, and gives t and the subgradients of all the parts.
    """

    costs: Array
    parts: list[tuple[Matrix, Values, ProxFunction]]
    start: Callable[[Array, Array], tuple[Array, Array]]


def _picks(columns: Array, width: int, values: Values = 1.0) -> Matrix:
    """A row for each of the columns."""
    columns = columns.ravel()
    return sp.csr_array(
        (np.ones(columns.size) * values, (np.arange(columns.size), columns)), (columns.size, width)
    )


def _sums(columns: Array, width: int) -> Matrix:
    """A row for each row of columns."""
    rows = np.repeat(np.arange(len(columns)), columns.shape[1])
    return sp.csr_array((np.ones(columns.size), (rows, columns.ravel())), (len(columns), width))


def _has_one_level(piece: Ordered) -> bool:
    """Whether it is a multiple of the sum of the k largest entries, where k need not be whole."""
    weights = piece.weights
    after = weights[np.count_nonzero(weights == weights[0]) + 1 :]
    return bool(weights[0] > 0 and weights[-1] >= 0 and not after.any())


def _largest(piece: Ordered) -> Form:
    """The sum of the k largest of u is the least over t of k·t + Σ max(uᵢ − t, 0)."""
    n, weights, signs = piece.size, piece.weights, (1.0, -1.0) if piece.absolute else (1.0,)
    above = Separable(n, Hinge, (0.0, weights[0])) if weights[1:].any() else Box(n, -np.inf, 0.0)

    def start(u: Array, y: Array) -> tuple[Array, Array]:
        ranked = np.sort(np.abs(u) if piece.absolute else u)
        return ranked[[-np.count_nonzero(weights)]], np.maximum(np.outer(signs, y), 0).ravel()

    level = _picks(np.full(n, n), n + 1)
    sides = [_picks(np.arange(n), n + 1, sign) - level for sign in signs]
    return Form(weights.sum(keepdims=True), [(M, 0.0, above) for M in sides], start)


def _p_norm(piece: PNorm) -> Form:
    """‖u‖ ≤ t if |uᵢ| ≤ rᵢ^(1/p)·t^(1 − 1/p) and the mean of r is t/n."""
    n, p, width = piece.size, piece.p, 2 * piece.size + 1
    u, r, t = np.arange(n), n + np.arange(n), np.full(n, 2 * n)

    def start(u: Array, y: Array) -> tuple[Array, Array]:
        norm = piece.value(u) / piece.weight
        shares = (np.abs(u) / (norm + TINY)) ** p
        cones = np.column_stack([np.full(n, -piece.weight / p), piece.weight * (1 / p - 1) * shares, y])
        return np.append(shares, 1.0) * norm, np.append(cones, piece.weight / p)

    cones = _picks(np.column_stack([r, t, u]), width), 0.0, Power(np.tile([1 / p, 1 - 1 / p], (n, 1)))
    total = _sums(r[None], width) - _picks(t[:1], width), 0.0, Box(1, -np.inf, 0.0)
    return Form(np.append(np.zeros(n), piece.weight), [cones, total], start)


def _wide_power(piece: Power) -> Form:
    """A tree of means of two. Mean j is that of nodes 2j and 2j + 1, among the entries and then the means."""
    count, k = piece.alpha.shape
    entries, new = np.arange(piece.size).reshape(count, k + 1), count * (k - 2)
    nodes = np.hstack([entries[:, :k], piece.size + np.arange(new).reshape(count, -1), entries[:, k:]])
    shares = np.hstack([piece.alpha, np.zeros((count, k - 1))])
    for j in range(k - 1):
        shares[:, k + j] = shares[:, 2 * j] + shares[:, 2 * j + 1]
    alpha = shares[:, :-1].reshape(count, -1, 2) / shares[:, k:, None]
    triples = np.dstack([nodes[:, :-1].reshape(count, -1, 2), nodes[:, k:]])

    def start(u: Array, y: Array) -> tuple[Array, Array]:
        values = np.maximum(np.append(u, np.zeros(new)), 0.0)
        for j in range(k - 2):
            values[triples[:, j, 2]] = (values[triples[:, j, :2]] ** alpha[:, j]).prod(axis=1)
        # On the boundary, each node's product with its multiplier is its share of the last entry's.
        slopes = np.append(y, np.zeros(new))
        means, gain = nodes[:, k:-1], np.abs(u * y)[entries[:, k:]]
        slopes[means] = np.where(values[means] > 0, -gain * shares[:, k:-1] / values[means], 0.0)
        signs = np.where(triples >= piece.size, [1, 1, -1], 1)
        return values[piece.size :], (slopes[triples] * signs).ravel()

    return Form(np.zeros(new), [(_picks(triples, piece.size + new), 0.0, Power(alpha.reshape(-1, 2)))], start)


def _fantope(piece: Fantope) -> Form:
    n, size = piece.n, piece.size
    X, eye = _picks(np.arange(size), size), np.eye(n).ravel()
    parts: list[tuple[Matrix, Values, ProxFunction]] = [(X, 0.0, Semidefinite(n))]
    if has_upper := bool(piece.upper < (piece.trace or np.inf)):
        parts.append((-X, piece.upper * eye, Semidefinite(n)))
    if piece.trace is not None:
        parts.append((_sums(np.flatnonzero(eye)[None], size), -piece.trace, Box(1, 0.0, 0.0)))

    def start(u: Array, y: Array) -> tuple[Array, Array]:
        tau = (largest(y) or 1.0) / (largest(u) or 1.0)
        values, vectors = np.linalg.eigh(symmetric((u + y / tau).reshape(n, n)))
        level = piece.level(values)
        sides = [values - level, *[piece.upper + level - values] * has_upper]
        slopes = [(vectors * np.minimum(side, 0) @ vectors.T).ravel() for side in sides]
        return NO_VALUE, tau * np.concatenate([*slopes, [level] * (piece.trace is not None)])

    return Form(NO_VALUE, parts, start)


def _log_sum_exp(f: LogSumExp) -> Form:
    """log Σ exp uᵢ ≤ t if exp(uᵢ − t) ≤ rᵢ and Σ rᵢ ≤ 1."""
    count, n = f.weight.size, f.weight.size * f.length
    u, r, t = np.arange(n), n + np.arange(n), 2 * n + np.repeat(np.arange(count), f.length)
    width, weights = 2 * n + count, np.repeat(f.weight, f.length)

    def start(u: Array, y: Array) -> tuple[Array, Array]:
        levels = np.logaddexp.reduce(u.reshape(count, -1), axis=1)
        shares = np.exp(logs := u - np.repeat(levels, f.length))
        cones = weights[:, None] * np.column_stack([shares, shares * (1 - logs), -np.ones(n)])
        return np.append(shares, levels), np.append(cones, f.weight)

    M = _picks(np.column_stack([u, u, r]), width, np.tile([1, 0, 1], n))
    M -= _picks(t.repeat(3), width, np.tile([1, 0, 0], n))
    total = _sums(r.reshape(count, -1), width), -1.0, Box(count, -np.inf, 0.0)
    return Form(np.append(np.zeros(n), f.weight), [(M, np.tile([0, 1, 0], n), Exponential(n)), total], start)


# For each class: whether a term of it has such a form, and that form.
FORMS: dict[type, tuple[Callable[[Any], bool], Callable[[Any], Form]]] = {
    Ordered: (_has_one_level, _largest),
    PNorm: (lambda piece: piece.weight > 0, _p_norm),
    Power: (lambda piece: piece.width > 3 and piece.alpha.all(), _wide_power),
    Fantope: (lambda piece: True, _fantope),
    LogSumExp: (lambda f: f.weight.all(), _log_sum_exp),
}


def has_form(term: object) -> bool:
    return type(term) in FORMS and bool(FORMS[type(term)][0](term))
