"""Lanczos's method, which finds the ends of a symmetric matrix's spectrum from a few products."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from cvxppg.arrays import Array

EXHAUSTED = 1e-12  # a step this short has found an invariant subspace

Apply: TypeAlias = Callable[[Array], Array]


def lanczos(
    product: Apply, start: Array, solve: Apply = np.asarray, total: Callable[[float], float] = float
) -> Iterator[tuple[Array, float, float]]:
    """Each basis vector, with its entry on the diagonal and the next one beside it. None is kept.

    The spectrum is that of `solve` after `product`. `total` adds up an inner product that agents share.
    """
    before, image, direction = np.zeros(start.size), start, solve(start)
    length = np.sqrt(total(float(image @ direction))) or 1.0
    while True:
        image, vector = image / length, direction / length
        following = product(vector)
        diagonal = total(float(vector @ following))
        before, image = image, following - diagonal * image - length * before
        direction = solve(image)
        length = np.sqrt(max(total(float(image @ direction)), 0.0))
        yield vector, diagonal, length
        if not length > EXHAUSTED * abs(diagonal):
            return
