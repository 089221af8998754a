"""Tells whether two problems are the same, though they be different objects or in different processes."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from numbers import Number
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import ripple
from cvxppg.atoms.term import TermAtom
from cvxppg.canon.private import hidden_leaves, is_atom, kind_of, nodes_in, stored_value


def digest(problem: cp.Problem, parameter: cp.Parameter) -> bytes:
    """Of the trees and their data. It gives the varied Parameter a fixed value, so that does not count."""
    parameter.value = parameter.project(np.ones(parameter.shape))
    made = hashlib.sha256()
    for node in nodes_of(problem):
        for part in _as_bytes([kind_of(node), _contents(node)]):
            made.update(part)
    return made.digest()


def nodes_of(problem: cp.Problem) -> Iterator[Any]:
    """The constraints, atoms and leaves, with those that are not arguments, as in a variable's bounds."""
    sides = [arg for constraint in problem.constraints for arg in constraint.args]
    yield from problem.constraints
    for node in nodes_in([problem.objective.expr, *sides]):
        yield node
        yield from hidden_leaves(node)


def _contents(node: Any) -> Any:
    if isinstance(node, cp.Variable):
        return node.shape, list(node.attributes.values())
    if isinstance(node, cp.Constant | cp.Parameter):
        return stored_value(node)
    if type(node) is TermAtom:
        # A user's own term may read data from anywhere, which only its value shows.
        x = np.abs(ripple(node.args[0].size)).reshape(node.args[0].shape)
        with suppress(Exception), np.errstate(all="ignore"):
            return node.numeric([x, *(arg.value for arg in node.args[1:])])
    return (node.shape, node.get_data()) if is_atom(node) else None


def _as_bytes(item: Any) -> Iterator[Any]:
    if sp.issparse(item):
        entries = sp.coo_array(item, copy=True)
        entries.sum_duplicates()
        yield from _as_bytes([item.shape, np.array(entries.coords, dtype=np.intp), entries.data])
    elif isinstance(item, list | tuple):
        for each in item:
            yield from _as_bytes(each)
    elif isinstance(item, np.ndarray) and item.dtype != object:
        yield repr(item.shape).encode()
        yield np.ascontiguousarray(item)
    elif isinstance(item, Number | slice | str | None):
        yield f"{item},".encode()
