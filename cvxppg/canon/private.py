"""What relies on CVXPY's private names, or differs between its versions. Its reductions are in conic.py."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.leaf import Leaf
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.utilities.canonical import Canonical

from cvxppg.linear.maps import SMALL
from cvxppg.linear.square_root import square_root

WRITTEN = "_cvxppg_written"  # the attribute in which a rewrite of ours holds the user's node
ALIKE = "_cvxppg_alike"  # and the one that counts the further nodes that it stands for
_UNARY = (
    "abs conj cumsum entr exp huber imag log log1p log_sum_exp logistic max min norm1 norm_inf prod real xexp"
)
_BINARY = "convolve dotsort kl_div maximum minimum multiply rel_entr"
_OF_MATRIX = "lambda_max log_det normNuc sigma_max trace transpose upper_tri"


@cache
def _public_atoms() -> dict[type, str]:
    """The class that each public function returns, and that function's name."""
    c, M = cp.Constant(np.ones(2)), cp.Constant(np.eye(2))
    x = cp.Variable(2, var_id=-1)  # with an id given, the user's own variables keep their numbers
    examples = {name: getattr(cp, name)(c) for name in _UNARY.split()}
    examples |= {name: getattr(cp, name)(c, c) for name in _BINARY.split()}
    examples |= {name: getattr(cp, name)(M) for name in _OF_MATRIX.split()}
    examples |= {
        "pnorm": cp.pnorm(c, 2),
        "power": cp.power(c, 2),
        "quad_form": cp.quad_form(x, M),
        "quad_over_lin": cp.sum_squares(c),
        "sum_largest": cp.sum_largest(c, 1),
        "sum": cp.sum(c),
        "hstack": cp.hstack([c, c]),
        "vstack": cp.vstack([c, c]),
        "reshape": cp.reshape(c, (2, 1), order="F"),
        "diag_vec": cp.diag(c),
        "diag_mat": cp.diag(M),
        "add_expression": x + x,
        "neg_expression": -x,
        "mul_expression": M @ x,
        "div_expression": x / c,
        "index": x[0],
        "special_index": x[[0]],
    }
    return {type(example): name for name, example in examples.items()}


@cache
def _name_of(cls: type) -> str:
    """An atom that has no example goes by its class's name, or by the public function spelled like it."""
    base = next((base for base in cls.__mro__ if base.__module__.startswith(("cvxpy", "cvxppg"))), cls)
    name = _public_atoms().get(base) or base.__name__.removesuffix("Approx")
    in_words = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return in_words if hasattr(cp, in_words) else name


@cache
def _key_of(cls: type) -> str:
    return _name_of(cls).lower().replace("_", "")


def kind_of(node: Any) -> str:
    """The node's key in the rule tables: whatever `cp.quad_form` returns is "quadform"."""
    return _key_of(node.__class__)


def public_name(node: Any) -> str:
    """The name by which a user makes such a node."""
    return _name_of(node.__class__)


@cache
def _is_atom(cls: type) -> bool:
    return issubclass(cls, Atom)


def is_atom(node: Any) -> bool:
    """Several times faster than `isinstance`, which is slow for abstract classes."""
    return _is_atom(node.__class__)


@cache
def _may_hold(cls: type) -> bool:
    return issubclass(cls, Canonical | list | tuple)


def hidden_leaves(node: Any) -> list[Any]:
    """The leaves that a node holds beside its arguments: in a perspective's function, in Huber's M, ..."""
    skipped = ("args", "_shape", WRITTEN) if is_atom(node) else ()
    pending = [
        value for name, value in vars(node).items() if _may_hold(value.__class__) and name not in skipped
    ]
    leaves, seen = [], set()
    while pending:
        item = pending.pop()
        if not _may_hold(item.__class__) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, Leaf):
            leaves.append(item)
        elif isinstance(item, cp.Problem):
            pending += [item.objective, *item.constraints]
        elif isinstance(item, cp.Constraint):
            pending += [*item.args, *item.get_data()]
        else:
            pending += vars(item).values() if isinstance(item, Canonical) else item
    return leaves


def nodes_in(roots: Iterable[Any]) -> Iterator[Any]:
    """Each atom and leaf of these trees, once."""
    pending, seen = list(roots), set()
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            pending += node.args if is_atom(node) else ()
            yield node


def sparse_forms(root: Any) -> Iterator[cp.Constant]:
    """The large sparse matrices of the quadratic forms in a tree."""
    for node in nodes_in([root]):
        if kind_of(node) == "quadform":
            P = node.args[1].args[0] if kind_of(node.args[1]).endswith("wrap") else node.args[1]
            if kind_of(P) == "constant" and sp.issparse(P.value) and P.size > SMALL and not P.is_complex():
                yield P


def settle_definiteness(P: cp.Constant) -> None:
    """Spare CVXPY its own test of a sparse matrix, which makes it dense."""
    if getattr(P, "_psd_test", False) is None:
        P._psd_test, P._nsd_test = (square_root(sign * P.value) is not None for sign in (1, -1))


def is_rational_power(node: Any) -> bool:
    """Whether CVXPY builds this power from second-order cones, as it does unless approx=False."""
    return type(node).__name__ != "Power"


def atom_domain(node: Any) -> list[cp.Constraint]:
    """The constraints on an atom's own arguments that make its domain."""
    return node._domain()


def atom_gradients(node: Any, values: list[Any]) -> list[Any]:
    """For each argument, the transposed Jacobian or a subgradient; None outside the domain."""
    # CVXPY 1.7's own fail for these three.
    if public_name(node) == "sigma_max":
        U, _, Vt = np.linalg.svd(values[0], full_matrices=False)
        return [np.outer(U[:, 0], Vt[0]).ravel(order="F")]
    if kind_of(node) in ("trinv", "lambdasumlargest") and node.args[0].ndim == 2:
        w, V = np.linalg.eigh(values[0])
        slopes = -(w**-2.0) if kind_of(node) == "trinv" else np.clip(node.k - np.arange(w.size)[::-1], 0, 1)
        return [((V * slopes) @ V.T).ravel()]
    return node._grad(values)


def stored_value(leaf: Any) -> Any:
    """The value of a variable or parameter, without the warning that a sparse one gives."""
    return leaf.value if leaf.sparse_idx is None else leaf.value_sparse


def store_duals(constraint: cp.Constraint, values: list[Any] | None) -> None:
    for i, variable in enumerate(constraint.dual_variables):
        variable.save_value(None if values is None else values[i])


def solution_dual(constraint: cp.Constraint, values: list[Any]) -> Any:
    """A constraint's entry in `problem.solution`. A cone's has its arguments' duals, cone after cone."""
    if len(values) == 1:
        return values[0]
    parts, kind = [np.asarray(value) for value in values], kind_of(constraint)
    if kind == "rsoc":  # CVXPY keeps this one's in a list, with a row for each cone
        t, u, X = parts
        return [t.ravel(), u.ravel(), (X if constraint.axis else X.T).reshape((t.size, -1))]
    cones = parts[-1 if kind == "powconend" else 0].size
    by_row = getattr(constraint, "axis", 0) == 1
    return np.hstack(
        [part.reshape((cones, -1)) if by_row else part.T.reshape((cones, -1)) for part in parts]
    ).ravel()


def store_outcome(
    problem: cp.Problem, status: str, value: float, by_id: tuple[Any, Any], stats: dict[str, Any]
) -> None:
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, *by_id, stats)
    problem._solver_stats = SolverStats.from_dict(stats, "PPGADMM")
    problem._compilation_time, problem._solve_time = stats["setup_time"], stats["solve_time"]
