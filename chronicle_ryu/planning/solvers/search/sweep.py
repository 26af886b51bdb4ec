"""The best start for each of many shapes, in one pass over arrays.

Take a flow off the links, and slide a shape of it through time. While one of its edges crosses a
cell, the weighted overload changes at a steady rate: the cell's weight times the part of that copy
of the flow which does not fit. So the cost is piecewise linear in the start, and least at one of
its corners. The corners of all shapes are sorted together, and two running sums give every cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chronicle_ryu.planning.solvers.search.loads import Loads
from chronicle_ryu.planning.solvers.search.shapes import Mover, Shape
from chronicle_ryu.planning.solvers.search.space import Array, SearchSpace, ranges

_ROUNDING = 1e-12  # costs that differ by less than this share of the largest are equal


class Swept(NamedTuple):
    """For each shape. Costs compare only between the shapes of one flow."""

    starts: list[int]  # the best, chosen at random among equals
    costs: list[float]  # there
    present: list[float]  # at the flow's present start
    noise: float  # a difference in cost that means nothing


def sweep(
    space: SearchSpace,
    loads: Loads,
    options: Sequence[tuple[Mover, Shape]],
    limit: int,
    rng: np.random.Generator,
) -> Swept:
    """Every shape must fit between 0 and `limit`."""
    count = len(options)
    latest = space.array([limit - shape.length for _, shape in options])
    now = space.array([mover.start for mover, _ in options])
    owner, begins, ends, rates = _ramps(space, loads, options, latest, now)
    passed = (np.minimum(ends, 0) - np.minimum(begins, 0)).astype(float)
    at_zero = np.bincount(owner, rates * passed, count)
    bases = space.array(range(count)) * space.span
    inside = (ends > 0).nonzero()[0]
    owner, rates = owner[inside], rates[inside]
    present = bases + np.minimum(now, latest)
    anywhere = latest // space.tick * rng.integers(0, 64, count) // 63 * space.tick
    corners = np.concatenate(
        (
            np.maximum(begins[inside], 0) + bases[owner],
            np.minimum(ends[inside], latest[owner]) + bases[owner],
            bases,
            bases + latest,
            bases + anywhere,  # so that a level stretch is not left only by its ends
            present,
        )
    )
    order = corners.argsort(kind="stable")
    corners = corners[order]
    slopes = np.concatenate((rates, -rates, np.zeros(4 * count)))[order].cumsum()
    distinct = np.append(corners[1:] != corners[:-1], True).nonzero()[0]
    corners, slopes = corners[distinct], slopes[distinct]
    firsts = corners.searchsorted(bases)
    sizes = np.append(firsts[1:], len(corners)) - firsts
    rises = np.zeros(len(corners))
    rises[1:] = slopes[:-1] * (corners[1:] - corners[:-1]).astype(float)
    rises[firsts] = 0
    costs = rises.cumsum()
    costs += (at_zero - costs[firsts]).repeat(sizes)
    noise = _ROUNDING * (float(np.abs(costs).max()) + 1)
    here = corners.searchsorted(present)
    least = np.minimum.reduceat(costs, firsts)
    draws = rng.random(len(costs)) + (costs <= (least + noise).repeat(sizes))
    best = (draws == np.maximum.reduceat(draws, firsts).repeat(sizes)).nonzero()[0]
    best = best[best.searchsorted(firsts)]
    return Swept((corners[best] - bases).tolist(), least.tolist(), costs[here].tolist(), noise)


def _ramps(
    space: SearchSpace,
    loads: Loads,
    options: Sequence[tuple[Mover, Shape]],
    latest: Array,
    now: Array,
) -> tuple[Array, Array, Array, Array]:
    """For each edge and each cell that it can overload: the shape, the starts between which the
    edge crosses that cell, and the rate at which the cost grows meanwhile."""
    numbers = np.arange(len(options))
    link, at, lane, rise, top = np.concatenate([shape.edges for _, shape in options]).T
    owner = numbers.repeat([len(shape.edges) for _, shape in options])
    origin = link + at
    # What lies before an edge's earliest place matters only in comparing one shape with another.
    rigid = np.array([len(shape.times) == 1 for _, shape in options])
    first = loads.keys.searchsorted(np.where(rigid[owner], origin, link), "right") - 1
    counts = loads.keys.searchsorted(origin + latest[owner]) - first
    cells = ranges(first, counts)
    edge = np.arange(len(at)).repeat(counts)
    unfit = loads.over[cells] + top[edge]
    tight = (unfit > 0).nonzero()[0]
    cells, edge, unfit = cells[tight], edge[tight], unfit[tight]

    lanes = space.array([len(mover.links) for mover, _ in options])
    bases = (lanes.cumsum() - lanes) * space.span
    steps, own = np.concatenate([mover.shape.levels for mover, _ in options]).T
    steps = steps + (bases + now).repeat([len(mover.shape.levels) for mover, _ in options])
    to_lane = bases[owner] + lane * space.span - link
    unfit -= own[steps.searchsorted(loads.keys[cells] + to_lane[edge], "right") - 1]
    tight = (unfit > 0).nonzero()[0]
    cells, edge, unfit = cells[tight], edge[tight], unfit[tight]

    rise, origin = rise[edge], origin[edge]
    rates = (np.minimum(unfit, abs(rise)) * -np.sign(rise)).astype(float) * loads.weights[cells]
    return owner[edge], loads.keys[cells] - origin, loads.keys[cells + 1] - origin, rates
