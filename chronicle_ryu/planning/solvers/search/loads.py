"""Every link's overload, and the weight that the search gives it, as step functions.

All links share one sorted array of keys. A *cell* runs from one key to the next. Keys are added
as edges come to need them and dropped once nothing changes there, so the size follows the number
of edges, not the time unit. Overloads are exact integers; only weights are floats.
"""

from collections.abc import Sequence

import numpy as np

from chronicle_ryu.planning.solvers.search.shapes import Mover, Shape
from chronicle_ryu.planning.solvers.search.space import Array, SearchSpace, ranges

Move = tuple[Mover, Shape, int]  # the flow, its next shape, and when that starts


class Loads:
    """The overload and the weight of every cell."""

    def __init__(self, space: SearchSpace, movers: Sequence[Mover]) -> None:
        self._space = space
        initial = [-room for room in space.rooms]
        for mover in movers:
            space.check()
            for link, stream in mover.shape.streams.items():
                initial[link] += stream.initial * mover.route.flow.demand
        # One key more, past the last link, gives every cell an end.
        self.keys = space.array(range(len(initial) + 1)) * space.span
        self.over = space.array([*initial, 0])  # the load less the room
        self.weights: Array = np.ones(len(self.keys))
        keys, rises = _edges(space, [(mover, mover.shape, mover.start) for mover in movers])
        space.check()
        self._split(keys)
        space.check()
        changes = np.zeros_like(self.over)
        np.add.at(changes, self.keys.searchsorted(keys), rises)
        total = changes.cumsum()
        self.over += total - total[self.keys.searchsorted(self.keys - self.keys % space.span)]
        self._movers = movers
        self._compact_at = 2 * len(self.keys)

    def overloaded(self) -> Array:
        return (self.over > 0).nonzero()[0]

    def area(self, cells: Array) -> float:
        """The overload of some cells, in bit/s times ns."""
        widths = self.keys[cells + 1] - self.keys[cells]
        return float((self.over[cells].astype(float) * widths.astype(float)).sum())

    def move(self, moves: Sequence[Move]) -> None:
        if len(self.keys) > self._compact_at:
            self._compact()
        before = [(mover, mover.shape, mover.start) for mover, _, _ in moves]
        keys, rises = _edges(self._space, [*before, *moves])
        rises[: sum(len(shape.edges) for _, shape, _ in before)] *= -1
        order = keys.argsort()
        cells = self._split(keys[order])
        # A flow's first and last loads never change, so the sum is back at 0 after each link.
        changes = rises[order].cumsum()[:-1]
        counts = cells[1:] - cells[:-1]
        counts[changes == 0] = 0
        self.over[ranges(cells[:-1], counts)] += changes.repeat(counts)
        for mover, shape, start in moves:
            mover.shape, mover.start = shape, start

    def _split(self, keys: Array) -> Array:
        """Make a cell start at each key, and return those cells."""
        cells: Array = self.keys.searchsorted(keys)
        missing = keys[self.keys[cells] != keys]
        if not len(missing):
            return cells
        missing = np.unique(missing)
        places = self.keys.searchsorted(missing)
        copies = np.bincount(places - 1, minlength=len(self.keys)) + 1
        self.keys, self.over = self.keys.repeat(copies), self.over.repeat(copies)
        self.weights = self.weights.repeat(copies)
        self.keys[places + np.arange(len(places))] = missing
        return self.keys.searchsorted(keys)

    def _compact(self) -> None:
        keep = self.keys % self._space.span == 0
        keep[1:] |= np.abs(np.diff(np.log(self.weights))) > 0.1
        edges, _ = _edges(self._space, [(m, m.shape, m.start) for m in self._movers])
        keep[self.keys.searchsorted(edges)] = True
        self.keys, self.over, self.weights = self.keys[keep], self.over[keep], self.weights[keep]
        self._compact_at = len(self.keys) * 3 // 2 + 100


def _edges(space: SearchSpace, placed: Sequence[Move]) -> tuple[Array, Array]:
    """The key of each edge, and the change in load there."""
    if not placed:
        return space.array([]), space.array([])
    edges = np.concatenate([shape.edges for _, shape, _ in placed])
    starts = space.array([start for _, _, start in placed])
    counts = [len(shape.edges) for _, shape, _ in placed]
    return edges[:, 0] + edges[:, 1] + starts.repeat(counts), edges[:, 3].copy()
