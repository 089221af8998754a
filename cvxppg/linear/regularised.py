"""A KKT system under extreme weights, solved by static regularisation and iterative refinement.

It minimises gᵀv + vᵀPv/2 + Σ weightᵢ·(rowᵢ·v − targetᵢ)²/2. The weights of an interior-point step span
thirty orders of magnitude. A heavy row's multiplier, weightᵢ·(rowᵢ·v − targetᵢ), is lost to rounding if it
is computed that way, so `solve` gives the multipliers too.
"""

from contextlib import suppress

import numpy as np

from cvxppg.arrays import TINY, Array, Matrix, largest
from cvxppg.linear import kkt
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.backends.sparse import SparseLdl
from cvxppg.linear.maps import scatter

LEAST_WEIGHT, MOST_WEIGHT = 1e-30, 1e18  # stand in for zero and infinity, relative to the unit weight
ACCURATE = 1e-9  # the relative residual at which a solve is not refined
BROKEN = 1e-2  # a residual this large, beyond what regularisation explains, shows that the factors are noise
SPOILT = 1e-6  # so does one this large, if it is mostly rounding and refinement does not cure it
SHORTFALL = 1e3  # or one of this multiple of the accuracy asked for, where that is less
MOST_REFINEMENTS = 6  # each costs a solve, and the regularisation's error in a flat direction hardly falls
WORTHWHILE = 0.3  # a refinement must cut the residual to this share, or it is the last
# The regularisation is a multiple of the backend's least, and the residuals stall at a level that it sets.
RISE, FALL, MOST_MULTIPLE = 30.0, 3.0, 1e8  # it rises after a breakdown, and falls with each factorisation


class Terms:
    """The quadratic is diag(`curvature`) + `P`. A *term* is one weighted row; several may share a row."""

    def __init__(self, curvature: Array, P: Matrix | None, rows: Rows) -> None:
        self.curvature, self.P, self.rows = curvature, P, rows
        self.solve_work = 4 * rows.work + (0 if P is None else 6 * P.size)

    def attach(self, picked: Array, gain: Array) -> None:
        """Term i is row `picked[i]`, times `gain[i]`."""
        self._place, self._gain = self.rows.place[picked], self.rows.length[picked] * gain

    def apply(self, v: Array) -> Array:
        return self._gain * np.concatenate([v, self.rows.apply(v)])[self._place]

    def adjoint(self, y: Array) -> Array:
        total = self._gathered(y)
        return total[: self.rows.n] + self.rows.adjoint(total[self.rows.n :])

    def quadratic(self, v: Array) -> Array:
        """The product with the quadratic's matrix."""
        return self.curvature * v if self.P is None else self.curvature * v + self.P @ v

    def _gathered(self, y: Array) -> Array:
        return scatter(self._place, self._gain * y, self.rows.size)


