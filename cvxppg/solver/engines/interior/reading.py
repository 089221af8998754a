"""One rule for each prox piece that the interior steps can take, which gives its elements."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cvxppg.arrays import Array, Values, spread
from cvxppg.functions.barriers import HalfLine
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.ordered import L1Ball
from cvxppg.functions.penalties import Hinge
from cvxppg.functions.power import Power
from cvxppg.functions.prox import ProxFunction
from cvxppg.functions.radial import Radial
from cvxppg.functions.second_order import Rotated, SecondOrder
from cvxppg.functions.semidefinite import NegLogDet, Semidefinite
from cvxppg.functions.separable import Box, Separable
from cvxppg.solver.engines.interior.cones import Balls, Norms, Plain
from cvxppg.solver.engines.interior.element import Element
from cvxppg.solver.engines.interior.half_lines import HalfLines
from cvxppg.solver.engines.interior.matrices import Matrices
from cvxppg.solver.engines.interior.nonsymmetric import Exponentials, Powers
from cvxppg.solver.engines.interior.polyhedra import Bounds, Equalities, Kinks, OneNormBall

FAINTEST = 1e-13  # a norm's slope of zero leaves its cone no interior, so it gets this share of the unit


@dataclass
class Placed:
    """An element of w = gain·(u[rows] − origin), where u is the variables and then the model's rows."""

    element: Element
    rows: Array
    gain: Array
    origin: Array


@dataclass
class Reading:
    """Collects the elements. `length` is that of each row of u, and `slope` a typical one on such rows."""

    length: Array
    slope: float
    blocks: list[Placed] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.linear = np.zeros(self.length.size)
        self._scalars: dict[type[Element], list[tuple[Array, ...]]] = {Kinks: [], Equalities: [], Bounds: []}

    def scalars(self, kind: type[Element], where: Array, rows: Array, *values: Values) -> None:
        """Add those marked `where`. The values are the sign, the origin and, for kinks, the slope."""
        if where.any():
            self._scalars[kind].append(tuple(spread(part, rows.size)[where] for part in (rows, *values)))

    def common_gain(self, rows: Array) -> Array:
        """One gain for each column of rows."""
        return 1 / np.where((found := self.length[rows].max(axis=0)) > 0, found, 1.0)

    def block(self, element: Element, rows: Array, gain: Array) -> None:
        gains = np.broadcast_to(gain, rows.shape).ravel()
        self.blocks.append(Placed(element, rows.ravel(), gains, np.zeros(rows.size)))

    def placed(self) -> list[Placed]:
        """Kinks come first, so that they have first call on a subgradient that they share with a bound."""
        found = []
        for kind, parts in self._scalars.items():
            if parts:
                rows, sign, origin, *slope = map(np.concatenate, zip(*parts))
                gain = self.common_gain(rows[None])
                element = Kinks(slope[0] / gain) if slope else kind(rows.size)  # type: ignore[call-arg]
                found.append(Placed(element, rows, sign * gain, origin))
        return found + self.blocks


def _box(reading: Reading, rows: Array, box: Box) -> None:
    lower, upper = spread(box.lower, box.size), spread(box.upper, box.size)
    apart = lower != upper
    reading.scalars(Equalities, ~apart, rows, 1.0, lower)
    reading.scalars(Bounds, apart & (lower > -np.inf), rows, 1.0, lower)
    reading.scalars(Bounds, apart & (upper < np.inf), rows, -1.0, upper)


def _hinge(reading: Reading, rows: Array, piece: Separable) -> None:
    hinge = piece.penalty
    assert isinstance(hinge, Hinge)
    ends = [piece.weight * piece.scale * end for end in (hinge.left, hinge.right)]
    left, right, kink = np.minimum(*ends), np.maximum(*ends), -piece.shift / piece.scale
    if (box := piece.box) is not None:
        _box(reading, rows, box)
        # Bounds that keep to one side of the kink leave a linear term.
        left = np.where(box.lower >= kink, right, left)
        right = np.where(box.upper <= kink, left, right)
    reading.linear[rows] += (left + right) / 2
    reading.scalars(Kinks, spread(right - left, rows.size) > 0, rows, 1.0, kink, (right - left) / 2)


