"""Nonconvex models that start at a stationary point which is no minimum, for the metamorphic test.

Each family is written once, for CVXPY and for NumPy alike, in a sane variable u. An answer is right if it
is feasible and SciPy's SLSQP, started beside it and kept near it, finds nothing lower.
"""

from dataclasses import dataclass, field
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

import cvxppg as ppg

SEARCHES = 4
GAIN, VIOLATION, RIDGE = 2e-5, 1e-4, 1e-7


def _mcp(u, eta, theta):
    a = np.minimum(np.abs(u), eta * theta)
    return eta * a - a * a / (2 * theta)


def _words(m, **others):
    shared = {name: getattr(m, name) for name in ("sum", "multiply", "square", "power", "exp", "abs", "max")}
    return SimpleNamespace(**shared, **others, matrix=lambda u, shape: m.reshape(u, shape, order="F"))


NUMPY = _words(np, norm=np.linalg.norm, mcp=_mcp, polyval=np.polyval, squares=lambda u: np.sum(u * u))
CVXPY = _words(cp, norm=cp.norm, mcp=ppg.mcp, polyval=ppg.polyval, squares=cp.sum_squares)


@dataclass
class Drawn:
    """`cost` and each constraint take the library and u. A constraint gives its two sides."""

    start: np.ndarray
    cost: object
    equal: list = field(default_factory=list)
    at_most: list = field(default_factory=list)
    lower: float = -np.inf
    upper: float = np.inf
    one_unit: bool = False  # whether the entries of u must share their unit, as those of a rotation do
    kinked: bool = False
    near: float = 0.05  # how far the reference may go; further where a flat start shows no gain so near


def _rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def indefinite_quadratic(rng):
    """In a box, with some bounds that bind, some with no multiplier, and perhaps an equality."""
    n = int(rng.integers(3, 10))
    start, R = rng.uniform(-0.5, 0.5, n), _rotation(rng, n)
    start[:2] = np.where(rng.random(2) < 0.5, -1.0, start[:2])
    push, signs = (start == -1) * rng.choice([0.0, 1.0], n), np.where(np.arange(n) < 3, -1, 1)
    weights, row = signs * rng.uniform(0.3, 2, n), rng.standard_normal(n)
    equal = [lambda m, u: (row @ u, row @ start)] * int(n > 4 and rng.random() < 0.5)
    return Drawn(start, lambda m, u: weights @ m.square(R @ (u - start)) + push @ u, equal, [], -1, 1)


def eigenvector(rng):
    """A Rayleigh quotient on a sphere, at any eigenvector but the lowest."""
    n = int(rng.integers(2, 12))
    R, values = _rotation(rng, n), np.cumsum(rng.uniform(0.3, 1, n))
    sphere = (lambda m, u: (m.norm(u), 1)) if rng.random() < 0.5 else (lambda m, u: (m.squares(u), 1))
    return Drawn(R[rng.integers(1, n)], lambda m, u: values @ m.square(R @ u), [sphere])


def ball(rng):
    n = int(rng.integers(2, 10))
    R, values = _rotation(rng, n), np.cumsum(rng.uniform(0.3, 1, n))
    start = R[rng.integers(0, n - 1)] * rng.choice([0, 1])
    return Drawn(start, lambda m, u: -(values @ m.square(R @ u)), [], [lambda m, u: (m.norm(u), 1)])


def procrustes(rng):
    """The nearest orthonormal columns, from an answer with two of its singular vectors reversed."""
    k = int(rng.integers(2, 4))
    A = rng.standard_normal((k + int(rng.integers(0, 3)), k))
    left, _, right = np.linalg.svd(A, full_matrices=False)
    start = (left * np.where(np.arange(k) < 2, -1, 1)) @ right

    def orthonormal(m, u):
        return m.matrix(u, A.shape).T @ m.matrix(u, A.shape), np.eye(k)

    return Drawn(start.ravel("F"), lambda m, u: m.squares(u - A.ravel("F")), [orthonormal], one_unit=True)


def factorisation(rng):
    """Of rank two, from zero or from a triplet of the SVD."""
    p, q = rng.integers(3, 6, 2)
    A = rng.standard_normal((p, q))
    left, values, right = np.linalg.svd(A)
    i = rng.integers(0, 3)
    root = np.sqrt(values[i]) * rng.choice([0, 1])
    start = np.concatenate([root * left[:, i], np.zeros(p), root * right[i], np.zeros(q)])
    return Drawn(
        start, lambda m, u: m.squares(m.matrix(u[: 2 * p], (p, 2)) @ m.matrix(u[2 * p :], (q, 2)).T - A)
    )


def volume(rng):
    """A product under a budget, from zeros: a saddle of as high an order as there are factors."""
    n = int(rng.integers(2, 6))
    prices = rng.uniform(0.5, 2, n)

    def cost(m, u):
        product = -u[0]
        for i in range(1, n):
            product = product * u[i]
        return product

    return Drawn(np.zeros(n), cost, [], [lambda m, u: (prices @ u, float(n))], 0, near=0.5)


