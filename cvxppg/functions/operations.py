"""The nonlinear operations that a tape can hold, each with its first and second derivatives.

At a kink the Jacobian is a subgradient, and the Hessian is that of the side that it was taken from.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, Matrix, largest
from cvxppg.functions.custom import guarded
from cvxppg.functions.losses import Formula, Logistic, Sigmoid
from cvxppg.functions.smooth import Quadratic
from cvxppg.functions.terms import Loss
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import Dense, LinearMap, Select, from_triplets, identity

# A slope that is infinite at the edge of a closed domain is taken this far inside.
EDGE = 1e-12
# The relative step at which a central difference of gradients is most accurate.
DIFFERENCE_STEP = 1e-6
# Up to this size a quadratic form is quicker dense, however few its entries.
DENSE_FORM = 150


class Operation(ABC):
    """A function of one flat vector, which holds all its arguments end to end."""

    curvature = 0  # 1 if every output is convex, −1 if concave
    fill = 1.0  # entries of the Jacobian, and of the Hessian, for each entry of the vector
    unitless = False  # whether its argument must be a pure number, as that of exp or sin
    steep = False  # whether its slope may be infinite at the edge of its domain
    by_differences = False  # whether each column of its Hessian costs two gradients

    @abstractmethod
    def value(self, u: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, u: Array, value: Array) -> LinearMap: ...

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        """Of weight·value. The default is for operations that are linear between their kinks."""
        return Gram(np.zeros(u.size))

    def softened(self, u: Array, share: float) -> "Operation":
        """With a choice between branches blurred over this share of their differences at u."""
        return self

    def convex_hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        """The same without the outputs that are not known to bend upwards."""
        upward = self.curvature * weight > 0
        return self.hessian(u, value, weight * upward) if upward.any() else Gram(np.zeros(u.size))


class Symmetric(LinearMap):
    """A Hessian known by its products. `build` gives its entries, where there is a quicker way to them."""

    ndim = 2

    def __init__(
        self, size: int, product: Callable[[Array], Array], build: Callable[[], Matrix] | None = None
    ) -> None:
        self.shape, self.product, self.build = (size, size), product, build
        self.work = self.entries = size * size

    def apply(self, x: Array) -> Array:
        return self.product(x)

    def adjoint(self, y: Array) -> Array:
        return self.product(y)

    def _explicit(self) -> Matrix:
        return self.build() if self.build else np.array([self.product(e) for e in np.eye(self.shape[0])])


def coupled(W: Matrix) -> Gram:
    """A symmetric matrix as a `Gram`."""
    return Gram(np.zeros(W.shape[0]), [(identity(W.shape[0]), W)])


class Identity(Operation):
    """Gives a name to an affine function of other operations."""

    def value(self, u: Array) -> Array:
        return u

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        return identity(u.size)


class EachEntry(Operation):
    """An elementwise `Loss`. If `closed`, what lies at or beyond the edge of its domain is at the edge."""

    def __init__(self, loss: Loss, closed: bool) -> None:
        self.loss, self.edge = guarded(loss), loss._lower if closed else None
        self.steep = closed
        self.unitless = isinstance(loss, Formula | Logistic | Sigmoid) and loss._lower != 0

    def value(self, u: Array) -> Array:
        return self.loss.value(u if self.edge is None else np.maximum(u, self.edge))

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        inside = u if self.edge is None else np.maximum(u, self.edge + EDGE)
        return identity(u.size, self.loss._gradient(inside))

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        bend = weight * self.loss._curvature(u)
        return Gram(bend if self.edge is None else np.where(u > self.edge + EDGE, bend, 0.0))

    def convex_hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        return Gram(np.maximum(self.hessian(u, value, weight).d, 0.0))


class Whole(Operation):
    """A `Loss` that gives one number for a whole array. Its Hessian is by differences of gradients."""

    by_differences = True

    def __init__(self, loss: Loss, shape: tuple[int, ...]) -> None:
        self.loss, self.shape = guarded(loss), shape
        self.curvature, self.fill = int(loss.convex), float(np.prod(shape))

    def _gradient(self, u: Array) -> Array:
        return np.ravel(self.loss._gradient(u.reshape(self.shape, order="F")), order="F")

    def value(self, u: Array) -> Array:
        return np.ravel(self.loss.value(u.reshape(self.shape, order="F")))

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        return Dense(self._gradient(u)[None])

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        def product(x: Array) -> Array:
            h = DIFFERENCE_STEP * (largest(u) or 1.0) / (largest(x) or 1.0)
            return weight * (self._gradient(u + h * x) - self._gradient(u - h * x)) / (2 * h)

        return coupled(Symmetric(u.size, product))


class QuadraticForm(Operation):
    """uᵀPu/2 for a constant symmetric P."""

    def __init__(self, P: Matrix) -> None:
        self.P, self.fill = P, P.size / P.shape[0]

    @cached_property
    def curvature(self) -> int:  # type: ignore[override]
        return 1 if Quadratic(self.P).convex else -int(Quadratic(-self.P).convex)

    def value(self, u: Array) -> Array:
        return np.array([u @ (self.P @ u) / 2])

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        return Dense((self.P @ u)[None])

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        return coupled(weight.item() * self.P)


class LogDeterminant(Operation):
    """Of the symmetric part of an n × n matrix; NaN unless that is positive definite."""

    curvature = -1

    def __init__(self, n: int) -> None:
        self.n, self.fill = n, n * n

    def _symmetric(self, u: Array) -> Array:
        X = u.reshape(self.n, self.n)
        return (X + X.T) / 2

    def _inverse(self, u: Array, value: Array) -> Array:
        return np.linalg.inv(self._symmetric(u)) if np.isfinite(value) else np.full((self.n, self.n), np.nan)

    def value(self, u: Array) -> Array:
        values = np.linalg.eigvalsh(np.nan_to_num(self._symmetric(u)))
        return np.log(np.where(values > 0, values, np.nan)).sum(keepdims=True)

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        return Dense(self._inverse(u, value).reshape(1, -1))

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        Y = self._inverse(u, value)
        return coupled(Symmetric(u.size, lambda x: -weight * (Y @ self._symmetric(x) @ Y).ravel()))


class MatrixProducts(Operation):
    """`count` products X @ Y of shapes (m, k) and (k, n). The vector holds every X, then every Y."""

    def __init__(self, count: int, m: int, k: int, n: int) -> None:
        self.shapes = (count, k, m), (count, n, k), (count, n, m)  # flat by columns, so each is transposed
        self.split, self.fill = count * k * m, 2 * m * n / (m + n)

    def factors(self, u: Array) -> tuple[Array, Array]:
        return u[: self.split].reshape(self.shapes[0]), u[self.split :].reshape(self.shapes[1])

    def pull(self, u: Array, weight: Array) -> Array:
        """The gradient of weight·value. It is linear in u, and so also the Hessian's product with u."""
        (X, Y), G = self.factors(u), weight.reshape(self.shapes[2])
        return np.concatenate([(Y.swapaxes(1, 2) @ G).ravel(), (G @ X.swapaxes(1, 2)).ravel()])

    @cached_property
    def terms(self) -> list[Array]:
        """For each scalar product, the entries of its two factors and of its output."""
        x, y, out = (np.arange(np.prod(shape)).reshape(shape) for shape in self.shapes)
        found = np.broadcast_arrays(x[:, None], self.split + y[..., None], out[:, :, None])
        return [entries.ravel() for entries in found]

    def value(self, u: Array) -> Array:
        X, Y = self.factors(u)
        return (Y @ X).ravel()

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        return _ProductJacobian(self, u, value.size)

    def hessian(self, u: Array, value: Array, weight: Array) -> Gram:
        def build() -> Matrix:
            x, y, out = self.terms
            return from_triplets(np.tile(weight[out], 2), np.hstack([x, y]), np.hstack([y, x]), (u.size,) * 2)

        return coupled(Symmetric(u.size, lambda x: self.pull(x, weight), build))


