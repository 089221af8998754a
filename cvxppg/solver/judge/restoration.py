"""The true objective at feasible points beside a stationary one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import Array, ripple
from cvxppg.linear.backends.iterative import conjugate_gradients
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.linear.maps import LinearMap
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.curvature import Critical
from cvxppg.solver.judge.rows import row_terms

OPERATOR_WEIGHT = 1e4  # of faces that are known by differences, whose error a larger one would bring out
ACCURACY, MOST_STEPS = 1e-6, 20  # of the conjugate gradients that take those faces into account


@dataclass
class Trial:
    """`value` leaves out the objective's constant, and `mass` is the size of what it adds up."""

    v: Array
    z: Array
    value: float
    mass: float


class Restoration:
    """Takes a move back to the face and the constraints, by Gauss–Newton steps of least length."""

    def __init__(self, critical: Critical) -> None:
        self.critical, self.model, self.point = critical, critical.model, critical.point
        self._solvers: dict[bytes, Callable[[Array], Array]] = {}
        self._slack = 0.0  # a violation that the claimed point has too, and that no step removes
        here = self.after(self.point.v, np.zeros(self.point.v.size))
        if here is None:
            v, rows, _ = self.model.evaluated(self.point.v)
            self._slack = 2 * self._norm(rows - critical.on_z.onto(rows, 0 * rows))
            here = self.after(v, np.zeros(v.size))
        self.here = here

    def _trial(self, v: Array, rows: Array, z: Array, taped: float) -> Trial:
        model = self.model
        values = [term.f.value(term.inner(v)) for term in model.S.terms]
        values += [taped, model.h.value(v), model.g.value(z), float(self.point.y @ (rows - z))]
        value, mass = (
            model.S.linear @ v + sum(values),
            np.abs(model.S.linear) @ np.abs(v) + np.abs(values).sum(),
        )
        return Trial(v, z, float(value) if value == value else np.inf, float(mass))

    def _norm(self, r: Array) -> float:
        return float(np.sqrt(r @ (self.critical.rows * r)))

    def after(self, v: Array, move: Array) -> Trial | None:
        """None if the constraints cannot be met from there."""
        critical, tangent = self.critical, self.critical.tangent
        first = last = np.inf
        for step in range(at.RESTORATIONS):
            wanted = v + move
            if not np.isfinite(wanted).all():
                return None
            v, rows, taped = self.model.evaluated(inside := critical.on_v.onto(wanted, move, not step))
            if not np.isfinite(rows).all():
                return Trial(v, rows, np.inf, np.inf)
            z = critical.on_z.onto(rows, tangent.K.apply(move), not step)
            error = self._norm(r := rows - z)
            first = error if not step else first
            rounding = at.NOISE * at.ROUNDING * self._norm(row_terms(tangent, v) + np.abs(tangent.b))
            if error <= max(rounding, at.RESTORED * first, self._slack):
                return self._trial(v, rows, z, taped)
            if error >= last and step > 2:
                return None
            if error > at.SLOW * last:
                tangent = self.model.tangent(v)
            on_v, on_z = critical.on_v, critical.on_z
            on_v = on_v.holding((inside != wanted) & on_v.straight, inside)
            critical = replace(critical, on_v=on_v, on_z=on_z.holding((r != 0) & on_z.straight, z))
            move, last = self._back(critical, tangent.K, r), error
        return None

    def _back(self, critical: Critical, K: LinearMap, r: Array) -> Array:
        """The least move that removes the violation r from the linearised rows."""
        move, free, rows = np.zeros(K.shape[1]), critical.free, at.STIFF * critical.rows * r
        for each in critical.on_z.curved:
            weights = (at.STIFF if each.formed else OPERATOR_WEIGHT) * critical.rows[each.index]
            rows[each.index] = each.hessian(0.0, weights) @ r[each.index]
        if free.size:
            move[free] = -self._solver(critical, K)(K.adjoint(rows)[free])
        return move

    def _solver(self, critical: Critical, K: LinearMap) -> Callable[[Array], Array]:
        key = np.concatenate([critical.on_v.held, critical.on_z.held]).tobytes()
        if K is self.critical.tangent.K and key in self._solvers:
            return self._solvers[key]
        formed = Gram(critical.columns[critical.free]) + critical.across(at.STIFF, 0.0, K)
        solve = factor = factorize(formed).solve
        if (others := critical.across(0.0, OPERATOR_WEIGHT, K)).terms:

            def solve(b: Array) -> Array:
                return conjugate_gradients((formed + others).apply, factor, b, ACCURACY, MOST_STEPS)

        if K is self.critical.tangent.K:
            self._solvers[key] = solve
        return solve

    def noise(self, trial: Trial) -> float:
        """How far rounding can move the value there. Some of it shows only in a move of the last digits."""
        changes = [at.ROUNDING * trial.mass]
        for probe in at.ROUNDING * ripple(2 * trial.v.size).reshape(2, -1) * ~self.critical.on_v.held:
            v, rows, taped = self.model.evaluated(self.critical.on_v.onto(trial.v * (1 + probe), 0 * probe))
            z = self.critical.on_z.onto(rows, 0 * rows) if np.isfinite(rows).all() else trial.z
            changes.append(abs(self._trial(v, rows, z, taped).value - trial.value))
        return at.NOISE * max(change for change in changes if change < np.inf)

    def gradient(self, trial: Trial) -> Array:
        """Of the Lagrangian, with the claim's multipliers. The pieces' slopes follow their curvature."""
        model, point, critical, v = self.model, self.point, self.critical, trial.v
        y = point.y + critical.on_z.bend * (trial.z - point.z)
        total = model.S.gradient(v) + point.s + critical.on_v.bend * (v - point.v)
        if (nonlinear := model.nonlinear) is None:
            total += model.K.adjoint(y)
        else:
            total += nonlinear.K.adjoint(y[: nonlinear.first_row])
            total += nonlinear.at(v).gradient(nonlinear.weights(y))
        return np.where(np.isfinite(total) & ~critical.on_v.held, total, 0.0)
