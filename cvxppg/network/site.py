"""A solve with `agents`: each rank builds its part, the ranks check each other, and all iterate together."""

import uuid
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.canon.canonical import Canonical
from cvxppg.errors import Diverged
from cvxppg.model import Point
from cvxppg.network import handshake
from cvxppg.network.agents import Agents
from cvxppg.network.fingerprints import fingerprints_of
from cvxppg.network.local import LocalScope
from cvxppg.network.mpi import MpiTransport
from cvxppg.network.team import Network
from cvxppg.network.transport import Transport
from cvxppg.options import Options
from cvxppg.site import Site
from cvxppg.solver.outcome import OPTIMAL, Outcome
from cvxppg.splitting import BlockSplit

COPIES_AGREE = 1e-9  # the relative difference that rounding may leave between two copies of a multiplier


class NetworkSite(Site):
    def __init__(self, comm: Any) -> None:
        self.transport = Transport() if comm is None else MpiTransport(comm)
        self.speaks = self.transport.rank == 0

    def phase(self) -> AbstractContextManager[None]:
        return self.transport.phase()

    def scope(self, options: Options) -> LocalScope:
        return LocalScope(Agents(options.agents, self.transport.rank, self.transport.size))

    def join(self, canonical: Canonical, options: Options, last: str) -> tuple[BlockSplit, str, bool]:
        """The last solve's multipliers are reused only if every rank has them from that same solve."""
        transport, local = self.transport, canonical.scope
        assert isinstance(local, LocalScope)
        with self.phase(), np.errstate(all="ignore"):
            fingerprints, own = fingerprints_of(local), handshake.settings_of(options, local, canonical.sign)
        report = own, (local.constant, local.stated), last, uuid.uuid4().hex
        settings, statements, lasts, stamps = zip(*transport.gather(report))
        handshake.check_settings(list(settings))
        received = transport.deal(fingerprints)
        with self.phase():
            constant = handshake.constant_of(list(statements))
            routes = handshake.routes_of(local, fingerprints, received)
        self.local, self.team = local, Network(transport, routes, local.column_owner)
        model = canonical.model
        S = replace(model.S, constant=model.S.constant + (constant if transport.rank == 0 else 0.0))
        self.blocks = BlockSplit.whole(replace(model, S=S, K=self.team.connected(model.K), team=self.team))
        self._once = np.ones(model.b.size, dtype=bool)
        for half in local.halves:
            self._once[half.rows] = half.first
        return self.blocks, stamps[0], len(set(lasts)) == 1

    @property
    def header(self) -> list[str]:
        return [
            f"network:  {len(self.local.agents.names)} agents on {self.transport.size} rank(s); rank 0 holds:"
        ]

    def express(self, point: Point) -> tuple[Array, Array, Array]:
        """A row that two agents of this rank hold is shown once."""
        x, z, lam = self.blocks.iterate(point)
        return x, z[self._once[self.blocks.added]], lam[self._once]

    def confirm(self, outcome: Outcome, options: Options) -> None:
        """Each agent checks stationarity with its own copy of a multiplier, so the copies must agree."""
        if outcome.status != OPTIMAL:
            return
        team, K, y = self.team, self.blocks.model.K, outcome.point.y
        apart = team.added_up(y) * team.share(y.size) - y
        gap, size = team.combine([largest(K.adjoint(part)) for part in (apart, y)], ())[0]
        if not gap <= max(options.eps, COPIES_AGREE) * (1 + size):
            raise Diverged(
                "two agents ended with different multipliers for their edge. Check that all ranks state it "
                "with the same data, and run the same versions of cvxppg and NumPy"
            )

    def objective(self, canonical: Canonical, solved: float) -> float:
        """No rank has the values to evaluate the whole objective."""
        return solved

    def close(self) -> None:
        self.transport.close()
