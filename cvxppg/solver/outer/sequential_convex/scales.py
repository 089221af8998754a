"""How large the variables of a nonlinear model are likely to be, from its data alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxppg.arrays import Array
from cvxppg.functions.tape import Tape
from cvxppg.solver.judge.units import Units
from cvxppg.solver.outer.sequential_convex.local import Local
from cvxppg.solver.sizes import rms

HIGHEST_DEGREE = 5.0  # a row that grows faster with the variables is taken to be of this degree


def _sizes_inside(tape: Tape) -> Array:
    """How large each variable must be to match the offsets in atoms, and to move a unitless argument by 1."""
    wanted, given = np.zeros((2, 2, tape.size))
    for step, link in zip(tape.steps, tape.links):
        squares, offsets = link.on_inputs * link.on_inputs, step.argument.b**2
        counts = np.maximum((squares > 0) @ np.ones(tape.size), 1.0)
        for i, targets in enumerate((offsets, np.full(offsets.size, float(step.operation.unitless)))):
            wanted[i] += (targets / counts) @ (squares > 0)
            given[i] += (targets > 0) @ squares
    return np.sqrt(wanted / np.where(given > 0, given, 1.0))


def _matching_the_data(here: Local) -> Array:
    """The sizes at which the tangent's terms are as large as the constants of the model."""
    nonlinear = here.nonlinear
    b = np.concatenate([here.model.b[: nonlinear.first_row], nonlinear.tape.result.b[1:]])
    units = Units(replace(here.tangent, b=b), here.v)
    return units.columns * (units.data or rms(here.v / units.columns) or 1.0)


def data_scale(
    tape: Tape, guess: float, capped: Callable[[Array], Array], typical: Callable[[Array], Local]
) -> Array:
    """`capped` cuts sizes down to the bounds, and `typical` gives a point of given sizes."""
    offsets, unitless = _sizes_inside(tape)

    def sensible(scale: Array) -> Array:
        return capped(np.maximum(np.where(unitless > 0, unitless, scale), offsets))

    first = sensible(np.full(tape.size, guess))
    if not (here := typical(first)).is_defined:
        return first
    second = sensible(_matching_the_data(here))
    if not (there := typical(second)).is_defined:
        return first
    # The tangent of x² at 1 asks for the square of the right size. A second look shows the degree.
    moves = np.log(second / first), np.log(sensible(_matching_the_data(there)) / second)
    degree = np.clip(np.nan_to_num(1 - moves[1] / moves[0], nan=1.0), 1.0, HIGHEST_DEGREE)
    return first * np.exp(moves[0] / degree)
