"""A model's matrices, formed and planned. Models that differ in their vectors only can share them."""

import numpy as np
import scipy.sparse as sp

from cvxppg.arrays import Array, Matrix, ripple
from cvxppg.functions.smooth import Term
from cvxppg.linear.backends.rows import Combinations, Rows
from cvxppg.linear.explicit import explicit, explicit_parts
from cvxppg.linear.gram import Gram, weighted_gram
from cvxppg.linear.maps import Select, dense, is_identity
from cvxppg.linear.regularised import RegularisedSystem
from cvxppg.model import Model

TALL = 0.5  # squares of this many dense rows for each variable are cheaper as their Gram matrix
DENSE_HESSIAN = 0.2  # the share of nonzeros from which a Hessian is stored dense


def stays_rows(term: Term) -> bool:
    """Whether a smooth term is kept as weighted rows. The others are summed into one fixed Hessian."""
    if not term.f.quadratic:
        return True
    m, n = term.K.shape
    if isinstance(term.K, Select) or term.f.majorant.ndim == 2:  # type: ignore[union-attr]
        return False
    return term.K.entries < TALL * n * n


def _hessian(terms: list[Term], scale: Array) -> tuple[Array, Matrix | None]:
    """The diagonal terms of the scaled Hessian, and the sum of the others."""
    n = scale.size
    gram = Gram(np.zeros(n), [(term.K, term.f.hessian(term.b)) for term in terms]).folded()
    diagonal = gram.d * scale**2
    if not gram.terms:
        return diagonal, None
    parts = [W if is_identity(K) else weighted_gram(explicit(K), W) for K, W in gram.terms]
    if (
        sum(np.count_nonzero(P) if isinstance(P, np.ndarray) else P.nnz for P in parts)
        > DENSE_HESSIAN * n * n
    ):
        return diagonal, sum(map(dense, parts)) * scale * scale[:, None]
    P = sp.csr_array(sum(map(sp.csr_array, parts[1:]), sp.csr_array(parts[0])), copy=True)
    P.sum_duplicates()
    row = np.repeat(np.arange(n), np.diff(P.indptr))
    P.data *= scale[row] * scale[P.indices]
    return (diagonal + P.diagonal(), None) if (row == P.indices).all() else (diagonal, P)


def fingerprint(model: Model) -> Array:
    """Products with one patternless vector, which tell whether two models have the same matrices."""
    probe, terms = ripple(model.S.size), model.S.terms
    fixed = Gram(np.zeros(probe.size), [(t.K, t.f.hessian(t.b)) for t in terms if not stays_rows(t)])
    maps = [model.K, *(term.K for term in terms if stays_rows(term))]
    return np.concatenate([fixed.apply(probe), *(K.apply(probe) for K in maps)])


class Layout:
    """The rows are the variables, the model's rows, and the rows of the smooth terms that stay rows."""

    def __init__(self, model: Model, scale: Array) -> None:
        self.scale = scale
        self.sizes: tuple[float, float] | None = None  # of the first solution's variables and multipliers
        kept = [term.K for term in model.S.terms if stays_rows(term)]
        self._parts = [matrix for K in (model.K, *kept) for matrix in explicit_parts(K)]
        self.hessian = _hessian([term for term in model.S.terms if not stays_rows(term)], scale)
        self.rows = Rows(self._parts, scale)
        self.length = np.abs(self.rows.length)
        self._wanted: Combinations | None = None
        self._system: RegularisedSystem | None = None

    def make_room(self, wanted: Combinations) -> None:
        if (had := self._wanted) is not None:
            if np.array_equal(had.member, wanted.member) and np.array_equal(had.owner, wanted.owner):
                return
            self.rows = Rows(self._parts, self.scale)
        if wanted.size:
            self.rows.make_room(wanted)
        self._wanted, self._system = wanted, None

    @property
    def regularised(self) -> RegularisedSystem:
        self._system = self._system or RegularisedSystem(*self.hessian, self.rows)
        return self._system
