"""Algorithm 1 of "Perturbed Proximal Gradient ADMM for Nonconvex Composite Optimization", as printed."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from cvxppg.arrays import Array, has_missing
from cvxppg.composite import Composite
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.maps import LinearMap
from cvxppg.options import parse_options
from cvxppg.result import ADMM, PROXIMAL_GRADIENT, State
from cvxppg.solver.outcome import Parameters
from cvxppg.solver.ppg import theory
from cvxppg.solver.ppg.steps import BacktrackingStep, ProxStep
from cvxppg.solver.sizes import curvature


class Iteration:
    """The paper's iteration, one step at a time. `mode="paper"` runs this class.

    Call it with a state to get the next. To try a variant of the method, subclass it and override
    `update_x`, `update_z` or `update_lam`. Each takes the state so far, and returns the new array.

    Args:
        form: What `ppg.canonicalize(problem)` returns.
        rho: The penalty ρ. Any parameter that is left out is chosen as in paper mode.
        beta: The perturbation β, with ρβ < 1.
        tau_f: The weight τ_F of the x step's proximal term.
        tau_h: The weight τ_H of the z step's proximal term.

    Attributes:
        d: The coefficient in the Lyapunov function.
        certified: Whether the form and the parameters meet the paper's Assumptions 2 and 3.
    """

    def __init__(
        self,
        form: Composite,
        rho: float | None = None,
        beta: float | None = None,
        tau_f: float | None = None,
        tau_h: float | None = None,
    ) -> None:
        if not isinstance(form, Composite):
            raise TypeError(
                f"Iteration takes the result of ppg.canonicalize(problem), not {type(form).__name__}."
            )
        given = parse_options({"mode": "paper", "rho": rho, "beta": beta, "tau_f": tau_f, "tau_h": tau_h})
        self._F, self._H, chosen = theory.certified_parameters(form, given)
        self.form, self.rho, self.beta, self.d = form, chosen.rho, chosen.beta, chosen.d
        self.tau_f, self.tau_h, self.certified = chosen.tau_f, chosen.tau_h, chosen.certified
        self._kind = ADMM if form.team.any(form.c.size > 0) else PROXIMAL_GRADIENT
        self._A, self._B = _Products(form.A), _Products(form.B)
        self._x, self._z = _Block(form.F0, form.F1, tau_f is None), _Block(form.H0, form.H1, tau_h is None)

    def start(self, x: Any = None, z: Any = None, lam: Any = None) -> State:
        """The state at iteration 0. What is left out is zero, and one number stands for all entries."""
        sizes = self.form.A.shape[1], self.form.B.shape[1], self.form.c.size
        x, z, lam = (
            np.array(_vector(name, 0.0 if value is None else value, size))
            for name, value, size in zip(("x", "z", "lam"), (x, z, lam), sizes)
        )
        for name, value in (("x", x), ("z", z), ("lam", lam)):
            if not np.isfinite(value).all():
                raise ValueError(f"{name} must be finite, but has NaN or infinity.")
        self._x.step = self._z.step = None
        return State(0, x, z, lam, self._kind)

    def __call__(self, state: State) -> State:
        """The state one iteration later."""
        if not isinstance(state, State):
            raise TypeError(
                f"An Iteration takes the state from start() or from its last call, not {state!r}."
            )
        state = replace(state, x=_vector("what update_x returns", self.update_x(state), state.x.size))
        state = replace(state, z=_vector("what update_z returns", self.update_z(state), state.z.size))
        lam = _vector("what update_lam returns", self.update_lam(state), state.lam.size)
        return replace(state, k=state.k + 1, lam=lam)

    def update_x(self, state: State) -> Array:
        """The prox of F1 with weight τ_F at x − (∇F0(x) − Aᵀ((1 − ρβ)λ − ρr)) / τ_F."""
        x, self.tau_f = self._x(state.x, self.form.A.adjoint(self._multiplier(state)), self.tau_f)
        return x

    def update_z(self, state: State) -> Array:
        """The prox of H1 with weight τ_H at z − (∇H0(z) − Bᵀ((1 − ρβ)λ − ρr)) / τ_H, with the new x."""
        z, self.tau_h = self._z(state.z, self.form.B.adjoint(self._multiplier(state)), self.tau_h)
        return z

    def update_lam(self, state: State) -> Array:
        """(1 − ρβ)λ − ρr. `state` has the new x and z."""
        return self._multiplier(state)

    def residual(self, state: State) -> Array:
        """r = Ax + Bz − c."""
        return self._A(state.x) + self._B(state.z) - self.form.c

    def _multiplier(self, state: State) -> Array:
        return (1 - self.rho * self.beta) * state.lam - self.rho * self.residual(state)

    def lyapunov(self, state: State, before: State) -> float:
        """The paper's Lyapunov function, which never rises in a certified run."""
        form, x, z = self.form, state.x, state.z
        objective = form.F0.value(x) + form.F1.value(x) + form.H0.value(z) + form.H1.value(z)
        return objective + self._lyapunov_terms(state, before)

    def _lyapunov_terms(self, state: State, before: State) -> float:
        """The paper's 𝒫, less F + H. A row, and its entry of z, that two agents hold counts half for each."""
        rho, beta, kept = self.rho, self.beta, 1 - self.rho * self.beta
        share = self.form.team.share(state.lam.size)

        def rows(a: Array, b: Array | None = None) -> float:
            return float((share * a) @ (a if b is None else b))

        dx, dz, r = state.x - before.x, state.z - before.z, self.residual(state)
        x2, Bz2 = float(dx @ dx), rows(self._B(before.z) - self._B(state.z))
        z2 = float(dz @ dz) if np.isscalar(share) else Bz2
        in_P = (self.tau_f or 0.0) * x2 - rho * rows(self._A(before.x) - self._A(state.x))
        in_Q = (self.tau_h or 0.0) * z2 - rho * Bz2
        T = -kept * rows(state.lam, r) + rho / 2 * rows(r) + (in_P + in_Q) / 2
        T -= beta / 2 * kept * rows(state.lam)
        steps = self._F.finite.lipschitz * x2 + in_P + self._H.finite.lipschitz * z2 + in_Q + 2 * rho * Bz2
        return T + (self.d or 0.0) * (steps + kept / rho * rows(state.lam - before.lam))

    def _parameters(self) -> Parameters:
        return Parameters(self.rho, self.beta, self.tau_f, self.tau_h, self.d, self.certified)

    def _subgradients(self) -> tuple[Array, Array]:
        """Of F1 and H1 at the state last returned."""
        assert self._x.step is not None and self._z.step is not None
        return self._x.step.subgradient(), self._z.step.subgradient()


