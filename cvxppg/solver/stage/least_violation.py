"""The convex problem whose solution βλ tends to: the perturbed one, with no objective and no anchor."""

from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.prox import ProxFunction, Proximal, complement
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.model import Model, Pins


class Violation(ProxFunction):
    """Σ weightᵢ·(u − P(u))ᵢ²/2, where P projects on a set."""

    name = "violation"

    def __init__(self, region: Stacked, weights: Array) -> None:
        self.region, self.weights, self.size = region, weights, region.size
        self.project = region.proximal(weights)
        self.cost = sum(piece.cost * piece.size for _, piece in region.parts) / max(region.size, 1)

    def gradient(self, u: Array) -> Array:
        return self.weights * (u - self.project(u))

    def value(self, u: Array) -> float:
        return float(self.weights @ (u - self.project(u)) ** 2) / 2

    def proximal(self, tau: Array) -> Proximal:
        share = self.weights / (self.weights + tau)
        return lambda u: u + share * (self.project(u) - u)

    def blocks(self) -> Array | None:
        return self.region.blocks()

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        J = self.region.jacobian(u, self.project(u), self.weights)
        share = self.weights / (self.weights + tau)
        return complement(complement(J, share), np.ones(self.size))


def _convex_domain(piece: Stacked) -> Stacked:
    return Stacked(piece.size, [(index, part) for index, part in piece.domain().parts if part.convex_domain])


def least_violation(model: Model, weights: Array) -> tuple[Model, Violation]:
    """Nonconvex sets are left out, since a least violation of them would prove nothing."""
    m, violation = model.b.size, Violation(_convex_domain(model.g), weights)
    g = Stacked(m, [(np.arange(m), violation)])
    relaxed = replace(model, S=Smooth(np.zeros(model.S.size)), h=_convex_domain(model.h), g=g, pins=Pins())
    return relaxed, violation
