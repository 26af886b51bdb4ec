"""Slowing a scenario down to what one machine can carry.

Rates are divided and delays multiplied, each by a round number. Every link is then as full as it
was, and flips are needed in the same order.
"""

from dataclasses import replace
from itertools import count
from statistics import median_low
from typing import NamedTuple

from chronicle_ryu.lab.lab import MOST_TRAFFIC
from chronicle_ryu.lab.layout import DEFAULT_BUFFER
from chronicle_ryu.model.network import Link
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND

_COMFORTABLE_TRAFFIC = MOST_TRAFFIC // 6  # since each packet crosses several switches
_USUAL_DELAY = 20 * MILLISECOND  # well above the errors of a busy machine
_LONGEST_DELAY = SECOND


class Scaled(NamedTuple):
    """A scenario with its rates divided by `slower`, and its delays multiplied by `longer`."""

    scenario: Scenario
    slower: int
    longer: int


def scaled_down(scenario: Scenario) -> Scaled | None:
    """None if the lab can carry the scenario as it is."""
    demand = sum(flow.demand for flow in scenario.flows)
    if demand <= MOST_TRAFFIC:
        return None
    slower = _round_number(demand / _COMFORTABLE_TRAFFIC)
    delays = [link.delay for link in scenario.network.links.values() if link.delay] or [SECOND]
    longer = min(_round_number(_USUAL_DELAY / median_low(delays)), _LONGEST_DELAY // max(delays))
    longer = max(longer, 1)

    def scale(link: Link) -> Link:
        return replace(
            link,
            capacity=-(-link.capacity // slower),  # up, so that what fitted still does
            delay=link.delay and link.delay * longer,
            delay_error=link.delay_error * longer,
            buffer=link.buffer and max(link.buffer * longer // slower, DEFAULT_BUFFER),
        )

    links = {name: scale(link) for name, link in scenario.network.links.items()}
    flows = tuple(replace(flow, demand=max(flow.demand // slower, 1)) for flow in scenario.flows)
    network = replace(scenario.network, links=links)
    return Scaled(replace(scenario, network=network, flows=flows), slower, longer)


def _round_number(least: float) -> int:
    """The first of 1, 2, 5, 10, 20, 50 and so on that is no less."""
    numbers = (digit * 10**power for power in count() for digit in (1, 2, 5))
    return int(next(number for number in numbers if number >= least))
