"""Nonconvex composite problems in CVXPY. Importing this registers `problem.solve(method="ppgadmm")`."""

import cvxpy as _cvxpy

from cvxppg import plot
from cvxppg.atoms.capped_l1 import capped_l1
from cvxppg.atoms.cox import cox
from cvxppg.atoms.error import ModelError
from cvxppg.atoms.l0 import l0
from cvxppg.atoms.log_sum import log_sum
from cvxppg.atoms.lq import lq
from cvxppg.atoms.mcp import mcp
from cvxppg.atoms.polyval import polyval
from cvxppg.atoms.scad import scad
from cvxppg.atoms.sigmoid import sigmoid
from cvxppg.atoms.singular_values import singular_values
from cvxppg.atoms.term import atom
from cvxppg.check import check
from cvxppg.functions.terms import Loss, Penalty
from cvxppg.method import canonicalize
from cvxppg.method import solve as _solve
from cvxppg.report.gather import explain
from cvxppg.result import Result
from cvxppg.selection.paths import path
from cvxppg.selection.validation import cross_validate
from cvxppg.solver.ppg.iteration import Iteration

__version__ = "0.1.0"
__all__ = [
    "Iteration",
    "Loss",
    "ModelError",
    "Penalty",
    "Result",
    "atom",
    "canonicalize",
    "capped_l1",
    "check",
    "cox",
    "cross_validate",
    "explain",
    "l0",
    "log_sum",
    "lq",
    "mcp",
    "path",
    "plot",
    "polyval",
    "scad",
    "sigmoid",
    "singular_values",
]

_cvxpy.Problem.register_solve("ppgadmm", _solve)
