"""Exponential and power cones, in Dahl and Andersen's primal-dual scaling and with their corrector.

A vector in `count` cones is an array with a row of three entries for each. F is the cone's barrier.
"""

from abc import abstractmethod

import numpy as np
from scipy import special

from cvxppg.arrays import TINY, Array, largest
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.power import Power
from cvxppg.solver.engines.interior.element import Face, Paired

CENTRAL = 1e-8  # a pair this close to its own central path is scaled by the barrier's Hessian alone
NOISE = 10.0  # so is one whose distance from it is below this multiple of the rounding
COMPLEX_STEP = 1e-30  # gives a derivative with no cancellation
FLAT = 1e-12  # an eigenvalue of a projection's Jacobian this close to 0 or 1 is that
CENTRING_STEPS, CENTRED = 30, 0.1  # damped Newton steps to a start, and the decrement at which they end
# Step lengths are found on a falling ladder, and then between two of its rungs.
LADDER, BETWEEN = 1.1 * 0.25 ** np.arange(20), np.linspace(1, 0, 17)
SHADOW_STEPS, SHADOW_ERROR = 30, 1e-8  # of Newton's method, and the step after which its error is rounding
DEEPEST = 100.0  # a power cone's multiplier with a larger margin has a last entry of zero, to rounding


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ci,ci->c", a, b)[:, None]


def _times(M: Array, x: Array) -> Array:
    return np.einsum("cij,cj->ci", M, x)


def _unit(a: Array) -> Array:
    return a / np.sqrt(_dot(a, a))


def _outer(a: Array) -> Array:
    return a[:, :, None] * a[:, None]


def _inverse(M: Array) -> Array:
    """By cofactors, which no scaling of the rows or columns disturbs."""
    a, b = M[:, [1, 2, 0]], M[:, [2, 0, 1]]
    cofactors = a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]
    return cofactors.swapaxes(1, 2) / _dot(M[:, 0], cofactors[:, 0])[:, None]


