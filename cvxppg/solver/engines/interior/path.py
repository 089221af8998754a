"""Mehrotra's predictor and corrector, along the central path of the anchored subproblem.

Each step is anchored at the point that it starts from, so the anchors' weights show only as the floors
of the linear solve.
"""

import numpy as np

from cvxppg.arrays import TINY, Array, largest
from cvxppg.linear.schur import SchurSystem
from cvxppg.solver.engines.interior.polyhedra import Losses
from cvxppg.solver.engines.interior.program import Program, Sizes
from cvxppg.solver.line_search import backtrack

# How much of the way to the boundary a step goes: less when it is short, which keeps the next one long.
SHY, BOLD, BOLD_IF_CURVED = 0.9, 0.999, 0.99
LEAST_CENTRING = 1e-6  # the least share of the duality gap that one step may aim for
MOST_CENTRING = 0.9  # the most on curved cones, where the residuals fall only as the gap does
MISLED = 0.1  # a corrector this short has come from a predictor that went far outside, and is left out
# A linear solve's accuracy over the merit. On a cone's side, large multipliers cancel to leave the step.
DIGITS = 1e-6
FINEST, COARSEST = 1e-15, 1e-7  # the limits on that accuracy
SCHUR_DIGITS, ROUGH = 1e-3, 1e-4  # the same for a Schur complement, whose merit counts up to the second
# A model with no interior has its multipliers, or its solution, at infinity. So once these grow by this
# factor in a step, a residual is left as it is if it, and its effect on the objective, are so many times eps.
GROWING, HELD, HELD_EFFECT = 1.1, 0.03, 5.0
VANISHING = 1e-3  # a point, a slope or a sum that is this share of its expected size counts as zero
OVERSHOOT = 0.5  # a step may climb a loss until the slope is this share of the first, reversed
SHORTEST = 1e-12  # the share of its length down to which a step that climbs further is cut


class Path:
    """`merit` is the largest of the relative residuals and the relative gap."""

    def __init__(
        self, program: Program, v: Array, w: Array, y: Array, mu: float, sizes: Sizes, eps: float
    ) -> None:
        self.program, self.v, self.sizes, self.eps = program, v, sizes, eps
        for element, own in zip(program.elements, program.entries):
            element.start(w[own], y[own], mu, sizes.unit)
        self._one_length = bool(program.model.S.terms) or any(e.one_length for e in program.elements)
        self._held = np.zeros(2, dtype=bool)  # whether the primal and the dual residual are left as they are
        self._losses = [e for e in program.elements if isinstance(e, Losses) and not e.f.quadratic]
        self.reach = Sizes(np.inf, np.inf)
        self._look()

    def _look(self) -> None:
        program, v, before = self.program, self.v, self.reach
        w = program.values(v)
        ys, misses, self._weights = zip(
            *(e.look(w[own], self.sizes.unit) for e, own in zip(program.elements, program.entries))
        )
        self.y, own = program.joined(ys), program.c + program.system.quadratic(v)
        self._gradient = self._residual = own + program.system.adjoint(self.y)
        self.gap = sum(element.gap() for element in program.elements)
        length, slope = (VANISHING * size for size in self.sizes)
        self.reach = Sizes(max(largest(v), length), max(largest(own), largest(self.y), slope))
        # A curved cone's entries cancel each other, so their products are no terms of the objective.
        terms = sum(
            abs(y @ w[entries]) if element.curved else np.abs(y * w[entries]).sum()
            for element, entries, y in zip(program.elements, program.entries, ys)
        )
        objective = abs(own @ v) + terms + VANISHING * np.abs(own * v).sum() + length * slope
        errors = np.array([largest(np.concatenate(misses)), largest(self._gradient), self.gap])
        relative = errors / [*self.reach, objective]
        self.merit = float(relative.max())
        # Unlike the merit, these do not rise as the point shrinks: the residuals, then with the gap.
        self.remaining = np.maximum.accumulate(errors / [length, slope, length * slope])[1:]
        if program.curved:
            on_rows = sum(abs(y @ miss) for y, miss in zip(ys, misses) if y.size == miss.size)
            effects = np.array([on_rows, abs(self._gradient @ v)]) / objective
            small = (relative[:2] <= HELD * self.eps) & (effects <= HELD_EFFECT * self.eps)
            self._held |= small & (np.divide(self.reach, before)[::-1] > GROWING)

    def _direction(self, mu: float, corrects: bool) -> tuple[Array, float, float]:
        """The step of v, and the longest primal and dual lengths."""
        program = self.program
        targets = np.concatenate([element.targets(mu, corrects) for element in program.elements])
        accuracy = np.clip(DIGITS * self.merit, FINEST, COARSEST)
        if isinstance(program.system, SchurSystem):
            accuracy = SCHUR_DIGITS * min(self.merit, ROUGH) * self.reach.slope
        dv, dw, multipliers = program.system.solve(self._residual, targets, accuracy)
        limits = [
            e.follow(dw[whole], multipliers[whole]) for e, whole in zip(program.elements, program.whole)
        ]
        primal, dual = (1 / max(*each, TINY) for each in zip(*limits))
        if self._one_length:
            primal = dual = min(primal, dual)
        return dv, primal, dual

    def _mend_only(self, share: float) -> None:
        """Residuals that fall faster than the gap send the point far out, if the model has no interior."""
        primal, dual = share * ~self._held
        self._residual = dual * self._gradient
        for element in self.program.elements:
            element.mend_only(primal)

    def _predicted(self) -> tuple[Array, float, float]:
        program = self.program
        if self._held.any():
            self._mend_only(1.0)
        _, primal, dual = found = self._direction(0.0, False)
        if not program.degree:
            return found
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        left = sum(element.gap(primal, dual) for element in program.elements) / (self.gap + TINY)
        mean = self.gap / program.degree
        if not program.curved:
            return self._direction(min(max(left**3, LEAST_CENTRING), 1.0) * mean, True)
        # A short predictor calls for more centring, as in SDPT3.
        centring = min(max(abs(left) ** max(3 * min(primal, dual) ** 2, 1.0), LEAST_CENTRING), MOST_CENTRING)
        self._mend_only(1 - centring)
        found = self._direction(centring * mean, True)
        return found if min(found[1:]) > MISLED else self._direction(centring * mean, False)

    def step(self) -> None:
        program, elements = self.program, self.program.elements
        sizes = self.reach if program.curved else self.sizes
        program.factor(self._weights, [element.shares() for element in elements], sizes.unit)
        dv, primal, dual = self._predicted()
        if program.sharpen():
            self._look()
            return self.step()
        share = SHY + ((BOLD_IF_CURVED if program.curved else BOLD) - SHY) * min(primal, dual, 1.0)
        primal, dual = min(share * primal, 1.0), min(share * dual, 1.0)
        if self._losses:
            primal = dual = self._trusted(dv, primal)
        self.v, self.length = self.v + primal * dv, min(primal, dual)
        # Under the weights before a step, a prox tells which of a slack and its multiplier fell faster.
        self.metrics = [element.metric for element in elements]
        for element in elements:
            element.advance(primal, dual)
        self._look()

    def _trusted(self, dv: Array, length: float) -> float:
        """The length up to which the losses follow their quadratic model well enough."""
        descent = abs(self._gradient @ dv) + self.gap

        def is_close(t: float) -> bool:
            return bool(sum(loss.excess(t) for loss in self._losses) <= (1 + OVERSHOOT - t) * descent)

        return backtrack(is_close, length, SHORTEST * length)
