"""Elements made of flat faces: equalities, bounds, kinks and the 1-norm ball. And smooth losses."""

import numpy as np

from cvxppg.arrays import Array, Values, count, largest
from cvxppg.functions.ordered import L1Ball
from cvxppg.functions.smooth import SmoothFunction
from cvxppg.solver.engines.interior.element import FAINT, Element, Face, Paired, central


class Equalities(Element):
    """w = 0."""

    def __init__(self, size: int) -> None:
        self.size = size

    def face(self, w: Array, y: Array, unit: Values) -> Face:
        return Face(np.zeros(self.size), y, np.full(self.size, np.inf))

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        self.y = y

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self._miss = w
        return self.y, w, np.full(self.size, np.inf)

    def targets(self, mu: float, corrects: bool) -> Array:
        return -self._miss

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        self._dy = multipliers
        return 0.0, 0.0

    def advance(self, primal: float, dual: float) -> None:
        self.y = self.y + dual * self._dy


class Losses(Element):
    """A smooth function with a diagonal Hessian. It has no state."""

    def __init__(self, size: int, f: SmoothFunction) -> None:
        self.size, self.f = size, f

    def face(self, w: Array, y: Array, unit: Values) -> Face:
        return Face(w, self.f.gradient(w), np.asarray(self.f.hessian(w)))

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        pass

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self._at = self.face(w, w, unit)
        return self._at.y, np.zeros(self.size), self._at.weights

    def targets(self, mu: float, corrects: bool) -> Array:
        return np.zeros(self.size)

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        self._dw = dw
        return 0.0, 0.0

    def excess(self, length: float) -> float:
        """How much more the slope along the step has grown, at this length, than the weights predicted."""
        at, dw = self._at, self._dw
        return float((self.f.gradient(at.z + length * dw) - at.y - length * at.weights * dw) @ dw)

    def advance(self, primal: float, dual: float) -> None:
        pass


class Orthant(Paired):
    """Slacks and multipliers that are only nonnegative."""

    def _aim(self, mu: float, corrects: bool) -> Array:
        """The step of x if λ stayed as it is."""
        self._wanted = (mu - self.dx * self.dlam if corrects else mu) / self.lam - self.x
        return self._wanted

    def _take(self, dlam: Array) -> tuple[float, float]:
        ratio = dlam / self.lam
        self.dlam, self.dx = dlam, self._wanted - self.x * ratio
        return -float((self.dx / self.x).min()), -float(ratio.min())


class Bounds(Orthant):
    """w ≥ 0."""

    def __init__(self, size: int) -> None:
        self.size = self.degree = size

    def face(self, w: Array, y: Array, unit: Values) -> Face:
        free = unit * w + y > 0
        return Face(w * free, y * ~free, np.where(free, 0.0, np.inf))

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        self.x, self.lam = central(np.maximum(w, 0) + np.minimum(y, 0) / unit, mu, unit)

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self._miss, self.metric = w - self.x, self.lam / self.x
        return -self.lam, self._miss, self.metric

    def targets(self, mu: float, corrects: bool) -> Array:
        return self._aim(mu, corrects) - self._miss

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        return self._take(-multipliers)


def _parted(w: Array, y: Array, slope: Array | float, mu: float, unit: float) -> tuple[Array, Array]:
    """The positive and negative parts of w, and their multipliers, which add up to twice the slope."""
    y = np.clip(y, -slope, slope)
    _, lam = central(np.maximum([w, -w], 0) - np.array([slope - y, slope + y]) / unit, mu, unit)
    lam *= 2 * slope / (lam[0] + lam[1])
    return mu / lam, lam


