"""The agents of one rank as a `Team`, so that the central solver's code runs on them unchanged."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from cvxppg.arrays import Array, Matrix, ripple
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.block_solves import factorize_blocks
from cvxppg.linear.gram import Gram
from cvxppg.linear.lanczos import lanczos
from cvxppg.linear.maps import LinearMap
from cvxppg.network.transport import Routes, Transport
from cvxppg.team import Team

LANCZOS_STEPS, PADDING = 400, 1.001  # the most for a map's norm, and the factor on an estimate that needs all
SETTLED = 1e-15  # an estimate that rises by less than this share has converged


class Exchanged(LinearMap):
    """Each agent multiplies by its own A_ij, and adds the A_ji·x_j that its neighbour sends.

    The transposed product needs no message, since both agents hold the edge's multiplier.
    """

    def __init__(self, own: LinearMap, team: "Network", signed: bool = True) -> None:
        self.own, self.team, self.signed = own, team, signed
        self.shape, self.work, self.entries = own.shape, own.work, np.inf

    def apply(self, x: Array) -> Array:
        return self.team.added_up(self.own.apply(x), self.signed)

    def adjoint(self, y: Array) -> Array:
        return self.own.adjoint(y)

    def _explicit(self) -> Matrix:
        raise TypeError("no agent holds the whole of a decentralised map")

    def _squares(self) -> LinearMap:
        return Exchanged(self.own.squared, self.team, signed=False)


class Network(Team):
    holds_whole_model, pause = False, 5

    def __init__(self, transport: Transport, routes: Routes, column_owner: Array) -> None:
        self.transport, self.routes, self.processes = transport, routes, transport.size
        self._owner, self._shares = column_owner, dict[int, Array]()
        transport.connect({rank: rows.size for rank, (rows, _) in routes.outside.items()})

    def combine(self, maxima: Sequence[float] | Array, sums: Sequence[float] | Array) -> tuple[Array, Array]:
        # Each rank adds up the same rows in the same order, so all decide alike.
        pooled = self.transport.pool(np.concatenate([[self.wish], maxima, sums], dtype=float))
        self.stop, split = int(pooled[:, 0].max()), 1 + len(maxima)
        return pooled[:, 1:split].max(axis=0), pooled[:, split:].sum(axis=0)

    def added_up(self, mine: Array, signed: bool = True) -> Array:
        """Each shared row plus its other copy, by one exchange."""
        routes, total = self.routes, mine.copy()
        total[routes.rows] += mine[routes.partners]
        received = self.transport.exchange({rank: mine[rows] for rank, (rows, _) in routes.outside.items()})
        for rank, (rows, signs) in routes.outside.items():
            total[rows] += signs * received[rank] if signed else received[rank]
        return total

    def share(self, rows: int) -> Array:
        if rows not in self._shares:
            self._shares[rows] = np.ones(rows)
            for shared in (self.routes.rows, *(index for index, _ in self.routes.outside.values())):
                self._shares[rows][shared] = 0.5
        return self._shares[rows]

    def own(self, K: LinearMap) -> LinearMap:
        return K.own if isinstance(K, Exchanged) else K

    def connected(self, own: LinearMap) -> LinearMap:
        return Exchanged(own, self)

    def mix(self, weights: Array, vectors: Array) -> Array:
        """Two agents' copies of a row must stay equal to the last bit, which BLAS does not promise."""
        return sum((weight * vector for weight, vector in zip(weights, vectors)), np.zeros(vectors.shape[1]))

    def factorize(self, gram: Gram) -> Factor:
        return factorize_blocks(gram, self._owner)

    def norm(self, K: LinearMap) -> float:
        """By Lanczos steps, each one exchange and two sums."""
        q = np.roll(ripple(K.shape[1] + self.transport.rank), self.transport.rank)[: K.shape[1]]
        diagonal, beside, top = list[float](), list[float](), 0.0
        for _, middle, length in lanczos(lambda q: K.adjoint(K.apply(q)), q, total=self.sum):
            diagonal.append(middle)
            top, before = eigvalsh_tridiagonal(diagonal, beside)[-1], top
            beside.append(length)
            if top - before <= SETTLED * top or len(diagonal) == LANCZOS_STEPS:
                break
        return float(np.sqrt(top * (PADDING if len(diagonal) == LANCZOS_STEPS else 1)))
