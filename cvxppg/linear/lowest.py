"""The lowest eigenvalue of a large symmetric matrix, and its direction."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from cvxppg.arrays import TINY, Array
from cvxppg.linear.lanczos import Apply, lanczos

UNLIKELY = 1e-2  # a start has less than this share of its usual part in an eigenvector once in 100 times


def lowest(product: Apply, solve: Apply, start: Array, below: float, most_steps: int) -> Array | None:
    """A direction p with pᵀHp < below·pᵀMp, if one is found. `product` applies H, and `solve` M⁻¹."""

    def steps() -> Iterator[tuple[Array, float, float]]:
        return islice(lanczos(product, start, solve), most_steps)

    diagonal, beside, before, value, is_above = list[float](), [0.0], 0.0, 1.0, True
    for _, alpha, beta in steps():
        # While Lanczos's polynomial has no root under `below`, its value there bounds the start's part in
        # all the eigenvectors under it.
        before, value = value, ((alpha - below) * value - beside[-1] * before) / (beta + TINY)
        is_above = is_above and value > 0
        if not np.isfinite(alpha) or (is_above and value > np.sqrt(start.size) / UNLIKELY):
            return None
        diagonal.append(alpha)
        beside.append(beta)
    if is_above:
        return None
    mix = eigh_tridiagonal(diagonal, beside[1:-1], select="i", select_range=(0, 0))[1][:, 0]
    return sum((weight * q for weight, (q, _, _) in zip(mix, steps())), np.zeros(start.size))