def polynomial(rng):
    """Wells, in turned coordinates. One has an inflection at the start, or a maximum of order two or four."""
    n = int(rng.integers(1, 7))
    R, start = _rotation(rng, n), rng.standard_normal(n)
    first = ([1, 2, 0, 0, 0], [1, 0, -2, 0, 0], [1, 0, -2, 0, 0, 0, 0])[rng.integers(3)]
    others = ([1, 0, 0], [1, 0, 0, 0, 0], [1, 0, 1, 0, 0])[rng.integers(3)]

    def cost(m, u):
        w = R @ (u - start)
        return m.polyval(first, w[0]) + (m.sum(m.polyval(others, w[1:])) if n > 1 else 0)

    return Drawn(start, cost, near=0.2)


def squared_rate(rng):
    """A line whose slope is a square, with the best intercept for a slope of zero."""
    t = rng.uniform(0, 2, 12)
    y = rng.uniform(1, 3) * t + 0.1 * rng.standard_normal(12)
    return Drawn(np.array([y.mean(), 0.0]), lambda m, u: m.squares(u[0] + m.square(u[1]) * t - y))


def phases(rng):
    """Points on unit circles that are to cancel, and all start in one place."""
    n, angle = int(rng.integers(2, 6)), rng.uniform(0, 2 * np.pi)
    circles = [lambda m, u: (m.square(u[:n]) + m.square(u[n:]), np.ones(n))]
    start = np.repeat([np.cos(angle), np.sin(angle)], n)
    return Drawn(start, lambda m, u: m.square(m.sum(u[:n])) + m.square(m.sum(u[n:])), circles)


def shared_penalty(rng):
    """MCP on entries with a fixed sum, which start equal."""
    n = int(rng.integers(2, 8))
    start = np.full(n, rng.uniform(0.2, 1.5))
    return Drawn(start, lambda m, u: m.sum(m.mcp(u, 1.0, 2.0)), [lambda m, u: (m.sum(u), start.sum())])


def concave_kink(rng):
    n = int(rng.integers(2, 8))
    start, A, by_max = rng.standard_normal(n), rng.standard_normal((2, n)), rng.random() < 0.5
    both = np.vstack([np.zeros(n), A])

    def cost(m, u):
        return m.squares(u - start) - (m.max(both @ (u - start)) if by_max else m.sum(m.abs(A @ (u - start))))

    return Drawn(start, cost, kinked=True)


def hyperbola(rng):
    """The distance from a far point of its axis is greatest at the vertex, among the points nearby."""
    centre, curve = np.full(2, rng.uniform(2.5, 5)), lambda m, u: (u[0] * u[1], 1)
    equal, at_most = ([curve], []) if rng.random() < 0.5 else ([], [curve])
    return Drawn(np.ones(2), lambda m, u: m.squares(u - centre), equal, at_most)


FAMILIES = (
    *(indefinite_quadratic, eigenvector, ball, procrustes, factorisation, volume),
    *(polynomial, squared_rate, phases, shared_penalty, concave_kink, hyperbola),
)


def draw(rng):
    family = FAMILIES[rng.integers(len(FAMILIES))]
    return family.__name__, family(rng)


def build(drawn, units):
    """The problem in these units, at its start, and the sane variable as an expression."""
    columns = np.full(drawn.start.size, units.columns[0]) if drawn.one_unit else units.columns
    x = cp.Variable(drawn.start.size, value=columns * (drawn.start + units.shift))
    u, scale = cp.multiply(1 / columns, x) - units.shift, units.rows[0]
    rows = [scale * a == scale * b for a, b in (row(CVXPY, u) for row in drawn.equal)]
    rows += [scale * a <= scale * b for a, b in (row(CVXPY, u) for row in drawn.at_most)]
    rows += [x >= columns * (drawn.lower + units.shift)] if drawn.lower > -np.inf else []
    rows += [x <= columns * (drawn.upper + units.shift)] if drawn.upper < np.inf else []
    return cp.Problem(cp.Minimize(units.objective * drawn.cost(CVXPY, u) + units.constant), rows), u


def _slack(row):
    def slack(u):
        a, b = row(NUMPY, u)
        return (b - a)[np.triu_indices(len(b))] if np.ndim(b) == 2 else np.atleast_1d(b - a)

    return slack


def _violation(drawn, u):
    gaps = [np.abs(_slack(row)(u)) for row in drawn.equal] + [-_slack(row)(u) for row in drawn.at_most]
    return np.concatenate([*gaps, drawn.lower - u, u - drawn.upper]).max()


def is_local_minimum(drawn, u, rng):
    if _violation(drawn, u) > VIOLATION:
        return False
    rows = [{"type": "eq", "fun": _slack(row)} for row in drawn.equal]
    rows += [{"type": "ineq", "fun": _slack(row)} for row in drawn.at_most]
    box = np.clip(u - drawn.near, drawn.lower, drawn.upper), np.clip(u + drawn.near, drawn.lower, drawn.upper)
    value = drawn.cost(NUMPY, u)
    for _ in range(SEARCHES):
        beside = (u + rng.uniform(*box)) / 2
        found = minimize(
            lambda w: drawn.cost(NUMPY, w),
            beside,
            method="SLSQP",
            bounds=np.transpose(box),
            constraints=rows,
            tol=1e-12,
        ).x
        is_lower = drawn.cost(NUMPY, found) < value - GAIN * max(1, abs(value))
        # A true minimum may have a concave kink beside it, and SLSQP may begin beyond that ridge.
        line = (drawn.cost(NUMPY, u + t * (found - u)) for t in np.linspace(0, 1, 200))
        if is_lower and _violation(drawn, found) <= 1e-8 and not (drawn.kinked and max(line) > value + RIDGE):
            return False
    return True
