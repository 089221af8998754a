"""Preconditioned conjugate gradients, for matrices that are known only through their products."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cvxppg.arrays import TINY, Array
from cvxppg.linear import cost
from cvxppg.linear.backends.base import Factor, require_definite
from cvxppg.linear.gram import Gram

# With only the diagonal to precondition, a solve is rough, and the caller's next step corrects the rest.
ROUGH, MOST_STEPS, USUAL_STEPS = 1e-3, 200, 30
PRECONDITIONED_STEPS = 8  # as many as it usually takes with a factor of a nearby matrix


def iterative(gram: Gram) -> Factor:
    inverse = 1 / np.maximum(gram.diagonal(), TINY)
    work = USUAL_STEPS * sum(2 * K.work + cost.CELL * gram.d.size for K, _ in gram.terms)
    solve = partial(conjugate_gradients, gram.apply, inverse.__mul__, tol=ROUGH, limit=MOST_STEPS)
    return Factor(solve, work, work, False)


def preconditioned(gram: Gram, near: Factor, tol: float) -> Factor:
    """Conjugate gradients, with the factor of a matrix `near` this one."""
    solve = partial(conjugate_gradients, gram.apply, near.solve, tol=tol, limit=USUAL_STEPS)
    work = PRECONDITIONED_STEPS * (near.work + sum(2 * K.work for K, _ in gram.terms))
    return Factor(solve, work, near.setup, False)


def conjugate_gradients(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    b: Array,
    tol: float,
    limit: int,
) -> Array:
    """Unlike SciPy's, this measures the residual in the preconditioner's norm, so units do not matter."""
    x, residual = np.zeros_like(b), b.copy()
    direction = precondition(residual)
    size = first = residual @ direction
    for _ in range(limit):
        if not size > tol**2 * first:
            break
        image = product(direction)
        curvature = direction @ image
        require_definite(float(curvature) > 0)
        x += size / curvature * direction
        residual -= size / curvature * image
        conditioned = precondition(residual)
        size, previous = residual @ conditioned, size
        direction = conditioned + size / previous * direction
    return x
