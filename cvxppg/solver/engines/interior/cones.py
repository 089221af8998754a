"""Elements made of second-order cones, in Nesterov and Todd's scaling.

Each holds `count` cones of one size. A vector in them is an array with a column for each cone, and the
cones' heights in its first row.
"""

from abc import abstractmethod

import numpy as np

from cvxppg.arrays import TINY, Array
from cvxppg.functions.second_order import HALF_ROOT
from cvxppg.solver.engines.interior.element import FAINT, Face, Paired, central

EMPHASIS = 0.1  # a long cone's barrier weight for each entry; with less, the path hugs the cone's boundary


def _dot(a: Array, b: Array) -> Array:
    return a[:, 0] @ b if a.shape[1] == 1 else np.einsum("ij,ij->j", a, b)


def _polar(x: Array) -> tuple[Array, Array]:
    """The columns' lengths and directions. A column of zeros gets the first axis."""
    length = np.sqrt(_dot(x, x))
    direction = x / (length + TINY)
    direction[0] += length == 0
    return length, direction


def _joined(height: Array, rest: Array) -> Array:
    return np.concatenate([height[None], rest])


def _normalised(x: Array) -> tuple[Array, Array]:
    """x over its hyperbolic norm, and that norm."""
    length = np.sqrt(_dot(x[1:], x[1:]))
    norm = np.sqrt((x[0] - length) * (x[0] + length))
    return x / norm, norm


def _boost(by: Array, x: Array, sign: float) -> Array:
    """The hyperbolic rotation that takes the cone's axis to `by`, or its inverse if sign = −1."""
    height = by[0] * x[0] + sign * _dot(by[1:], x[1:])
    out = x + by * (sign * (height + x[0]) / (1 + by[0]))
    out[0] = height
    return out


def _urgency(at: tuple[Array, Array], step: Array) -> float:
    """One over the longest step that stays in the cones."""
    seen = _boost(at[0], step, -1.0)
    return float(((np.sqrt(_dot(seen[1:], seen[1:])) - seen[0]) / at[1]).max())


class Cones(Paired):
    """The algebra that balls, norms and plain cones share. Each cone has `outer` outer products."""

    outer = 1
    _lean: Array  # the outer products' directions at the last look

    def __init__(self, length: int, count: int) -> None:
        self.length, self.count, self.size, self.rank = length, count, length * count, self.outer * count
        self._emphasis = max(1.0, length * EMPHASIS)
        self.degree = count * self._emphasis
        self.owner = np.repeat(np.arange(self.rank), length)
        self.member = np.tile(np.arange(self.size).reshape(length, count).T.ravel(), self.outer)

    def _shaped(self, w: Array) -> Array:
        return w[: self.size].reshape(-1, self.count)

    def _weights(self, each: Array, *outer: Array) -> Array:
        return np.concatenate([each[None].repeat(self.length, axis=0).ravel(), *outer])

    def _centre(self, x: Array, lam: Array, mu: float, unit: float) -> None:
        difference = x - lam / unit
        length, direction = _polar(difference[1:])
        self.x, self.lam = (
            _joined((high + low) / 2, (high - low) / 2 * direction)
            for high, low in central(
                np.array([difference[0] + length, difference[0] - length]), self._emphasis * mu, unit
            )
        )

    def _scale(self) -> None:
        """W = η·(the boost by `point`) takes λ, and W⁻¹ takes x, to one vector."""
        self._x, self._lam = (x, x_norm), (lam, lam_norm) = _normalised(self.x), _normalised(self.lam)
        point = x - lam
        point[0] = x[0] + lam[0]
        self._point, self._weight = point / np.sqrt(2 + 2 * _dot(x, lam)), lam_norm / x_norm

    def _aim(self, mu: float, corrects: bool) -> Array:
        """The step of x if λ stayed as it is."""
        point, (lam, lam_norm) = self._point, self._lam
        if not corrects:
            return _joined(lam[0], -lam[1:]) * (self._emphasis * mu / lam_norm) - self.x if mu else -self.x
        a, b, middle = _boost(point, self.dx, -1.0), _boost(point, self.dlam, 1.0), _boost(point, lam, 1.0)
        height, rest = self._emphasis * mu - _dot(a, b), -(a[0] * b[1:] + b[0] * a[1:])
        # Divide by the middle vector, in the cone's own product.
        first = middle[0] * height - _dot(middle[1:], rest)
        quotient = _joined(first, (rest - first * middle[1:]) / middle[0])
        return _boost(point, quotient, 1.0) / lam_norm - self.x

    def shares(self) -> Array:
        return self._lean.swapaxes(-1, -2).ravel()

    @abstractmethod
    def _steps(self, dw: Array, multipliers: Array, outer: Array) -> tuple[Array, Array]: ...

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        self.dx, self.dlam = self._steps(
            self._shaped(dw), self._shaped(multipliers), multipliers[self.size :]
        )
        return _urgency(self._x, self.dx), _urgency(self._lam, self.dlam)


