"""The lowest eigenvalue of a symmetric `Gram`, and its direction."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal
from scipy.linalg.lapack import dpotrf

from cvxppg.arrays import Array, ripple
from cvxppg.linear.explicit import expands
from cvxppg.linear.gram import Gram
from cvxppg.linear.lanczos import lanczos
from cvxppg.linear.maps import LinearMap

DENSE_UP_TO = 300  # columns, for which a whole decomposition takes a few milliseconds
LANCZOS_STEPS = 40  # resolve a thousandth of the spectrum's width


def lowest(gram: Gram, weights: Array, below: float) -> Array | None:
    """A direction p with pᵀ·gram·p < below · Σ weights·p², if one is found; then that sum is 1."""
    roots = weights**-0.5
    formed = not any(expands(K) or isinstance(W, LinearMap) for K, W in gram.terms)
    if roots.size <= DENSE_UP_TO and formed:
        matrix = gram.toarray() * roots * roots[:, None]
        if not np.isfinite(matrix).all():
            return None
        if below < np.inf and not dpotrf(matrix - below * np.eye(roots.size))[1]:
            return None
        values, vectors = eigh(matrix, check_finite=False)
        # A mix of all such directions, since a symmetric model has many and each would cost a solve.
        chosen = (values < below) & (values <= max(values[0] / 2, values[0]))
        mixed = vectors[:, chosen] @ ripple(int(chosen.sum()))
        return roots * mixed / np.linalg.norm(mixed) if chosen.any() else None

    def steps() -> Iterator[tuple[Array, float, float]]:
        return islice(lanczos(lambda q: roots * gram.apply(roots * q), ripple(roots.size)), LANCZOS_STEPS)

    diagonal, beside = np.array([step[1:] for step in steps()]).T
    if not np.isfinite(diagonal).all():
        return None
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    if not values[0] < below:
        return None
    return roots * sum(weight * q for weight, (q, _, _) in zip(vectors[:, 0], steps()))
