"""A complex problem as a real one, with the way back to complex duals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array
from cvxppg.canon.complex.atoms import Expanded, Parts, unpaired
from cvxppg.canon.complex.lifting import Lifter, by_group, conjugates
from cvxppg.canon.duals import Duals, Multipliers
from cvxppg.canon.messages import blaming, standing_for
from cvxppg.canon.private import is_atom, kind_of, nodes_in


@dataclass(slots=True)
class Restated:
    """A constraint as the user wrote it, and a real one that says the same."""

    written: cp.Constraint
    real: cp.Constraint
    back: Callable[[list[Array]], list[Array] | None] | None = (
        None  # from the real one's duals, if they differ
    )

    def duals(self, of_real: Duals) -> Duals:
        if (back := self.back) is None:
            return of_real

        def of_written(found: Multipliers) -> list[Array] | None:
            return None if (values := of_real(found)) is None else back(values)

        return of_written


def real_problem(objective: Any, constraints: Sequence[cp.Constraint]) -> tuple[Any, list[Restated]]:
    """A problem with nothing complex in it stays as it is."""
    roots = [objective, *(arg for constraint in constraints for arg in constraint.args)]
    if not any(node.is_complex() for node in nodes_in(roots) if not is_atom(node)):
        return objective, [Restated(constraint, constraint) for constraint in constraints]
    lifter = Lifter()
    with blaming(objective):
        real_objective = lifter.lift(objective).real
    return real_objective, [_restated(lifter, constraint) for constraint in constraints]


def implied_by(variable: cp.Variable) -> list[cp.Constraint]:
    """The constraints that a complex variable's attributes imply."""
    signs = [sign for name, sign in (("PSD", 1.0), ("NSD", -1.0)) if variable.attributes[name]]
    return [cp.constraints.PSD(Expanded(variable) * sign) for sign in signs]


def _restated(lifter: Lifter, constraint: Any) -> Restated:
    with blaming(constraint):
        args = [lifter.lift(arg) for arg in constraint.args]
        rule = _RULES.get(kind_of(constraint)) if any(arg.complex for arg in args) else None
        if rule is not None:
            real, back = rule(lifter, constraint, *(arg.node for arg in args))
        elif all(arg.real is old for arg, old in zip(args, constraint.args)):
            real, back = constraint, None
        else:
            real, back = constraint.copy([arg.real for arg in args]), None
    return Restated(constraint, standing_for(constraint, real), back)


def _equality(lifter: Lifter, constraint: Any, left: Any, right: Any = None) -> tuple[Any, Any]:
    for sign, (product, target) in (
        ((1, constraint.args), (-1, constraint.args[::-1])) if right is not None else ()
    ):
        if _is_gram(product) and target.is_constant() and target.shape == product.shape:
            # XᴴX = M in the spelling that the real rule for orthonormal columns knows.
            X, Y = (Expanded(lifter.lift(arg).node) for arg in product.args)
            sides = [X @ Y, Expanded(lifter.lift(target).node)][::sign]
            return sides[0] == sides[1], _folded
    excess = left if right is None else left - right
    if constraint.expr.is_complex():
        return Parts(excess, (2 * excess.size,)) == 0, lambda duals: [unpaired(duals[0])]
    return cp.real(excess) == 0, None


def _is_gram(node: Any) -> bool:
    if kind_of(node) != "mulexpression" or node.size == 1 or any(arg.ndim != 2 for arg in node.args):
        return False
    a, b = node.args
    return conjugates(a, b, transposed=True) or conjugates(b, a, transposed=True)


def _folded(duals: list[Array]) -> list[Array]:
    """The complex Y with Re⟨Y, M⟩ = ⟨D, expand(M)⟩ for all M."""
    side = round(duals[0].size ** 0.5)
    D = duals[0].reshape((side, side), order="F")
    return [(D[::2, ::2] + D[1::2, 1::2] + 1j * (D[1::2, ::2] - D[::2, 1::2])).ravel(order="F")]


def _second_order(lifter: Lifter, constraint: Any, t: Any, Z: Any) -> tuple[Any, Any]:
    def back(duals: list[Array]) -> list[Array]:
        by_cone = unpaired(duals[1]).reshape(t.size, -1)
        return [duals[0], np.ravel(by_cone, order="F" if constraint.axis else "C")]

    return cp.SOC(t, by_group(Z, constraint.axis)), back


def _operator_entropy(lifter: Lifter, constraint: Any, *matrices: Any) -> tuple[Any, Any]:
    return constraint.copy([Expanded(M) for M in matrices]), None


_RULES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "equality": _equality,
    "zero": _equality,
    "psd": lambda lifter, constraint, M: (constraint.copy([Expanded(M)]), _folded),
    "soc": _second_order,
    "oprelentrconequad": _operator_entropy,
}
