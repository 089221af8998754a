"""Safeguarded Anderson acceleration: of the iteration, and of outer steps that creep along an active set."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from cvxppg.arrays import TINY, Array
from cvxppg.model import Point
from cvxppg.team import ALONE, Team

RIDGE = 1e-10  # on the differences' squares, above their rounding
DRIFT_RIDGE = 1e-5  # on the residual's square, so that a steady drift is not extrapolated without bound
OUTER_MEMORY = 5  # past outer steps that are mixed
FIRST_RADIUS, GROWTH = 3.0, 3.0  # the trust radius in lengths of the last step; its growth after a success


class Anderson:
    """Call it with each output of the map. It gives what to take from that to get the next input.

    The norm is that of the first `measured` entries, and the others ride along. With `forward`, no
    input lies back against the map's own direction, since that way leads to a saddle point.
    """

    def __init__(self, memory: int, measured: int, forward: bool, team: Team) -> None:
        self.memory, self.measured, self.forward, self.team = memory, measured, forward, team
        self.rejected, self._gram = False, np.zeros((memory, memory))
        self._output_changes = self._residual_changes = np.empty((0, 0))
        self._input: Array | None = None
        self._correction: Array | None = None  # the last output less the input
        self._residual: Array | None = None
        self._count, self._size = 0, np.inf

    def skip(self) -> None:
        """The map has shifted: its differences so far still hold, but not one across the shift."""
        self._residual = self._correction = None

    def restart(self) -> None:
        """The next output does not come from the input last given."""
        self._input, self._count = None, 0
        self.skip()

    def __call__(self, output: Array, extrapolate: bool = True) -> Array | None:
        """None stands for no correction."""
        self.rejected = False
        correction = None if self._input is None else self._corrected(output, self._input, extrapolate)
        self._input = output if correction is None else output - correction
        self._correction = None if self.rejected else correction
        return correction

    def _corrected(self, output: Array, last_input: Array, extrapolate: bool) -> Array | None:
        if not len(self._output_changes):
            self._output_changes = np.empty((self.memory, output.size))
            self._residual_changes = np.empty((self.memory, self.measured))
        whole = output - last_input
        before, self._move, self._residual = self._residual, whole, whole[: self.measured]
        if before is None:
            return None
        residual, slot, used = self._residual, self._count % self.memory, min(self._count + 1, self.memory)
        np.subtract(
            whole, 0 if self._correction is None else self._correction, out=self._output_changes[slot]
        )
        np.subtract(residual, before, out=self._residual_changes[slot])
        changes = self._residual_changes[:used]
        local = np.concatenate([changes @ changes[slot], changes @ residual, [residual @ residual]])
        sums = self.team.combine((), local)[1]
        if self._correction is not None and not sums[-1] <= self._size:
            self._count, self._residual, self.rejected = 0, None, True
            return output - last_input - self._correction  # back to the last plain output
        self._gram[slot, :used] = self._gram[:used, slot] = sums[:used]
        self._count, self._size = self._count + 1, float(sums[-1])
        correction = self._combination(sums[used:-1], residual) if extrapolate else None
        self._count = 0 if extrapolate and correction is None else self._count
        return correction

    def _combination(self, products: Array, residual: Array) -> Array | None:
        """The mix of past changes that best cancels the residual; None if it is of no use."""
        used = products.size
        gram = self._gram[:used, :used].copy()
        gram.flat[:: used + 1] += RIDGE * gram.diagonal() + DRIFT_RIDGE * self._size + TINY
        _, weights, failed = lapack.dposv(gram, products)
        if failed or not np.isfinite(weights.sum()):
            return None
        correction = self.team.mix(weights, self._output_changes[:used])
        if self.forward and self.team.sum(float(correction[: self.measured] @ residual)) > self._size:
            return None
        return correction


class OuterAnderson(Anderson):
    """An outer step is dear and has an objective to check, so this extrapolates boldly, in a trust region."""

    def __init__(self, variables: int) -> None:
        super().__init__(OUTER_MEMORY, variables, False, ALONE)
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
