"""A penalty or a bound on the singular values of a matrix."""

import numpy as np

from cvxppg.arrays import TINY, Array, Matrix, finite, spread
from cvxppg.functions.groups import block_diagonal, quotient
from cvxppg.functions.partial_svd import PartialSVD, rank_of
from cvxppg.functions.penalties import Abs, Concave
from cvxppg.functions.prox import JACOBIAN_LIMIT, ProxFunction, Proximal
from cvxppg.functions.separable import Box, Separable

# Up to this many entries the plain SVD is the quickest route.
SMALL = 400
# Squaring costs a singular value σ a relative error of rounding times σ₁/σ, which this caps.
GRAM_RANGE = 1e4
# The error in an eigenvalue of the Gram matrix, relative to the largest.
GRAM_NOISE = 1e-14
ROUNDING = 1e-14  # the relative error of multiplying two factors again
NEGLIGIBLE = 1e-13  # a singular value this far below the largest is rounding error
# Singular values closer than this share count as equal: where the prox is straight, and anywhere.
CLOSE_IF_STRAIGHT, CLOSE = 1e-4, 1e-8
COST, COST_BY_SIDE = 30.0, 0.1  # of a prox for each entry, in soft thresholdings


class Spectral(ProxFunction):
    """`inner` of the singular values, largest first. Its slope must not fall as the index rises."""

    def __init__(self, shape: tuple[int, int], inner: Separable | Box) -> None:
        self.shape, self.inner, self.size = shape, inner, shape[0] * shape[1]
        self.name = "spectral-norm ball" if isinstance(inner, Box) else f"{inner.name} of singular values"
        self.gamma = np.inf if _varies(inner) else float(np.max(inner.gamma))
        # A subgradient has singular values as large as the inner slope, which its entries share.
        self.slope = float(np.max(inner.slope)) / max(shape) ** 0.5
        self.cost = COST + COST_BY_SIDE * min(shape)
        # Factors and singular values of the last prox.
        self._last: tuple[Array, Array, Array] | None = None

    def _tall(self, u: Array) -> Array:
        """A view of the matrix or of its transpose, whichever is tall."""
        rows, columns = self.shape
        transposed = u.reshape(columns, rows)
        return transposed.T if rows > columns else transposed

    def _flat(self, left: Array, right: Array) -> Array:
        """The vector whose tall view is left·rightᵀ."""
        return (right @ left.T if self.shape[0] > self.shape[1] else left @ right.T).ravel()

    def value(self, u: Array) -> float:
        if isinstance(self.inner, Box):
            return 0.0
        if self._last is not None:
            # Multiplying the factors again spares each prox a copy of its output.
            left, right, values = self._last
            difference = self._flat(left, right)
            difference -= u
            if np.linalg.norm(difference) <= ROUNDING * np.linalg.norm(values):
                return self.inner.value(denoised(values))
        return self.inner.value(denoised(np.linalg.svd(finite(self._tall(u)), compute_uv=False)))

    def proximal(self, tau: Array) -> Proximal:
        shrink = self._shrinker(tau)
        return lambda u: self._rebuilt(u, shrink, *self._decomposed(self._tall(finite(u)), shrink))

    def following(self, tau: Array) -> Proximal:
        shrink, count = self._shrinker(tau), min(self.shape)
        if self.size <= SMALL or shrink(np.zeros(count)).any():
            return self.proximal(tau)
        partial = PartialSVD((max(self.shape), count), shrink)

        def apply(u: Array) -> Array:
            matrix = self._tall(finite(u))
            if (found := partial(matrix)) is None:
                found = self._decomposed(matrix, shrink)
                partial.restart(rank_of(shrink(found[1])), found[2])
            return self._rebuilt(u, shrink, *found)

        return apply

    def _shrinker(self, tau: Array) -> Proximal:
        return self.inner.proximal(np.full(min(self.shape), tau[0]))

    def _decomposed(self, matrix: Array, shrink: Proximal) -> tuple[Array, Array, Array]:
        return (_by_gram(matrix, shrink) if self.size > SMALL else None) or _by_svd(matrix)

    def _rebuilt(self, u: Array, shrink: Proximal, image: Array, values: Array, vectors: Array) -> Array:
        """The prox of u, from the leading part of its U·Σ, σ and V."""
        missing = min(self.shape) - values.size
        values = np.concatenate([values, np.zeros(missing)])
        shrunk = shrink(values)
        rank = rank_of(shrunk[: image.shape[1]])
        left, right = image[:, :rank], vectors[:, :rank] * quotient(shrunk, values)[:rank]
        self._last = left, right, shrunk
        return u.copy() if not missing and (shrunk == values).all() else self._flat(left, right)

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        if self.size**2 > JACOBIAN_LIMIT:
            return None
        # The derivative in each unit direction, with those in the order of the tall view.
        units = np.eye(self.size).reshape(self.size, *self._tall(u).shape)
        dense = self._tall_derivative(u, tau)(units).reshape(self.size, self.size)
        back = np.argsort(self._tall(np.arange(self.size)).ravel())
        return block_diagonal(dense[np.ix_(back, back)][None])

    def derivative(self, u: Array, tau: Array) -> Proximal:
        product, order = self._tall_derivative(u, tau), "F" if self.shape[0] > self.shape[1] else "C"
        return lambda x: product(self._tall(x)).ravel(order)  # type: ignore[arg-type]

    def _tall_derivative(self, u: Array, tau: Array) -> Proximal:
        """It takes a direction as a tall matrix, or a stack of such."""
        left, values, right = np.linalg.svd(self._tall(finite(u)), full_matrices=False)
        steps = np.full(values.size, tau[0])
        shrunk = self.inner.proximal(steps)(values)
        slopes = self.inner.jacobian(values, shrunk, steps)
        mean_slopes, gaps = (slopes[:, None] + slopes) / 2, values[:, None] - values
        sums = values[:, None] + values
        # Between close singular values the divided difference cancels, and the slopes stand in.
        straight = (slopes[:, None] == slopes) & (not _varies(self.inner))
        close = np.abs(gaps) <= np.where(straight, CLOSE_IF_STRAIGHT, CLOSE) * sums
        symmetric = quotient(shrunk[:, None] - shrunk, np.where(close, 0.0, gaps), mean_slopes)
        skew = quotient(shrunk[:, None] + shrunk, sums, mean_slopes)
        outer = quotient(shrunk, values, slopes)
        same, swapped = (symmetric + skew) / 2 - outer, (symmetric - skew) / 2

        def product(directions: Array) -> Array:
            turned = directions @ right.T
            core = left.T @ turned
            return (left @ (same * core + swapped * core.swapaxes(-1, -2)) + turned * outer) @ right

        return product

    def domain(self) -> "Spectral | None":
        box = self.inner if isinstance(self.inner, Box) else self.inner.domain()
        if box is None:
            return None
        return self if box is self.inner else Spectral(self.shape, box)

    def relaxed(self, t: float) -> "Spectral":
        inner = self.inner if isinstance(self.inner, Box) else self.inner.relaxed(t)
        return self if inner is self.inner else Spectral(self.shape, inner)

    def softened(self, stiffness: float) -> "Spectral":
        inner = self.inner if isinstance(self.inner, Box) else self.inner.softened(stiffness)
        return self if inner is self.inner else Spectral(self.shape, inner)

    def majorant(self, u: Array) -> tuple[ProxFunction, Array | None]:
        """The nuclear norm, less the tangent of the convex function by which it exceeds the penalty."""
        inner, count = self.inner, min(self.shape)
        if isinstance(inner, Box) or not self.gamma or inner.kind._steep:
            return self, None
        if not isinstance(inner.penalty, Abs | Concave):
            return self, None
        left, values, right = np.linalg.svd(self._tall(finite(u)), full_matrices=False)
        top = float(np.max(inner.slope))
        excess = top - spread(inner.majorant(values)[0].slope, count)
        return Spectral(self.shape, Separable(count, Abs, (top,))), -self._flat(left * excess, right.T)