def _vector(name: str, value: Any, size: int) -> Array:
    if has_missing(value):
        raise ValueError(f"{name} has masked or missing entries. Fill them in.")
    if value is None or np.iscomplexobj(value) or (np.ndim(value) and np.size(value) != size):
        found = "None" if value is None else f"{np.asarray(value).dtype} of shape {np.shape(value)}"
        raise ValueError(f"{name} must be an array of {size} real numbers, not {found}.")
    array = np.asarray(value, dtype=float)
    return array if array.ndim == 1 else array.ravel(order="F") if array.ndim else np.full(size, array)


class _Block:
    """The step of x or z. Where τ was ours to choose and there is no Lipschitz constant, it backtracks."""

    def __init__(self, smooth: Smooth, nonsmooth: Stacked, may_choose: bool) -> None:
        self.smooth, self.nonsmooth = smooth, nonsmooth
        self.backtracks = may_choose and smooth.majorant is None
        self.step: ProxStep | None = None
        self._tau: float | None = None

    def __call__(self, u: Array, coupling: Array, tau: float | None) -> tuple[Array, float | None]:
        """The new block, and the τ that gave it."""
        if self.step is None or tau != self._tau:
            self.step = ProxStep(self.smooth, self.nonsmooth, tau)
            if self.backtracks:
                scale = np.full(u.size, curvature(self.smooth, u).max() or 1.0)
                self.step = BacktrackingStep(self.smooth, self.nonsmooth, tau, scale)
        new = self.step(u, coupling)
        self._tau = float(self.step.tau[0]) if self.backtracks else tau
        return new, self._tau


class _Products:
    """A map that keeps its last two products, so that an iteration takes one with each of A and B."""

    def __init__(self, M: LinearMap) -> None:
        self.M, self._last = M, deque[tuple[Array, bytes, Array]](maxlen=2)

    def __call__(self, u: Array) -> Array:
        for known, content, image in self._last:
            # Among MPI ranks a product is an exchange, and only identity is the same on all of them.
            if known is u and content == u.tobytes():
                return image
        self._last.append((u, u.tobytes(), np.array(self.M.apply(u))))
        return self._last[-1][2]