class RegularisedSystem(Terms):
    def __init__(self, curvature: Array, P: Matrix | None, rows: Rows) -> None:
        super().__init__(curvature, P, rows)
        self._candidates = kkt.analyse(P, rows)
        self.work = self._candidates[0].work if self._candidates else np.inf  # of one factorisation
        self._multiples = {False: 1.0, True: 1.0}

    def attach(self, picked: Array, gain: Array) -> None:
        self._multiples = {False: 1.0, True: min(self._multiples[True], RISE**2)}
        super().attach(picked, gain)

    def factor(self, weights: Array, unit: float, active_set: bool, damping: float = 0.0) -> None:
        """Raises LinAlgError if no regularisation helps.

        `unit` is a weight that is neither heavy nor light. On an `active_set` the weights are zero or
        infinite, and may need more regularisation, which is remembered apart. `damping`, a share of the
        unit, shortens the solution in directions that have no curvature.
        """
        self._multiples[active_set] = max(self._multiples[active_set] / FALL, 1.0)
        n, self._active_set, self._damping, self._unit = self.rows.n, active_set, damping, unit
        self._weights = np.clip(weights, -MOST_WEIGHT * unit, MOST_WEIGHT * unit)
        scaled = self._gain * self._weights
        total = self._gathered(scaled) + LEAST_WEIGHT * unit
        self._share = scaled / (total + np.copysign(unit, total))[self._place]
        self._d, self._c = total[:n], 1 / total[n:]
        # Errors count as gradients where the weights are light, and as lengths where they are heavy.
        self._emphasis = 1 / (1 + np.abs(self._d) / unit), unit / (1 + np.abs(self._c) * unit)
        self._refactor()

    def _refactor(self) -> None:
        while (multiple := self._multiples[self._active_set]) <= MOST_MULTIPLE:
            first, *others = self._candidates
            on_d, on_c = (multiple * least for least in first.backend.regularisation)
            self._on_d = max(on_d, self._damping) * self._unit
            # A negative row must stay lighter than the rows whose weight it takes back.
            self._on_c = on_c / self._unit * np.where(self._c > 0, 1.0, -2.0)
            try:
                self._factor = first.backend.factor(
                    self.curvature + self._d + self._on_d, self._c + self._on_c
                )
            except np.linalg.LinAlgError:
                self._multiples[self._active_set] *= RISE
                continue
            self.work = self._factor.setup if first.kind is SparseLdl else first.work
            if not others or self.work <= others[0].rank:
                return
            self._candidates = others  # it filled in more than was forecast
        raise np.linalg.LinAlgError("the factorisation broke down")

    @property
    def is_strained(self) -> bool:
        """Whether the regularisation of a path has had to rise, or outweighs a row that is no equality."""
        c = self._c[self._c * self._unit * MOST_WEIGHT > RISE]
        return self._multiples[False] > 1 or RISE * c.min(initial=np.inf) < self._on_c.max(initial=0.0)

    def calibrate(self) -> None:
        """The forecast of a sparse factorisation can be far too high. One trial gives its true work."""
        if self._candidates and self._candidates[0].kind is SparseLdl and not hasattr(self, "_factor"):
            with suppress(np.linalg.LinAlgError):
                self.factor(np.ones(self._gain.size), 1.0, False)

    def solve(
        self, gradient: Array, targets: Array, accuracy: float = ACCURATE
    ) -> tuple[Array, Array, Array]:
        """The minimiser v, its image on the terms, and their multipliers."""
        n, weighted = self.rows.n, self._gathered(self._weights * targets)
        aims = weighted[n:] * self._c
        while (found := self._refined(gradient, weighted[:n], aims, accuracy)) is None:
            self._multiples[self._active_set] *= RISE
            self._refactor()
        v, on_rows, totals = found
        image = self._gain * np.concatenate([v, on_rows])[self._place]
        y = self._weights * (image - targets)
        y += self._share * (totals - self._gathered(y))[self._place]
        return v, image, y

    def _refined(
        self, gradient: Array, weighted: Array, aims: Array, accuracy: float
    ) -> tuple[Array, Array, Array] | None:
        """v, the rows at v, and the total multiplier of each coordinate. None if the factors are noise."""
        rows, d, c, (by_variable, by_row) = self.rows, self._d, self._c, self._emphasis
        r, t, spoilt = weighted - gradient, aims, min(SPOILT, SHORTFALL * accuracy)
        size = max(largest(r * by_variable), largest(t * by_row), TINY)
        v, y, best, least, noisy = np.zeros(r.size), np.zeros(t.size), None, np.inf, False
        for _ in range(MOST_REFINEMENTS + 1):
            step, more = self._factor.solve_kkt(r, t)
            v, y = v + step, y + more
            on_rows, left = rows.apply(v), -(gradient + self.quadratic(v) + rows.adjoint(y))
            r, t = left + weighted - d * v, aims + c * y - on_rows
            error = max(largest(r * by_variable), largest(t * by_row)) / size
            if best is None and not error <= spoilt:
                unexplained = (r - self._on_d * v) * by_variable, (t + self._on_c * y) * by_row
                noise = max(map(largest, unexplained)) / size
                if not noise <= BROKEN:
                    return None
                noisy = noise > error / 2 and self._multiples[self._active_set] * RISE <= MOST_MULTIPLE
            if error < least:
                best = v, on_rows, np.concatenate([left, y])
            if not accuracy < error <= WORTHWHILE * least:
                break
            least = error
        return None if noisy and min(least, error) > max(spoilt, accuracy) else best
