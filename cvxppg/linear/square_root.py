"""A matrix R with RᵀR = P, for a positive semidefinite P, at a cost that follows its nonzeros."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from cvxppg.arrays import Array, Matrix, largest, ripple
from cvxppg.errors import Unsupported
from cvxppg.linear.backends.pattern import band_order
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.cost import MEMORY_LIMIT, affordable
from cvxppg.linear.maps import SMALL

MOSTLY_ZERO = 0.05  # a matrix with a smaller share of nonzeros is factorised as a sparse one
ROUNDING = 1e-14  # a pivot this small against its diagonal entry is a rounded zero
EXACT = 1e-9  # RᵀR may miss P, scaled to a unit diagonal, by this much: as far as CVXPY calls P semidefinite
NULL_PIVOT = 1e-10  # a shift by ROUNDING lifts a zero pivot to below this
USES = 10  # the solver's set-up with a root takes about this many times the work of finding it


def square_root(P: Matrix) -> Matrix | None:
    """None if P is not positive semidefinite. Only its symmetric part counts."""
    nonzeros = P.nnz if sp.issparse(P) else np.count_nonzero(P)
    size = P.shape[0] ** 2
    if size > SMALL and nonzeros < MOSTLY_ZERO * size:
        P = sp.csr_array(P)
    elif sp.issparse(P):
        P = P.toarray()
    P = (P + P.T) / 2
    if (P.diagonal() < -EXACT * largest(P.diagonal())).any():
        return None
    if sp.issparse(P) and (root := _of_dominant(P)) is not None:
        return root
    # With a unit diagonal, the variables' units do not decide what counts as zero.
    for floor in (0.0, EXACT * largest(P.diagonal())):
        unit = np.sqrt(np.where(P.diagonal() > floor, P.diagonal(), largest(P.diagonal()) or 1.0))
        scaled = P * (1 / unit) * (1 / unit)[:, None]
        root = _of_sparse(sp.csc_array(scaled)) if sp.issparse(P) else _of_dense(scaled)
        if root is not None:
            return sp.csr_array(root * unit) if sp.issparse(root) else root * unit
    return None


def fills_in(P: Matrix) -> bool:
    """Whether P is sparse and its square root would take too much memory or time, as on a 3-D mesh."""
    if not sp.issparse(P) or (P.shape[0] ** 2 <= MEMORY_LIMIT and affordable(USES * P.shape[0] ** 3 / 3)):
        return False
    P = sp.csc_array(P + P.T)
    if any((_spare(sign * P) >= -ROUNDING * np.abs(P.diagonal())).all() for sign in (1.0, -1.0)):
        return False
    entries = _fill(P)
    return entries > MEMORY_LIMIT / 2 or not affordable(USES * entries**2 / P.shape[0])


def _spare(P: Matrix) -> Array:
    """How far each diagonal entry exceeds the rest of its row."""
    return 2 * P.diagonal() - abs(P).sum(axis=1)


def _checked(root: Matrix, P: Matrix) -> Matrix | None:
    probe = ripple(P.shape[0])
    image = P @ probe
    return root if largest(root.T @ (root @ probe) - image) <= EXACT * max(largest(image), 1.0) else None


def _of_dominant(P: Matrix) -> Matrix | None:
    """If the diagonal dominates, as in a graph's Laplacian, xᵀPx = Σ |pᵢⱼ|(xᵢ ± xⱼ)² + Σ spareᵢ·xᵢ²."""
    diagonal, edges = P.diagonal(), sp.coo_array(sp.triu(P, 1))
    spare = _spare(P)
    if (spare < -ROUNDING * diagonal).any():
        return None
    weight, rows = np.sqrt(np.abs(edges.data)), np.arange(edges.nnz)
    ends = np.tile(rows, 2), np.concatenate([edges.row, edges.col])
    pairs = sp.csr_array(
        (np.concatenate([weight, np.sign(edges.data) * weight]), ends), (rows.size, P.shape[0])
    )
    singles = sp.diags_array(np.sqrt(np.maximum(spare, 0.0)), format="csr")
    return sp.csr_array(sp.vstack([pairs, singles[np.flatnonzero(spare > ROUNDING * diagonal)]]))


def _of_dense(P: Array) -> Array | None:
    """Cholesky's factor with pivoting, which ends at the rank."""
    upper, order, rank, _ = lapack.dpstrf(P, tol=ROUNDING * np.sqrt(P.shape[0]))
    return _checked(np.triu(upper[:rank])[:, np.argsort(order)], P)


def _of_sparse(P: Matrix) -> Matrix | None:
    if P.shape[0] ** 2 > MEMORY_LIMIT and _fill(P) > MEMORY_LIMIT / 2:
        raise Unsupported(
            "the factor of its matrix would not fit in memory; write the form as cp.sum_squares(R @ x)"
        )
    # The shift keeps a singular matrix's pivots off zero. Their rows are then left out.
    shifted = sp.csc_array(P + ROUNDING * sp.eye_array(P.shape[0]))
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    kept = np.flatnonzero(pivots > NULL_PIVOT)
    root = sp.diags_array(1 / np.sqrt(pivots[kept])) @ sp.csr_array(lu.U)[kept]
    return _checked(root[:, lu.perm_c], P)


def _fill(P: Matrix) -> float:
    """At least the entries of the factor."""
    return float(band_order(P, Rows([], np.ones(P.shape[0])))[1].sum())