class Nonsymmetric(Paired):
    curved = one_length = True
    _middle: Array  # a point well inside both the cone and its dual

    def __init__(self, cone: Exponential | Power) -> None:
        self.cone, self.count, self.size, self.degree = cone, cone.count, cone.size, cone.size
        self._combine(3, 3)

    @abstractmethod
    def _root(self, x: Array) -> Array:
        """B with BᵀB = F″(x). Near the boundary, its first row is the lightest and its last the heaviest."""

    @abstractmethod
    def _margin(self, x: Array, is_dual: bool, cones: Array) -> Array:
        """Positive just for points inside these cones, or their duals. Entries are on the first axis."""

    @abstractmethod
    def _shadow(self, lam: Array) -> Array:
        """The x with −F′(x) = λ."""

    def face(self, w: Array, y: Array, unit: float) -> Face:
        shifted = w + y / unit
        z = self.cone.project(shifted)
        kept, vectors = np.linalg.eigh(np.nan_to_num(self.cone.jacobians(shifted)))
        weights = np.where(kept > FLAT, unit * (1 - kept) * (kept < 1 - FLAT) / (kept + TINY), np.inf)
        return Face(
            z, unit * (shifted - z), np.append(np.zeros(self.size), weights), vectors.swapaxes(1, 2).ravel()
        )

    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        """At the prox of the barrier, where λ = −mu·F′(x)."""
        aim, weight = (w + y / unit).reshape(-1, 3), mu / unit
        x = self.cone.project(aim.ravel()).reshape(-1, 3)
        depth = weight / (np.sqrt(_dot(x - aim, x - aim)) + np.sqrt(weight))
        x = x + np.maximum(depth, FLAT * np.sqrt(_dot(x, x))) * self._middle
        for _ in range(CENTRING_STEPS):
            back = _inverse(root := self._root(x)).swapaxes(1, 2)
            slope = _times(back, x - aim) / weight - _times(root, x)
            step = _times(_inverse(np.eye(3) + back @ back.swapaxes(1, 2) / weight), slope)
            decrement = np.sqrt(np.abs(_dot(step, slope)))
            moved = x - _times(back.swapaxes(1, 2), step) / (1 + np.sqrt(_dot(step, step)))
            x = np.where(self._margin(moved.T, False, np.arange(self.count))[:, None] > 0, moved, x)
            if not decrement.max() > CENTRED:
                break
        root = self._root(x)
        self.x, self.lam = x, mu * _times(root.swapaxes(1, 2), _times(root, x))

    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        """The scaling is the BFGS update of mu·F″ that takes x to λ, and λ's shadow to −F′(x)."""
        root = self._b = self._root(self.x)
        self._back, self._miss = _inverse(root), w.reshape(-1, 3) - self.x
        # In these coordinates F″ is the identity, and so −F′(x) is x.
        x, lam = self._x, self._lam = _times(root, self.x), _times(self._back.swapaxes(1, 2), self.lam)
        mu, along = _dot(x, lam) / 3, _unit(x)
        dx, dlam = x - mu * _times(root, self._shadow(self.lam)), lam - mu * x
        product, across = _dot(dx, dlam), _unit(dx - along * _dot(dx, along))
        noise = np.abs(_dot(dx, lam)) + np.abs(_dot(x, dlam))  # both are zero but for rounding
        is_apart = product > CENTRAL * mu + NOISE * noise
        first = _outer(lam / np.sqrt(3 * mu)) + mu[:, None] * (np.eye(3) - _outer(along))
        second = _outer(dlam / np.sqrt(product)) - mu[:, None] * _outer(across)
        scaling = first + np.where(is_apart[:, None], second, 0.0)
        # Each row takes a share only of lighter ones, so the weights tell heavy from light.
        self._mix = np.linalg.cholesky(scaling[:, ::-1, ::-1])[:, ::-1, ::-1].swapaxes(1, 2)
        rows = self._mix @ root
        self._lengths = np.sqrt(np.einsum("cij,cij->ci", rows, rows))
        self._rows, self._unmix = rows / self._lengths[:, :, None], _inverse(self._mix).swapaxes(1, 2)
        return -self.lam.ravel(), self._miss.ravel(), np.append(np.zeros(self.size), self._lengths**2)

    def shares(self) -> Array:
        return self._rows.ravel()

    def targets(self, mu: float, corrects: bool) -> Array:
        force = mu * self._x - self._lam
        if corrects:  # half of F‴[dx, F″⁻¹·dλ]
            back = self._back.swapaxes(1, 2)
            rate, scaled = self._root(self.x + COMPLEX_STEP * 1j * self.dx).imag, _times(back, self.dlam)
            rate = rate @ self._back / COMPLEX_STEP
            force = force + _times(rate + rate.swapaxes(1, 2), scaled) / 2
        targets = _times(self._unmix, force) / self._lengths - _times(self._rows, self._miss)
        return np.append(np.zeros(self.size), targets)

    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        self.dx = dw[: self.size].reshape(-1, 3) + self._miss
        self.dlam = -_times(self._rows.swapaxes(1, 2), multipliers[self.size :].reshape(-1, 3))
        return self._urgency(self.x, self.dx, False), self._urgency(self.lam, self.dlam, True)

    def _urgency(self, x: Array, dx: Array, is_dual: bool) -> float:
        cones, low, high = np.arange(self.count), 0.0, 1.0
        for shares in (LADDER[:1], np.append(LADDER, 0), BETWEEN, BETWEEN):
            lengths = low + (high - low) * shares
            points = x.T[:, None, cones] + lengths[:, None] * dx.T[:, None, cones]
            inside = self._margin(points, is_dual, cones) > 0
            if inside[0].all():
                return 1 / lengths[0]
            if shares.size == 1:
                cones = cones[~inside[0]]
                continue
            last = np.flatnonzero(~inside[:-1].all(axis=1))[-1]
            cones, low, high = cones[~inside[last]], lengths[last + 1], lengths[last]
        return 1 / (low + TINY)