def _varies(inner: ProxFunction) -> bool:
    """Whether `inner` treats some singular values differently from others."""
    if isinstance(inner, Separable):
        settings = inner.weight, inner.scale, *inner.parameters
    else:
        settings = (inner.upper,) if isinstance(inner, Box) else ()
    return any(np.min(values) != np.max(values) for values in settings)


def denoised(values: Array) -> Array:
    """Singular values with their rounding error set to zero: a count of it would not be small."""
    return np.where(values <= NEGLIGIBLE * values[0], 0.0, values)


def _by_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U·Σ, σ and V."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left * values, values, right.T


def _by_gram(matrix: Array, shrink: Proximal) -> tuple[Array, Array, Array] | None:
    """The columns of U·Σ that survive `shrink`, σ and V; None where squaring loses too much."""
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)
    squares, vectors = np.maximum(squares[::-1], 0.0), vectors[:, ::-1].copy()
    values = np.sqrt(squares)
    blurred = values < values[0] / GRAM_RANGE
    if blurred.any():
        # A blurred value does no harm if the prox scales it alike wherever it truly lies.
        noise = GRAM_NOISE * squares[0]
        low, high = (np.sqrt(np.maximum(squares + error, TINY)) for error in (-noise, noise))
        if (shrink(low) / low != shrink(high) / high)[blurred].any():
            return None
        values = np.where(blurred, np.maximum(values, low), values)
    return matrix @ vectors[:, : rank_of(shrink(values))], values, vectors
