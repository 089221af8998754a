"""Affine functions of all the columns. Rules take these, and what they are made of, from here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import Array, Values, lean, pick
from cvxppg.canon.triplets import NO_INDEX, NO_VALUE, VIRTUAL, Linear, stack_of, total_of
from cvxppg.linear.maps import LinearMap, scatter

__all__ = ["NO_INDEX", "NO_VALUE", "VIRTUAL", "Affine", "Linear", "stack_of", "total_of"]


@dataclass
class Affine:
    """linear + offset, flattened by columns."""

    linear: Linear
    offset: Array

    @property
    def size(self) -> int:
        return self.offset.size

    @staticmethod
    def constant(values: Array) -> "Affine":
        return Affine(Linear(values.size), values)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        if len(parts) == 1:
            return parts[0]
        return Affine(stack_of([p.linear for p in parts]), lean(np.concatenate([p.offset for p in parts])))

    def scaled(self, factor: Values) -> "Affine":
        return Affine(self.linear.scaled(factor), lean(self.offset * factor))

    def shifted(self, amount: Values) -> "Affine":
        return Affine(self.linear, lean(self.offset + amount))

    def minus(self, other: "Affine") -> "Affine":
        if other.linear.is_zero:
            return self.shifted(-other.offset)
        return Affine(total_of([self.linear, other.linear.scaled(-1.0)]), self.offset - other.offset)

    def gathered(self, index: Array) -> "Affine":
        if index.size == self.size and (index == np.arange(index.size)).all():
            return self
        return Affine(self.linear.gathered(index), pick(self.offset, index))

    def mixed(self, size: int, target: Array, source: Array, weight: Array) -> "Affine":
        offset = scatter(target, weight * self.offset[source], size)
        return Affine(self.linear.mixed(size, target, source, weight), offset)

    def behind(self, outer: LinearMap) -> "Affine":
        offset = outer.apply(self.offset) if self.offset.any() else np.zeros(outer.shape[0])
        return Affine(self.linear.behind(outer), offset)
