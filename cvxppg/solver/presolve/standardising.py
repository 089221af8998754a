"""Takes large offsets and wild units out of a nonconvex model, whose search sizes its steps by the variables.

Both are read from the arguments of the model's atoms, so the new model is the same under any shift.
"""

from collections.abc import Iterator

import numpy as np

from cvxppg.arrays import Array, largest
from cvxppg.functions.separable import Box, Separable
from cvxppg.functions.tape import Composition, Tape
from cvxppg.linear.compose import compose
from cvxppg.linear.maps import LinearMap, Select, identity
from cvxppg.model import Model
from cvxppg.solver import sizes
from cvxppg.solver.presolve.middle import Misfit
from cvxppg.solver.presolve.variables import ChangeOfVariables

FAR = 100.0  # a variable is moved if its middle is this many times the spread of its arguments
EXACT = 1e-11  # a spread below this share of the middle is the error of finding that
WILD = 1e3  # units are changed if the variables' coefficients in a tape differ by more than this factor

Affine = tuple[LinearMap, Array]


def _of_tape(tape: Tape, inputs: LinearMap) -> Iterator[Affine]:
    """What each argument takes from the inputs alone."""
    for argument in (step.argument for step in tape.steps):
        own = np.flatnonzero(argument.entries < tape.size)
        if own.size:
            picked = compose(Select(own, argument.entries.size).T, Select(argument.entries[own], tape.size))
            K = compose(
                argument.K,
                Select(argument.entries, tape.size) if own.size == argument.entries.size else picked,
            )
            yield compose(K, inputs), argument.b


def _taped(model: Model) -> list[Affine]:
    tapes = [(term.f.tape, term.K) for term in model.S.terms if isinstance(term.f, Composition)]
    tapes += [(model.nonlinear.tape, identity(model.S.size))] if model.nonlinear else []
    return [argument for tape, inputs in tapes for argument in _of_tape(tape, inputs)]


def _others(model: Model) -> Iterator[Affine]:
    """Of the smooth terms, the prox pieces and the equalities. A bound may be far from any solution."""
    yield from ((term.K, term.b) for term in model.S.terms if not isinstance(term.f, Composition))
    for pieces, K, b in (
        (model.h, identity(model.S.size), np.zeros(model.S.size)),
        (model.g, model.K, model.b),
    ):
        for index, piece in pieces.parts:
            scale, shift = (piece.scale, piece.shift) if isinstance(piece, Separable) else (1.0, 0.0)
            if isinstance(piece, Box):
                scale = 1.0 * pieces.fixed[index]
                shift = -np.where(pieces.fixed[index], piece.lower, 0.0)
            if np.any(scale):
                yield compose(Select(index, b.size, scale), K), scale * b[index] + shift


def _power_of_two(sizes: Array) -> Array:
    return 2.0 ** np.round(np.log2(sizes))


def _squares(arguments: list[Affine], size: int) -> Array:
    return sum((K.squared.adjoint(np.ones(b.size)) for K, b in arguments), np.zeros(size))


def standardised(model: Model, start: Array) -> ChangeOfVariables | None:
    n, taped = model.S.size, _taped(model)
    arguments = [*taped, *_others(model)]
    squares, scale = _squares(taped, n), np.ones(n)
    if squares.any() and squares.max() > WILD**2 * squares[squares > 0].min():
        scale = np.where(squares > 0, _power_of_two(squares**-0.5), 1.0)
    origin = np.zeros(n)
    start = model.h.domain().prox(start, 1.0)
    if largest(start) > FAR or any(_is_offset(K, b) for K, b in arguments):
        columns = sizes.filled(_squares(arguments, n))
        misfit = Misfit(arguments, columns)
        middle = misfit.least(start)
        spread = misfit.by_column(middle)
        # Where the arguments can all be zero, only their coefficients give a unit.
        unit = _power_of_two(np.where(spread > EXACT * np.abs(middle), spread, columns**-0.5))
        # Rounding leaves offsets of about one unit. Those of the middle itself would be noise, and no scale.
        origin = np.where(np.abs(middle) > FAR * unit, np.round(middle / unit) * unit, 0.0)
    rewrite = ChangeOfVariables(model, origin, scale) if origin.any() or (scale != 1).any() else None
    return rewrite if rewrite and (rewrite.origin.any() or (rewrite.scale != 1).any()) else None


def _is_offset(K: LinearMap, b: Array) -> bool:
    if not b.any():
        return False
    norms = np.sqrt(K.squared.apply(np.ones(K.shape[1])))
    return bool(((np.abs(b) > FAR * np.minimum(norms, 1.0)) & (norms > 0)).any())
