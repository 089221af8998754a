"""The interior-point method as an engine: whether it applies, what it costs, and the points that it gives."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.exponential import Exponential
from cvxppg.functions.prox import Envelope
from cvxppg.functions.semidefinite import Semidefinite
from cvxppg.functions.smooth import Elementwise
from cvxppg.linear.cost import MEMORY_LIMIT
from cvxppg.linear.explicit import expands
from cvxppg.model import Model, Point
from cvxppg.result import INTERIOR
from cvxppg.solver import cost
from cvxppg.solver.engines.base import Engine
from cvxppg.solver.engines.interior.conic_forms import has_form
from cvxppg.solver.engines.interior.epigraph import Epigraph
from cvxppg.solver.engines.interior.layout import Layout, fingerprint
from cvxppg.solver.engines.interior.method import Method
from cvxppg.solver.engines.interior.program import Program, Sizes
from cvxppg.solver.engines.interior.reading import readable
from cvxppg.solver.engines.residuals import Residuals
from cvxppg.solver.metric import Metric, equilibrate
from cvxppg.solver.sizes import rms

TYPICAL_STEPS = 15
COPIES = 8  # floats that a layout holds for each entry of the matrices
NEAR = 1e-3  # a point of the iteration with a lower merit probably shows the active set
NEARER = 0.3  # crossover comes first only from a start with this share of the merit at which it last failed
FORGIVEN = 1.35  # that merit grows by this factor with each run in which it does not fail
PROJECTION_ERROR = 1e-14  # the rounding in an entry of a projected matrix, over its norm
SHRUNK = 1e-3  # a solution below this share of the expected size says nothing of the next one's


class InteriorPoint(Engine):
    kind = INTERIOR
    resumes = True

    @staticmethod
    def accepts(model: Model) -> bool:
        """A convex model of bounds, kinks, norms and cones, with quadratic or elementwise losses."""
        terms, pieces = model.S.terms, [piece for _, piece in (*model.h.parts, *model.g.parts)]
        if not (model.S.size and pieces and model.S.convex):
            return False
        if not (all(readable(piece) or has_form(piece) for piece in pieces)):
            return False
        # A smooth term is worth writing as cones only beside others, as in a geometric program.
        conic = any(isinstance(piece, Exponential) for piece in pieces)
        if not all(t.f.quadratic or isinstance(t.f, Elementwise) or (conic and has_form(t.f)) for t in terms):
            return False
        if any(expands(K) for K in (model.K, *(term.K for term in terms))):
            return False
        return COPIES * cost.stored_entries(model) <= MEMORY_LIMIT

    @cached_property
    def _epigraph(self) -> Epigraph:
        return Epigraph(self.model)

    @cached_property
    def _metric(self) -> Metric:
        lifted = self._epigraph.model
        return self.metric if lifted is self.model else equilibrate(lifted, np.zeros(lifted.S.size))

    @cached_property
    def _program(self) -> Program:
        lifted, scale = self._epigraph.model, 1 / self._metric.root_columns
        layout = self.job.cache.reuse(
            "layout", fingerprint(lifted), lambda: Layout(lifted, scale), np.array_equal
        )
        return Program(lifted, layout, self._metric.slope)

    @property
    def _step_work(self) -> float:
        """inf if no factorisation fits in memory."""
        program = self._program
        if not program.elements:
            return np.inf
        return cost.matrix_steps(self.model) + cost.interior_step(
            len(program.elements), program.offset.size, program.system.work, program.system.solve_work
        )

    def work_left(self, at: Residuals, within: float) -> float:
        """The matrices are formed only once the rest of the work alone would be `within` the limit."""
        least = TYPICAL_STEPS * cost.least_interior_step(self.model)
        if max(least, cost.interior_set_up(self.model)) > within:
            return np.inf
        if self._step_work <= within < TYPICAL_STEPS * self._step_work:
            self._program.system.calibrate()
        return TYPICAL_STEPS * self._step_work

    def point(self) -> Point:
        """One prox step gives exact zeros, bounds and subgradients."""
        model, metric, method = self.model, self.metric, self._method
        v, s, y = self._epigraph.lift(*self._program.lift(method.v, method.y))
        on_v = Envelope(model.h, model.h.pool(method.unit * metric.columns), s)
        on_rows = Envelope(model.g, model.g.pool(method.unit * metric.rows), y)
        z, y = on_rows.at(model.rows(v))
        for rows, is_zero in self._zeros:
            matrices = z[rows]
            rounding = PROJECTION_ERROR * np.linalg.norm(matrices, axis=1, keepdims=True)
            z[rows] = np.where(is_zero & (np.abs(matrices) <= rounding), 0.0, matrices)
        return Point(*on_v.at(v), z, y)

    @cached_property
    def _zeros(self) -> list[tuple[Array, Array]]:
        """The rows of semidefinite cones, and those off the diagonal that are always zero.

        A projection fills these with rounding, which is no small number beside entries in large units.
        """
        model = self.model
        cones = [(index, piece) for index, piece in model.g.parts if isinstance(piece, Semidefinite)]
        if not cones:
            return []
        empty = (model.K.squared.apply(np.ones(model.S.size)) == 0) & (model.b == 0)
        by_cone = [(index.reshape(piece.count, -1), np.eye(piece.n).ravel() == 0) for index, piece in cones]
        return [(rows, empty[rows] & is_off) for rows, is_off in by_cone]

    def steps(self, start: Point) -> Iterator[Residuals | None]:
        """One for each factorisation. They end if the model seems to have no solution."""
        program, metric, cache = self._program, self._metric, self.job.cache
        v, w, y = program.lower(self._epigraph.lower(start))
        guess = Sizes(metric.length, metric.rho * metric.length)
        length, slope = program.layout.sizes or guess
        sizes = Sizes(max(rms(v), SHRUNK * length), max(rms(y), SHRUNK * slope))
        method = self._method = Method(program, sizes, self.job, v, y)
        # The solution of a like model is well centred whatever its merit. A point of the iteration is not.
        limits = (NEARER * cache.crossover_limit, np.inf) if start is self.job.start else (NEAR, NEAR)
        with suppress(np.linalg.LinAlgError):
            for is_good in chain(method.steps(w, *limits), method.restarted(guess)):
                self.spent += self._step_work
                if is_good:
                    program.layout.sizes = program.layout.sizes or method.sizes
                    cache.crossover_limit = method.failed_from or cache.crossover_limit * FORGIVEN
                yield self.job.measure(self.point()) if is_good else None
