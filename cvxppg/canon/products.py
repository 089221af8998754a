"""Products of many factors, written with products of a few. Their derivatives stay exact at zero."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.canon.affine_rules import by_groups, positions

SHORT_PRODUCT = 16  # up to this many factors, a full Hessian costs less than one more step of the tape


def long_product(node: Any) -> cp.Expression:
    """`prod` as a product of short ones, so that no Hessian is a full matrix."""
    x, length = cp.vec(node.args[0], order="F"), node.args[0].size // node.size
    x = cp.reshape(x if node.size == 1 else x[by_groups(node.args[0].shape, node.axis)], (length, -1), "F")
    if padding := -length % SHORT_PRODUCT:
        x = cp.vstack([x, np.ones((padding, node.size))])
    short = cp.prod(cp.reshape(x, (SHORT_PRODUCT, -1), "F"), axis=0)
    return cp.prod(cp.reshape(short, (-1, node.size), "F"), axis=0)


def running_product(node: Any) -> cp.Expression:
    """`cumprod`, flattened. Each round doubles the number of factors that an entry has taken in."""
    entries = positions(node.args[0].shape or (1,))
    lines = entries.ravel() if node.axis is None else np.moveaxis(entries, node.axis, 0)
    x, reach = cp.vec(node.args[0], order="F")[lines.reshape(len(lines), -1)], 1
    while reach < len(lines):
        x, reach = cp.vstack([x[:reach], cp.multiply(x[reach:], x[:-reach])]), 2 * reach
    x = cp.vec(x, order="C")
    return x if node.axis is None else x[np.argsort(lines.ravel())]