class Balls(Cones):
    """‖w‖ ≤ radius."""

    def __init__(self, length: int, radius: Array) -> None:
        super().__init__(length, radius.size)
        self.radius = radius

    def face(self, w: Array, y: Array, unit: float) -> Face:
        length, direction = _polar(self._shaped(w + y / unit))
        pressure = unit * np.maximum(length - self.radius, 0)
        z, y = np.minimum(length, self.radius) * direction, pressure * direction
        weights = self._weights(pressure / self.radius, np.where(pressure > 0, np.inf, 0.0))
        return Face(z.ravel(), y.ravel(), weights, direction.T.ravel())

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        (length, direction), y = _polar(self._shaped(w)), self._shaped(y)
        inside = _joined(self.radius, np.minimum(length, self.radius) * direction)
        self._centre(inside, _joined(_polar(y)[0], -y), mu, unit)

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self._scale()
        point, self._miss = self._point, _joined(self.radius, self._shaped(w)) - self.x
        self._lean = point[1:] / point[0]
        weights = self._weights(self._weight, 2 * self._weight * point[0] ** 2)
        return -self.lam[1:].ravel(), self._miss.ravel(), weights

    def targets(self, mu: float, corrects: bool) -> Array:
        self._target = t = self._aim(mu, corrects) - self._miss
        return np.concatenate([t[1:].ravel(), _dot(self._lean, t[1:]) - t[0]])

    def _steps(self, dw: Array, multipliers: Array, outer: Array) -> tuple[Array, Array]:
        dx = self._miss.copy()
        dx[1:] += dw
        return dx, _joined(outer - self._weight * self._target[0], -multipliers - outer * self._lean)


class Norms(Cones):
    """Σ slope·‖w‖. The cones' heights are free, and their multipliers' heights are the slopes."""

    def __init__(self, length: int, slope: Array) -> None:
        super().__init__(length, slope.size)
        self.slope = slope

    def face(self, w: Array, y: Array, unit: float) -> Face:
        length, direction = _polar(self._shaped(w + y / unit))
        shrunk = np.maximum(length - self.slope / unit, 0)
        z, y = shrunk * direction, np.where(shrunk > 0, self.slope, unit * length) * direction
        across = np.where(shrunk > 0, self.slope / (shrunk + TINY), np.inf)
        weights = self._weights(across, np.where(shrunk > 0, -across, 0.0))
        return Face(z.ravel(), y.ravel(), weights, direction.T.ravel())

    def aligned(self, w: Array, y: Array) -> Array:
        length, direction = _polar(self._shaped(w))
        return np.where(length > 0, self.slope * direction, self._shaped(y)).ravel()

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        w, (length, direction) = self._shaped(w), _polar(self._shaped(y))
        inside = _joined(self.slope, -np.minimum(length, self.slope) * direction)
        self._centre(_joined(_polar(w)[0], w), inside, mu, unit)
        ratio = self.slope / self.lam[0]
        self.x, self.lam = self.x / ratio, self.lam * ratio

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self._scale()
        point, self._miss = self._point, self._shaped(w) - self.x[1:]
        self._lean = point[1:] / np.sqrt(point[0] ** 2 - 0.5)
        felt = self._miss * (self._weight > FAINT * unit)
        return -self.lam[1:].ravel(), felt.ravel(), self._weights(self._weight, -self._weight)

    def targets(self, mu: float, corrects: bool) -> Array:
        wanted = self._aim(mu, corrects)
        self._rise, t = wanted[0], wanted[1:] - self._miss
        self._along = _dot(self._lean, t)
        return np.concatenate([t.ravel(), self._along])

    def _steps(self, dw: Array, multipliers: Array, outer: Array) -> tuple[Array, Array]:
        top = self._point[0]
        rise = self._rise + (_dot(self._lean, dw) - self._along) * top / np.sqrt(top**2 - 0.5)
        return _joined(rise, dw + self._miss), _joined(
            np.zeros(self.count), -multipliers - outer * self._lean
        )


