"""Nonconvex sets of matrices: a limit on the rank, and orthonormal columns."""

import numpy as np

from cvxppg.arrays import Array, finite
from cvxppg.functions.nonconvex_sets import Count, Sphere, convexified
from cvxppg.functions.prox import ProxFunction, Proximal
from cvxppg.functions.separable import Box
from cvxppg.functions.spectral import Spectral


class SpectralSet(Spectral):
    """A count or a sphere, or the envelope of one, on the singular values."""

    def __init__(self, shape: tuple[int, int], law: Count | Sphere) -> None:
        super().__init__(shape, Box(min(shape), -np.inf, np.inf))
        self.inner = self.law = law  # type: ignore[assignment]
        self.name = "rank limit" if isinstance(law, Count) else "orthonormal columns"
        self.gamma, self.convex_domain = law.gamma, law.convex_domain

    def value(self, u: Array) -> float:
        if not self.convex_domain:
            return 0.0
        return self.law.value(np.linalg.svd(self._tall(finite(u)), compute_uv=False))

    def proximal(self, tau: Array) -> Proximal:
        if isinstance(self.law, Count):
            return super().proximal(tau)
        lengthen = self._shrinker(tau)

        def apply(u: Array) -> Array:
            # A singular value of zero grows too, so its vectors are needed.
            left, values, right = np.linalg.svd(self._tall(finite(u)), full_matrices=False)
            return self._flat(left * lengthen(values), right.T)

        return apply

    def following(self, tau: Array) -> Proximal:
        """These laws read all the singular values, so a partial SVD would not do."""
        return self.proximal(tau)

    def domain(self) -> Spectral | None:
        if not self.convex_domain:
            return self
        box = self.law.domain()
        return Spectral(self.shape, box) if isinstance(box, Box) else None

    def relaxed(self, t: float) -> "SpectralSet":
        return self

    def softened(self, stiffness: float) -> "SpectralSet":
        return SpectralSet(self.shape, self.law.softened(stiffness))

    def majorant(self, u: Array) -> tuple[ProxFunction, Array | None]:
        return convexified(self, u)
