"""The work of each kind of step, in the units of `linear/cost.py`. The hand-over and all budgets use it."""

import numpy as np
import scipy.sparse as sp

from cvxppg.functions.semidefinite import Fantope, NegLogDet, Semidefinite
from cvxppg.functions.smooth import Elementwise, Smooth
from cvxppg.functions.stacked import ENTRY_WORK
from cvxppg.linear.cost import CALL, SPARSE_ENTRY, dense_factorisation
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import is_identity
from cvxppg.model import Model

ENTRY = 40.0  # the dozen passes that an iteration makes over one entry of its vectors
FACTORED_ENTRY = 40 * SPARSE_ENTRY  # one entry of a sparse matrix that is assembled, fills in and is factored


def vectors(calls: float, entries: float) -> float:
    """Of the arithmetic on vectors in a step: so many groups of NumPy calls, on so many entries in all."""
    return calls * CALL + ENTRY * entries


def stored_entries(model: Model) -> float:
    """How many numbers the model's matrices have once they are formed."""
    quadratics = sum(term.f.work for term in model.S.terms if not isinstance(term.f, Elementwise))
    return sum(K.entries for K in (model.K, *(term.K for term in model.S.terms))) + quadratics


def set_up(model: Model) -> float:
    """Of scaling a model and preparing the iteration on it."""
    return 20 * (vectors(4, model.S.size + model.b.size) + model.S.work + model.K.work)


def differences(S: Smooth) -> float:
    """Of forming the Hessians that only differences of gradients give."""
    return sum(term.f.hessian_work for term in S.terms if term.f.by_differences)


def newton_step(model: Model) -> float:
    """A first guess at one semismooth Newton step, with its line search."""
    n, terms = model.S.size, model.S.terms
    on_rows = sum(K.entries for K in (model.K, *(term.K for term in terms)))
    entries = on_rows + sum(term.f.work * term.f.quadratic for term in terms)
    labels = [found for _, piece in (*model.h.parts, *model.g.parts) if (found := piece.blocks()) is not None]
    jacobians = sum(np.square(np.bincount(found), dtype=float).sum() for found in labels)
    factorisation = min(dense_factorisation(n, on_rows / max(n, 1)), 50 * CALL + FACTORED_ENTRY * entries)
    hessians = 12 * SPARSE_ENTRY * jacobians + sum(term.f.hessian_work for term in terms)
    return 30 * CALL + 10 * (model.h.work + model.g.work) + factorisation + hessians


def active_set_step(S: Smooth, hessian: Gram, free: int) -> float:
    """Of one Newton step on so many `free` variables of a model with no rows."""
    sparse = [
        sp.issparse(W) if is_identity(K) and W.ndim == 2 else 3 * K.entries < K.shape[0] * K.shape[1]
        for K, W in hessian.terms
    ]
    rows = sum(K.shape[0] for K, _ in hessian.terms if not is_identity(K))
    work = dense_factorisation(free, rows)
    if all(sparse):
        entries = sum(W.size if W.ndim == 2 else K.entries for K, W in hessian.terms)
        work = min(work, FACTORED_ENTRY * entries * (free / S.size) ** 2)
    return (6 + 30 * any(sparse)) * CALL + 3 * S.work + work + differences(S)


def interior_set_up(model: Model) -> float:
    """Of forming a model's matrices and analysing their pattern."""
    return 100 * CALL + 4 * SPARSE_ENTRY * stored_entries(model)


def matrix_pieces(model: Model) -> list[Semidefinite | NegLogDet | Fantope]:
    pieces = (piece for _, piece in (*model.h.parts, *model.g.parts))
    return [piece for piece in pieces if isinstance(piece, Semidefinite | NegLogDet | Fantope)]


def matrix_steps(model: Model) -> float:
    """Of scaling the semidefinite cones in one interior step, and finding its lengths: some projections."""
    return sum(3 * ENTRY_WORK * piece.cost * piece.size for piece in matrix_pieces(model))


def least_interior_step(model: Model) -> float:
    """Before any matrix is formed. A cone couples its entries, its variables, or the other terms on them."""
    matrices = matrix_pieces(model)
    others = sum(index.size for index, _ in (*model.h.parts, *model.g.parts)) - sum(p.size for p in matrices)
    coupled = min(model.S.size, others, max((piece.n**2 // 2 for piece in matrices), default=0))
    return interior_step(1, model.S.size + model.b.size, dense_factorisation(coupled)) + matrix_steps(model)


def interior_step(elements: int, entries: float, factorisation: float = 0.0, solve: float = 0.0) -> float:
    """Of a predictor and a corrector, on so many kinds of `elements` with so many entries in all."""
    return vectors(10 + 5 * elements, 8 * entries) + factorisation + 3 * solve
