"""How a solve reaches its other parts. A central solve is a team of one, and needs none of this."""

from collections.abc import Sequence

import numpy as np

from cvxppg.arrays import Array, Values
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.gram import Gram
from cvxppg.linear.kkt import factorize
from cvxppg.linear.maps import LinearMap


class Team:
    """Every member must make the same calls in the same order, so no call may hang on a local decision."""

    holds_whole_model = True  # false where agents may talk to their neighbours only
    pause = 1  # the fewest iterations between two steps that need a reduction
    processes = 1
    stop = 0  # the highest wish to stop among all members, as of the last `combine`
    wish = 0

    def combine(self, maxima: Sequence[float] | Array, sums: Sequence[float] | Array) -> tuple[Array, Array]:
        """The largest and the total, over the members, of each of these numbers. NaN spreads."""
        return np.asarray(maxima, dtype=float), np.asarray(sums, dtype=float)

    def max(self, value: float) -> float:
        return value if self.processes == 1 else float(self.combine([value], [])[0][0])

    def sum(self, value: float) -> float:
        return value if self.processes == 1 else float(self.combine([], [value])[1][0])

    def any(self, flag: bool | np.bool_) -> bool:
        return bool(self.max(float(flag)))

    def all(self, flag: bool | np.bool_) -> bool:
        return not self.any(not flag)

    def share(self, rows: int) -> Values:
        """1/2 for each row that two agents hold, and 1 for the others, the model's and any after them."""
        return 1.0

    def own(self, K: LinearMap) -> LinearMap:
        """The part of a map that needs no neighbour."""
        return K

    def connected(self, own: LinearMap) -> LinearMap:
        """The reverse of `own`."""
        return own

    def mix(self, weights: Array, vectors: Array) -> Array:
        """The weighted sum of the vectors."""
        return weights.astype(vectors.dtype) @ vectors

    def factorize(self, gram: Gram) -> Factor:
        """For the matrix of a step, for which one a little larger may stand in."""
        return factorize(gram, "bound")

    def norm(self, K: LinearMap) -> float:
        return K.norm


ALONE = Team()
