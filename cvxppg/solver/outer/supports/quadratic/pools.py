"""Good supports for a quadratic of any size. A large one is searched on pools of promising items."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cvxppg.arrays import TINY, Array, count
from cvxppg.linear.gram import Gram
from cvxppg.linear.maps import dense, from_matrix, scatter
from cvxppg.solver.outer.supports.quadratic.items import Items
from cvxppg.solver.outer.supports.quadratic.subsets import Fit, Moves, Subsets
from cvxppg.solver.outer.supports.quadratic.swaps import Swaps, better, least

WHOLE_UP_TO, WHOLE_WORK = 2000, 1e9  # the size and cost up to which the whole Hessian is formed
LEAST_OUTSIDERS = 150  # entries in a pool besides the support, which also gets as many as it has itself
CHEAP_PRODUCT = 1e6  # with a product of more work than this, items are ranked by the gradient alone
SMALL_GAIN = 1e-3  # on such data, a pool that adds less than this share to the gain so far is the last
MOST_OVERSHOOT = 50  # items that a kick adds beyond the budgets; a fit costs the cube of its size
MOST_POOLS = 20  # that are searched in turn; each gains less than the last
KICK_WORK, PATIENCE = 2e9, 100  # kicks end after this much work, or so many in a row that gain nothing
CHUNK = 200_000  # entries of the columns that are formed at once, which bounds the memory


@dataclass
class Quadratic:
    """Minimise uᵀGu/2 + linear·u + penalties within bounds and budgets."""

    gram: Gram
    known_diagonal: Array | None
    linear: Array
    lower: Array
    upper: Array
    items: Items

    def __post_init__(self) -> None:
        self.work = sum(K.work + W.size for K, W in self.gram.terms)
        self._known: dict[int, Array] = {}
        size = self.linear.size
        self.small = size <= WHOLE_UP_TO and size * self.work <= WHOLE_WORK
        self.diagonal = self.known_diagonal if self.known_diagonal is not None else self._diagonal()
        self.whole = Subsets(self._rows, self.diagonal, self.linear, self.lower, self.upper, self.items)

    def _diagonal(self) -> Array:
        size = self.linear.size
        total = np.zeros(size)
        for some in () if self.small else np.array_split(np.arange(size), 1 + size * size // CHUNK):
            for K, W in self.gram.terms:
                block = dense(K.columns(some))
                total[some] += W @ block**2 if W.ndim == 1 else np.einsum("ij,ij->j", block, W @ block)
        return total

    def _rows(self, index: Array) -> Array:
        size, known = self.linear.size, self._known
        self._known = {
            i: known[i] if i in known else self.gram.apply(np.eye(1, size, i)[0]) for i in index.tolist()
        }
        return np.array([*self._known.values()]).reshape(index.size, size)

    def pool(self, kept: Array) -> tuple[Array, Subsets]:
        """The entries of these items and of none, and the dense problem on them."""
        items = self.items
        index = np.concatenate([items.entries[items.by_entry(kept)], self.whole.support(np.zeros_like(kept))])
        terms = [(from_matrix(K.columns(index)), W) for K, W in self.gram.terms]
        G = Gram(self.gram.d[index], terms).toarray()
        linear, lower, upper = (values[index] for values in (self.linear, self.lower, self.upper))
        return index, Subsets(G.__getitem__, G.diagonal().copy(), linear, lower, upper, items.take(kept))

    def promise(self, u: Array) -> Array:
        """By item, the less the better: the change that adding it makes, or its best swap."""
        items, where = self.items, self.items.where
        if self.work <= CHEAP_PRODUCT:
            moves = Moves(self.whole, Fit(u, items.active(u), 0.0, 0.0))
            ranks = [np.argsort(np.argsort(moves.additions()[1]))]
            ranks.append(np.argsort(np.argsort(moves.swaps()[-1].min(axis=0, initial=np.inf))))
            return np.min(ranks[: 1 + moves.fit.active.any()], axis=0).astype(float)
        gradient = (self.linear + self.gram.apply(u) if u.any() else self.linear)[where]
        t = np.clip(-gradient / (self.diagonal[where] + TINY), self.lower[where], self.upper[where])
        return items.total(t * (gradient + self.diagonal[where] * t / 2))

    def promising(self, u: Array) -> Array:
        """The active items and the best of the others, with each budget's best among them."""
        items = self.items
        if self.small:
            return np.ones(items.sizes.size, dtype=bool)
        kept = items.active(u) | self.whole.forced
        promise = np.where(kept, np.inf, self.promise(u))
        wanted = max(count(kept), int(items.limits.sum())) + int(LEAST_OUTSIDERS / items.sizes.mean()) + 1
        if items.limits.size > 1:
            kept[items.chosen(np.argsort(promise), np.zeros_like(kept), wanted)] = True
        kept[least(promise, wanted)] = True
        return kept


def supports(
    problem: Quadratic,
    start: Array,
    effort: float,
    others: int,
    rng: np.random.Generator,
    stopped: Callable[[], bool],
) -> Iterator[Array]:
    """The best point that this share of the kicks finds; then so many neighbours, and some other minima."""
    u, costly, first, work = start, problem.work > CHEAP_PRODUCT, None, effort * KICK_WORK
    for _ in range(MOST_POOLS):
        kept = problem.promising(u)
        index, pool = problem.pool(kept)
        swaps, begun = Swaps(pool, rng, stopped), pool.fit(pool.items.active(u[index]), u[index])
        best = swaps.descend(begun)
        if not costly and (kept.all() or not better(best, begun)):
            best = swaps.search(best, work, effort * PATIENCE)
            work -= pool.work
        elif costly and effort == 1:  # there is time for one kick only, and this kind gains most
            kicked = swaps.descend(swaps.overshot(best, min(count(best.active), MOST_OVERSHOOT)))
            best = kicked if better(kicked, best) else best
        u, first = scatter(index, best.u, u.size), first or begun
        enough = costly and begun.value - best.value < SMALL_GAIN * (first.value - best.value)
        if kept.all() or not better(best, begun) or enough or stopped():
            break
    yield u
    minima = sorted(swaps.minima.values(), key=lambda fit: fit.value)[: 1 + others // 2]
    for fit in sorted([*swaps.neighbours(Moves(pool, best), others), *minima], key=lambda fit: fit.value):
        yield scatter(index, fit.u, u.size)
