"""Crossover: Newton steps on the active set that a prox step picks out. On the right one, one is enough."""

from collections.abc import Sequence

import numpy as np

from cvxppg.arrays import Array, Values, count, largest
from cvxppg.solver.engines.interior.program import Program, Sizes


class Crossover:
    """`metrics` may give each element its own step for the first choice of an active set."""

    def __init__(
        self, program: Program, v: Array, y: Array, sizes: Sizes, metrics: Sequence[Values] = ()
    ) -> None:
        self.program, self.v, self.y, self.sizes = program, v, y, sizes
        self._look(metrics)

    def _look(self, metrics: Sequence[Values] = ()) -> None:
        program, faces = self.program, []
        w = program.values(self.v)
        for element, own, metric in zip(
            program.elements, program.entries, metrics or [None] * len(program.entries)
        ):
            faces.append(element.face(w[own], self.y[own], self.sizes.unit if metric is None else metric))
        z, y, self._weights, self._shares = zip(*faces)
        self.y, self.away = program.joined(y), (program.joined(z) - w) * program.real
        self.gradient = program.c + program.system.quadratic(self.v) + program.system.adjoint(self.y)
        length, slope = self.sizes
        self.merit = float(np.max([largest(self.away) / length, largest(self.gradient) / slope]))

    def step(self) -> None:
        program = self.program
        assert program.faces is not None
        # Damped as by Levenberg and Marquardt, since a wrong active set may have no minimum.
        program.factor(self._weights, self._shares, self.sizes.unit, on_face=True, damping=self.merit)
        dv, _, multipliers = program.faces.solve(self.gradient, program.with_outer(self.away))
        self.v, self.y = self.v + dv, self.y + program.without_outer(multipliers)
        held = np.isinf(np.concatenate(self._weights))
        self._look()
        self.changes = count(held != np.isinf(np.concatenate(self._weights)))
