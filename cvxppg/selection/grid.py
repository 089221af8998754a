"""The values of a path when none are given."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxppg.arrays import Array, count, largest, ripple
from cvxppg.canon.private import kind_of
from cvxppg.errors import Unsupported
from cvxppg.functions.stacked import join
from cvxppg.method import kept
from cvxppg.model import Model, Point
from cvxppg.selection.follow import Options, solve_at

# The last value over the first. With more penalised entries than observations, small values only interpolate.
WIDE_RATIO, TALL_RATIO = 0.05, 1e-3
# A value this many times the pull of the data nearly always holds the penalised terms at their least.
FAR = 1e3
# Terms that are the same at a value this many times smaller have stopped shrinking.
NEARER = 10.0
# The tolerance at which a solve that far out still sees the data.
FINE_EPS = 1e-9
# How often a value is multiplied or divided by `FAR` before the search for the first one gives up.
MOST_LEAPS = 5
# The first value is found to within this share where the multipliers do not give it exactly.
BRACKET = 1e-3
# Once the guess is known to be wrong, a step away from it is by this factor at least.
LEAST_REACH = 2.0
# The multipliers' own answer is raised by this share, which is above their error at the default tolerance.
MARGIN = 1e-6
# Penalised terms that cannot reach zero count as unmoved within this share of their size.
UNMOVED = 1e-4
# A move below this share of the largest one seen is within the tolerance of a solve.
NOISE = 1e-5
# A finer tolerance shrinks the error of a solve by more than this factor.
SHRINKS = 10.0
# A prox whose step moves a point by this share of its size sees only the kink that the point is on.
SHORT_STEP = 1e-6
# What rounding leaves of a move of that step.
ROUNDING = 1e-8
# Halvings that take a logarithmic range of `FAR ** MOST_LEAPS` to well below `MARGIN`.
HALVINGS = 36
# The options that also hold for the solves that find the first value. The rest are for the path's points.
SEARCH_OPTIONS = ("time_limit", "seed")


def automatic_grid(
    problem: cp.Problem, parameter: cp.Parameter, size: int, ratio: float | None, options: Options
) -> Array:
    """The variables are left at the solution for the first value, where that had to be found."""
    if not _contains(problem.objective, parameter):
        return _counts(problem, parameter, size)
    search = FirstValue(
        problem, parameter, {name: options[name] for name in SEARCH_OPTIONS if name in options}
    )
    first = search.find()
    return np.geomspace(first, first * (ratio or search.ratio), size)


def _contains(tree: Any, parameter: cp.Parameter) -> bool:
    return any(each is parameter for each in tree.parameters())


def _no_grid(reason: str) -> ValueError:
    return ValueError(f"Cannot choose the values of this Parameter: {reason}. Give them with values=.")


def _counts(problem: cp.Problem, parameter: cp.Parameter, size: int) -> Array:
    """Whole numbers up to the number of entries counted. Zero is left out where it may be infeasible."""
    rows = [row for row in problem.constraints if _contains(row, parameter)]
    most = max(_counted(side) // row.size for row in rows for side in row.args)
    if not most:
        raise _no_grid("it is neither in the objective nor the bound of a count")
    return np.arange(int(len(rows) < len(problem.constraints)), most + 1)[:size]


def _counted(expression: cp.Expression) -> int:
    total, pending = 0, [expression]
    while pending:
        node = pending.pop()
        total += node.size if kind_of(node) == "l0" else 0
        pending += node.args
    return total


def _terms_of(point: Point) -> Array:
    return np.concatenate([point.v, point.z])


def _slopes(model: Model) -> Array:
    return np.concatenate([model.h.slope, model.g.slope])


def _penalised(model: Model, doubled: Model) -> Array:
    """The entries of v and z whose penalty grows when the Parameter is doubled."""
    before, after = join(model.h, model.g), join(doubled.h, doubled.g)
    if before.size != after.size or len(before.parts) != len(after.parts):
        raise _no_grid("it changes the form of the problem")
    grows = after.slope > before.slope
    for (index, piece), (_, other) in zip(before.parts, after.parts):
        if not np.any(piece.slope):  # as for l0, which has a jump and no kink
            grows[index] = other.value(ripple(index.size)) > piece.value(ripple(index.size))
    return grows


def _rough_first(model: Model, penalised: Array) -> float:
    """The pull of the data over the least slope, or for a jump the loss that there is to gain."""
    loss, gradient = model.S.value_and_gradient(np.zeros(model.S.size))
    slopes = _slopes(model)
    pull = max(largest(gradient), largest(slopes[~penalised]))
    rough = pull / slopes[penalised].min() if slopes[penalised].all() else max(pull, abs(loss))
    return rough if 0 < rough < np.inf else 1.0


@dataclass
class FirstValue:
    """Finds the least value at which the penalised terms vanish, or are as small as the constraints allow.

    A solve far above it gives the null solution, whose multipliers give a guess. The guess is exact if
    they are unique. Solves on both sides confirm it, or else go on to bisect.
    """

    problem: cp.Problem
    parameter: cp.Parameter
    options: Options
    furthest: float = 0.0  # that any solve has moved the terms from the null solution

    def __post_init__(self) -> None:
        model, doubled = self._model_at(1.0), self._model_at(2.0)
        self.penalised = _penalised(model, doubled)
        if not self.penalised.any():
            raise _no_grid("it is not the weight or the eta of a penalty that can vanish")
        self.ratio = WIDE_RATIO if count(self.penalised) > self._observations(model) else TALL_RATIO
        with np.errstate(all="ignore"):
            self.scale = _rough_first(model, self.penalised)

    def _observations(self, model: Model) -> int:
        """The rows of the losses and constraints, but for those that a mask has emptied."""
        probe, unpenalised = ripple(model.S.size), ~self.penalised[model.S.size :]
        return sum(count(term.K.apply(probe)) for term in model.S.terms) + count(unpenalised)

    def _model_at(self, value: float) -> Model:
        self.parameter.value = np.full(self.parameter.shape, value)
        try:
            return kept(self.problem).canonical.model
        except Unsupported as error:
            raise _no_grid(f"at {value:g}, {error}") from None

    def _terms_at(self, value: float, **options: Any) -> Array:
        """The arguments of the penalised terms, after a solve at this value."""
        solved = solve_at(self.problem, self.parameter, value, {**self.options, **options})
        point = kept(self.problem).cache.point
        if point is None:
            raise _no_grid(f"at {value:g} the problem is {solved.status}")
        self.last = solved, point
        return _terms_of(point)[self.penalised]

    def _find_null(self) -> float:
        value = self.scale
        for _ in range(MOST_LEAPS):
            value *= FAR
            self.null_terms = self._terms_at(value, warm_start=False)
            if self.null_terms.any():
                # Where constraints fix the terms' sum, as a budget does, the loss still decides among them.
                self.options = {**self.options, "eps": FINE_EPS}
                self.null_terms = self._terms_at(value)
            self.null = self.last
            if not self.null_terms.any() or self._vanish_at(value / NEARER):
                self._back_to_null()
                self._model_at(value)
                return value
        raise _no_grid(f"the penalised terms still change at {value:g}")

    def _back_to_null(self) -> None:
        solved, kept(self.problem).cache.point = self.null
        solved.restore(self.problem)

    def _move_at(self, value: float, **options: Any) -> float:
        return largest(self._terms_at(value, **options) - self.null_terms)

    def _vanish_at(self, value: float) -> bool:
        self._back_to_null()
        moved = self._move_at(value)
        if moved <= UNMOVED * largest(self.null_terms) + NOISE * self.furthest:
            return True
        # Until a real move gives the scale, an error shows by shrinking under a finer tolerance.
        if not self.furthest and self._move_at(value, eps=FINE_EPS) < moved / SHRINKS:
            return True
        self.furthest = max(self.furthest, moved)
        return False

    def _guess(self, far: float) -> float:
        """The least value whose kinks hold the null solution's multipliers, if they grow in step with it."""
        state = kept(self.problem)
        model, point = state.canonical.model, state.cache.point
        if point is None or not _slopes(model)[self.penalised].all():
            return self.scale
        both, at = join(model.h, model.g), _terms_of(point)
        pull = np.concatenate([point.s, point.y]) * self.penalised
        step = SHORT_STEP * (largest(self.null_terms) or 1 / FAR) / largest(both.slope[self.penalised])
        step = min(step, SHORT_STEP / (largest(both.finite_gamma) or 1 / step))
        prox, noise = both.proximal(np.full(at.size, 1 / step)), ROUNDING * step * largest(both.slope)
        low, high = far / FAR**MOST_LEAPS, far
        for _ in range(HALVINGS):
            middle = np.sqrt(low * high)
            moved = largest((prox(at + step * pull * far / middle) - at)[self.penalised]) > noise
            low, high = (middle, high) if moved else (low, middle)
        return high * (1 + MARGIN)

    def find(self) -> float:
        high = self._find_null()
        low, least, at_high = 0.0, self.scale / FAR**MOST_LEAPS, self.null
        with np.errstate(all="ignore"):
            trial, reach = min(self._guess(high), high), 1 + BRACKET
        while high > low * (1 + BRACKET + MARGIN):
            if trial < least:
                raise _no_grid("the penalised terms vanish at every value")
            # Steps away from the guess grow until there is a solve on each side, and then they bisect.
            if self._vanish_at(trial):
                high, trial, at_high = trial, max(trial / reach, np.sqrt(low * trial)), self.last
            else:
                low, trial = trial, min(trial * reach, np.sqrt(high * trial))
            reach = max(min(reach * reach, FAR), LEAST_REACH)
        self.null = at_high
        self._back_to_null()
        # Multipliers that only just hold the terms at this value hold them exactly a little higher.
        exact = np.array_equal(_terms_of(at_high[1])[self.penalised], self.null_terms)
        return float(high if exact else high * (1 + UNMOVED))
