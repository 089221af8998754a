"""Names the constraint that a nonconvex model's answer violates most."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from cvxppg.arrays import largest
from cvxppg.canon.messages import quote
from cvxppg.linear.maps import dense
from cvxppg.model import Model, Point
from cvxppg.solver.limits import is_usable

ROUNDING = 1e-12  # a violation below this share of the terms is none, whatever the tolerance


def _terms(expression: Any) -> Any:
    """The size of what each entry adds up. Beside the sides of `a - b == 0`, rounding would look large."""
    if isinstance(expression, AffAtom) and expression.args:
        return abs(expression.numeric([_terms(arg) for arg in expression.args]))
    return abs(expression.value)


def _size(value: Any) -> float:
    return largest(np.asarray(dense(value) if np.ndim(value) == 2 else value))


def _violation(constraint: cp.Constraint, least: float) -> tuple[float, float]:
    """Relative to the size of its terms, and in the user's units. Outside a domain, both are infinite."""
    try:
        amount = largest(np.asarray(constraint.violation()))
        size = max(least, *(_size(of) for arg in constraint.args for of in (arg.value, _terms(arg))))
    except (ValueError, NotImplementedError, RecursionError):
        return 0.0, 0.0
    return (amount / size, amount) if np.isfinite(amount) else (np.inf, np.inf)


def no_feasible_point(problem: cp.Problem, model: Model, point: Point, eps: float) -> str | None:
    """What to tell the user, if the constraints are nonconvex and the stored values break one."""
    convex = model.nonlinear is None and model.h.convex_domain and model.g.convex_domain
    if convex or not problem.constraints or not model.team.holds_whole_model:
        return None
    with np.errstate(all="ignore"):
        if is_usable(model, point, eps):
            return None
        # As for the judge, the user's own units count, or the solution's size if that is less.
        found = [
            _violation(constraint, min(largest(point.v), 1.0) or 1.0) for constraint in problem.constraints
        ]
    worst = max(range(len(found)), key=found.__getitem__)
    relative, amount = found[worst]
    if relative <= max(eps, ROUNDING):  # what fails is then a row of our own, such as an atom's domain
        return None
    return (
        f"No feasible point was found: {quote(problem.constraints[worst])} is violated by {amount:.2g}. "
        "The model is not convex, so it may still be feasible: starts=20, or starting values, may help."
    )
