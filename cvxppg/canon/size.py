"""Refuses a model that cannot fit in memory, from its shapes alone.

The estimates are lower bounds, so that no model that fits is refused.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from math import inf, prod
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxppg.atoms.error import ModelError
from cvxppg.canon.affine_rules import AFFINE_RULES
from cvxppg.canon.messages import refusal
from cvxppg.canon.private import is_atom, kind_of, nodes_in, stored_value

# The fewest bytes that a solve was measured to take for each entry of an expression that is
NUMBERS = 8  # computed from data, or is a diagonal or sparse variable;
DENSE = 24  # a function of variables, and not mostly zero;
ITERATED = 48  # a variable, the argument of a term, or a side of a constraint;
REPEATED = 72  # or the argument of a term, with variables broadcast in it.
HARMLESS = 10**6  # entries, which fit on any machine
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> float:
    """The bytes that this process may have; inf if the system does not tell."""
    limits = [inf]
    with suppress(AttributeError, ImportError, OSError, ValueError):
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


def refuse_oversized(problem: cp.Problem, whole: bool = True) -> None:
    """A process that does not solve the `whole` problem still reads all of it."""
    if all(_size(node) <= HARMLESS for node in nodes_in(_roots(problem))):
        return
    need, node = _largest(problem, REPEATED if whole else DENSE)
    if need > (limit := memory()):
        raise _refusal(
            node, f"need at least {need / 1e9:,.1f} GB, and there is {limit / 1e9:,.1f} GB of memory"
        )


def out_of_memory(problem: cp.Problem) -> ModelError:
    """For an allocation that failed although the estimate fits."""
    return _refusal(_largest(problem)[1], "make it the largest part of a model that ran out of memory")


def _size(node: Any) -> int:
    return prod(map(int, node.shape))


def _arguments(node: Any) -> list[Any]:
    return node.args if is_atom(node) else []


def _roots(problem: cp.Problem) -> list[Any]:
    return [problem.objective.expr, *(side for each in problem.constraints for side in _sides(each))]


def _sides(constraint: Any) -> list[Any]:
    return [constraint.expr] if kind_of(constraint) in ("equality", "inequality") else constraint.args


def _largest(problem: cp.Problem, most: int = REPEATED) -> tuple[int, Any]:
    """The expression that takes the most bytes, and how many."""
    roots = _roots(problem)
    varying: set[int] = set()
    sparse: set[int] = set()
    needs = []
    for node in _arguments_first(roots):
        args, kind = _arguments(node), kind_of(node)
        if isinstance(node, cp.Variable) or any(id(arg) in varying for arg in args):
            varying.add(id(node))
        if _may_be_sparse(node, sparse, varying):
            sparse.add(id(node))
        if isinstance(node, cp.Variable):
            needs.append((NUMBERS if id(node) in sparse else ITERATED, node))
        elif args and id(node) not in sparse and kind != "promote":
            grows = kind != "broadcastto" and all(_size(_operand(arg)) < _size(node) for arg in args)
            needs.append((DENSE if id(node) in varying else NUMBERS * grows, node))
        for arg in args if kind not in AFFINE_RULES else ():
            if id(arg) in varying:
                repeats = any(kind_of(x) == "broadcastto" and id(x) in varying for x in arg.args)
                needs.append((REPEATED if repeats else ITERATED, arg))
    needs += [(ITERATED * (id(root) in varying), root) for root in roots]
    return max(((min(each, most) * _size(node), node) for each, node in needs), key=lambda need: need[0])


def _arguments_first(roots: list[Any]) -> Iterator[Any]:
    pending, done = list(roots), set()
    while pending:
        node = pending[-1]
        if waiting := [arg for arg in _arguments(node) if id(arg) not in done]:
            pending += waiting
        elif id(pending.pop()) not in done:
            done.add(id(node))
            yield node


def _may_be_sparse(node: Any, sparse: set[int], varying: set[int]) -> bool:
    if isinstance(node, cp.Variable):
        return node.attributes["diag"] or node.sparse_idx is not None
    if not is_atom(node):
        return isinstance(node, cp.Constant | cp.Parameter) and sp.issparse(stored_value(node))
    if kind_of(node) in ("diagvec", "kron"):
        return True
    dense = [arg for arg in node.args if id(arg) not in sparse]
    if kind_of(node) == "addexpression":
        return not dense
    return len(dense) < len(node.args) and all(id(x) not in varying or kind_of(x) == "promote" for x in dense)


def _operand(node: Any) -> Any:
    """What the user wrote, before CVXPY broadcast it. It does so to a matrix by a product with ones."""
    if kind_of(node) in ("broadcastto", "promote"):
        return node.args[0]
    if kind_of(node) == "mulexpression" and node.ndim == 2 and node.args[0].shape[1:] == (1,):
        for ones, other in (node.args, node.args[::-1]):
            if kind_of(ones) == "constant" and not sp.issparse(ones.value) and (ones.value == 1).all():
                return other
    return node


def _refusal(node: Any, consequence: str) -> ModelError:
    """It names the innermost expression of this size, where the mistake is likely to be."""
    while inner := [
        arg
        for arg in _arguments(node)
        if _size(_operand(arg)) >= _size(node) and not isinstance(arg, cp.Constant)
    ]:
        node = inner[0]
    reason = f"it has shape {node.shape}, and its {_size(node):,} entries {consequence}"
    shapes = list(dict.fromkeys(x.shape for x in map(_operand, _arguments(node)) if _size(x) > 1))
    if kind_of(node) != "mulexpression" and len(shapes) > 1 and node.shape not in shapes:
        with suppress(ValueError):
            if np.broadcast_shapes(*shapes) == node.shape:
                reason += (
                    f". The shapes {' and '.join(map(str, shapes))} were broadcast against each other; "
                    "if that was not meant, give them one shape, as with y.ravel()"
                )
    return refusal(node, reason)
