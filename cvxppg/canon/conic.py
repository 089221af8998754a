"""CVXPY's reductions to cones, mended where they fail. Like private.py, it relies on private names."""

import importlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.leaf import Leaf
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

from cvxppg.canon.private import hidden_leaves, is_atom, kind_of, nodes_in
from cvxppg.linear.square_root import square_root

_CONE_REDUCTIONS = (
    ("exact", "ExactCone2Cone"),
    ("approx", "ApproxCone2Cone"),
    ("exotic2common", "Exotic2Common"),
)

Conic = tuple[cp.Expression, list[cp.Constraint]]
Offset = Callable[[cp.Expression], np.ndarray]  # gives an affine expression's constant term, flattened


def _held_by(node: Any) -> list[Any]:
    """The leaves of an indicator or a partial optimisation, which is neither an atom nor a leaf."""
    return [] if is_atom(node) or isinstance(node, Leaf) else hidden_leaves(node)


def reduce_to_cones(expression: cp.Expression, offset: Offset) -> Conic:
    """An affine stand-in for a DCP expression, with the cone constraints that tie the two."""
    # CVXPY works out starts for its own variables from these values, and can fail on them.
    leaves = [leaf for node in nodes_in([expression]) for leaf in (node, *_held_by(node))]
    held = [(leaf, leaf._value) for leaf in leaves if isinstance(leaf, cp.Variable)]
    try:
        for variable, _ in held:
            variable._value = None
        return _Reduction(offset).canonicalize_tree(expression, False)
    finally:
        for variable, value in held:
            variable._value = value


class _Reduction(Dcp2Cone):
    def __init__(self, offset: Offset) -> None:
        super().__init__(quad_obj=False)
        self.offset = offset

    def canonicalize_tree(self, expr: Any, *state: Any) -> Any:
        """A function of parameters is data. CVXPY would put a variable above it, whatever its sign."""
        if isinstance(expr, cp.Expression) and expr.is_constant():
            return expr, []
        return (
            self._perspective(expr)
            if kind_of(expr) == "perspective"
            else super().canonicalize_tree(expr, *state)
        )

    def _perspective(self, node: Any) -> Conic:
        """The function's own conic form with each constant times s. CVXPY's rule takes only some cones."""
        stand_in, constraints = self.canonicalize_tree(node.f, False)
        s = cp.sum(node.args[0])

        def scaled(side: Any) -> Any:
            offset = self.offset(side).reshape(side.shape, order="F")
            return side + (s - 1) * offset if offset.any() else side

        cones = [c.copy([scaled(side) for side in c.args]) for c in constraints]
        for x in node.f.variables():  # as in CVXPY, their bounds hold for x/s too
            for sign, end in zip((1, -1), x.bounds or ()):
                ends = self.offset(cp.Constant(np.zeros(x.shape)) + end)
                if (at := np.flatnonzero(np.isfinite(ends))).size:
                    cones.append(sign * (cp.vec(x, order="F")[at] - s * ends[at]) >= 0)
        return cp.reshape(scaled(stand_in), node.shape, order="F"), cones

    def canonicalize_expr(self, expr: Any, args: Any, affine_above: bool) -> Any:
        """CVXPY's rules for quadratic forms may make a sparse matrix dense."""
        is_fraction = kind_of(expr) == "matrixfrac" and args[0].ndim == 1 and not args[1].variables()
        if is_fraction and (root := square_root(args[1].value)) is not None and root.shape[0]:
            # xᵀP⁻¹x is the least ‖u‖² with Rᵀu = x, where RᵀR = P.
            squares = cp.sum_squares(u := cp.Variable(root.shape[0]))
            stand_in, constraints = super().canonicalize_expr(squares, squares.args, affine_above)
            return stand_in, [*constraints, cp.Constant(root.T) @ u == args[0]]
        if kind_of(expr) == "quadform" and not args[1].variables():
            P = args[1].value
            for sign in (1.0, -1.0):
                if (root := square_root(sign * P)) is not None and root.shape[0]:
                    squares = cp.sum_squares(cp.Constant(root) @ args[0])
                    stand_in, constraints = super().canonicalize_expr(squares, squares.args, affine_above)
                    return cp.reshape(sign * stand_in, expr.shape, order="F"), constraints
        return super().canonicalize_expr(expr, args, affine_above)


def reduce_quadrature(constraint: cp.Constraint) -> list[cp.Constraint]:
    """CVXPY defines its two quadrature cones by second-order and semidefinite constraints."""
    try:
        rules = importlib.import_module("cvxpy.reductions.cone2cone.approx")
    except ImportError:
        rules = importlib.import_module("cvxpy.reductions.cone2cone.approximations")
    first, others = getattr(rules, f"{type(constraint).__name__}_canon")(constraint, constraint.args)
    return [first, *others]


def simpler_constraints(constraint: cp.Constraint) -> list[cp.Constraint] | None:
    """What CVXPY's own reductions make of a kind of constraint; None if they have no rule for it."""
    tables = [Dcp2Cone(quad_obj=False).cone_canon_methods]
    for module, name in _CONE_REDUCTIONS:
        with suppress(ImportError, AttributeError):
            reduction = getattr(importlib.import_module(f"cvxpy.reductions.cone2cone.{module}"), name)
            tables.append(reduction.CANON_METHODS)
    for table in tables:
        for cls in type(constraint).__mro__:
            if cls in table:
                first, others = table[cls](constraint, constraint.args)
                return [first, *others]
    return None
