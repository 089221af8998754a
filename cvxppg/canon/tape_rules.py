"""One rule for each atom that has a fast operation on the tape. CVXPY evaluates any other atom for us."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array
from cvxppg.atoms.term import NotConic, TermAtom, flat
from cvxppg.canon import private
from cvxppg.canon.affine import Affine
from cvxppg.canon.affine_rules import all_finite, broadcast, positions
from cvxppg.canon.pieces import Grade, Taped, finite, joined
from cvxppg.canon.private import kind_of
from cvxppg.canon.products import SHORT_PRODUCT, long_product, running_product
from cvxppg.canon.prox_rules import grouped
from cvxppg.canon.reader import Reader
from cvxppg.canon.smooth_rules import loss_of, settings_of
from cvxppg.functions import losses, operations, reductions
from cvxppg.functions.nonnegative_matrices import NeumannSeries, PerronRoot
from cvxppg.functions.operations import Operation
from cvxppg.functions.penalties import Concave, as_loss
from cvxppg.linear.maps import LinearMap, dense, from_matrix


class ByCvxpy(Operation):
    """An atom's own `numeric` and gradient. Its curvature is not known, and is taken to be zero."""

    def __init__(self, node: Any) -> None:
        self.node, self.fill = node, float(node.size)
        self.ends = np.cumsum([arg.size for arg in node.args])[:-1]

    def _values(self, u: Array) -> list[Array]:
        parts = zip(np.split(u, self.ends), self.node.args)
        return [part.reshape(arg.shape, order="F") for part, arg in parts]

    def value(self, u: Array) -> Array:
        try:
            return flat(np.real(self.node.numeric(self._values(u))), self.node.shape)
        except (ValueError, np.linalg.LinAlgError):  # outside its domain
            return np.full(self.node.size, np.nan)

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        found = private.atom_gradients(self.node, self._values(u)) if np.isfinite(value).all() else []
        blocks = []
        for i, arg in enumerate(self.node.args):
            block = found[i] if i < len(found) else None
            if block is None:
                block = np.full((arg.size, value.size), 0.0 if arg.is_constant() else np.nan)
            blocks.append(sp.csr_array(block if sp.issparse(block) else np.reshape(block, (arg.size, -1))))
        return from_matrix(sp.csr_array(sp.vstack(blocks).T.real))


def _alone(operation: Operation, arguments: list[Affine], grade: Grade) -> Taped:
    return Taped(lambda like, closed: operation, arguments, grade)


def _arguments(reader: Reader, node: Any) -> list[Affine]:
    return [finite(reader.affine(arg)) for arg in node.args]


def _equal_to(reader: Reader, expression: cp.Expression) -> Taped:
    """For an atom that is best written with others."""
    argument = finite(reader.affine(expression))
    return Taped(lambda like, closed: operations.Identity(), [argument], Grade.SMOOTH, operations.Identity)


def _each_entry(reader: Reader, node: Any, kind: Any, parameters: tuple[Any, ...], grade: Grade) -> Taped:
    with np.errstate(all="ignore"):
        loss = kind(*parameters)
        has_edge = bool(
            np.isfinite(loss._lower) and np.isfinite(loss.value(np.full(node.size, loss._lower))).all()
        )

    def build(like: list[Taped], closed: bool) -> Operation:
        sizes = [atom.size for atom in like]
        settings = (joined(values, sizes) for values in zip(*(atom.parameters for atom in like)))
        return operations.EachEntry(kind(*settings), closed and has_edge)

    argument = broadcast(finite(reader.affine(node.args[0])), node.args[0].shape, node.shape)
    return Taped(build, [argument], grade, (kind, len(parameters), has_edge), parameters)


def _loss(reader: Reader, node: Any, kind: Any, parameters: tuple[Any, ...]) -> Taped:
    loss = kind(*parameters)
    steep = kind is losses.Entropy or (kind is losses.Power and 0 < parameters[0] < 1)
    grade = Grade.SMOOTH if loss._lower == -np.inf else Grade.STEEP if steep else Grade.ON_A_DOMAIN
    if kind.elementwise:
        return _each_entry(reader, node, kind, parameters, grade)
    return _alone(operations.Whole(loss, node.args[0].shape), _arguments(reader, node)[:1], grade)


