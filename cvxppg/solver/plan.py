"""Every choice of algorithm, made from the model's structure and the options, before any step is taken.

A `Plan` answers each question when it is first asked, since some answers read all the data. Each subproblem
of a search gets a plan of its own from the same class. `report/plan.py` puts a plan into words.

One choice is left for run time: when the iteration hands over to `second_order`. See `stage/handover.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from cvxppg.arrays import Array, count, largest
from cvxppg.functions.balance import has_cones
from cvxppg.functions.nonconvex_sets import Enveloped
from cvxppg.functions.reductions import Norm
from cvxppg.linear.backends.grid.solves import grid_of
from cvxppg.linear.gather import can_gather
from cvxppg.linear.gram import Gram
from cvxppg.model import Model, Point
from cvxppg.options import Options
from cvxppg.solver import cost, sizes
from cvxppg.solver.engines.admm.engine import Admm
from cvxppg.solver.engines.base import Engine, FirstOrder, Job
from cvxppg.solver.engines.interior.engine import InteriorPoint
from cvxppg.solver.engines.newton.active_set import ActiveSetNewton
from cvxppg.solver.engines.newton.semismooth import FinalNewton, SemismoothNewton
from cvxppg.solver.engines.nonlinear.program import Program, compiled
from cvxppg.solver.engines.proximal_gradient import ProximalGradient
from cvxppg.solver.outcome import Presolve
from cvxppg.solver.parts import parts_of
from cvxppg.solver.presolve import (
    centring,
    conditioning,
    cones,
    eigenvalues,
    lifting,
    origin,
    simplices,
    standardising,
)
from cvxppg.solver.presolve.gram_form import is_least_squares, is_tall
from cvxppg.solver.presolve.inactive import Constraints
from cvxppg.solver.warm_start import WarmStart
from cvxppg.splitting import BlockSplit, CopySplit

# The search.
LEVELS: tuple[float, ...] = (0.0, 0.25, 0.5, 0.75)  # the share of the concavity in each stage of continuation
FEW_VARIABLES, LITTLE_DATA = 50, 1e6  # up to which a test for a unique minimum costs less than one stage
OUTWEIGHS = 10.0  # with this much more concavity than curvature, the direct iteration crawls or cycles
MOSTLY = 0.9  # the share of the penalised variables that decides for all
HELD = 2.5  # with concavity below this multiple of their own curvature, the data fix where the edges lie
FEW_MINIMA, MINIMA_WORK = 200, 2e6  # variables and work of a gradient, up to which more starts are quick

# The working set.
MANY_VARIABLES = 400  # fewer cost no more than the calls that a working set adds
MOSTLY_KINKED = 0.75  # the share of the variables that a penalty must be able to hold at zero
DATA_A_VARIABLE = 30  # with fewer entries, an iteration costs little more than a look at all the variables

# The iteration.
UNEVEN = 20.0  # a prox that couples entries takes one step for all, which suits only curvatures this close
MANY_ROWS = 2000  # a model with fewer is finished sooner by second-order steps than by a ρ for each row
FEW_EQUALITIES = 0.01  # with a larger share of equality rows, a model is more like a linear program
CANCELS = 1e-9  # a row whose entries sum to this share of their size is a difference

Finder: TypeAlias = Callable[[Model, Point, WarmStart], Presolve | None]  # None if it does not suit the model


class Search(Enum):
    """What decides which subproblems are solved."""

    PAPER = auto()  # Algorithm 1 as printed, and nothing else
    CONVEX = auto()  # the model itself, once
    DESCENT = auto()  # continuation, and then a descent to a local minimum
    ENVELOPES = auto()  # continuation on the Moreau envelopes of spheres and rank limits
    SUPPORTS = auto()  # a local search over which entries are zero
    NEWTON = auto()  # Newton's method on the perturbed Lagrangian, from several starts
    SEQUENTIAL_CONVEX = auto()  # concave terms and nonlinear rows are linearised, again and again


@dataclass(frozen=True)
class Plan:
    blocks: BlockSplit  # the model, and its split in the paper's two blocks
    start: Point
    options: Options
    cold: bool = True  # the start is only a default: neither the user nor an earlier solve gave it
    fallback: bool = False  # an attempt has failed, so this one takes no shortcut
    presolved: bool = False  # the model comes from a presolve already
    linearised: bool = False  # the model is a subproblem of sequential convex programming

    @property
    def model(self) -> Model:
        return self.blocks.model

    def of(self, model: Model, start: Point) -> "Plan":
        """The plan of a subproblem. It keeps the user's split as long as it has the user's rows."""
        blocks = replace(self.blocks, model=model) if model.K is self.model.K else BlockSplit.whole(model)
        return replace(self, blocks=blocks, start=start)

    # What is allowed.

    @property
    def central(self) -> bool:
        """Agents talk only to their neighbours, so they take no step that reads the whole model."""
        return self.model.team.holds_whole_model and self.options.agents is None

    @property
    def may_rewrite(self) -> bool:
        """The user's own ρ, β or τ are meant for the model as it is written."""
        return self.central and not self.options.tunes_iteration

    @property
    def shortcuts(self) -> bool:
        return self.central and not self.fallback

    @property
    def thorough(self) -> bool:
        return self.central and self.fallback

    @property
    def scales_afresh(self) -> bool:
        """Balancing a cone can change a variable's unit by more than a few sweeps over the rows can undo."""
        return self.thorough and has_cones(self.model.g)

    # The search.

    @cached_property
    def left_out(self) -> Constraints | None:
        """The constraints that have slack at the start. Until one is violated, the search does not see it."""
        model = self.model
        if self.search in (Search.PAPER, Search.CONVEX, Search.NEWTON, Search.SEQUENTIAL_CONVEX):
            return None
        if self.takes_more_starts:
            return None  # each of them would begin again with each constraint that it violates
        return Constraints.with_slack(model, self.start) if self.shortcuts and self.may_rewrite else None

    @cached_property
    def search(self) -> Search:
        model = self.model
        if self.options.mode == "paper":
            return Search.PAPER
        if model.nonlinear is not None:
            return Search.SEQUENTIAL_CONVEX if self.program is None else Search.NEWTON
        if model.team.all(model.convex):
            return Search.CONVEX
        parts = parts_of(model)
        if not model.team.any(any(part.hard for part in parts)):
            return Search.DESCENT
        chooses_zeros = any(part.sparse and (part.jumps or not part.spectral) for part in parts)
        return Search.SUPPORTS if chooses_zeros and self.central else Search.ENVELOPES

    @property
    def program(self) -> Program | None:
        """The model for Newton's method on nonlinear rows, if each of its pieces has a smooth form."""
        model, nonlinear = self.model, self.model.nonlinear
        if self.options.mode != "auto" or not self.may_rewrite or self.fallback:
            return None
        # A tangent bounds a concave norm or root everywhere, so its long steps beat a few starts of Newton's.
        concave = nonlinear.tape.steps if nonlinear is not None and nonlinear.concave else []
        is_nonsmooth = any(step.operation.steep or isinstance(step.operation, Norm) for step in concave)
        return None if is_nonsmooth and model.S.size > FEW_VARIABLES else compiled(model)

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """The stages of the continuation, from the convex relaxation at 0 towards the full penalties at 1."""
        model = self.model
        if not self.cold or not model.team.any(model.relaxed(0.0) is not model) or self._has_one_minimum():
            return ()
        if self.majorises and self._outweighed(np.inf):
            return (0.0,)  # with no curvature beside them, even a share of the penalties is too concave
        return (0.0, 1.0) if self.shakes else LEVELS

    @cached_property
    def majorises(self) -> bool:
        """Whether the descent is by convex majorants, as in reweighted ℓ1, and not on the model itself."""
        model = self.model
        if not (self.central and model.h.weak_convexity + model.g.weak_convexity < np.inf):
            return False
        if any(isinstance(part.law, Enveloped) for part in parts_of(model)):
            return False  # the majorant of a set's envelope only allows short steps
        if model.g.fixed.all() and not (model.S.terms or model.S.linear.any()):
            return False  # penalties under equalities alone are the paper's own class
        if cost.matrix_pieces(model):
            return False  # the iteration would solve each majorant, and is quicker on the model itself
        return self._outweighed(OUTWEIGHS) and InteriorPoint.accepts(model.relaxed(0.0))

    @property
    def starts_from_relaxation(self) -> bool:
        """Whether majorise-minimise starts at the convex relaxation's solution, with no stage in between."""
        return self.levels == (0.0,)

    @cached_property
    def shakes(self) -> bool:
        """Whether the penalty is on differences, and a blur, a mask or its concavity leaves edges open."""
        model = self.model
        if model.S.majorant is None or not (self.may_rewrite and 0 < model.g.weak_convexity < np.inf):
            return False
        held = model.K.squared.adjoint(model.g.gamma) <= HELD * model.S.majorant.folded().d
        return self._on_differences and not held.all() and not self.majorises

    @property
    def exchanges(self) -> bool:
        """Whether nonzero entries are swapped for zero ones. A given start asks for the minimum near it."""
        model = self.model
        separable = model.h.blocks() is None and 0 < model.h.weak_convexity < np.inf
        convex_loss = bool(model.S.terms) and model.S.convex
        only_bounds = all(part.linear for part in parts_of(model) if part.index[0] >= model.S.size)
        return self.cold and self.central and separable and only_bounds and convex_loss

    @property
    def crosses_kinks(self) -> bool:
        """Whether the search looks for negative curvature beyond the zeros that a penalty holds."""
        model = self.model
        return self.central and not model.S.convex and bool(model.h.slope.any() or model.g.slope.any())

    @property
    def linearises_on_failure(self) -> bool:
        """Whether sequential convex programming takes over if the iteration diverges or stalls."""
        return self.may_rewrite and not self.model.S.convex

    @property
    def takes_more_starts(self) -> bool:
        """A small model with a nonconvex smooth term has many minima. Newton's method tries others."""
        model = self.model
        if model.S.size > FEW_MINIMA or model.h.weak_convexity or model.g.weak_convexity:
            return False
        small = model.S.work + model.K.entries <= MINIMA_WORK
        return self.cold and self.linearises_on_failure and small and self.program is not None

    @property
    def projects_directly(self) -> bool:
        """With no rows, a proximal gradient step descends on a nonconvex set itself, with no envelope."""
        return self.model.team.all(not self.model.b.size and self.model.S.majorant is not None)

    # The presolve.

    @cached_property
    def standardised(self) -> Presolve | None:
        """A change of origin and units before all else, where nonconvex terms hide offsets or factors."""
        model = self.model
        if self.search in (Search.PAPER, Search.CONVEX) or not self.may_rewrite:
            return None
        parts = parts_of(model)
        if any(part.steep for part in parts):
            return None  # the way back rounds, and a count needs exact zeros
        # With no smooth term, no curvature tells a shift from a size.
        is_plain = bool(model.S.terms) and model.S.convex and model.nonlinear is None
        if is_plain and not any(part.sphere for part in parts):
            return None
        return standardising.standardised(model, self.start.v)

    @property
    def conditioning(self) -> list[Callable[[Model], Presolve | None]]:
        """Changes of variables before a search on nonconvex sets, whose prox cannot follow scales."""
        on_sets = self.may_rewrite and self.search in (Search.SUPPORTS, Search.ENVELOPES)
        return [conditioning.centred, conditioning.whitened] if on_sets else []

    @property
    def presolve(self) -> list[Finder]:
        """In the order in which they are tried. Each looks for its own pattern in the model."""
        found: list[Finder] = []
        if self.thorough and not self.presolved:
            found += [cones.balanced_cones, origin.shifted]
        if self.may_rewrite and not self.presolved:
            found += [lifting.lifted, self._centred]
        if self.may_rewrite and self.shortcuts and not self.presolved:
            found += [cones.balanced_determinants, eigenvalues.merged, simplices.projected]
        return found

    def _centred(self, model: Model, start: Point, cache: WarmStart) -> Presolve | None:
        return centring.centred(model, cache, self.thorough, lambda: self.of(model, start).working_set)

    @cached_property
    def working_set(self) -> bool:
        """Whether a kink can hold most variables at zero, and the data outweighs the vectors."""
        model, options, n = self.model, self.options, self.model.S.size
        if not self.shortcuts or self.presolved or options.tau_f or options.tau_h or n < MANY_VARIABLES:
            return False
        # Rows with a slope are a loss, which asks for no variable. Each constraint may need one.
        constraints = model.b.size - count(model.g.slope)
        maps = [model.K, *(term.K for term in model.S.terms)]
        if constraints >= n or not model.h.divisible or count(model.h.slope) < MOSTLY_KINKED * n:
            return False
        return all(map(can_gather, maps)) and sum(max(K.work, K.entries) for K in maps) > DATA_A_VARIABLE * n

    @property
    def gram_form(self) -> bool:
        """Whether least-squares terms become Gram matrices, where products with those are cheaper."""
        return self.shortcuts and not self.presolved and any(map(is_least_squares, self.model.S.terms))

    @cached_property
    def presolves_once(self) -> bool:
        """Whether the whole descent runs on the presolved model, and so seldom reads all the data."""
        model = self.model
        if self.working_set:
            # Majorants that each see all the variables end no higher than reweighted ℓ1.
            return bool(model.S.terms and model.g.fixed.all()) or not self.majorises
        tall = any(is_least_squares(term) and is_tall(term.K) for term in model.S.terms)
        return self.gram_form and tall and model.h.divisible and model.g.divisible

    # The engines.

    @property
    def iteration(self) -> Callable[[Job], FirstOrder]:
        """The form of Algorithm 1, with which every run from a cold start begins."""
        if not self.has_rows:
            return ProximalGradient
        split = CopySplit(self.model) if self.exact_step else self.blocks
        return partial(Admm, split=split, rho_by_row=self.rho_by_row)

    @cached_property
    def has_rows(self) -> bool:
        """The model's own, or rows that copy the variables for a prox that cannot follow their scales."""
        model, uneven = self.model, False
        may_copy = model.h.blocks() is not None and model.S.majorant is not None and not self.options.tau_f
        if may_copy and not model.b.size:
            scales = sizes.filled(self._curvature)
            uneven = largest(np.log(model.h.pool(scales) / scales)) > np.log(UNEVEN)
        return model.team.any(model.b.size > 0 or uneven)

    @cached_property
    def exact_step(self) -> bool:
        """Whether the x step is a linear solve. If not, it is the paper's linearised step."""
        model, options = self.model, self.options
        if options.tau_f or options.tau_h or model.team.any(model.S.majorant is None):
            return False
        if not self.central:  # with no Newton step to follow, backtracking beats a loose bound on curvature
            return model.team.all(model.S.quadratic)
        return not (model.h.covered.all() and self.blocks.orthogonal)  # there the linearised step is exact

    @property
    def rho_by_row(self) -> bool:
        return self.exact_step and not (self.options.rho or self.options.beta) and self._on_differences

    @cached_property
    def second_order(self) -> tuple[type[Engine], ...]:
        """The engines that the iteration may hand over to."""
        if self.options.mode != "auto" or not self.central:
            return ()
        engines: list[type[Engine]] = [InteriorPoint, SemismoothNewton]
        if not (self.has_rows or self.options.tau_f):
            engines = [ActiveSetNewton, *engines]
        if self.rho_by_row and self.model.g.blocks() is not None:
            engines = [FinalNewton, *engines]
        return tuple(engine for engine in engines if engine.accepts(self.model))

    @property
    def resumes_with(self) -> type[Engine] | None:
        """The engine that begins a warm run, unless it is far dearer than the iteration.

        A linearisation with the Lagrangian's Hessian is ill-conditioned, and needs an exact solve.
        """
        return InteriorPoint if self.linearised and InteriorPoint in self.second_order else None

    # The structure.

    @cached_property
    def _curvature(self) -> Array:
        return sizes.curvature(self.model.S, self.start.v)

    def _outweighed(self, factor: float) -> bool:
        """Whether on most penalised variables the concavity is over this multiple of the curvature."""
        h, g = self.model.h, self.model.g
        concavity = h.gamma + self.model.K.squared.adjoint(g.gamma) if g.weak_convexity else h.gamma
        over = (concavity > 0) & ((self._curvature == 0) | (concavity / factor > self._curvature))
        return count(over) > MOSTLY * count(concavity)

    def _has_one_minimum(self) -> bool:
        """Whether a small model's quadratic outweighs its penalties' concavity. Then any start will do."""
        model, S = self.model, self.model.S
        if S.size > FEW_VARIABLES or S.work + model.K.entries > LITTLE_DATA or S.majorant is None:
            return False
        if not (S.quadratic and S.convex and model.h.weak_convexity + model.g.weak_convexity < np.inf):
            return False
        concave = Gram(-model.h.gamma, [(model.K, -model.g.gamma)])
        return bool(np.linalg.eigvalsh((S.majorant + concave).toarray())[0] > 0)

    @cached_property
    def _on_differences(self) -> bool:
        """Whether there are many rows, most of them differences on a chain, a graph or a grid."""
        K, rows = self.model.K, self.model.b.size
        if not self.central or rows < MANY_ROWS:
            return False
        ones = np.ones(K.shape[1])
        sums, norms = np.abs(K.apply(ones)), np.sqrt(K.squared.apply(ones))
        # An equality on a single entry only fixes it.
        equalities = self.model.g.fixed & (np.abs(sums - norms) > CANCELS * norms)
        if count(equalities) > FEW_EQUALITIES * rows or count(sums > CANCELS * norms) > rows / 2:
            return False
        return K.entries <= 2 * rows or grid_of(Gram(ones, [(K, np.ones(rows))])) is not None
