"""Steps for auto mode, sized from the structure of a block."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array, Values, condense, constant, lean, ripple
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.backends.base import Factor
from cvxppg.linear.gram import Gram
from cvxppg.options import Options
from cvxppg.solver.ppg.steps import BacktrackingStep, ExactStep, ProxStep, Step
from cvxppg.solver.sizes import curvature, filled
from cvxppg.splitting import Split
from cvxppg.team import Team

POWER_STEPS = 12  # bring the estimate of the top eigenvalue within POWER_SHORTFALL
POWER_SHORTFALL = 1.1  # power iteration approaches the top eigenvalue from below
IS_DIAGONAL = 1e-12  # a matrix is diagonal if the rest is below this share of its diagonal, which is rounding
ABOVE_GAMMA = 1.5  # τ over γ in a linearised step, so that its prox problem is strongly convex
UNCOUPLED = 1e-3  # τ of a variable in no row, as a share of ρ
PROXIMAL = 1e-6  # the proximal term that makes an exact step's matrix definite, as a share of ρ
ABOVE_ROUNDING = 1e-11  # that term's least share of the matrix's diagonal, or rounding would swallow it
RETRIES, STRONGER = 8, 100.0  # where rounding still hides the definiteness, that term grows by this factor


@dataclass
class Steps:
    """The two steps of an iteration, and the norm in which it contracts."""

    x: Step
    z: Step
    rows: int
    norms: tuple[Values, Values, Values]  # the factors on changes of x, z and λ
    forgets_x: bool  # an exact step does not depend on where it starts
    forgets_z: bool
    refactoring: float = np.inf  # the work of making the x step afresh, for a ρ that varies by row


def _acts_as(gram: Gram, diagonal: Array) -> bool:
    probe = ripple(diagonal.size)
    return bool((np.abs(gram.apply(probe) - diagonal * probe) <= IS_DIAGONAL * diagonal).all())


def dominating_diagonal(gram: Gram, pool: Callable[[Array], Array]) -> Array:
    """A diagonal that is about as large as the matrix in every direction."""
    diagonal = gram.diagonal()
    # A diagonal matrix is its own bound. No estimate is made of it, so two agents' z steps are the same.
    if _acts_as(gram, diagonal):
        return diagonal
    shape = pool(filled(diagonal))
    x = ripple(shape.size) / np.sqrt(shape)
    top = 0.0
    for _ in range(POWER_STEPS):
        image = gram.apply(x / np.sqrt(x @ (shape * x))) / shape
        x, top = image, float(np.sqrt(image @ (shape * image)))
        if not top:
            return diagonal
    return shape * top * POWER_SHORTFALL


def _raised(piece: Stacked, tau: Array) -> Array:
    """The least τ that is constant on each of the piece's blocks, and nowhere below this one."""
    if isinstance(condense(tau), float) or (labels := piece.blocks()) is None:
        return tau
    top = np.zeros(labels.max() + 1)
    np.maximum.at(top, labels, tau)
    return top[labels]


def prox_step(
    smooth: Smooth, nonsmooth: Stacked, x: Array, coupling: Values, least: Array, tau: float | None = None
) -> ProxStep:
    """The linearised step. τ covers `coupling` and the smooth piece, and is at least `least`."""
    if tau is not None:
        return ProxStep(smooth, nonsmooth, tau, rough=True)
    if smooth.quadratic and smooth.majorant is not None:
        total = coupling + dominating_diagonal(smooth.majorant, nonsmooth.pool)
        return ProxStep(smooth, nonsmooth, _raised(nonsmooth, np.maximum(total, least)), rough=True)
    diagonal = nonsmooth.pool(filled(curvature(smooth, x)))
    return BacktrackingStep(smooth, nonsmooth, _raised(nonsmooth, np.maximum(coupling, least)), diagonal)


def _exact_step(
    smooth: Smooth, coupling: Gram, least: Array, factorize: Callable[[Gram], Factor]
) -> ExactStep:
    """`least` is the small proximal term that makes the matrix definite."""
    assert smooth.majorant is not None
    gram = smooth.majorant + coupling
    proximal = least + ABOVE_ROUNDING * gram.diagonal()
    for retries_left in range(RETRIES, -1, -1):
        try:
            factor = factorize(gram + Gram(proximal))
            break
        except np.linalg.LinAlgError:
            if not retries_left:
                raise
            proximal = STRONGER * proximal
    minimises = smooth.quadratic and smooth.convex and factor.direct
    return ExactStep(smooth, factor, proximal if minimises else proximal + smooth.majorant.diagonal())


def _coupling_of_x(split: Split, rho: Array, team: Team) -> Gram:
    """An agent steps without its neighbour, which takes twice the curvature on the rows they share."""
    return Gram(constant(split.on_x.shape[1], 0.0), [(split.on_x, lean(rho / team.share(rho.size)))])


def exact_steps(
    split: Split, rho: Array, weights: Array, team: Team, factorize: Callable[[Gram], Factor]
) -> Steps:
    """A linear solve for x, and a prox for its copies in z. `weights` are a ρ for each entry of x."""
    problem, share = split.composite, team.share(rho.size)
    x_step = _exact_step(problem.F0, _coupling_of_x(split, rho, team), PROXIMAL * weights, factorize)
    z_step = ProxStep(problem.H0, problem.H1, rho, rough=True)
    tau, alone = x_step.tau, bool(np.all(share == 1))
    if not alone:
        # Stepping without the neighbour is a proximal term too. Left out, x seems still and ρ runs away.
        tau = tau + split.on_x.squared.adjoint(rho / share * (share < 1))
    forgets_x = team.all(problem.F0.quadratic and x_step.factor.direct and alone)
    norms = _norms(tau, rho, share / rho)
    refactoring = x_step.factor.uneven_setup or (x_step.setup if x_step.factor.direct else np.inf)
    return Steps(x_step, z_step, rho.size, norms, forgets_x, True, refactoring)


def linearised_steps(
    split: Split,
    rho: Array,
    at: tuple[Array, Array],
    weights: tuple[Array, Array],
    options: Options,
    team: Team,
) -> Steps:
    """The paper's own steps, from the x and z `at`. `weights` are a ρ for each entry of those."""
    problem, share = split.composite, team.share(rho.size)
    on_x, on_z = _coupling_of_x(split, rho, team), Gram(np.zeros(at[1].size), [(problem.B, rho)])
    x_step = _linearised(problem.F0, problem.F1, on_x, at[0], weights[0], options.tau_f)
    z_step = _linearised(problem.H0, problem.H1, on_z, at[1], weights[1], options.tau_h)
    forgets_x = not problem.F0.terms and np.all(share == 1) and _acts_as(on_x, x_step.tau)
    forgets_z = not problem.H0.terms and _acts_as(on_z, z_step.tau)
    norms = _norms(x_step.tau, z_step.tau, share / rho)
    return Steps(x_step, z_step, rho.size, norms, team.all(forgets_x), team.all(forgets_z))


def _linearised(
    smooth: Smooth, piece: Stacked, gram: Gram, at: Array, weights: Array, tau: float | None
) -> ProxStep:
    coupling = dominating_diagonal(gram, piece.pool)
    least = np.maximum(ABOVE_GAMMA * piece.finite_gamma, (coupling == 0) * UNCOUPLED * weights)
    return prox_step(smooth, piece, at, coupling, least, tau)


def _norms(on_x: Array, on_z: Array, on_lam: Array) -> tuple[Values, Values, Values]:
    return np.sqrt(condense(on_x)), np.sqrt(condense(on_z)), np.sqrt(condense(on_lam))