def _half_line(reading: Reading, rows: Array, piece: Separable) -> None:
    if piece.box is not None:
        _box(reading, rows, piece.box)
    gain = reading.common_gain(rows[None])
    scaled = replace(piece, scale=np.abs(piece.scale) / gain, shift=0.0, box=None)
    origin = spread(-piece.shift / piece.scale, rows.size)
    reading.blocks.append(Placed(HalfLines(scaled), rows, np.sign(piece.scale) * gain, origin))


def _separable(reading: Reading, rows: Array, piece: Separable) -> None:
    (_hinge if issubclass(piece.kind, Hinge) else _half_line)(reading, rows, piece)


def _by_size(rows: Array, sizes: Array) -> Iterator[tuple[Array, Array]]:
    """For each size: which groups have it, and their rows, a group in each column."""
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        groups = np.flatnonzero(sizes == size)
        yield groups, rows[starts[groups] + np.arange(size)[:, None]]


def _radial(reading: Reading, rows: Array, piece: Radial) -> None:
    inner = piece.inner
    element: Element
    for groups, block in _by_size(rows, piece.sizes):
        gain = reading.common_gain(block)
        if isinstance(inner, Box):
            element = Balls(len(block), gain * spread(inner.upper, inner.size)[groups])
        else:
            slope = spread(inner.slope, inner.size)[groups] / gain
            element = Norms(len(block), np.maximum(slope, FAINTEST * reading.slope))
        reading.block(element, block, gain)


def _cones(reading: Reading, rows: Array, piece: Any) -> None:
    for groups, block in _by_size(rows, piece.sizes):
        if len(block) == 1:
            _box(reading, block[0], Box(groups.size, 0.0, np.inf))
        else:
            element = Plain(len(block), groups.size, isinstance(piece, Rotated))
            reading.block(element, block, reading.common_gain(block))


def _one_norm_ball(reading: Reading, rows: Array, piece: L1Ball) -> None:
    gain = reading.common_gain(rows[:, None])
    reading.block(OneNormBall(rows.size, piece.radius * gain.item()), rows, gain)


def _consecutive(reading: Reading, rows: Array, element: Element, length: int) -> None:
    by_cone = rows.reshape(-1, length)
    reading.block(element, by_cone, reading.common_gain(by_cone.T)[:, None])


def _nonsymmetric(reading: Reading, rows: Array, piece: Exponential | Power) -> None:
    _consecutive(reading, rows, Powers(piece) if isinstance(piece, Power) else Exponentials(piece), 3)


def _semidefinite(reading: Reading, rows: Array, piece: Semidefinite) -> None:
    if piece.n == 1:
        _box(reading, rows, Box(rows.size, 0.0, np.inf))
    else:
        _consecutive(reading, rows, Matrices(piece.n, piece.count), piece.n**2)


def _log_det(reading: Reading, rows: Array, piece: NegLogDet) -> None:
    _consecutive(reading, rows, Matrices(piece.n, 1, piece.weight), piece.size)


def _plain_radial(piece: Radial) -> bool:
    inner = piece.inner
    if isinstance(inner, Box):
        return bool(np.all((inner.lower <= 0) & (inner.upper > 0) & (inner.upper < np.inf)))
    return isinstance(inner, Separable) and issubclass(inner.kind, Hinge) and inner.box is None


# For each class: whether a piece of it can be taken, and how.
RULES: dict[type, tuple[Callable[[Any], bool], Callable[[Reading, Array, Any], None]]] = {
    Box: (lambda piece: True, _box),
    Separable: (lambda piece: issubclass(piece.kind, Hinge | HalfLine), _separable),
    Radial: (_plain_radial, _radial),
    SecondOrder: (lambda piece: True, _cones),
    Rotated: (lambda piece: True, _cones),
    L1Ball: (lambda piece: True, _one_norm_ball),
    Exponential: (lambda piece: True, _nonsymmetric),
    Power: (lambda piece: piece.width == 3, _nonsymmetric),
    Semidefinite: (lambda piece: True, _semidefinite),
    NegLogDet: (lambda piece: True, _log_det),
}


def readable(piece: ProxFunction) -> bool:
    return type(piece) in RULES and RULES[type(piece)][0](piece)