def _term(reader: Reader, node: TermAtom) -> Taped | None:
    """A concave penalty with a slope. On a nonnegative argument it is smooth; else its kink is convex."""
    if not issubclass(node.kind, Concave) or node.kind._steep:
        return None
    kind = as_loss(node.kind)
    grade = Grade.ALMOST_SMOOTH if node.args[0].is_nonneg() else Grade.KINKED
    return _each_entry(reader, node, kind, settings_of(reader, node), grade)


def _groups(
    kind: Any, arguments: list[Affine], length: int, grade: Grade, *settings: Any, closable: bool = False
) -> Taped:
    """A `Grouped` operation. If it is `closable`, its last setting says whether its edge is closed."""

    def build(like: list[Taped], closed: bool) -> Operation:
        count = sum(atom.size for atom in like)
        return kind(count, length, len(arguments) > 1, *settings, *[closed] * closable)

    key = (np.asarray(setting).tobytes() for setting in settings)
    return Taped(build, arguments, grade, (kind, length, len(arguments), *key))


def _along_axis(reader: Reader, node: Any) -> tuple[list[Affine], int]:
    argument, length = grouped(node, finite(reader.affine(node.args[0])))
    return [argument], length


def _across(reader: Reader, node: Any) -> tuple[list[Affine], int]:
    pairs = zip(_arguments(reader, node), node.args)
    return [broadcast(argument, arg.shape, node.shape) for argument, arg in pairs], len(node.args)


def _ranked(layout: Callable[[Reader, Any], tuple[list[Affine], int]], place: Any, absolute: bool) -> "Rule":
    """The rule of an atom that adds up the entries at this `place` in their descending order."""

    def rule(reader: Reader, node: Any) -> Taped:
        arguments, length = layout(reader, node)
        weights = np.zeros(length)
        weights[place] = 1.0
        grade = Grade.FOLDED if absolute and length == 1 else Grade.KINKED
        return _groups(reductions.Ranked, arguments, length, grade, weights, absolute)

    return rule


def _sum_largest(reader: Reader, node: Any) -> Taped:
    arguments, length = _along_axis(reader, node)
    count = reader.constant(node.k) if isinstance(node.k, cp.Expression) else node.k
    weights = np.clip(count - np.arange(length), 0.0, 1.0)
    return _groups(reductions.Ranked, arguments, length, Grade.KINKED, weights, False)


def _running_maximum(reader: Reader, node: Any) -> Taped:
    """Each output is the largest of a whole line of entries, in which it stands in for those after it."""
    shape = node.shape or (1,)
    lines = np.moveaxis(positions(shape), node.axis or 0, -1)
    place = np.arange(lines.shape[-1])
    entries = lines[..., np.minimum(place[:, None], place)].reshape(-1, place.size)[np.argsort(lines.ravel())]
    argument = finite(reader.affine(node.args[0])).gathered(entries.ravel())
    return _groups(reductions.Ranked, [argument], place.size, Grade.KINKED, 1.0 * (place == 0), False)


def _norm(reader: Reader, node: Any) -> Taped:
    if node.p < 1:
        return _groups(reductions.ConcaveNorm, *_along_axis(reader, node), Grade.ALMOST_SMOOTH, float(node.p))
    return _groups(
        reductions.Norm, *_along_axis(reader, node), Grade.ALMOST_SMOOTH, float(node.p), closable=True
    )


def _geometric_mean(reader: Reader, node: Any) -> Taped | None:
    weights = np.array(node.w, dtype=float)
    if node.size > 1 or node.args[0].shape != weights.shape or not weights.all():
        return None
    return _groups(reductions.GeometricMean, *_along_axis(reader, node), Grade.ALMOST_SMOOTH, weights)


def _quad_over_lin(reader: Reader, node: Any) -> Taped:
    x, y = node.args
    divisor, axis = reader.constant(y), getattr(node, "axis", None)
    if divisor is None:
        return _equal_to(reader, cp.multiply(cp.sum(cp.square(x), axis=axis), cp.inv_pos(cp.sum(y))))
    (argument,), length = _along_axis(reader, node)
    return _groups(
        reductions.SumSquares, [finite(argument.scaled(divisor.item() ** -0.5))], length, Grade.SMOOTH
    )


def _quad_form(reader: Reader, node: Any) -> Taped:
    x, P = cp.vec(node.args[0], order="F"), reader.constant(node.args[1])
    if P is None or not all_finite(P):
        return _equal_to(reader, x @ (node.args[1] @ x))
    P = P.reshape(x.size, x.size)
    P = P + P.T if x.size > operations.DENSE_FORM else dense(P + P.T)
    return _alone(operations.QuadraticForm(P), [finite(reader.affine(x))], Grade.SMOOTH)


