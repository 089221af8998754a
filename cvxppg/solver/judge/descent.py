"""A point that meets the KKT conditions of a nonconvex model may be a saddle, a maximum, or on a slope.

The curvature on its face proposes directions. Only a feasible point with a lower objective decides.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, largest, ripple
from cvxppg.model import Model, Point
from cvxppg.solver import sizes
from cvxppg.solver.judge import thresholds as at
from cvxppg.solver.judge.curvature import Critical, Spaces
from cvxppg.solver.judge.face import Face
from cvxppg.solver.judge.kkt import Audit
from cvxppg.solver.judge.ladder import Ladder
from cvxppg.solver.judge.restoration import Restoration, Trial


def way_down(model: Model, found: Audit, over_kinks: bool = False) -> Point | None:
    """A lower point that no ridge parts from the audited one, whose audit was of the model's tangent.

    A look `over_kinks` also crosses the ridge that a penalty puts around its zeros.
    """
    point = found.point
    if not (_is_bent(model) or _has_plateaus(model)):
        sides = (model.h, point.v, point.s), (model.g, point.z, point.y)
        if all(Face.at(f, u, s, 0.0).is_convex for f, u, s in sides if f.weak_convexity):
            return None
    try:
        lower = Look(model, found, over_kinks).lower()
    except np.linalg.LinAlgError:
        return None  # a step went beyond what floats can hold
    return None if lower is None else replace(point, v=lower.v, z=lower.z)


def _has_plateaus(model: Model) -> bool:
    """With no smooth term, a penalty that has levelled off is flat until it falls again."""
    return not model.S.terms and model.S.size <= at.DENSE_UP_TO and model.relaxed(0.0) is not model


def _is_bent(model: Model) -> bool:
    """Whether more than its prox pieces is nonconvex."""
    return not model.S.convex or model.nonlinear is not None


class Look:
    def __init__(self, model: Model, found: Audit, over_kinks: bool) -> None:
        self.model, self.found, self.point, self.over_kinks = model, found, found.point, over_kinks
        tangent, self.is_bent = found.model, _is_bent(model)
        self.bend = (
            np.abs(found.bend) + model.h.finite_gamma + tangent.K.squared.adjoint(model.g.finite_gamma)
        )
        share = min(max(at.CONDITIONING * found.eps**2, at.LEAST_FALL), at.OBJECTIVE * found.eps)
        self.least = share * found.objective + at.LEAST_GAIN * found.negligible or at.NO_SCALE

    @cached_property
    def critical(self) -> Critical:
        model, tangent, point = self.model, self.found.model, self.point
        columns = model.h.pool(sizes.column_weights(tangent, self.bend))
        rows = sizes.row_weights(tangent, columns) if model.b.size else model.b
        weak = at.WEAK * self.found.column_terms + np.sqrt(self.least * self.bend)
        # A row's multiplier is as weak as the first column allows that would feel its loss.
        on_rows = tangent.K.squared.apply(sizes.filled(weak) ** -2.0) ** -0.5
        on_v, on_z = Face.at(model.h, point.v, point.s, weak), Face.at(model.g, point.z, point.y, on_rows)
        if self.over_kinks:
            on_v, on_z = (replace(face, held=face.held & (face.pieces.slope == 0)) for face in (on_v, on_z))
        return Critical(model, tangent, point, on_v, on_z, columns, rows)

    def _ladder(self, critical: Critical) -> Ladder | None:
        around, found = Restoration(critical, self.found.row_tolerances), self.found
        if around.here is None or around.here.value == np.inf:
            return None
        # The claim's own error can show as a rise, as can a kink that rounding has moved a little aside.
        residual, bend = around.gradient(around.here), self.bend
        error = at.CONDITIONING * float(np.sum(residual**2 / bend, where=bend > 0))
        slight = min(error, at.OBJECTIVE * found.eps * found.objective)
        slight += self.is_bent * at.LEAST_ERROR * at.NEGLIGIBLE * float(bend @ self.point.v**2)
        # A gain far above all the objective's terms is none of a fit's last digits, however tiny its units.
        least = min(self.least, at.ABOVE_TERMS * around.here.mass + at.NO_SCALE)
        return Ladder(around, around.here, residual, least, slight)

    def lower(self) -> Trial | None:
        faces = [self.critical]
        for _ in range(at.MOST_FACES):
            if not faces or not (critical := faces.pop()).free.size:
                continue
            spaces = critical.spaces()
            if (lower := self._on_face(critical, spaces)) is not None:
                return lower
            if spaces.negative.size:
                faces += _narrowed(critical, spaces.negative @ ripple(spaces.negative.shape[1]))
        return self._off_kink() if self.model.nonlinear is not None else None

    def _off_kink(self) -> Trial | None:
        """On a concave kink, the claim holds for one slope there. Another may overcome what holds it."""
        critical, h, v = self.critical, self.model.h, self.point.v
        for jump in _jumps(self.model, self.point, critical.columns):
            tau = critical.columns * largest(jump / critical.columns) / (largest(v) or 1.0) / at.SHORTER_STEP
            tau = np.maximum(tau, at.ABOVE_GAMMA * h.finite_gamma)
            move = h.proximal(h.pool(tau))(v + (self.point.s - jump) / h.pool(tau)) - v
            on_v, on_z = replace(critical.on_v, held=critical.on_v.held & (move == 0)), critical.on_z
            for rows in on_z, replace(on_z, held=on_z.pieces.fixed):
                ladder = self._ladder(replace(critical, on_v=on_v, on_z=rows)) if jump @ move < 0 else None
                if ladder and (lower := ladder.along(move * ladder.visible / -(jump @ move))):
                    return lower
        return None

    def _on_face(self, critical: Critical, spaces: Spaces) -> Trial | None:
        model, thorough = self.model, critical is self.critical and not self.over_kinks
        # Only a smooth part that is not convex can belie its curvature, or a set where that is flat.
        bent = thorough and self.is_bent
        on_sets = thorough and not (model.h.convex_domain and model.g.convex_domain)
        on_sets = on_sets and bool(critical.on_v.curved or critical.on_z.curved)
        flat = spaces.flat.size and (bent or on_sets or (thorough and _has_plateaus(model)))
        if not (spaces.negative.size or flat or (bent and spaces.positive.size)):
            return None
        if (ladder := self._ladder(critical)) is None:
            return None
        valley = spaces.positive if spaces.whole else None
        lower = ladder.in_space(spaces.negative, valley, self.over_kinks)
        if lower is None and flat:
            lower = ladder.in_space(spaces.flat, valley)
        if lower is None and bent:
            lower = ladder.by_newton(spaces.positive)
        if lower is None and bent and (spaces.negative.size or not ladder.follows_its_model(spaces.positive)):
            # The curvature has proved no guide, so the way down may mix directions of all kinds.
            every, roots = np.hstack([spaces.negative, spaces.flat, spaces.positive]), critical.columns**0.5
            Q, R = np.linalg.qr(every * roots[:, None])
            evenly = Q * np.abs(R.diagonal()).min() / roots[:, None]
            lower = ladder.in_space(every) or (ladder.in_space(evenly) if every.shape[1] > 1 else None)
        return lower


def _jumps(model: Model, point: Point, columns: Array) -> Iterator[Array]:
    """Of the nonlinear part's gradient, just beside the point. A smooth one changes in step with the move."""
    assert model.nonlinear is not None
    weights, roots, at_point = model.nonlinear.weights(point.y), np.sqrt(columns), model.nonlinear.at
    move = at.OFF_KINK * (largest(point.v * roots) or 1.0) * ripple(roots.size) / roots
    slope = at_point(point.v).gradient(weights)
    for side in (1, -1):
        near, far = (at_point(point.v + t * side * move).gradient(weights) - slope for t in (1, at.RUNG))
        if largest(near / roots) > largest(far / roots) / 2:
            yield near


def _narrowed(critical: Critical, direction: Array) -> list[Critical]:
    """For each sign of a direction, the face that holds the weak bounds that it would cross."""
    on_v = critical.on_v.inward * direction * np.sqrt(critical.columns)
    on_z = critical.on_z.inward * critical.tangent.K.apply(direction) * np.sqrt(critical.rows)
    noise = at.FLAT * largest(direction * np.sqrt(critical.columns))
    crossed = [(side * on_v < -noise, side * on_z < -noise) for side in (1, -1)]
    crossed.sort(key=lambda masks: -sum(mask.sum() for mask in masks))
    return [critical.holding(*masks) for masks in crossed if any(mask.any() for mask in masks)]
