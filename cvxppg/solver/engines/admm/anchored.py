"""Algorithm 1 with an anchor and over-relaxation, in two halves so that extrapolation can come between them.

With an anchor of zero and a relaxation of one, its iterates are those of `ppg/iteration.py`.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cvxppg.arrays import Array, Values
from cvxppg.composite import Composite
from cvxppg.solver.ppg.steps import Step


class Iterate(NamedTuple):
    """Ax and Bz are kept, so that an iteration takes one product with each of A, Aᵀ, B and Bᵀ."""

    x: Array
    z: Array
    lam: Array  # halfway through an iteration: the multiplier that the z step sees
    Ax: Array
    Bz: Array


@dataclass
class Anchored:
    """The paper's method with c + β·anchor for c. ρ may vary by row."""

    problem: Composite
    x_step: Step
    z_step: Step
    rho: Values
    rho_beta: Values
    anchor: Values
    relaxation: float  # above 1, the z step sees the residual that x leaves as this much larger

    def start(self, x: Array, z: Array, lam: Array) -> Iterate:
        return Iterate(x, z, lam, self.problem.A.apply(x), self.problem.B.apply(z))

    def first_half(self, now: Iterate) -> Iterate:
        A, c, rho = self.problem.A, self.problem.c, self.rho
        perturbed = now.lam + self.rho_beta * (self.anchor - now.lam)
        x = self.x_step(now.x, A.adjoint(perturbed - rho * (now.Ax + now.Bz - c)))
        Ax = A.apply(x)
        return Iterate(x, now.z, perturbed - self.relaxation * rho * (Ax + now.Bz - c), Ax, now.Bz)

    def second_half(self, half: Iterate) -> Iterate:
        B = self.problem.B
        z = self.z_step(half.z, B.adjoint(half.lam))
        Bz = B.apply(z)
        return Iterate(half.x, z, half.lam - self.rho * (Bz - half.Bz), half.Ax, Bz)
