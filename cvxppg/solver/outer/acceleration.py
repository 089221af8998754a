"""Anderson acceleration of an outer loop, whose steps often creep along one active set."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import TINY, Array
from cvxppg.model import Point
from cvxppg.solver.anderson import Anderson
from cvxppg.team import ALONE

MEMORY = 5  # past steps that are mixed
# The trust radius in lengths of the last step, and its growth after a success.
FIRST_RADIUS, GROWTH = 3.0, 3.0


class OuterAnderson(Anderson):
    """An outer step is dear and has an objective to check, so this extrapolates boldly, in a trust region."""

    def __init__(self, variables: int) -> None:
        super().__init__(MEMORY, variables, False, ALONE)
        self._radius, self._zeros = FIRST_RADIUS, np.zeros(0, dtype=bool)

    def beyond(self, point: Point) -> Point | None:
        """Take note of the result of a step. Gives a better place to begin the next at, if any."""
        result = np.concatenate([point.v, point.z])
        if not np.array_equal(self._zeros, result == 0):  # on another active set the map is another
            self._zeros, self._count, self._residual = result == 0, 0, None
        self._size = np.inf  # the caller judges a step by the objective, and not by the residual
        if (correction := self(result)) is None:
            return None
        return replace(
            point, v=point.v - correction[: self.measured], z=point.z - correction[self.measured :]
        )

    def landed(self, gained: bool) -> None:
        """After a step that began at an extrapolated point. If it did not gain, the caller goes back."""
        self._radius *= GROWTH if gained else GROWTH**-2
        if not gained and self._input is not None and self._correction is not None:
            self._input, self._correction = self._input + self._correction, self._correction * 0
            self._residual = None

    def _combination(self, products: Array, residual: Array) -> Array | None:
        correction = super()._combination(products, residual)
        if correction is None or correction[: self.measured] @ residual > 0:
            # A step against the last would lead to the saddle that the loop is leaving.
            return -self._radius * self._move
        most = self._radius * np.linalg.norm(residual)
        return correction * most / max(np.linalg.norm(correction[: self.measured]), most, TINY)
