"""The plan of a nested dissection: which cells are eliminated when, and what they touch.

The grid is cut in two by a separator, each half again, and so on down to boxes of a few cells. Boxes
of one size have the same geometry, so one `Front` stands for many, and NumPy treats them in one call.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from cvxppg.arrays import Array
from cvxppg.linear.backends.grid.stencil import Stencil

LEAF = 3  # cells along each axis of the smallest box; smaller ones cost more in calls than they save
BATCH = 20_000  # cells whose boxes are treated together; more would outgrow the processor's cache

Run: TypeAlias = tuple[slice, slice]  # from where, and to where


@dataclass
class Half:
    """Some boxes of a smaller front, as halves of a larger front's boxes."""

    front: "Front"
    boxes: slice  # of the smaller front
    present: Array  # which of the larger boxes have this half on the grid
    runs: list[Run]  # stretches of its ring, each with its place in the larger front


@dataclass(eq=False)
class Front:
    """Row i of `cells` has the `own` cells that box i eliminates, then the ring of cells around the box.

    The size of the grid stands for a place off it. The matrix's entry between places `first[k]` and
    `second[k]` is on diagonal `step[k]`, at the cell in place `lower[k]`.
    """

    cells: Array
    own: int
    first: Array
    second: Array
    step: Array
    lower: Array
    halves: list[Half]

    def __post_init__(self) -> None:
        self.own_cells, self.ring_cells = self.cells[:, : self.own].copy(), self.cells[:, self.own :].ravel()


@dataclass
class Fronts:
    """`fronts` are in the order of elimination."""

    stencil: Stencil

    def __post_init__(self) -> None:
        stencil = self.stencil
        self._shape, self._reach = np.array(stencil.shape), stencil.reach
        self._steps = np.array(stencil.steps)
        self.fronts: list[Front] = []
        self._front(np.zeros((1, self._shape.size), dtype=np.intp), len(self._boxes) - 1)

    @cached_property
    def _boxes(self) -> list[Array]:
        """The extents of a box at each level, growing along the shortest axis until it holds the grid."""
        boxes = [np.maximum(LEAF * (self._reach > 0), np.maximum(self._reach, 1))]
        while (short := np.flatnonzero(boxes[-1] < self._shape)).size:
            box = boxes[-1].copy()
            # Layers that nothing couples are joined last.
            axis = short[np.argmin(np.where(self._reach, box, np.inf)[short])]
            box[axis] = 2 * box[axis] + self._reach[axis]
            boxes.append(box)
        return boxes

    def _own(self, level: int) -> tuple[Array, Array]:
        """The places that a box eliminates, and the shift from its first half to its second."""
        box = self._boxes[level]
        if not level:
            return _block(box), 0 * box
        half = self._boxes[level - 1]
        cut = box > half
        return _block(np.where(cut, self._reach, box)) + cut * half, cut * (half + self._reach)

    def _ring(self, level: int) -> Array:
        """The places outside a box that it touches, side by side, so that they fall in few stretches."""
        box, sides = self._boxes[level], np.sign(np.vstack([self._steps, -self._steps]))
        # A slanting step can leave by a corner, or by either side next to it.
        kept = _block(np.full(box.size, 2))
        sides = sorted({tuple(side) for side in (sides[:, None] * kept).reshape(-1, box.size).tolist()})
        return np.vstack(
            [
                _block(np.where(side, self._reach, box)) + np.choose(side + 1, [-self._reach, 0 * box, box])
                for side in np.array(sides)
                if side.any()
            ]
        )

    def _cells(self, origins: Array, places: Array) -> tuple[Array, Array]:
        """The places that are on the grid for some box, and their cells for each box."""
        cells, off = np.zeros((len(origins), len(places)), dtype=np.intp), False
        for origin, place, length in zip(origins.T, places.T, self._shape):
            coordinate = origin[:, None] + place
            cells = cells * length + coordinate
            off = off | (coordinate < 0) | (coordinate >= length)
        cells[off] = self.stencil.size
        used = ~np.all(off, axis=0)
        return places[used], cells[:, used]

    def _front(self, origins: Array, level: int) -> tuple[Front, Array]:
        """The front of the boxes with these corners, and the places of its ring."""
        own, shift = self._own(level)
        (own, own_cells), (ring, ring_cells) = (self._cells(origins, p) for p in (own, self._ring(level)))
        find = _Finder(np.vstack([own, ring]), self._boxes[level], self._reach)
        halves = self._halves(origins, level, shift, find, len(own)) if level else []
        steps = np.vstack([self._steps, -self._steps[1:]])
        neighbours = find(own[:, None] + steps)
        first, which = np.nonzero(neighbours >= 0)
        second, back = neighbours[first, which], which >= len(self._steps)
        step, lower = which - back * (len(self._steps) - 1), np.where(back, second, first)
        front = Front(np.hstack([own_cells, ring_cells]), len(own), first, second, step, lower, halves)
        self.fronts.append(front)
        return front, ring

    def _halves(self, origins: Array, level: int, shift: Array, find: "_Finder", own: int) -> list[Half]:
        count, present = len(origins), np.asarray((origins + shift < self._shape).all(axis=1))
        seconds = origins[present] + shift
        if np.minimum(self._boxes[level], self._shape - origins[0]).prod() > BATCH:
            found = [(self._front(part, level - 1), slice(None)) for part in (origins, seconds) if len(part)]
        else:
            both = self._front(np.vstack([origins, seconds]), level - 1)
            found = [(both, slice(count)), (both, slice(count, None))][: 1 + present.any()]
        return [
            Half(front, boxes, has, _runs(find(ring + moved), own))
            for ((front, ring), boxes), has, moved in zip(found, (np.ones(count, bool), present), (0, shift))
        ]


class _Finder:
    """Finds places in and around a box in a list of them; −1 for those that are not there."""

    def __init__(self, places: Array, box: Array, reach: Array) -> None:
        self._strides = np.cumprod([1, *(box + 2 * reach)[:-1]])
        keys = places @ self._strides
        self._order = np.append(np.argsort(keys), -1)
        self._keys = np.append(np.sort(keys), np.iinfo(keys.dtype).max)

    def __call__(self, places: Array) -> Array:
        keys = places @ self._strides
        found = np.searchsorted(self._keys, keys)
        return np.where(self._keys[found] == keys, self._order[found], -1)


def _block(extents: Array) -> Array:
    """The places of a box at the origin, one in each row."""
    return np.indices(tuple(extents)).reshape(extents.size, -1).T


def _runs(targets: Array, own: int) -> list[Run]:
    """The stretches over which `targets` counts up by one, cut where it reaches `own`."""
    cuts = np.flatnonzero((np.diff(targets) != 1) | (targets[1:] == own) | (targets[1:] == 0)) + 1
    starts, ends = [0, *cuts.tolist()], [*cuts.tolist(), targets.size]
    return [
        (slice(start, end), slice(int(targets[start]), int(targets[start]) + end - start))
        for start, end in zip(starts, ends)
        if start < end and targets[start] >= 0
    ]
