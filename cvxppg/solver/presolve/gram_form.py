"""Tall least-squares terms as their Gram matrices, so that the rows add nothing to an iteration."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, condense, count
from cvxppg.functions.smooth import Elementwise, Quadratic, Smooth, Term
from cvxppg.linear.arraywise import MatrixProduct
from cvxppg.linear.compose import Product, Sum
from cvxppg.linear.explicit import expands
from cvxppg.linear.gather import PartialProduct, is_repeating
from cvxppg.linear.gram import Gram, weighted_gram
from cvxppg.linear.maps import SMALL, Dense, LinearMap, Select, Sparse, from_matrix, identity
from cvxppg.model import Model

WIDEST = 4000  # a dense Gram matrix of more columns takes too long to form and too much memory
TALL = 0.7  # a map with this share of its Gram matrix's entries costs more, since it is applied twice
PRODUCTS = 2  # a gradient takes this many products with the map, or one with its Gram matrix
# A long column's entries; a sparse Gram matrix's most products for each entry.
LONG_COLUMN, MOST_PAIRS = 20, 100
SAMPLED = 4  # columns of a sparse Gram matrix that are formed to estimate how full it would be
FEW_ADDED = 30  # columns beside a matrix product, such as intercepts: each costs one product with it


@dataclass
class Known:
    """uᵀKᵀWKu/2 as a term, and the weights W that it was made for."""

    weights: Array
    term: Term

    @staticmethod
    def of(weights: Array, gram: Matrix) -> "Known":
        n = gram.shape[0]
        return Known(weights, Term(Quadratic(gram, known_convex=True), identity(n), np.zeros(n)))


Grams: TypeAlias = dict[LinearMap, Known]


def is_least_squares(term: Term) -> bool:
    return isinstance(term.f, Elementwise) and term.f.quadratic and term.f.convex


def is_tall(K: LinearMap) -> bool:
    n = K.shape[1]
    # Dense products with a matrix take less work than its entries suggest.
    return n <= WIDEST and min(K.entries, PRODUCTS * K.work) > max(SMALL, TALL * n * n)


def _is_clustered(K: LinearMap) -> bool:
    """Whether a sparse map's columns are long, and meet only a few others, as those of a convolution do."""
    if not isinstance(K, Sparse) or K.entries < LONG_COLUMN * K.shape[1]:
        return False
    widths = np.bincount(K.data.indices) if K.data.format == "csc" else np.diff(K.data.indptr).astype(float)
    if widths @ widths > MOST_PAIRS * K.entries:
        return False
    n = K.shape[1]
    columns = [K.apply(np.eye(1, n, j * n // SAMPLED)[0]) for j in range(SAMPLED)]
    return sum(count(K.adjoint(column)) - PRODUCTS * count(column) for column in columns) <= 0


def has_gram(term: Term) -> bool:
    """Whether it is a least-squares term of a shape whose Gram matrix is the cheaper."""
    K = term.K
    by_problem = is_repeating(K) and K.entries > SMALL and _gram_by_problem(K) is not None
    return is_least_squares(term) and (_is_clustered(K) or by_problem or (is_tall(K) and not expands(K)))


def _gram(K: LinearMap, W: Array) -> Matrix | None:
    """KᵀWK, if products with it are cheaper than those with K."""
    if _is_clustered(K):
        return sp.csr_array(weighted_gram(K.matrix, W))
    by_problem = is_repeating(K) and K.entries > SMALL and isinstance(condense(W), float)
    if by_problem and (gram := _gram_by_problem(K)) is not None:
        return from_matrix(W[0] * gram).matrix
    return Gram(np.zeros(K.shape[1]), [(K, W)]).toarray() if is_tall(K) and not expands(K) else None


def _gram_by_problem(K: LinearMap) -> Matrix | None:
    """KᵀK for a matrix product, to which a few columns may be added, such as intercepts."""
    *others, main = sorted(K.parts if isinstance(K, Sum) else [K], key=lambda part: part.entries)
    if sum(part.entries for part in others) > FEW_ADDED * K.shape[0] or (gram := _of_product(main)) is None:
        return None
    if not others:
        return gram
    added = sp.csc_array(Sum(others).matrix)
    if count(np.diff(added.indptr)) > FEW_ADDED:
        return None
    mixed = _products_with(main, added)
    return sp.csr_array(gram + mixed + mixed.T + added.T @ added)


def _of_product(K: LinearMap) -> Matrix | None:
    if isinstance(K, Product) and isinstance(K.inner, Select):
        gram = _of_product(K.outer)
        return None if gram is None else weighted_gram(sp.csr_array(K.inner.matrix), gram)
    if isinstance(K, MatrixProduct) and isinstance(K.factor, Dense):
        cheaper = LinearMap.SPARSE_COST * K.shape[1] ** 2 / K.count < K.work
        return PartialProduct.of(K, np.arange(K.shape[1])).gram() if cheaper else None
    if isinstance(K, PartialProduct) and len(K.atoms) <= WIDEST:
        return K.gram() if LinearMap.SPARSE_COST * K.pairs < PRODUCTS * K.work else None
    return None


def _products_with(K: LinearMap, columns: Matrix) -> Matrix:
    """Kᵀ @ columns, by one product for each column in use."""
    used = np.flatnonzero(np.diff(columns.indptr))
    found = [sp.csc_array(K.adjoint(columns[:, [j]].toarray().ravel())[:, None]) for j in used]
    return sp.hstack(found) @ sp.csr_array(Select(used, columns.shape[1]).matrix)


def compressed(model: Model, grams: Grams) -> Model:
    """`grams` keeps each map's Gram matrix, for as long as the model has that map."""
    S = model.S
    linear, constant, terms, kept = S.linear, S.constant, list(S.terms), {}
    for place, term in enumerate(S.terms):
        if not is_least_squares(term):
            continue
        K, W, known = term.K, np.asarray(term.f.hessian(term.b)), grams.get(term.K)
        if known is None or not np.array_equal(known.weights, W):
            if (gram := _gram(K, W)) is None:
                continue
            known = Known.of(W, gram)
        kept[K], terms[place] = known, known.term
        linear, constant = linear + K.adjoint(W * term.b), constant + term.f.value(term.b)
    grams.clear()
    grams.update(kept)
    return replace(model, S=Smooth(linear, constant, terms)) if kept else model
