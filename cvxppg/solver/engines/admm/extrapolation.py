"""Anderson acceleration of the iteration, between its x step and its z step.

There the state is smallest: with exact steps it is one vector, the input of the next prox. And the
prox comes after the extrapolation, so z and λ always belong together.
"""

import numpy as np

from cvxppg.arrays import Values
from cvxppg.solver.anderson import Anderson
from cvxppg.solver.engines.admm.anchored import Iterate
from cvxppg.solver.engines.step_sizes import Steps
from cvxppg.team import Team

MEMORY, SHORT_MEMORY = 8, 5  # past steps that are mixed; fewer for a long state, which is slow to read
LONG_STATE = 50_000  # entries of x and z from which a state counts as long


class Extrapolation:
    def __init__(self, steps: Steps, rho: Values, state: int, nonconvex: bool, team: Team) -> None:
        """`state` is the largest number of entries that a member of the team has in x and z."""
        self._rho, self._merged = rho, steps.forgets_z
        measured = {"x": not steps.forgets_x, "z": not steps.forgets_z, "lam": True}
        self._norms = {name: norm for (name, used), norm in zip(measured.items(), steps.norms) if used}
        self._images = [image for image, name in (("Ax", "x"), ("Bz", "z")) if measured[name]]
        sizes = {"x": steps.x.tau.size, "z": steps.z.tau.size, "lam": steps.rows}
        memory = MEMORY if state / team.pause < LONG_STATE else SHORT_MEMORY
        self.anderson = Anderson(memory, sum(sizes[name] for name in self._norms), nonconvex, team)

    def __call__(self, half: Iterate, extrapolate: bool) -> Iterate:
        # An exact z step reads the old z only through this sum.
        state = half._replace(lam=half.lam + self._rho * half.Bz) if self._merged else half
        parts = {name: norm * getattr(state, name) for name, norm in self._norms.items()}
        parts |= {name: getattr(state, name) for name in self._images}
        packed = np.concatenate(list(parts.values())) if len(parts) > 1 else parts["lam"]
        if (correction := self.anderson(packed, extrapolate)) is None:
            return half
        ahead, start = {}, 0
        for name, part in parts.items():
            change = correction[start : start + part.size] / self._norms.get(name, 1.0)
            ahead[name], start = getattr(half, name) - change, start + part.size
        return half._replace(**ahead)
