"""What a step needs from one kind of term. In the KKT system, every term is a set of weighted rows."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cvxppg.arrays import TINY, Array, Values

FAINT = 1e-7  # of the typical weight: a row this light has huge slacks, whose rounding is no infeasibility


class Face(NamedTuple):
    """A term near z, where its subgradient is y, as weighted squares about z. Active rows weigh inf."""

    z: Array
    y: Array
    weights: Array
    shares: Array = np.zeros(0)


class Element(ABC):
    """A convex function of `size` entries w, and the state that the interior steps keep for it.

    Its Hessian is a diagonal plus `rank` outer products. These are further rows after the first
    `size`, on combinations of w: combination `owner[i]` takes `shares()[i]` of entry `member[i]`.
    """

    size: int
    degree = 0.0  # how many products of a slack and a multiplier it has
    rank = 0
    curved = False  # whether its faces are, so that the path must be followed with more care
    one_length = False  # whether its slacks and multipliers must take steps of the same length
    slope = np.zeros(0)  # the bound on its subgradients, if it has one
    metric: Values = None  # the weights at the last look, in a form that a prox step can take
    _miss = np.zeros(0)
    owner = member = np.zeros(0, dtype=np.intp)

    def _combine(self, each: int, length: int) -> None:
        """Give so many outer products to `each` run of `length` entries."""
        self.rank = each * self.size // length
        self.owner = np.repeat(np.arange(self.rank), length)
        self.member = np.arange(self.size).reshape(-1, 1, length).repeat(each, axis=1).ravel()

    @abstractmethod
    def face(self, w: Array, y: Array, unit: Values) -> Face:
        """By a prox step from w + y/unit. The unit may be the element's own `metric`."""

    def aligned(self, w: Array, y: Array) -> Array:
        """Another model's subgradient y, made this term's wherever w is off its kinks.

        Or a slope that has risen since would draw a small entry back to zero.
        """
        return y

    @abstractmethod
    def start(self, w: Array, y: Array, mu: float, unit: float) -> None:
        """Take a state near w and y at which every product is mu."""

    @abstractmethod
    def look(self, w: Array, unit: float) -> tuple[Array, Array, Array]:
        """Linearise at w. Gives the subgradient, how far w is from the slacks, and the weights."""

    def shares(self) -> Array:
        return np.zeros(0)

    @abstractmethod
    def targets(self, mu: float, corrects: bool) -> Array:
        """For a step to products of mu. If it `corrects`, it allows for the last step's second-order term."""

    def mend_only(self, share: float) -> None:
        """Until the next look, steps close only this share of the distance from w to the slacks."""
        self._miss = share * self._miss

    @abstractmethod
    def follow(self, dw: Array, multipliers: Array) -> tuple[float, float]:
        """Take note of a step. Gives one over the longest primal and dual lengths that stay inside."""

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        """The sum of the products after a step of these lengths."""
        return 0.0

    @abstractmethod
    def advance(self, primal: float, dual: float) -> None: ...


class Paired(Element):
    """An element whose state is slacks x and multipliers λ, each inside its cone."""

    x: Array
    lam: Array
    dx: Array
    dlam: Array

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        if not (primal or dual):
            return float(np.vdot(self.x, self.lam))
        return float(np.vdot(self.x + primal * self.dx, self.lam + dual * self.dlam))

    def advance(self, primal: float, dual: float) -> None:
        self.x, self.lam = self.x + primal * self.dx, self.lam + dual * self.dlam


def central(difference: Values, mu: float, unit: float) -> tuple[Array, Array]:
    """The positive x and λ with x − λ/unit = difference and x·λ = mu."""
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * mu / unit)) / 2 + TINY
    x = np.where(difference > 0, larger, mu / unit / larger)
    return x, mu / x
