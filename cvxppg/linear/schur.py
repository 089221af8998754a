"""A KKT system with linear matrix inequalities, reduced to a dense Schur complement.

It minimises what `RegularisedSystem` does, plus ‖R⁻¹·(Ev)·R⁻ᵀ − target‖²/2 for each inequality. The targets
and multipliers on its terms are in that scaled space. An inequality is multiplied out on its variables, or
if it is a matrix variable with few other terms, that variable is eliminated and those terms are solved for.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from cvxppg.arrays import TINY, Array, Matrix, count, ripple
from cvxppg.linear import cost
from cvxppg.linear.backends.base import cholesky, require_definite
from cvxppg.linear.backends.congruence import FULL, Congruences
from cvxppg.linear.backends.rows import Rows
from cvxppg.linear.gram import weighted_gram
from cvxppg.linear.inequality import Inequality, agrees
from cvxppg.linear.maps import dense
from cvxppg.linear.regularised import ACCURATE, LEAST_WEIGHT, MOST_WEIGHT, Terms

SHIFTS = 1e-15, 1e-13, 1e-11, 1e-9  # of the diagonal, tried in turn until the factorisation holds
DEPENDENT = 1e-13  # the squared distance of a unit row from the span of others, up to which it lies in it
FLOOR = 1e-18  # of the unit weight, for a variable with no curvature
MOST_SOLVES = 10  # of the conjugate residual method, which makes up for the shift and for rounding
WORTHWHILE = 0.9  # each must cut the residual to this share, or it is the last
SHORTFALL = 10.0  # a solve that misses its accuracy by this factor calls for a better factorisation
DEARER, SMALL = 30.0, 1e7  # which may cost this many times as much, or as a small step does
BLOCK = 32  # columns that LAPACK reflects at a time
PRODUCTS = 8  # of two matrices in one solve, for each inequality


def dearest(work: float) -> float:
    """What a more accurate factorisation may cost."""
    return DEARER * max(work, SMALL)


class SchurSystem(Terms):
    def __init__(self, curvature: Array, P: Matrix | None, rows: Rows) -> None:
        super().__init__(curvature, P, rows)
        self.inequalities: list[Inequality] = []
        self._by_roots = False

    def declare(self, matrices: list[slice], offset: Array, equalities: Array) -> None:
        """Which terms make up each inequality, and which of the others have an infinite weight."""
        if self.rows.members:
            self.rows.combine(ripple(self.rows.members))
        terms, plain = self._matrix(slice(None)), np.ones(offset.size, dtype=bool)
        self.inequalities = [Inequality(terms[own], own, offset[own]) for own in matrices]
        for own in matrices:
            plain[own] = False
        self._plain, self._equalities = np.flatnonzero(plain), equalities[plain]
        self._terms = terms[self._plain]
        self._eliminate(self._matrix_variables())
        if self._size >= self.rows.n + count(self._equalities):
            self._eliminate([])
        cubes = sum(float(each.side) ** 3 for each in self.inequalities)
        self.solve_work += 2 * cost.dense_solve(self._size) + 2 * PRODUCTS * cost.BLAS_FLOP * cubes
        self.solve_work += (3 + len(matrices)) * cost.CALL

    def _matrix(self, terms: Array | slice) -> Matrix:
        return sp.csr_array(sp.diags_array(self._gain[terms]) @ self.rows.coordinates(self._place[terms]))

    def _matrix_variables(self) -> list[Inequality]:
        """Those that no quadratic and no other inequality reads, and whose skew part no term reads."""
        probe = ripple(self.rows.n)
        readers = 2 * (self.quadratic(probe) != 0)
        for each in self.inequalities:
            readers[each.columns] += 1
        found = []
        for each in self.inequalities:
            if (readers[each.columns] == 1).all() and each.inverse is not None:
                own = np.zeros(probe.size)
                own[each.columns] = probe[each.columns]
                if agrees(self._terms @ own, self._terms @ (each.inverse @ (each.E @ own))):
                    found.append(each)
        return found

    def _eliminate(self, variables: list[Inequality]) -> None:
        self._eliminated, gone = variables, np.zeros(self.rows.n)
        self._multiplied = [each for each in self.inequalities if each not in variables]
        for each in variables:
            gone[each.columns] = 1.0
        self._free, self._kept = np.flatnonzero(gone == 0), self._equalities | (abs(self._terms) @ gone > 0)
        self._size = self._free.size + count(self._kept)

    def _on_rows(self) -> list[Congruences]:
        return [Congruences(self._terms[self._kept] @ each.inverse, each.side) for each in self._eliminated]

    @cached_property
    def _fixed_on_rows(self) -> list[Congruences]:
        return self._on_rows()

    @property
    def least_work(self) -> float:
        """Of the dense factorisation alone; inf if it does not fit in memory and time."""
        work = cost.dense_factorisation(self._size) * (1 if self._is_definite else 3)
        return work if 4 * self._size**2 <= cost.MEMORY_LIMIT and cost.affordable(work) else np.inf

    @property
    def _is_definite(self) -> bool:
        return self._free.size in (0, self._size)

    @cached_property
    def work(self) -> float:
        if self.least_work == np.inf:
            return np.inf
        widths = np.diff(self._terms.indptr)[~self._kept].astype(float)
        folded = min(cost.SPARSE_ENTRY * widths @ widths, cost.BLAS_FLOP * widths.size * self.rows.n**2)
        formed = [*(each.congruences for each in self._multiplied), *self._fixed_on_rows]
        return self.least_work + folded + sum(each.work for each in formed) + 10 * cost.CALL

    @cached_property
    def _redundant(self) -> Array:
        """Equalities that follow from the others. Rounding would send their multipliers far out."""
        rows = np.flatnonzero(self._equalities)
        if not rows.size:
            return rows
        _, order, rank, _ = lapack.dpstrf(dense(self._terms[rows] @ self._terms[rows].T), tol=DEPENDENT)
        return rows[order[rank:] - 1]

    def calibrate(self) -> None:
        """Its forecast needs no trial."""

    def factor(self, weights: Array, unit: float, scalings: list[tuple[Array, Array]]) -> None:
        """`scalings` are R and R⁻¹ for each inequality. Raises LinAlgError if no factorisation holds."""
        for each, scaling in zip(self.inequalities, scalings):
            each.root, each.inverse_root = scaling
        if self.rows.members:
            self._terms = self._matrix(self._plain)
        weights, kept, k = weights[self._plain], self._kept, self._free.size
        weights = np.clip(weights, -MOST_WEIGHT * unit, MOST_WEIGHT * unit) + LEAST_WEIGHT * unit
        weights[self._redundant] = LEAST_WEIGHT * unit
        self._folded, self._c, self._unit = weights * ~kept, 1 / weights[kept], unit
        if self._by_roots:
            self._solve = self._orthogonal()
            return
        M = np.zeros((self._size, self._size))
        if k:
            self._add_on_variables(M[:k, :k])
        if kept.any():
            M[k:, :k] = self._terms[kept][:, self._free].toarray()
            M[:k, k:] = M[k:, :k].T
        for each, products in zip(
            self._eliminated, self._on_rows() if self.rows.members else self._fixed_on_rows
        ):
            M[np.ix_(k + products.used, k + products.used)] -= products(each.root @ each.root.T)
        M.flat[:: self._size + 1] += np.append(self.curvature[self._free] + FLOOR * unit, -self._c)
        try:
            self._solve = _definite(M, 1.0 if k else -1.0) if self._is_definite else _quasi_definite(M, k)
        except np.linalg.LinAlgError:
            if not self._turn_to_roots():
                raise

    def _turn_to_roots(self) -> bool:
        """With no interior, the Schur complement loses all its digits, and its square root only half."""
        height = self._plain.size + sum(each.side**2 / 2 for each in self.inequalities)
        work = 4 * cost.BLAS_FLOP * height * self._size**2
        fits = 4 * height * self._size <= cost.MEMORY_LIMIT and work <= dearest(self.work)
        positive = self._is_definite and self.P is None and (self._folded >= 0).all() and (self._c > 0).all()
        if self._by_roots or not (fits and positive):
            return False
        self._by_roots, self._solve = True, self._orthogonal()
        return True

    def _orthogonal(self) -> Callable[[Array], Array]:
        """The Cholesky factor, from a QR factorisation of the scaled rows."""
        if self._free.size:
            sign, diagonal = 1.0, self.curvature + FLOOR**2 * self._unit
            parts = [each.congruences.roots(each.inverse_root) for each in self._multiplied]
            parts.append(self._terms.T.toarray() * np.sqrt(self._folded))
        else:
            sign, diagonal = -1.0, self._c
            parts = [F.roots(each.root.T) for each, F in zip(self._eliminated, self._on_rows())]
        rows = np.hstack(parts)
        diagonal = diagonal + SHIFTS[0] ** 2 * np.einsum("ij,ij->i", rows, rows)
        upper = lapack.dtpqrt(0, min(BLOCK, self._size), np.diag(np.sqrt(diagonal)), rows.T, overwrite_b=1)[0]
        return lambda b: lapack.dpotrs(upper, sign * b)[0]

    def _add_on_variables(self, M: Array) -> None:
        free = self._free
        if self.P is not None:
            M += dense(self.P[free][:, free])
        if not self._kept.all():
            T = self._terms if free.size == self.rows.n else self._terms[:, free]
            M += dense(weighted_gram(T.toarray() if T.nnz > FULL * np.prod(T.shape) else T, self._folded))
        for each in self._multiplied:
            used = np.searchsorted(free, each.congruences.used)
            M[np.ix_(used, used)] += each.congruences(each.inverse_root.T @ each.inverse_root)

    def _rough(self, r: Array, t: Array) -> tuple[Array, Array]:
        """One solve with the factors, for a right side r on the variables and targets t."""
        plain, kept, k = self._plain, self._kept, self._free.size
        y, v = np.zeros(t.size), np.zeros(r.size)
        y[plain] = self._folded * t[plain]
        for each in self._multiplied:
            y[each.own] = each.between(each.inverse_root.T, t[each.own])
        r = r + self.adjoint(y)

        def add_eliminated(force: Array) -> None:
            for each in self._eliminated:
                y[each.own] = each.between(each.root.T, force @ each.inverse)
                wanted = each.between(each.root, y[each.own] + t[each.own])
                v[each.columns] = (each.inverse @ wanted)[each.columns]
                if each.is_partial:  # rounding outside the algebra would otherwise grow from step to step
                    y[each.own] += each.between(each.inverse_root, each.E @ v - wanted)

        add_eliminated(r)
        both = self._solve(np.append(r[self._free], (t[plain] - self._terms @ v)[kept]))
        v[self._free], on_plain = both[:k], np.zeros(plain.size)
        on_plain[kept] = both[k:]
        if self._eliminated:
            add_eliminated(r - on_plain @ self._terms)
        y[plain] = on_plain + self._folded * (self._terms @ v - t[plain])
        for each in self._multiplied:
            y[each.own] = each.between(each.inverse_root, each.E @ v) - t[each.own]
        return v, y

    def _left_side(self, v: Array, y: Array) -> Array:
        """Of the equations that `_rough` meets only roughly: stationarity, and the kept rows."""
        forces = y.copy()
        for each in self.inequalities:
            forces[each.own] = each.between(each.inverse_root.T, y[each.own])
        on_kept = (self._terms @ v)[self._kept] - self._c * y[self._plain[self._kept]]
        return np.append(self.quadratic(v) + self.adjoint(forces), on_kept)

    def solve(
        self, gradient: Array, targets: Array, accuracy: float = ACCURATE
    ) -> tuple[Array, Array, Array]:
        """Corrections are added to the multipliers, which would lose their digits if computed afresh.

        The `accuracy` is in the gradient's own units.
        """
        n, kept = gradient.size, self._plain[self._kept]
        emphasis = np.append(np.ones(n), self._unit / (1 + np.abs(self._c) * self._unit))
        v, y = self._rough(-gradient, targets)
        left = emphasis * (np.append(-gradient, targets[kept]) - self._left_side(v, y))
        earlier: list[tuple[Array, Array]] = []
        t, error = np.zeros(targets.size), np.linalg.norm(left)
        for _ in range(MOST_SOLVES):
            if not error > accuracy:
                break
            t[kept] = (left / emphasis)[n:]
            step = np.concatenate(self._rough(left[:n], t))
            image = emphasis * self._left_side(step[:n], step[n:])
            for old_step, old_image in earlier:
                share = image @ old_image
                step, image = step - share * old_step, image - share * old_image
            length = np.linalg.norm(image) + TINY
            earlier.append((step := step / length, image := image / length))
            share = left @ image
            v, y, left = v + share * step[:n], y + share * step[n:], left - share * image
            before, error = error, np.linalg.norm(left)
            if error > WORTHWHILE * before:
                break
        if error > SHORTFALL * accuracy and self._turn_to_roots():
            return self.solve(gradient, targets, accuracy)
        return v, self.apply(v), y


def _definite(M: Array, sign: float) -> Callable[[Array], Array]:
    for shift in SHIFTS:
        H = sign * M
        H.flat[:: len(H) + 1] *= 1 + shift
        try:
            factor = cholesky(H)
        except np.linalg.LinAlgError:
            continue
        return lambda b: factor.solve(sign * b)
    raise np.linalg.LinAlgError("the factorisation broke down")


def _quasi_definite(M: Array, positive: int) -> Callable[[Array], Array]:
    """By LU with pivoting, after Ruiz's equilibration. This overwrites M."""
    scale = np.ones(len(M))
    for _ in range(3):
        factor = np.abs(M).max(axis=1) ** -0.5
        M *= factor
        M *= factor[:, None]
        scale *= factor
    M.flat[:: len(M) + 1] += np.where(np.arange(len(M)) < positive, SHIFTS[0], -SHIFTS[0])
    lu, pivots, info = lapack.dgetrf(M.T, overwrite_a=1)
    require_definite(info == 0 and np.isfinite(lu[-1, -1]))
    return lambda b: scale * lapack.dgetrs(lu, pivots, scale * b)[0]