class Kinks(Orthant):
    """Σ slopeᵢ·|wᵢ|, with w = x[0] − x[1] and the subgradient slope − λ[0] = λ[1] − slope."""

    def __init__(self, slope: Array) -> None:
        self.slope, self.size, self.degree = slope, slope.size, 2 * slope.size

    def face(self, w: Array, y: Array, unit: Values) -> Face:
        p = unit * w + y
        free = np.abs(p) > self.slope
        return Face(w * free, np.where(free, np.copysign(self.slope, p), y), np.where(free, 0.0, np.inf))

    def aligned(self, w: Array, y: Array) -> Array:
        return np.where(w == 0, y, np.copysign(self.slope, w))

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        self.x, self.lam = _parted(w, y, self.slope, mu, unit)

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        self._miss, give = w - (self.x[0] - self.x[1]), self.x / self.lam
        self.metric = weights = 1 / (give[0] + give[1])
        return (self.lam[1] - self.lam[0]) / 2, self._miss * (weights > FAINT * unit), weights

    def targets(self, mu: float, corrects: bool) -> Array:
        wanted = self._aim(mu, corrects)
        return wanted[0] - wanted[1] - self._miss

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        return self._take(np.array([-multipliers, multipliers]))


class OneNormBall(Orthant):
    """‖w‖₁ ≤ radius: kinks whose common slope is the multiplier of the unspent radius, the last slack."""

    rank = 1

    def __init__(self, size: int, radius: float) -> None:
        self.size, self.radius, self.degree = size, radius, 2 * size + 1
        self.owner, self.member = np.zeros(size, dtype=np.intp), np.arange(size)

    def face(self, w: Array, y: Array, unit: Values) -> Face:
        if np.ndim(unit):  # the path's own metric: kinks with the path's slope, if the radius is spent
            slope, spent = self.lam[-1], unit[-1] * self.x[-1] < self.lam[-1]
            z, y = Kinks(np.full(self.size, slope * spent)).face(w, y, unit[:-1])[:2]
            z = z * self.radius / np.abs(z).sum() if spent and z.any() else z
        else:
            p = w + y / unit
            z, spent = L1Ball(self.size, self.radius).project(p), np.abs(p).sum() > self.radius
            y = unit * (p - z)
        signs = np.sign(z) / np.sqrt(count(z) or 1)
        return Face(z, y, np.where(np.append(z == 0, True) & spent, np.inf, 0.0), signs)

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        spare = max(self.radius - float(np.abs(w).sum()), 0.0)
        # The parts of w add about 2·mu/slope each to the sum, and should not use more than the radius.
        slope = max(float(central(spare - largest(y) / unit, mu, unit)[1]), mu * self.degree / self.radius)
        x, lam = _parted(w, y, slope, mu, unit)
        self.x, self.lam = np.append(x, mu / slope), np.append(lam, slope)

    def _sides(self, values: Array) -> tuple[Array, Array]:
        return values[: self.size], values[self.size : -1]

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        give = self.x / self.lam
        (up, down), (give_up, give_down) = self._sides(self.x), self._sides(give)
        weights = 1 / (give_up + give_down)
        self.metric = np.append(weights, 1 / give[-1])
        lean = (give_up - give_down) * weights
        self._norm = np.sqrt(1 + lean @ lean)
        self._lean, self._miss, self._over = lean / self._norm, w - (up - down), self.x.sum() - self.radius
        whole = self._norm**2 / (4 * give_up @ (give_down * weights) + give[-1])
        lam_up, lam_down = self._sides(self.lam)
        return (lam_down - lam_up) / 2, np.append(self._miss, self._over), np.append(weights, whole)

    def shares(self) -> Array:
        return self._lean

    def mend_only(self, share: float) -> None:
        self._miss, self._over = share * self._miss, share * self._over

    def targets(self, mu: float, corrects: bool) -> Array:
        wanted = self._aim(mu, corrects)
        each = np.subtract(*self._sides(wanted)) - self._miss
        return np.append(each, self._lean @ each - (self._over + wanted.sum()) / self._norm)

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        dy, rise = multipliers[:-1] + self._lean * multipliers[-1], multipliers[-1:] / self._norm
        return self._take(np.concatenate([rise - dy, rise + dy, rise]))