def _matmul(reader: Reader, node: Any) -> Taped:
    x, y = node.args
    if not (x.ndim and y.ndim):
        return _product(reader, node)
    left, right = (1, *x.shape) if x.ndim == 1 else x.shape, (*y.shape, 1) if y.ndim == 1 else y.shape
    if len(left) > 2 or len(right) > 2:
        X, Y = cp.reshape(x, (*left, 1), "F"), cp.reshape(y, (*right[:-2], 1, *right[-2:]), "F")
        terms = cp.multiply(X, Y)
        return _equal_to(reader, cp.sum(terms, axis=terms.ndim - 2))
    sizes = (*left, right[1])
    return Taped(
        lambda like, closed: operations.MatrixProducts(len(like), *sizes),
        _arguments(reader, node),
        Grade.SMOOTH,
        (operations.MatrixProducts, sizes),
    )


def _product(reader: Reader, node: Any) -> Taped:
    return _groups(reductions.Product, *_across(reader, node), Grade.SMOOTH)


def _prod(reader: Reader, node: Any) -> Taped:
    if node.args[0].size > SHORT_PRODUCT * node.size:
        return _equal_to(reader, long_product(node))
    return _groups(reductions.Product, *_along_axis(reader, node), Grade.SMOOTH)


def _eye_minus_inv(reader: Reader, node: Any) -> Taped:
    return _alone(NeumannSeries(node.shape[0]), _arguments(reader, node), Grade.ON_A_DOMAIN)


def _log_det(reader: Reader, node: Any) -> Taped | None:
    operation = operations.LogDeterminant(node.args[0].shape[0])
    return _alone(operation, _arguments(reader, node), Grade.ON_A_DOMAIN) if node.size == 1 else None


Rule = Callable[[Reader, Any], Taped | None]

_RULES: dict[str, Rule] = {
    "multiply": _product,
    "mulexpression": _matmul,
    "divexpression": lambda reader, node: _groups(
        reductions.Quotient, *_across(reader, node), Grade.ON_A_DOMAIN
    ),
    "prod": _prod,
    "cumprod": lambda reader, node: _equal_to(reader, running_product(node)),
    "eyeminusinv": _eye_minus_inv,
    "pfeigenvalue": lambda reader, node: _loss(reader, node, PerronRoot, ()),
    "quadform": _quad_form,
    "quadoverlin": _quad_over_lin,
    "logsumexp": lambda reader, node: _groups(reductions.LogSumExp, *_along_axis(reader, node), Grade.SMOOTH),
    "logdet": _log_det,
    "relentr": lambda reader, node: _groups(
        reductions.RelativeEntropy, *_across(reader, node), Grade.ALMOST_SMOOTH, closable=True
    ),
    "kldiv": lambda reader, node: _equal_to(reader, cp.rel_entr(*node.args) - node.args[0] + node.args[1]),
    "pnorm": _norm,
    "geomean": _geometric_mean,
    "abs": _ranked(_across, 0, True),
    "norm1": _ranked(_along_axis, slice(None), True),
    "norminf": _ranked(_along_axis, 0, True),
    "max": _ranked(_along_axis, 0, False),
    "min": _ranked(_along_axis, -1, False),
    "maximum": _ranked(_across, 0, False),
    "minimum": _ranked(_across, -1, False),
    "sumlargest": _sum_largest,
    "cummax": _running_maximum,
}
# CVXPY finds these atoms' values or gradients with one of its solvers, or by changing variables' values.
_OUT_OF_REACH = ("suppfuncatom", "perspective", "vonneumannentr", "quantumrelentr")


def taped(reader: Reader, node: Any) -> Taped | None:
    """How the tape evaluates an atom; None if the atom jumps, or has no gradient that we can have."""
    if (found := loss_of(reader, node)) is not None:
        return _loss(reader, node, *found)
    if isinstance(node, TermAtom):
        return _term(reader, node)
    name = kind_of(node)
    if name in _RULES and (atom := _RULES[name](reader, node)) is not None:
        return atom
    if isinstance(node, NotConic) or name in _OUT_OF_REACH or not hasattr(node, "numeric"):
        return None
    if not (node.is_atom_convex() or node.is_atom_concave()):
        return None
    return _alone(ByCvxpy(node), _arguments(reader, node), Grade.KINKED)