class _ProductJacobian(LinearMap):
    def __init__(self, products: MatrixProducts, u: Array, size: int) -> None:
        self.products, self.u, self.shape = products, u, (size, u.size)
        self.work = self.entries = products.fill * u.size

    def apply(self, x: Array) -> Array:
        (X, Y), (dX, dY) = self.products.factors(self.u), self.products.factors(x)
        return (dY @ X + Y @ dX).ravel()

    def adjoint(self, y: Array) -> Array:
        return self.products.pull(self.u, y)

    def _explicit(self) -> Matrix:
        x, y, out = self.products.terms
        return from_triplets(self.u[np.hstack([y, x])], np.tile(out, 2), np.hstack([x, y]), self.shape)

    def _squares(self) -> LinearMap:
        return _ProductJacobian(self.products, self.u**2, self.shape[0])


class Grouped(Operation):
    """One output for each group of `length` entries. Its formulas see a row for each group.

    The groups lie one after another, or, if `across`, each has one entry from each argument.
    """

    def __init__(self, count: int, length: int, across: bool) -> None:
        self.shape = (count, length)
        self.order: str = "F" if across else "C"
        self.labels = self.flat(np.repeat(np.arange(count)[:, None], length, axis=1))

    @abstractmethod
    def values(self, x: Array) -> Array: ...

    @abstractmethod
    def slopes(self, x: Array, value: Array) -> Array:
        """`value` is a column."""

    def rows(self, u: Array) -> Array:
        return u.reshape(self.shape, order=self.order)  # type: ignore[call-overload]

    def flat(self, x: Array) -> Array:
        return x.ravel(order=self.order)  # type: ignore[arg-type]

    def value(self, u: Array) -> Array:
        return self.values(self.rows(u))

    def jacobian(self, u: Array, value: Array) -> LinearMap:
        return Select(self.labels, value.size, self.flat(self.slopes(self.rows(u), value[:, None]))).T
