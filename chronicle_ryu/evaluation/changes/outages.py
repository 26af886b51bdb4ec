"""How long flows are out when a port goes down, judged by packets on a sample of them.

A flow's outage is its longest silence at the destination in which packets were lost. It is too long
by up to the time between two packets. Each figure is the median over the runs.
"""

import math
import time
from collections.abc import Iterator
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from chronicle_ryu.evaluation.changes.diamond import CHANNELS, Diamond, configuration, diamond
from chronicle_ryu.evaluation.changes.probes import Arrival, first_after, probing
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import MILLISECOND

MANY = 1000
_ONE_TARGET, _MANY_TARGET = 40, 120  # milliseconds
_HALF_TARGET = 2  # times the outage when all fit
_SAMPLE = 12
_INTERVAL = 3 * MILLISECOND
_UNDISTURBED = 0.4  # seconds between looks at the table, since a look holds the switch up
_PATIENCE = 12  # seconds, after which a flow counts as left behind
_POLL = 0.05


class _Outage(NamedTuple):
    """The outages of the sampled flows that were repaired, in milliseconds."""

    typical: float  # that of the median flow
    worst: float
    left_behind: int  # of all the flows, how many had room and were not repaired


def checks(runs: int) -> Iterator[Check]:
    for proxied, channel in CHANNELS.items():
        one = _outages(1, None, proxied, runs)
        yield _check(f"a link down, 1 flow ({channel})", one, _ONE_TARGET)
        case = f"a link down, {MANY:,} flows"
        many = _outages(MANY, None, proxied, runs)
        yield _check(f"{case} ({channel})", many, _MANY_TARGET)
        half = _outages(MANY, MANY // 2, proxied, runs)
        limit = _HALF_TARGET * median(run.worst for run in many)
        yield _check(f"{case}, room for half ({channel})", half, limit)


def _check(case: str, runs: list[_Outage], limit: float) -> Check:
    worst = [run.worst for run in runs]
    measured = (
        f"worst flow {median(worst):,.0f} ms ({min(worst):,.0f} to {max(worst):,.0f}), "
        f"median flow {median(run.typical for run in runs):,.0f} ms"
    )
    if left_behind := max(run.left_behind for run in runs):
        measured += f"; {left_behind:,} left behind"
    return Check(
        case, f"under {limit:,.0f} ms", measured, median(worst) < limit and not left_behind
    )


def _outages(flows: int, room: int | None, proxied: bool, runs: int) -> list[_Outage]:
    with diamond(configuration(flows, room), proxied=proxied) as network:
        outages = [_cut(network, flows, room or flows)]
        while len(outages) < runs:
            network.namespace.ip("link", "set", "s1-p3", "up")
            network.settle()
            network.move(range(flows), "s3", _POLL)
            outages.append(_cut(network, flows, room or flows))
    return outages


def _cut(network: Diamond, flows: int, room: int) -> _Outage:
    """Take down the port that all the flows leave s1 by, and wait for `room` of them to move."""
    sample = {(flows - 1) * step // (_SAMPLE - 1) for step in range(_SAMPLE)}
    with probing(network, sample, _INTERVAL, ["h2"]) as arrivals:
        time.sleep(_UNDISTURBED)
        for flow in sample:
            first_after(network, arrivals["h2", flow], 0)
        network.namespace.ip("link", "set", "s1-p3", "down")
        deadline = time.monotonic() + _PATIENCE
        repaired: set[int] = set()
        while len(repaired) < room and time.monotonic() < deadline:
            time.sleep(_UNDISTURBED)
            repaired = network.flows_by_s4()
        now = time.monotonic_ns()
        for flow in sample & repaired:
            first_after(network, arrivals["h2", flow], now)
    if repaired and not sample & repaired:
        raise ChronicleError("None of the repaired flows carried probes, so none could be timed.")
    outages = [_longest_loss(arrivals["h2", flow]) for flow in sample & repaired] or [math.inf]
    return _Outage(median(outages), max(outages), max(0, room - len(repaired)))


def _longest_loss(arrivals: list[Arrival]) -> float:
    silences = (b.at - a.at for a, b in pairwise(arrivals) if b.number > a.number + 1)
    return max(silences, default=0) / MILLISECOND
