"""The search's state, and its step: towards no overload, with every flip in [0, limit].

A step picks some overloaded cells and some of the flows in each, finds every such flow's best
start, and makes the best moves that share no link. Cells that stay overloaded gain weight, until
it pays to push their overload somewhere else.
"""

import math
import random
from collections.abc import Iterator
from itertools import islice

import numpy as np

from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Schedule
from chronicle_ryu.planning.solvers.search.loads import Loads, Move
from chronicle_ryu.planning.solvers.search.shapes import Mover, Shape
from chronicle_ryu.planning.solvers.search.space import BATCH, Interrupted, SearchSpace
from chronicle_ryu.planning.solvers.search.sweep import sweep
from chronicle_ryu.planning.traffic.blocks import Route

_CELLS = 16  # the most that one step works on
_FLOWS = 24  # shared between those cells
_RESHAPES = 0.5  # new shapes tried for a flow, and as many again for each power of ten in weight
_MOST_RESHAPES = 1.5
_EDGES = 1000  # with this many, a step takes no more shapes
_GROWTH, _INCREMENT, _HEAVIEST = 1.1, 0.5, 1e9  # of an overloaded cell's weight, at each step
_FADING, _FADE_EVERY = 0.9, 20
_STUCK = 100  # when few cells are overloaded and one is this heavy, some steps end in a kick
_KICK = 0.25  # their share
_HOLD = 20  # the most steps for which a kicked flow stays
_STEP, _OPTION = 0.0003, 0.00005  # seconds, as work is counted
_MOVES = 1000  # between two looks at the clock


