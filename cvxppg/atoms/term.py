"""The CVXPY atom that wraps a `Penalty` or a `Loss`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.abs import abs as modulus
from cvxpy.expressions.expression import Expression

from cvxppg.arrays import Array, Values, condense, has_missing
from cvxppg.atoms.error import ModelError
from cvxppg.functions.terms import Loss, Penalty

# The parameters of a larger atom are checked by the solve, which first sees that it fits in memory.
CHECKED_AT_ONCE = 10**7  # entries


def as_argument(value: Any, atom: str, name: str = "the argument") -> Any:
    """Lists, pandas objects and sparse arrays as NumPy reads them. CVXPY would transpose a nested list."""
    if isinstance(value, Expression):
        return value
    if has_missing(value):
        raise ModelError(
            f"In {atom}: {name} has masked or missing entries (NA, NaT). Remove or fill them in."
        )
    if isinstance(value, list | tuple) and any(isinstance(item, Expression) for item in value):
        from cvxpy import hstack

        return hstack(value)
    array = np.asarray(value.toarray() if sp.issparse(value) else value)
    if array.dtype.kind in "mM":  # a missing date would otherwise become a huge negative number
        return np.where(np.isnat(array), np.nan, array.astype(float))
    return array if np.iscomplexobj(array) else array.astype(float)


def flat(value: Any, shape: tuple[int, ...]) -> Array:
    """A constant broadcast to a shape, and flattened by columns."""
    array = np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)
    return (array if array.shape == shape else np.broadcast_to(array, shape)).ravel(order="F")


class NotConic(Atom):
    """An atom that CVXPY's own solvers cannot take, so no curvature is claimed for it."""

    _allow_complex = True  # `canon/complex` takes a complex argument, or refuses it with a reason

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False


class TermAtom(NotConic):
    """`kind` applied to the first argument. The other arguments are its parameters."""

    kind: type[Penalty] | type[Loss]
    nonnegative = False

    def __init__(self, x: Any, *parameters: Any) -> None:
        x = as_argument(x, self.label)
        is_complex = x.is_complex() if isinstance(x, Expression) else np.iscomplexobj(x)
        if is_complex and getattr(self.kind, "_radial", False):
            x = modulus(x)  # such a penalty is a function of |x|
        super().__init__(x, *(as_argument(value, self.label, "a parameter") for value in parameters))
        if any(not parameter.is_constant() for parameter in self.args[1:]):
            names = ", ".join(inspect.signature(self.kind).parameters)
            raise ModelError(
                f"The parameters of {self.label} ({names}) contain a variable. "
                "Use numbers, arrays or cp.Parameter."
            )
        fixed = not any(parameter.parameters() for parameter in self.args[1:])
        if fixed and self.size <= max(CHECKED_AT_ONCE, *(arg.size for arg in self.args)):
            self.term([parameter.value for parameter in self.args[1:]])

    @property
    def label(self) -> str:
        return self.kind.__name__ if type(self) is TermAtom else type(self).__name__

    def settings(self, values: list[Any]) -> tuple[Values, ...]:
        """The parameters' values as `kind` takes them."""
        if not self.kind.elementwise:
            return tuple(value if np.ndim(value) else float(value) for value in values)
        return tuple(
            condense(flat(value, self.shape)) if np.ndim(value) else float(value) for value in values
        )

    def term(self, values: list[Any]) -> Penalty | Loss:
        try:
            return self.kind(*self.settings(values))
        except ValueError as error:
            raise ModelError(f"In {self.label}: {error}.") from error

    def validate_arguments(self) -> None:
        if any(arg.is_complex() for arg in self.args):
            raise ModelError(
                f"The arguments of {self.label} cannot be complex. For the modulus, write "
                f"{self.label}(cp.abs(z), ...)."
            )

    def shape_from_args(self) -> tuple[int, ...]:
        if not self.kind.elementwise:
            return ()
        try:
            return np.broadcast_shapes(*(arg.shape for arg in self.args))
        except ValueError:
            shapes = ", ".join(str(arg.shape) for arg in self.args)
            raise ModelError(
                f"The arguments of {self.label} have shapes {shapes}, which do not broadcast."
            ) from None

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.nonnegative, False

    def _operand(self, value: Any) -> Array:
        return flat(value, self.shape) if self.kind.elementwise else np.asarray(value, dtype=float)

    def numeric(self, values: list[Any]) -> Array:
        return np.reshape(self.term(values[1:]).value(self._operand(values[0])), self.shape, order="F")

    def _grad(self, values: list[Any]) -> list[Any]:
        term, x = self.term(values[1:]), self.args[0]
        if isinstance(term, Penalty) and not term.elementwise:
            return [None] * len(values)
        slope = (term.gradient if isinstance(term, Loss) else term._derivative)(self._operand(values[0]))
        rows = np.arange(x.size)
        if term.elementwise:
            rows = np.broadcast_to(rows.reshape(x.shape, order="F"), self.shape).ravel(order="F")
        columns = np.arange(rows.size) % self.size
        jacobian = sp.csc_array((np.ravel(slope, order="F"), (rows, columns)), shape=(x.size, self.size))
        return [jacobian] + [None] * (len(values) - 1)

    def name(self) -> str:
        return f"{self.label}({', '.join(arg.name() for arg in self.args)})"

    def copy(self, args: Any = None, id_objects: Any = None) -> "TermAtom":
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        return _build(type(self), self.kind, self.args if args is None else args)


def _build(cls: type[TermAtom], kind: type[Penalty] | type[Loss], arguments: Any) -> TermAtom:
    made = cls.__new__(cls)
    made.kind = kind
    TermAtom.__init__(made, *arguments)
    return made


def atom(kind: type[Penalty] | type[Loss]) -> Callable[..., Expression]:
    """Turn a subclass of `Penalty` or `Loss` into a function of a CVXPY expression and its parameters."""
    if not (isinstance(kind, type) and issubclass(kind, Penalty | Loss)):
        raise TypeError(f"atom takes a subclass of cvxppg.Penalty or cvxppg.Loss, not {kind!r}")
    if inspect.isabstract(kind):
        raise TypeError(f"{kind.__name__} must define {' and '.join(sorted(kind.__abstractmethods__))}")
    signature = inspect.signature(kind)

    def apply(x: Any, /, *parameters: Any, **named: Any) -> Expression:
        bound = signature.bind(*parameters, **named)
        bound.apply_defaults()
        if bound.kwargs:
            raise TypeError(f"the parameters of {kind.__name__} must not be keyword-only")
        return _build(TermAtom, kind, (x, *bound.args))

    apply.__name__, apply.__doc__ = kind.__name__, kind.__doc__
    return apply