class Plain(Cones):
    """‖w[1:]‖ ≤ w[0], or if `rotated`, ‖w[2:]‖² ≤ 2·w[0]·w[1]."""

    outer = 2

    def __init__(self, length: int, count: int, rotated: bool) -> None:
        super().__init__(length, count)
        self.rotated = rotated

    def _turned(self, w: Array) -> Array:
        """From the entries to the plain cone's axes, or back."""
        if not self.rotated:
            return w
        return np.concatenate([HALF_ROOT * np.array([w[0] + w[1], w[0] - w[1]]), w[2:]])

    def _edges(self, direction: Array) -> Array:
        """The outward normal of the cone's side and the ray along it, as the entries see them."""
        height = np.ones(self.count)
        return HALF_ROOT * np.array([self._turned(_joined(sign * height, direction)) for sign in (-1, 1)])

    def face(self, w: Array, y: Array, unit: float) -> Face:
        shifted = self._shaped(w + y / unit)
        p = self._turned(shifted)
        length, direction = _polar(p[1:])
        edges, high, low = self._edges(direction), np.maximum(length + p[0], 0), np.maximum(length - p[0], 0)
        side = (high > 0) & (low > 0)
        z = np.where(low > 0, HALF_ROOT * high * edges[1], shifted)
        y = unit * np.where(high > 0, HALF_ROOT * low * edges[0], shifted)
        across = np.where(high > 0, unit * low / (high + TINY), np.inf)
        weights = self._weights(across, np.where(side, np.inf, 0.0), np.where(side, -across, 0.0))
        return Face(z.ravel(), y.ravel(), weights, edges.transpose(0, 2, 1).ravel())

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        zeros = np.zeros(self.size)
        x, lam = self.face(w, zeros, unit).z, -self.face(zeros, y, unit).y
        self._centre(self._turned(self._shaped(x)), self._turned(self._shaped(lam)), mu, unit)

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self._scale()
        self._miss = self._turned(self._shaped(w)) - self.x
        length, direction = _polar(self._point[1:])
        self._lean, stretch = self._edges(direction), (self._point[0] + length) ** 2
        weights = self._weights(self._weight, self._weight * (stretch - 1), self._weight * (1 / stretch - 1))
        return -self._turned(self.lam).ravel(), self._miss.ravel(), weights

    def targets(self, mu: float, corrects: bool) -> Array:
        t = self._turned(self._aim(mu, corrects) - self._miss)
        return np.concatenate([t.ravel(), _dot(self._lean[0], t), _dot(self._lean[1], t)])

    def _steps(self, dw: Array, multipliers: Array, outer: Array) -> tuple[Array, Array]:
        across, along = outer.reshape(2, -1)
        total = multipliers + across * self._lean[0] + along * self._lean[1]
        return self._turned(dw) + self._miss, -self._turned(total)