class LocalSearch:
    """A schedule that may overload links, and the steps that move its flips."""

    def __init__(self, space: SearchSpace, seed: int, given: Schedule | None) -> None:
        """Start from a schedule without loops, or else with all flows halfway to the limit."""
        self._space = space
        self._random = random.Random(seed)
        self._rng = np.random.default_rng(self._random.getrandbits(64))
        self._users: list[list[Mover]] = [[] for _ in space.links]
        self._free: list[Mover] = []
        self._late: list[Mover] = []  # those whose shape is longer than the limit
        self._held: dict[Mover, int] = {}  # flows that were kicked, and when they may move again
        self.steps = 0
        self._schedule: dict[Route, dict[str, int]] = {}
        movers = []
        for route in space.problem.routes:
            mover = Mover(space, route)
            if route in space.problem.urgent or not route.blocks:
                if not (shape := mover.shaped([0] * len(route.blocks))):
                    raise Interrupted  # it must loop, so there is nothing to find
                mover.shape = shape
            else:
                self._place(mover, given)
            movers.append(mover)
            self._schedule[route] = mover.flips(mover.times)
        self._anchored = any(route.blocks for route in space.problem.urgent)
        self._loads = Loads(space, movers)
        self._overloaded = self._loads.overloaded()
        self.limit = self._extent()[1]

    @property
    def safe(self) -> bool:
        return not len(self._overloaded)

    @property
    def overload(self) -> float:
        return self._loads.area(self._overloaded)

    @property
    def solved(self) -> bool:
        return self.safe and not self._late

    def schedule(self) -> Schedule:
        return self._schedule.copy()

    def save(self) -> list[Move]:
        return [(mover, mover.shape, mover.start) for mover in self._free]

    def restore(self, saved: list[Move]) -> None:
        self._make([(m, s, at) for m, s, at in saved if m.shape is not s or m.start != at])

    def forget(self) -> None:
        self._loads.weights[:] = 1

    def confine(self, limit: int) -> None:
        """Set the limit, and bring the flips that lie outside it to its ends."""
        first, last = self._extent()
        cut = last - first - limit
        if self._anchored:
            shift = 0
        elif cut > 0:
            shift = first + self._random.choice((0, cut, self._time(cut)))
        else:
            shift = first + cut // 2 // self._space.tick * self._space.tick
        self.limit = limit
        self._late = []
        moves = []
        for mover in self._free:
            shape, start = mover.shape, mover.start - shift
            if len(shape.times) > 1 and not 0 <= start <= limit - shape.length:
                times = [min(max(start + at, 0), limit) for at in shape.times]
                if clipped := mover.shaped(times):
                    shape, start = clipped, min(times)
                elif shape.length > limit:
                    self._late.append(mover)
            start = max(0, min(start, limit - shape.length))
            if shape is not mover.shape or start != mover.start:
                moves.append((mover, shape, start))
        self._make(moves)

    def step(self) -> None:
        self.steps += 1
        clock.spend(_STEP)
        if self._late:
            self._shorten(self._late[-1])
        if self.safe:
            return
        options = []
        edges = 0
        for option in islice(self._options(), BATCH):
            options.append(option)
            edges += len(option[1].edges)
            if edges > _EDGES and len(options) > 1:
                break
        clock.spend(_OPTION * len(options))
        if options:
            self._make(self._choose(options))
            if self._is_stuck() and self._random.random() < _KICK:
                self._kick(*self._random.choice(options))
        weights = self._loads.weights
        grown = weights[self._overloaded] * _GROWTH + _INCREMENT
        weights[self._overloaded] = np.minimum(grown, _HEAVIEST)
        if not self.steps % _FADE_EVERY:
            weights *= _FADING
            weights += 1 - _FADING

    def _place(self, mover: Mover, given: Schedule | None) -> None:
        space, route = self._space, mover.route
        times = [given[route][block.switch] for block in route.blocks] if given else []
        if times and max(times) <= space.horizon and (shape := mover.shaped(times)):
            mover.shape, mover.start = shape, min(times)
        else:
            mover.shape = mover.opening()
            middle = space.crossing_time // 4 // space.tick * space.tick
            mover.start = max(0, min(middle, space.horizon - mover.shape.length))
        self._free.append(mover)
        for link in mover.links:
            self._users[link].append(mover)

    def _options(self) -> Iterator[tuple[Mover, Shape]]:
        """Flows that load overloaded cells: each with its present shape, and then any others."""
        space, draw = self._space, self._random.random
        cells = self._overloaded
        if len(cells) > _CELLS:
            cells = cells[self._rng.integers(0, len(cells), _CELLS)]
        share = max(3, _FLOWS // len(cells))
        self._held = {m: until for m, until in self._held.items() if until > self.steps}
        seen = {*self._late, *self._held}
        keys, weights = self._loads.keys, self._loads.weights
        for cell in cells.tolist():
            key, end = keys[cell : cell + 2].tolist()
            link, at = key // space.span, key % space.span - space.lead
            users = self._users[link]
            reshapes = min(_RESHAPES * math.log10(10 * weights[cell]), _MOST_RESHAPES)
            offset, wanted = int(draw() * len(users)), share
            for index in range(offset - len(users), offset):
                mover = users[index]
                if mover in seen or not mover.could_leave(link, at, self.limit):
                    continue
                seen.add(mover)
                yield mover, mover.shape
                if len(mover.shape.times) > 1:
                    tries = int(reshapes + draw())
                    shapes = (self._reshaped(mover, link, at, end - key) for _ in range(tries))
                    for shape in dict.fromkeys(shapes):
                        if shape and shape is not mover.shape and shape.length <= self.limit:
                            yield mover, shape
                wanted -= 1
                if not wanted:
                    break

    def _reshaped(self, mover: Mover, link: int, at: int, width: int) -> Shape | None:
        """Move one flip, or all those on one side of it, against the rest."""
        choice, times = self._random.choice, mover.times
        block = self._random.randrange(len(times))
        edges = [mover.start + edge for edge in mover.shape.streams[link].changes] or [at]
        kind = self._random.random()
        if kind < 0.4:  # an edge on this link goes to one end of the cell
            shift = choice((at, at + width)) - choice(edges)
        elif kind < 0.5:  # two edges meet
            shift = choice(edges) - choice(edges)
        else:
            anywhere = self._time(self.limit)
            shift = choice((0, self.limit, anywhere, anywhere, anywhere)) - times[block]
        for moved in choice(([block], [block], range(block + 1), range(block, len(times)))):
            times[moved] = min(max(times[moved] + shift, 0), self.limit)
        return mover.shaped(times)

    def _choose(self, options: list[tuple[Mover, Shape]]) -> list[Move]:
        swept = sweep(self._space, self._loads, options, self.limit, self._rng)
        ranked = []
        present = 0.0
        for index, (mover, shape) in enumerate(options):
            if shape is mover.shape:
                present = swept.present[index]
                if swept.starts[index] == mover.start:
                    continue
            if (change := swept.costs[index] - present) <= swept.noise:
                ranked.append((change, index))
        moves = []
        taken: set[int] = set()
        for _, index in sorted(ranked):
            mover, shape = options[index]
            if taken.isdisjoint(mover.links):
                taken.update(mover.links)
                moves.append((mover, shape, swept.starts[index]))
        return moves

    def _is_stuck(self) -> bool:
        cells = self._overloaded
        return 0 < len(cells) <= _CELLS and bool(self._loads.weights[cells].max() > _STUCK)

    def _kick(self, mover: Mover, shape: Shape) -> None:
        """Move a flow whatever the cost, and hold it there while others make room.

        Weights alone cannot exchange two flows between heavy cells: the first move is always dear.
        """
        latest = self.limit - shape.length
        self._make([(mover, shape, self._random.choice((0, latest, self._time(latest))))])
        self._held[mover] = self.steps + self._random.randint(2, _HOLD)

    def _shorten(self, mover: Mover) -> None:
        """Wander among the shapes without loops, never to a longer one."""
        times, length = list(mover.shape.times), mover.shape.length
        if self._random.random() < 0.5:
            times[self._random.randrange(len(times))] = self._time(length)
        else:
            cut = self._time(length - self.limit)
            low = self._random.choice((0, cut))
            times = [min(max(at, low), low + length - cut) for at in times]
        if shape := mover.shaped(times):
            self._make([(mover, shape, 0)])
            if shape.length <= self.limit:
                self._late.pop()

    def _make(self, moves: list[Move]) -> None:
        for first in range(0, len(moves), _MOVES):
            if first:
                self._space.check()
            some = moves[first : first + _MOVES]
            self._loads.move(some)
            self._overloaded = self._loads.overloaded()
            for mover, _, _ in some:
                self._schedule[mover.route] = mover.flips(mover.times)

    def _extent(self) -> tuple[int, int]:
        first = 0 if self._anchored else min((mover.start for mover in self._free), default=0)
        return first, max((mover.start + mover.shape.length for mover in self._free), default=0)

    def _time(self, latest: int) -> int:
        return self._random.randint(0, latest // self._space.tick) * self._space.tick
