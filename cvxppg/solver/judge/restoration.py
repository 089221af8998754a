"""The true objective at feasible points beside a stationary one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvxppg.arrays import Array, ripple
from cvxppg.linear.backends.iterative import conjugate_gradients
from cvxppg.linear.gram import Gram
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

    def __init__(self, critical: Critical, tolerances: Array) -> None:
        """`tolerances` are what the judge allows each row."""
        self.critical, self.model, self.point = critical, critical.model, critical.point
        self._tolerances = at.WELL_WITHIN * tolerances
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
        critical, first, last = self.critical, np.inf, np.inf
        for step in range(at.RESTORATIONS):
            wanted, on_v, on_z = v + move, critical.on_v, critical.on_z
            if not np.isfinite(wanted).all():
                return None
            v, rows, taped = self.model.evaluated(inside := on_v.onto(wanted, move, not step))
            if not np.isfinite(rows).all():
                return Trial(v, rows, np.inf, np.inf)
            z = on_z.onto(rows, critical.tangent.K.apply(move), not step)
            error = self._norm(r := rows - z)
            first = error if not step else first
            if error <= max(at.RESTORED * first, self._slack) or self._is_rounding(r, v):
                return self._trial(v, rows, z, taped)
            if step > 1 and error > at.STALLED * last:
                # A point inside a convex set is feasible, though it has not reached the face.
                z = on_z.onto(rows, 0 * rows)
                return self._trial(v, rows, z, taped) if self._is_rounding(rows - z, v) else None
            stopped, violated = (inside != wanted) & on_v.straight, (r != 0) & on_z.straight
            if (stopped & ~on_v.held).any() or (violated & ~on_z.held).any():
                critical = replace(
                    critical, on_v=on_v.holding(stopped, inside), on_z=on_z.holding(violated, z)
                )
            if error > at.SLOW * last:
                critical = replace(critical, tangent=self.model.tangent(v))
            move, last = self._back(critical, r), error
        return None

    def _is_rounding(self, r: Array, v: Array) -> bool:
        """Or a violation so far within the tolerance that its multiplier makes up for it."""
        tangent = self.critical.tangent
        terms = row_terms(tangent, v) + np.abs(tangent.b)
        allowed = np.clip(self._tolerances, at.NOISE * at.ROUNDING * terms, at.RESTORED * terms)
        return self._norm(r) <= self._norm(allowed)

    def _back(self, critical: Critical, r: Array) -> Array:
        """The least move that removes the violation r from the linearised rows."""
        K = critical.tangent.K
        move, free, rows = np.zeros(K.shape[1]), critical.free, at.STIFF * critical.rows * r
        for each in critical.on_z.curved:
            weights = (at.STIFF if each.formed else OPERATOR_WEIGHT) * critical.rows[each.index]
            rows[each.index] = each.hessian(0.0, weights) @ r[each.index]
        if free.size:
            move[free] = -self._solver(critical)(K.adjoint(rows)[free])
        return move

    def _solver(self, critical: Critical) -> Callable[[Array], Array]:
        if not (others := critical.across(0.0, OPERATOR_WEIGHT)).terms:
            return critical.solve
        whole = Gram(critical.columns[critical.free]) + critical.across(at.STIFF, 0.0) + others
        return lambda b: conjugate_gradients(whole.apply, critical.solve, b, ACCURACY, MOST_STEPS)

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
