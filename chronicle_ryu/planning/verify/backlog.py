"""Bound one link's queue, at each moment, from bounds on what comes into it.

Traffic that has waited in an earlier queue comes in a burst: in any stretch of time, what was late
at its start may come on top of the usual rate. But it comes over a link, so never faster than that
link's capacity. Both bounds hold, and so does any mix of them. A few mixes are tried, and at each
moment the least result counts.

Waits are rounded up to fixed levels. So less error never gives a longer wait, and queues that feed
one another in a circle come to rest.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.verify.windows import FOREVER, Windows

_PARTS = 8
_MIXES = (8, 6, 4, 0, 7, 2)  # how many parts of a mix are the bound by capacity
_FINE_BITS = 5  # a queue's peak is rounded up to this many binary digits: by 6% at most
_HALVINGS = 3  # on its way up and down, it is followed through this many powers of two


class Inflow(NamedTuple):
    """What comes over one earlier link, when some of it has waited in queues."""

    usual: Steps  # the most that its rate would be, had none of it waited
    late: Steps  # the most of it that is late at each moment, in bit/s times ns
    capacity: int  # of that link


class Backlog(NamedTuple):
    """A bound on one link's queue."""

    peak: int  # in bit/s times ns
    waits: Windows  # for a packet that enters at each moment


def backlog(undisturbed: Steps, inflows: Sequence[Inflow], capacity: int) -> Backlog:
    """The queue of a link. `undisturbed` is the load of all that has waited nowhere."""
    segments = list(_segments(undisturbed, inflows, capacity))
    peak, waits = FOREVER**2, Windows.always(FOREVER)
    for mix in _MIXES if inflows else (0,):
        periods = list(_busy_periods(segments, mix))
        if not periods:
            return Backlog(0, Windows())
        peak = min(peak, -(-max(size for period in periods for _, size in period) // _PARTS))
        last = periods[-1]
        endless = [(last[-2][0], FOREVER, FOREVER)] if last[-1][1] == FOREVER**2 else []
        if endless:  # this mix tells nothing from there on
            last.pop()
        found = _waits(periods, capacity * _PARTS)
        waits = waits.least(Windows.covering(found.each + endless))
    return Backlog(min(peak, waits.longest * capacity), waits)


def rounded_up(wait: int) -> int:
    unit = 1 << max(wait.bit_length() - _FINE_BITS, 0)
    return -(-wait // unit) * unit


class _Segment(NamedTuple):
    start: int
    end: int
    surplus: int  # by the usual rates
    spurt: int  # what the earlier links' capacities would add to that
    late: int


def _segments(undisturbed: Steps, inflows: Sequence[Inflow], capacity: int) -> Iterator[_Segment]:
    usual, late = Steps(-capacity), Steps()
    usual.add(undisturbed)
    spurt = Steps()
    for inflow in inflows:
        late.add(inflow.late)
        rate, behind = inflow.usual.initial, inflow.late.initial
        counted, spare = _shares(rate, behind, inflow.capacity)
        usual.initial += counted
        spurt.initial += spare
        for at in sorted({*inflow.usual.changes, *inflow.late.changes}):
            rate += inflow.usual.changes.get(at, 0)
            behind += inflow.late.changes.get(at, 0)
            if (now := _shares(rate, behind, inflow.capacity)) != (counted, spare):
                usual.change(at, now[0] - counted)
                spurt.change(at, now[1] - spare)
                counted, spare = now
    edges = sorted({*usual.changes, *spurt.changes, *late.changes})
    surplus, extra, behind = usual.initial, spurt.initial, late.initial
    for start, end in pairwise([-FOREVER, *edges, FOREVER]):
        surplus += usual.changes.get(start, 0)
        extra += spurt.changes.get(start, 0)
        behind += late.changes.get(start, 0)
        yield _Segment(start, end, surplus, extra, behind)


def _shares(rate: int, late: int, capacity: int) -> tuple[int, int]:
    """What an earlier link adds to a segment's surplus, and to its spurt.

    While nothing is late the link's capacity caps the rate; otherwise the mix decides.
    """
    return (rate, capacity - rate) if late else (min(rate, capacity), 0)


def _busy_periods(segments: Sequence[_Segment], mix: int) -> Iterator[list[tuple[int, int]]]:
    """The corners of the queue's size, times _PARTS, for each stretch in which it is not empty."""
    size, corners = 0, []
    for start, end, surplus, spurt, late in segments:
        slope, floor = surplus * _PARTS + spurt * mix, late * (_PARTS - mix)
        if not (size or floor or slope > 0):
            continue
        size = max(size, floor)
        corners.append((start, size))
        if slope < 0 and (falls_until := start - (size - floor) // slope) <= end:
            size = floor
            corners.append((falls_until, size))
        else:
            size = FOREVER**2 if slope > 0 and end == FOREVER else size + slope * (end - start)
        if size:
            corners.append((end, size))
        else:
            yield corners
            corners = []
    if corners:
        yield corners


def _waits(periods: Sequence[Sequence[tuple[int, int]]], rate: int) -> Windows:
    windows = []
    for corners in periods:
        longest = min(rounded_up(-(-max(size for _, size in corners) // rate)), FOREVER)
        level = max(1 << (longest - 1).bit_length() >> _HALVINGS, 1)
        windows.append((corners[0][0], corners[-1][0], min(level, longest)))
        while level < longest:
            above = _above(corners, level * rate)
            level *= 2
            windows += ((start, end, min(level, longest)) for start, end in above)
    return Windows.covering(windows)


def _above(corners: Sequence[tuple[int, int]], level: int) -> Iterator[tuple[int, int]]:
    """The stretches in which a line through these corners is above the level."""
    (start, before), since = corners[0], None
    if before > level:
        since = start
    for end, size in corners[1:]:
        if (before > level) != (size > level):
            crossing = start + (end - start) * (level - before) // (size - before)
            if since is None:
                since = crossing
            else:
                yield since, crossing + 1
                since = None
        start, before = end, size
    if since is not None:
        yield since, start
