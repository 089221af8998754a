"""The paper's assumptions with their numbers, and the parameters that satisfy them."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from cvxppg.composite import Composite
from cvxppg.options import Options
from cvxppg.solver.outcome import Parameters
from cvxppg.solver.ppg.coercivity import coercive

SLACK = 1.01  # the inequalities are strict
D_SLACK = 1 + 1e-6  # the same for d, which every step size grows with
STIFFER = 10.0  # the first ρ that is tried outweighs the blocks' curvature by this factor
HALVINGS = 40  # of that ρ, for given steps that are too long for it
# Values of ρβ, in the order tried. A larger one lowers d, and so allows longer steps.
SHARES = (0.1, 0.5, 0.9, 0.99, 0.999)
SHARES_FOR_GIVEN_BETA = (0.5, 0.1, 0.9, 0.99, 0.01, 1e-3, 1e-4, 1e-6)  # here they set ρ


@dataclass(frozen=True)
class Constants:
    """Of one block: L, γ, and ‖A‖² or ‖B‖²."""

    lipschitz: float
    gamma: float
    norm2: float
    factor: int  # of dρAᵀA in Assumption 3: 2 for x, 8 for z

    @property
    def finite(self) -> "Constants":
        """With zero for a constant that does not exist, so that the other terms can still size a step."""
        lipschitz, gamma = (0.0 if value == np.inf else value for value in (self.lipschitz, self.gamma))
        return replace(self, lipschitz=lipschitz, gamma=gamma)

    def descent_bound(self, rho: float, d: float) -> float:
        return self.factor * d * rho * self.norm2 + (4 * d + 3) * self.lipschitz + (4 * d + 1) * self.gamma

    def least_tau(self, rho: float, d: float) -> float:
        # With β = 0 there is no d, and the step is the usual linearised one.
        usual = rho * self.norm2 + self.lipschitz + self.gamma
        return max(self.descent_bound(rho, d), rho * self.norm2) if d else usual


def constants_of(problem: Composite) -> tuple[Constants, Constants]:
    team = problem.team
    of_x = problem.F0.lipschitz, problem.F1.weak_convexity, team.norm(problem.A) ** 2
    of_z = problem.H0.lipschitz, problem.H1.weak_convexity, problem.B.norm**2
    L_F, gamma_F, A2, L_H, gamma_H, B2 = team.combine([*of_x, *of_z], [])[0].tolist()
    return Constants(L_F, gamma_F, A2, 2), Constants(L_H, gamma_H, B2, 8)


def least_d(rho_beta: float) -> float:
    return (1 - rho_beta) * (2 - rho_beta) / (4 * rho_beta) if rho_beta else np.inf


@dataclass(frozen=True)
class Inequality:
    text: str
    left: float
    right: float

    @property
    def holds(self) -> bool:
        return self.left > self.right


def assumption_3(F: Constants, H: Constants, p: Parameters) -> list[Inequality]:
    d, tau_f, tau_h = p.d or 0.0, p.tau_f or 0.0, p.tau_h or 0.0
    # With β = 0 no d is large enough, and so no τ is.
    of_x, of_z = (block.descent_bound(p.rho, d) if p.beta else np.inf for block in (F, H))
    return [
        Inequality("τ_F > 2dρ‖A‖² + (4d+3)L_F + (4d+1)γ_F", tau_f, of_x),
        Inequality("τ_H > 8dρ‖B‖² + (4d+3)L_H + (4d+1)γ_H", tau_h, of_z),
        Inequality("d > (1−ρβ)(2−ρβ)/(4ρβ)", d, least_d(p.rho * p.beta)),
        Inequality("ρβ > 0", p.rho * p.beta, 0.0),
        Inequality("1 > ρβ", 1.0, p.rho * p.beta),
        Inequality("τ_F > ρ‖A‖²", tau_f, p.rho * F.norm2),
        Inequality("τ_H > ρ‖B‖²", tau_h, p.rho * H.norm2),
        Inequality("τ_F > γ_F", tau_f, F.gamma),
        Inequality("τ_H > γ_H", tau_h, H.gamma),
    ]


def choose_parameters(F: Constants, H: Constants, options: Options) -> Parameters:
    """Keep what is given. For the rest take the first choice that satisfies Assumption 3, if one does."""
    F, H = F.finite, H.finite
    reach = max(F.norm2, H.norm2)
    natural = STIFFER * (max(F.lipschitz + F.gamma, H.lipschitz + H.gamma) / reach if reach else 0.0) or 1.0

    def completed(rho: float, rho_beta: float) -> Parameters:
        rho = options.rho or (rho_beta / options.beta if options.beta else rho)
        beta = rho_beta / rho if options.beta is None else options.beta
        d = D_SLACK * least_d(rho * beta) if beta else 0.0
        tau_f, tau_h = (SLACK * block.least_tau(rho, d) or 1.0 for block in (F, H))
        return Parameters(rho, beta, options.tau_f or tau_f, options.tau_h or tau_h, d)

    shares = SHARES_FOR_GIVEN_BETA if options.beta else SHARES
    choices = (
        completed(natural / 2**halvings, share) for halvings, share in product(range(HALVINGS), shares)
    )
    if (found := next((p for p in choices if all(i.holds for i in assumption_3(F, H, p))), None)) is not None:
        return found
    # Given steps too long for Assumption 3 should at least meet Algorithm 1's own condition on ρ.
    room = [
        tau / (2 * block.norm2)
        for tau, block in ((options.tau_f, F), (options.tau_h, H))
        if tau and block.norm2
    ]
    rho = min([natural, *room])
    return completed(rho, min(rho * options.beta, shares[0]) if options.beta else shares[0])


def certified_parameters(problem: Composite, options: Options) -> tuple[Constants, Constants, Parameters]:
    """The constants of the two blocks, and the parameters of a paper-mode run."""
    F, H = constants_of(problem)
    chosen = choose_parameters(F, H, options)
    holds = all(inequality.holds for inequality in assumption_3(F, H, chosen))
    holds = holds and coercive(problem.F0, problem.F1) and coercive(problem.H0, problem.H1)
    return F, H, replace(chosen, certified=problem.team.all(holds))
