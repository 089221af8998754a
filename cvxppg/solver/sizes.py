"""How large a model's quantities are. These functions keep nothing, so judge and search both use them."""

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Values, constant, largest, pick
from cvxppg.functions.separable import Box
from cvxppg.functions.smooth import Smooth
from cvxppg.functions.stacked import Stacked
from cvxppg.linear.geometric import geometric_scales
from cvxppg.model import Model
from cvxppg.team import ALONE, Team

USABLE = 1e200  # a weight beyond this, or below its inverse, is overflow or a zero
SWEEPS = 3  # of equilibration over rows and columns; more drive the weights of slack variables to extremes
SETTLED = 2.0  # a sweep that changes no weight by more than this factor is the last
WILD = 1e5  # a weight this far from the typical one shows units that a few sweeps cannot undo
READ_UP_TO = 3e6  # entries of K, up to which it is formed to undo such units by geometric scaling
NOISE = 1e-12  # an offset this far below the largest is a rounding error in the data
LARGEST_REFERENCE = 1e3  # caps that largest offset, or a huge loose bound would make the rest look like noise
ABOVE_GAMMA = 4.0  # a τ this many times γ leaves a prox problem well inside convexity
KINK_STEP = 2.0**-40  # of a prox that sees only the kink at zero; a power of two, so that it rounds nothing


def excess_at_zero(piece: Stacked, descent: Array) -> Array:
    """The part of a negative gradient that lies outside the piece's subdifferential at zero."""
    gamma = piece.weak_convexity
    tau = 2.0 ** np.ceil(np.log2(gamma if 1 < gamma < np.inf else 1.0)) / KINK_STEP
    excess = piece.proximal(constant(descent.size, tau))(descent / tau)
    excess *= tau
    return excess


def curvature(S: Smooth, v: Array, local: bool = False) -> Array:
    """The size of the Hessian's diagonal: a global bound where there is one, unless `local`."""
    total = np.zeros(S.size)
    for term in S.terms:
        W = None if local and not term.f.quadratic else term.f.majorant
        W = term.f.curvature(term.inner(v)) if W is None else W
        term.K.squared.add_adjoint(W if W.ndim == 1 else np.abs(W.diagonal()), total)
    return np.where(np.isfinite(total), total, 0.0)


def _usable(weights: Array) -> Array:
    return (weights > 1 / USABLE) & (weights < USABLE)


def typical(weights: Array, team: Team = ALONE) -> float:
    """The geometric mean of those that are positive and finite; 0 if there are none."""
    good = weights[_usable(weights)]
    total, number = team.combine([], [np.log(good).sum(), good.size])[1]
    return float(np.exp(total / number)) if number else 0.0


def filled(weights: Array, team: Team = ALONE) -> Array:
    """Positive weights: a typical one is used where the data gives none."""
    good = _usable(weights)
    return weights if team.all(good.all()) else np.where(good, weights, typical(weights, team) or 1.0)


def rms(values: Array, team: Team = ALONE) -> float:
    """Of the entries that are finite and not zero."""
    sizes = values[(values != 0) & np.isfinite(values)]
    total, number = team.combine([], [sizes @ sizes, sizes.size])[1]
    return float(np.sqrt(total / number)) if number else 0.0


def magnitudes(groups: list[Array]) -> Array:
    """Of all the finite entries."""
    values = np.concatenate([np.zeros(0), *groups])
    return np.abs(values[np.isfinite(values)])


def quantile(sizes: Array, share: float) -> float:
    """0 for no entries."""
    place = int(share * (sizes.size - 1))
    return float(np.partition(sizes, place)[place]) if sizes.size else 0.0


def typical_offset(sizes: Array, extent: float) -> float:
    """The upper quartile, which neither rounding noise nor a few huge bounds decide."""
    return quantile(sizes[sizes > NOISE * min(extent, LARGEST_REFERENCE)], 3 / 4)


def box_ends(piece: Stacked, roots: Array, shift: Values) -> list[Array]:
    """How far the ends of each box lie from `shift`, times `roots`."""
    boxes = [(index, box) for index, box in piece.domain().parts if isinstance(box, Box)]
    return [
        roots[index] * (end - pick(shift, index)) for index, box in boxes for end in (box.lower, box.upper)
    ]


def row_weights(model: Model, columns: Array) -> Array:
    """Under these the rows of K have norms near 1, as far as the prox pieces allow."""
    squares = model.K.squared.apply(1 / columns)
    if (labels := model.g.blocks()) is not None:
        # A row that is zero to rounding, such as sin(π·k), must not set the weight of its whole block.
        means = (np.bincount(labels, squares) / np.bincount(labels))[labels]
        squares = np.where(squares > NOISE**2 * means, squares, means)
    return model.g.pool(filled(1 / squares, model.team))


def _swept(model: Model, diag: Array, columns: Array) -> Array:
    team = model.team
    for _ in range(SWEEPS):
        before, of_rows = columns, model.K.squared.adjoint(row_weights(model, columns))
        columns = filled(of_rows + diag / (rms(diag / columns, team) or 1.0), team)
        columns = columns / typical(columns, team)
        if team.max(largest(np.log(columns / before))) < np.log(SETTLED):
            break
    return columns


def _free_of_units(model: Model, diag: Array, guess: Array) -> Array:
    """Weights from all that ties one variable's unit to another's: rows, offsets, bounds and objective."""
    widths = np.zeros(diag.size)
    for index, box in model.h.domain().parts:
        if isinstance(box, Box):
            widths[index] = box.upper - box.lower
    others = sp.csr_array(np.array([np.sqrt(diag), np.abs(model.S.linear) + model.h.slope, 1 / widths]))
    table = sp.block_array([[sp.csr_array(model.K.matrix), sp.csr_array(model.b[:, None])], [others, None]])
    columns = geometric_scales(table, np.append(np.sqrt(guess), 1.0))[:-1] ** 2
    return columns / typical(columns)


def column_weights(model: Model, diag: Array, afresh: bool = False) -> Array:
    """Under these the columns of K and of the Hessian, whose diagonal is `diag`, have norms near 1."""
    team = model.team
    if not team.any(model.b.size > 0):
        return filled(diag / (typical(diag, team) or 1.0), team)
    curved = team.all(diag.all())
    columns = _swept(model, diag, diag / typical(diag, team) if curved else np.ones(diag.size))
    if not curved and model.K.entries <= READ_UP_TO and (afresh or largest(np.log(columns)) > np.log(WILD)):
        return _swept(model, diag, filled(_free_of_units(model, diag, columns)))
    return columns
