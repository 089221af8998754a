"""What a support is made of: items, each one entry or a group, that use up budgets and may have a penalty."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvxppg.arrays import Array, Index, as_slice, condense, count
from cvxppg.functions.groups import Groups
from cvxppg.functions.nonconvex_sets import Count
from cvxppg.functions.penalties import Abs, Concave
from cvxppg.functions.separable import Separable
from cvxppg.model import Model
from cvxppg.solver.parts import Part

MOST_USAGE = 1e7  # entries in the table of budgets by items, which is held dense
STIFFEST = 1e100  # reweighting squeezes an entry of `lq` towards zero ever faster, until this would overflow


@dataclass
class Items:
    """Arrays by entry or by item run along their last axis, so that many cases can be taken at once."""

    entries: Array  # the coordinates of the items, one item after another
    sizes: Array
    usage: Array  # how often each budget (row) counts each item (column)
    limits: Array
    penalties: list[tuple[Array, Separable]]  # on the magnitudes of some items

    def __post_init__(self) -> None:
        self.groups, self.single = Groups(self.sizes), self.entries.size == self.sizes.size
        self._most_usage = self.usage.max(initial=0)
        self.interchangeable = bool((self.usage == self.usage[:, :1]).all())

    @cached_property
    def where(self) -> Index:
        return as_slice(self.entries)

    def total(self, by_entry: Array) -> Array:
        return by_entry if self.single else np.add.reduceat(by_entry, self.groups.starts, axis=-1)

    def by_entry(self, by_item: Array) -> Array:
        return by_item if self.single else by_item[..., self.groups.labels]

    def magnitudes(self, by_entry: Array) -> Array:
        return np.abs(by_entry) if self.single else np.sqrt(self.total(by_entry**2))

    def active(self, u: Array) -> Array:
        return self.magnitudes(u[self.where]) > 0

    def room(self, active: Array) -> Array:
        return self.limits - self.usage @ active

    def fitting(self, room: Array) -> Array:
        return np.asarray((self.usage <= room[:, None]).all(axis=0))

    def replaceable(self, active: Array, leaving: Array) -> Array:
        """For each item that leaves (row), the items that then fit in the budgets."""
        lack = np.maximum(self.usage - self.room(active)[:, None], 0)
        levels = range(int(lack.max(initial=0)))
        relief = sum((self.usage[:, leaving] > level).T @ (lack > level).astype(float) for level in levels)
        return relief >= lack.sum(axis=0)

    def penalty(self, a: Array) -> Array:
        total = np.zeros(a.shape)
        for items, f in self.penalties:
            total[..., items] += f.weight * f.penalty.value(f.scale * a[..., items])
        return total

    def curvature(self, a: Array) -> Array:
        """The curvature of the even parabola that touches the penalty at a from above; 0 where a is."""
        slope, safe = np.zeros(a.shape), np.where(a > 0, a, 1.0)
        for items, f in self.penalties:
            concave = f.penalty if isinstance(f.penalty, Concave) else None
            rise = f.weight * f.scale * concave._rise(f.scale * safe[..., items]) if concave else f.slope
            slope[..., items] += rise
        return np.minimum((a > 0) * slope / safe, STIFFEST)

    def chosen(self, order: Array, active: Array, most: int) -> Array:
        """Up to `most` items that fit in the budgets beside the active ones, taken in this order."""
        room, found = self.room(active), list[int]()
        order = order[self.fitting(room)[order]]
        while len(found) < most and order.size:
            found.append(order[0])
            room, order = room - self.usage[:, order[0]], order[1:]
            tight = np.flatnonzero((self.usage[:, found[-1]] > 0) & (room < self._most_usage))
            if tight.size:
                order = order[(self.usage[tight][:, order] <= room[tight, None]).all(axis=0)]
        return np.array(found, dtype=np.intp)

    def take(self, kept: Array) -> "Items":
        """Some items, given by a mask, on coordinates numbered from 0 in their order."""
        number = np.cumsum(kept) - 1
        penalties = [
            (number[items[kept[items]]], f.take(np.flatnonzero(kept[items]))) for items, f in self.penalties
        ]
        sizes = self.sizes[kept]
        return Items(np.arange(sizes.sum()), sizes, self.usage[:, kept], self.limits, penalties)


class Layout:
    """Finds a model's items among its variables and rows, joined. It is `sound` if all pieces group alike.

    A row that is just a variable has that as its coordinate. An item is known by its first coordinate.
    """

    def __init__(self, model: Model, parts: list[Part]) -> None:
        n, pins = model.S.size, model.pins
        size = n + model.b.size
        self.coordinate, self._unit, self._origin = np.arange(size), np.ones(size), np.zeros(size)
        self.coordinate[n + pins.row], self._unit[n + pins.row] = pins.column, pins.scale
        self._origin[n + pins.row] = model.b[pins.row]
        self._owner, self.centre = np.full(size, -1), np.zeros(size)
        self.parts = [part for part in parts if part.sparse and not part.spectral]
        self.sound = bool(self.parts) and all(self._claim(part) for part in self.parts)
        self.is_counted = self._owner >= 0
        self.is_counted_row = np.zeros(model.b.size, dtype=bool)
        for part in self.parts:
            self.is_counted_row[part.index[part.index >= n] - n] = True
        self.rows = np.flatnonzero(self.is_counted[n:])
        # Any other even penalty on just the same items adds to their penalty.
        even = [part for part in parts if not part.hard and isinstance(part.penalty, Abs | Concave)]
        self.parts += [part for part in even if not part.spectral and self._matches(part).all()]
        self.only_counts = all(part.counts for part in self.parts)
        self._budgets = [part.law for part in self.parts if isinstance(part.law, Count)]
        self.sound &= sum(law.limits.size for law in self._budgets) * count(self.is_counted) <= MOST_USAGE

    def _seen_by(self, part: Part) -> tuple[Array, Array, Array]:
        """The coordinates of a part's entries, their items, and where they count as zero."""
        groups, coordinates = part.groups, self.coordinate[part.index]
        centre = (part.centre - self._origin[part.index]) / self._unit[part.index]
        return coordinates, groups.expand(np.minimum.reduceat(coordinates, groups.starts)), centre + 0.0

    def _matches(self, part: Part) -> Array:
        coordinates, owners, centre = self._seen_by(part)
        sizes = np.bincount(self._owner + 1, minlength=self._owner.size + 1)[owners + 1]
        same = (self._owner[coordinates] == owners) & (self.centre[coordinates] == centre)
        return same & (sizes == part.groups.expand(part.groups.sizes))

    def _claim(self, part: Part) -> bool:
        coordinates, owners, centre = self._seen_by(part)
        new = self._owner[coordinates] < 0
        if not new.all() and not self._matches(part)[~new].all():
            return False
        self._owner[coordinates], self.centre[coordinates] = owners, centre
        return bool(self._matches(part).all())

    def zeros(self, w: Array) -> Array:
        """The coordinates that a piece has at zero."""
        found = np.zeros(w.size, dtype=bool)
        for part in self.parts:
            found[self.coordinate[part.index][part.groups.expand(part.magnitudes(w) == 0)]] = True
        return found

    def most_active(self, w: Array) -> int:
        """How many coordinates the budgets allow to be nonzero; under a penalty alone, how many now are."""
        limited, allowed = np.zeros(w.size, dtype=bool), 0
        for part in self.parts:
            if isinstance(part.law, Count) and not limited[self.coordinate[part.index]].all():
                limited[self.coordinate[part.index]] = True
                allowed += int(part.law.limits.sum() * part.groups.sizes.mean())
        return allowed + count(self.is_counted & ~limited & ~self.zeros(w))

    def items(self, source: Array) -> Items:
        """The items, for a vector that holds the coordinates `source`."""
        owners = self._owner[source]
        entries = np.flatnonzero(owners >= 0)
        entries = entries[np.argsort(owners[entries], kind="stable")]
        names, sizes = np.unique(owners[entries], return_counts=True)
        usage, penalties = [np.zeros((0, names.size))], []
        for part in self.parts:
            law, firsts = part.law, part.index[part.groups.starts]
            mine = np.searchsorted(names, self._owner[self.coordinate[firsts]])
            if isinstance(law, Count):
                usage.append(np.zeros((law.limits.size, names.size)))
                np.add.at(usage[-1], (law.blocks(), mine), 1.0)
            elif isinstance(law, Separable):
                # An item that a symmetric matrix holds twice has twice the penalty.
                mine, first, times = np.unique(mine, return_index=True, return_counts=True)
                law = law.take(first)
                scale = condense(np.abs(law.scale * self._unit[firsts[first]]))
                weight = condense(law.weight * times)
                penalties.append((mine, replace(law, weight=weight, scale=scale, shift=0.0, box=None)))
        limits = np.concatenate([np.zeros(0), *(law.limits for law in self._budgets)])
        return Items(entries, sizes, np.vstack(usage), limits, penalties)
