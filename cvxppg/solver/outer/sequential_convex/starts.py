"""Where the descents on a nonlinear model begin: in its domain, and on its scale."""

from dataclasses import replace
from functools import partial

import numpy as np

from cvxppg.arrays import NO_INDEX, Array, largest
from cvxppg.functions.smooth import Term
from cvxppg.functions.stacked import Stacked
from cvxppg.functions.tape import Argument, Composition, Tape
from cvxppg.linear.maps import identity, zeros
from cvxppg.model import Model, Nonlinear
from cvxppg.solver.outer.sequential_convex.local import Local
from cvxppg.solver.outer.sequential_convex.scales import data_scale
from cvxppg.solver.outer.starts import into_domain, no_start
from cvxppg.solver.stage.stage import Stage

LEAST_LENGTH = 0.3  # the least scale of a variable, as a share of its size at the start
# The draws' means and spreads in turn, as multiples of the scale. The second is an engineer's flat start.
DRAWS = ((0.0, 0.1), (1.0, 0.1), (0.0, 1.0), (0.0, 1.0), (0.0, 0.3), (0.0, 3.0), (0.0, 10.0))
ZERO = 1e-6  # a starting value below this share of the largest may be a zero with rounding
LOOSE = 1e3  # bounds this many times wider than the data's scale say nothing of where the solution is


def taped(model: Model) -> Model:
    """The model with a nonlinear part that is empty."""
    empty = Tape(model.S.size, [], Argument(NO_INDEX, zeros(1, 0), np.zeros(1)))
    return replace(model, nonlinear=Nonlinear(empty, model.K, False, NO_INDEX, empty))


class Starts:
    def __init__(self, model: Model, v: Array, stage: Stage, warm: bool = False) -> None:
        model = model if model.nonlinear else taped(model)
        self.model, self.rng = model, np.random.default_rng(stage.options.seed)
        # Projected on a count, a start would have zeros, at which a product has no slope.
        domain = Stacked(v.size, [part for part in model.h.domain().parts if part[1].convex_domain])
        self.clip, self._in_a_box = domain.proximal(np.ones(v.size)), domain.blocks() is None
        self.draws, guess = 0, largest(v) or 1.0
        self.scale = np.full(v.size, guess)
        assert model.nonlinear is not None
        # Zeros would hide products.
        known, pattern = np.abs(v) > ZERO * guess, self.rng.uniform(-1, 1, v.size)
        within = self.rng.random(v.size)

        def typical(scale: Array) -> Local:
            return self.defined(np.where(known, v, self._placed(scale * pattern, scale, within)))

        estimate = partial(data_scale, model.nonlinear.tape, guess, self._capped, typical)
        # A re-solve keeps the last estimate, which costs as much as its few steps.
        self.scale = stage.cache.reuse("scale", v.size, estimate, lambda a, b: warm and a == b)

    def _local(self, v: Array) -> Local:
        return Local(self.model, v, LEAST_LENGTH * np.maximum(np.abs(v), self.scale))

    def defined(self, v: Array) -> Local:
        """v itself if the model is defined there; else a point nearby where it is, if one is found."""
        model = self.model
        if (here := self._local(v)).is_defined:
            return here
        taped = Term(Composition(here.nonlinear.tape, [], False), identity(v.size), np.zeros(v.size))
        whole = replace(model, S=replace(model.S, terms=[*model.S.terms, taped]))
        return (
            here if (inside := into_domain(whole, v, self.rng, self.scale)) is None else self._local(inside)
        )

    def near(self, v: Array) -> Local:
        if not (here := self.defined(v)).is_defined:
            raise no_start("its nonlinear terms")
        return here

    def _capped(self, scale: Array) -> Array:
        ends = np.abs([self.clip(side * scale) for side in (-1, 1)]).max(axis=0)
        return np.where(ends > (0.0 if self._in_a_box else ZERO * scale), ends, scale)

    def _placed(self, v: Array, scale: Array, within: Array) -> Array:
        """At these shares of the way between close bounds; else v, reflected in the bounds."""
        folded = self.clip(2 * self.clip(v) - v)
        if not self._in_a_box:
            return folded
        lower, upper = (self.clip(v + side * LOOSE * scale) for side in (-1, 1))
        return np.where(upper - lower < LOOSE * scale / 2, lower + within * (upper - lower), folded)

    def draw(self, centre: Array) -> Array:
        (mean, spread), self.draws = DRAWS[self.draws % len(DRAWS)], self.draws + 1
        v = centre + self.scale * self.rng.normal(mean, spread, centre.size)
        # The data's scale may be far off, so every other draw trusts any bounds that are close in raw units.
        scale = self.scale if self.draws % 2 else np.maximum(self.scale, 1.0)
        return self._placed(v, scale, self.rng.random(v.size))
