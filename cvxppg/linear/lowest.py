"""The lowest eigenvalue of a large symmetric matrix, and its direction."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from cvxppg.arrays import Array
from cvxppg.linear.lanczos import Apply, lanczos

LANCZOS_STEPS = 40  # resolve a thousandth of the spectrum's width


def lowest(product: Apply, solve: Apply, start: Array, below: float) -> Array | None:
    """A direction p with pᵀHp < below·pᵀMp, if one is found. `product` applies H, and `solve` M⁻¹."""

    def steps() -> Iterator[tuple[Array, float, float]]:
        return islice(lanczos(product, start, solve), LANCZOS_STEPS)

    diagonal, beside = np.array([step[1:] for step in steps()]).T
    if not np.isfinite(diagonal).all():
        return None
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    if not values[0] < below:
        return None
    return sum(weight * q for weight, (q, _, _) in zip(vectors[:, 0], steps()))