class Exponentials(Nonsymmetric):
    """F = −log(y·log(z/y) − x) − log y − log z."""

    _middle = np.array([-0.83, 0.81, 1.29])

    def _root(self, x: Array) -> Array:
        x, y, z = x.T
        log = np.log(z / y)
        slack = y * log - x
        bend, zero, half = np.sqrt(y / slack + 0.5), np.zeros(x.size), np.sqrt(0.5)
        rows = (
            [zero, half / y, half / z],
            [zero, bend / y, -bend / z],
            np.array([zero - 1, log - 1, y / z]) / slack,
        )
        return np.array(rows).transpose(2, 0, 1)

    def _margin(self, x: Array, is_dual: bool, cones: Array) -> Array:
        if is_dual:
            return 1 - x[1] / x[0] - np.log(-x[0]) + np.log(x[2])
        return x[1] * (np.log(x[2]) - np.log(x[1])) - x[0]

    def _shadow(self, lam: Array) -> Array:
        omega = special.wrightomega(1 + self._margin(lam.T, True, np.arange(self.count))).real
        y = 1 / (lam[:, 0] * (1 - omega))
        ratio = -omega * lam[:, 0] / lam[:, 2]
        return np.column_stack([y * np.log(ratio) + 1 / lam[:, 0], y, y * ratio])


class Powers(Nonsymmetric):
    """F = −log(φ² − z²) − (1 − α)·log x − α·log y, where φ = x^α·y^(1−α). This is Chares's barrier."""

    _middle = np.array([1.2, 1.2, 0.0])

    def __init__(self, cone: Power) -> None:
        super().__init__(cone)
        self._alpha = cone.alpha.T

    def _root(self, x: Array) -> Array:
        (a, b), (x, y, z) = self._alpha, x.T
        mean, zero = x**a * y**b, np.zeros(x.size)
        slack, total = (mean - z) * (mean + z), mean**2 + z**2
        along, across = np.array([a / x, b / y, zero]), np.array([1 / x, -1 / y, zero])
        bend = 2 * a * b * mean**2 / slack + a**3 + b**3
        rows = (
            np.sqrt(1 - (b - a) ** 2 / bend + 2 * mean**2 / total) * along,
            np.sqrt(bend) * (across + (b - a) / bend * along),
            np.sqrt(2 * total) / slack * (np.array([[0], [0], [1]]) - 2 * mean**2 * z / total * along),
        )
        return np.array(rows).transpose(2, 0, 1)

    def _margin(self, x: Array, is_dual: bool, cones: Array) -> Array:
        a, b = self._alpha[:, cones]
        first, second = (x[0] / a, x[1] / b) if is_dual else x[:2]
        return a * np.log(first) + b * np.log(second) - np.log(np.abs(x[2]))

    def _shadow(self, lam: Array) -> Array:
        """One equation in s = (φ² − z²)/2z², which is nearly straight between logarithms."""
        (a, b), margin = self._alpha, np.minimum(self._margin(lam.T, True, np.arange(self.count)), DEEPEST)
        shares = np.array([a, b, np.full(a.size, -0.5)])
        rates, s = np.array([1 + 1 / a, 1 + 1 / b, np.full(a.size, 2.0)]), margin / 2
        for _ in range(SHADOW_STEPS):
            value, slope = (
                (shares * np.log1p(rates * s)).sum(axis=0),
                (shares / (1 + 1 / (rates * s))).sum(axis=0),
            )
            step = np.log(margin / value) * value / slope
            s = s * np.exp(step)
            if not largest(step) > SHADOW_ERROR:
                break
        x, y = (a / s + 1 + a) / lam[:, 0], (b / s + 1 + b) / lam[:, 1]
        return np.column_stack([x, y, -np.sign(lam[:, 2]) * x**a * y**b / np.sqrt(1 + 2 * s)])
