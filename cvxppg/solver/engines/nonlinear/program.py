"""A model as Newton's method sees it: minimise f(x) subject to c(x) = s, with bounds on w = (x, s)."""

import numpy as np

from cvxppg.arrays import NO_VALUE, Array
from cvxppg.functions.compiled import Linearised, NotCompiled
from cvxppg.functions.prox import Envelope
from cvxppg.linear import cost
from cvxppg.linear.backends.indefinite import Indefinite
from cvxppg.linear.maps import scatter
from cvxppg.model import Model, Point
from cvxppg.solver import sizes
from cvxppg.solver.engines.nonlinear.lowering import lowered

SNAP = 100.0  # the τ of the prox that ends a run, in natural units; it must not leap across a sphere
STEP_CALLS, TAPE_CALLS, PRODUCT = 15.0, 1.5, 40.0  # the work of a step: calls, calls an operation, a product


class Program:
    """Each finite bound has an entry in `bounded`, `side` and `end`: side·(w[bounded] − end) ≥ 0."""

    def __init__(self, model: Model) -> None:
        self.model, (build, meaning) = model, lowered(model)
        self.tape, self._on_read = build.compiled(meaning)
        self._starts, self.n = build.starts, self.tape.size
        self.lower, self.upper = map(np.concatenate, zip(*build.bounds, *build.row_bounds))
        self.m, self.moves = self.lower.size - self.n, self.lower < self.upper
        below, above = (np.flatnonzero(np.isfinite(end) & self.moves) for end in (self.lower, self.upper))
        self.bounded, self.side = np.append(below, above), np.repeat([1.0, -1.0], [below.size, above.size])
        self.end = np.append(self.lower[below], self.upper[above])
        self.alone = np.isinf(self.upper - self.lower)[self.bounded]  # bounds with none on their other side
        rows, columns = self.tape.jacobian_pattern
        self._first = int(np.searchsorted(rows, 1))
        self._in_objective, self.J = columns[: self._first], (rows[self._first :] - 1, columns[self._first :])
        self.has_objective = self._first > 0
        self.system = Indefinite(self.n, self.m, self.tape.hessian_pattern, self.J)

    def step_work(self, factorisations: int) -> float:
        calls = STEP_CALLS + TAPE_CALLS * self.tape.steps
        return (
            calls * cost.CALL
            + PRODUCT * (self.tape.work + self.lower.size)
            + factorisations * self.system.work
        )

    def start(self, v: Array) -> Array:
        """x for the model's variables."""
        w = np.concatenate(self.model.evaluated(v)[:2]) if self._starts else v
        return np.concatenate([w[: v.size], *(start(w) for start in self._starts)])

    def derivatives(self, at: Linearised) -> tuple[Array, Array]:
        """The objective's gradient, and the entries of the rows' Jacobian. A fixed variable has none."""
        gradient = np.zeros(self.n)
        gradient[self._in_objective] = at.jacobian[: self._first]
        if self.moves[: self.n].all():
            return gradient, at.jacobian[self._first :]
        return np.where(self.moves[: self.n], gradient, 0.0), np.where(
            self.moves[self.J[1]], at.jacobian[self._first :], 0.0
        )

    def point(self, x: Array, at: Linearised, y: Array, z: Array, lengths: Array, slope: float) -> Point:
        """One prox step gives exact zeros, bounds and subgradients."""
        model, size, read = self.model, self.model.S.size, self._on_read
        cotangents = self.tape.cotangents(at, np.append(1.0, y))
        duals = cotangents[-read.shape[0] :] @ read
        s, fixed = duals[:size] - scatter(self.bounded, self.side * z, size)[:size], ~self.moves[:size]
        s[fixed] = duals[:size][fixed] - np.nan_to_num(cotangents[:size][fixed])
        lengths, stiff = lengths[:size], SNAP * slope
        tau = np.maximum(model.h.pool(stiff / lengths**2), sizes.ABOVE_GAMMA * model.h.finite_gamma)
        v, s = _snapped(Envelope(model.h, tau, s), x[:size])
        v = v if model.nonlinear is None else model.nonlinear.tightened(v)
        if not model.b.size:
            return Point(v, s, NO_VALUE, NO_VALUE)
        tangent = model.tangent(v)
        tau = stiff * sizes.row_weights(tangent, lengths**-2.0)
        tau = np.maximum(tau, sizes.ABOVE_GAMMA * model.g.finite_gamma)
        return Point(v, s, *_snapped(Envelope(model.g, tau, duals[size:]), tangent.rows(v)))


def _snapped(envelope: Envelope, u: Array) -> tuple[Array, Array]:
    """The first prox moves u to its bound. From there the second leaves the multiplier as it was."""
    return envelope.at(envelope.at(u)[0])


def compiled(model: Model) -> Program | None:
    """None if a piece has no smooth form, or the derivatives have too many entries."""
    if "program" not in model.kept:
        try:
            model.kept["program"] = Program(model)
        except NotCompiled:
            model.kept["program"] = None
    return model.kept["program"]
