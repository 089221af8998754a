"""A penalty, a bound or a count on the 2-norms of groups."""

import numpy as np

from cvxppg.arrays import Array, Matrix
from cvxppg.functions.groups import Groups, quotient
from cvxppg.functions.nonconvex_sets import Enveloped, Sphere, convexified
from cvxppg.functions.prox import ProxFunction, Proximal
from cvxppg.functions.separable import Box


class Radial(ProxFunction):
    """`inner` of the 2-norms of consecutive groups. Its prox rescales each group."""

    cost = 2.0

    def __init__(self, sizes: Array, inner: ProxFunction) -> None:
        self._groups = groups = Groups(sizes)
        self.sizes, self.inner, self.size = groups.sizes, inner, groups.labels.size
        self.name = "2-norm ball" if isinstance(inner, Box) else f"{inner.name} of 2-norms"
        self.divisible, self.convex_domain = inner.divisible, inner.convex_domain
        self.gamma = groups.expand(inner.gamma)
        # A subgradient has the inner slope as its norm, which the entries of a group share.
        self.slope = groups.expand(inner.slope / np.sqrt(self.sizes)) if np.any(inner.slope) else 0.0

    def _with(self, inner: ProxFunction) -> "Radial":
        return self if inner is self.inner else Radial(self.sizes, inner)

    def value(self, u: Array) -> float:
        return self.inner.value(self._groups.norms(u))

    def proximal(self, tau: Array) -> Proximal:
        groups = self._groups
        shrink, lengthens = self.inner.proximal(tau[groups.starts]), isinstance(self.inner, Sphere)

        def rescale(u: Array) -> Array:
            norms = groups.norms(u)
            wanted = shrink(norms)
            if lengthens and not norms.all():  # from the centre, any direction is as near as another
                u = u + groups.expand(norms == 0)
                norms = groups.norms(u)
            # Adding zero turns −0.0 into 0.0.
            return u * groups.expand(quotient(wanted, norms)) + 0.0

        return rescale

    def blocks(self) -> Array:
        labels = self.inner.blocks()
        return self._groups.labels if labels is None else self._groups.expand(labels)

    def jacobian(self, u: Array, p: Array, tau: Array) -> Matrix | None:
        groups = self._groups
        norms, steps = groups.norms(u), tau[groups.starts]
        shrunk = self.inner.proximal(steps)(norms)
        along = np.asarray(self.inner.jacobian(norms, shrunk, steps))
        across = quotient(shrunk, norms, along)
        direction, excess = quotient(u, groups.expand(norms)), groups.expand(along - across)
        return groups.matrix(
            groups.expand(across), along != across, lambda i, j: excess[i] * (direction[i] * direction[j])
        )

    def domain(self) -> "Radial | None":
        inner = self.inner.domain()
        return None if inner is None else self._with(inner)

    def relaxed(self, t: float) -> "Radial":
        return self._with(self.inner.relaxed(t))

    def softened(self, stiffness: float) -> "Radial":
        return self._with(self.inner.softened(stiffness))

    def majorant(self, u: Array) -> tuple[ProxFunction, Array | None]:
        if isinstance(self.inner, Enveloped) and self.convex_domain:
            return convexified(self, u)
        return self._with(self.inner.majorant(self._groups.norms(u))[0]), None

    def take(self, index: Array) -> "Radial":
        """A group may be cut short too, if its other entries are zero."""
        chosen, sizes = np.unique(self._groups.labels[index], return_counts=True)
        return Radial(sizes, self.inner.take(chosen))
