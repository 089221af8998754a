"""Atoms that only name a composition of others are written out, so that CVXPY's rules see their curvature."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from cvxppg.canon.messages import standing_for
from cvxppg.canon.private import is_atom, kind_of, nodes_in

# Each gives an equal expression, and the domain on which the sign that CVXPY gives the atom is true.
_RULES: dict[str, Callable[..., tuple[Any, list[cp.Constraint]]]] = {
    "oneminuspos": lambda node, x: (1 - x, [x <= 1]),
    "gmatmul": lambda node, X: (cp.exp(node.A @ cp.log(X)), []),
    "distratio": lambda node, x, a, b: (cp.norm(x - a, "fro") / cp.norm(x - b, "fro"), []),
    "conditionnumber": lambda node, A: (cp.lambda_max(A) / cp.lambda_min(A), [A >> 0]),
    **dict.fromkeys(
        ("eyeminusinv", "pfeigenvalue"), lambda node, X: (node.copy([X]), [] if X.is_nonneg() else [X >= 0])
    ),
}


def written_out(objective: Any, constraints: list[cp.Constraint]) -> tuple[Any, list[cp.Constraint]]:
    """The same problem. The constraints keep their places, and the atoms' domains follow them."""
    roots = [objective, *(arg for constraint in constraints for arg in constraint.args)]
    if not any(kind_of(node) in _RULES for node in nodes_in(roots)):
        return objective, constraints
    done: dict[int, Any] = {}
    pending, domains = [objective, *constraints], []
    while pending:
        node = pending.pop()
        if id(node) in done:
            continue
        olds = node.args if is_atom(node) or isinstance(node, cp.Constraint) else []
        if unread := [arg for arg in olds if id(arg) not in done]:
            pending += [node, *unread]
            continue
        new, args = node, [done[id(arg)] for arg in olds]
        if kind_of(node) in _RULES and not all(arg.is_constant() for arg in args):
            new, domain = _RULES[kind_of(node)](node, *args)
            domains += domain
        elif any(arg is not old for arg, old in zip(args, olds)):
            new = node.copy(args)
        done[id(node)] = standing_for(node, new)
    return done[id(objective)], [*(done[id(constraint)] for constraint in constraints), *domains]
