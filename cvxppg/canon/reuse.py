"""What a build after a change of parameters takes over from the last: the maps' own objects."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cvxppg.linear.arraywise import MatrixProduct
from cvxppg.linear.compose import Product, Stack, Sum
from cvxppg.linear.maps import Dense, LinearMap, Select, Sparse, Transposed
from cvxppg.model import Model

# What defines each kind of map. Two of any other kind are equal only if they are one object.
_CONTENTS: dict[type, Callable[[Any], Sequence[Any]]] = {
    Dense: lambda K: [K.data],
    Sparse: lambda K: [K.data.format, K.data.indptr, K.data.indices, K.data.data],
    Select: lambda K: [K.index, K.scale],
    Transposed: lambda K: [K.original],
    Product: lambda K: [K.outer, K.inner],
    MatrixProduct: lambda K: [K.factor, K.right],
    Sum: lambda K: K.parts,
    Stack: lambda K: K.parts,
}


def _equal(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if not isinstance(a, LinearMap):
        return np.array_equal(a, b)
    if type(a) is not type(b) or a.shape != b.shape or type(a) not in _CONTENTS:
        return False
    first, second = _CONTENTS[type(a)](a), _CONTENTS[type(b)](b)
    return len(first) == len(second) and all(map(_equal, first, second))


def keep_maps(old: Model, new: Model) -> None:
    """Put back each old map that the new model has again: the solver's caches hang on the objects."""
    owners: list[tuple[Any, Any]] = [(old, new), *zip(old.S.terms, new.S.terms)]
    for before, after in owners:
        if _equal(before.K, after.K):
            after.K = before.K
