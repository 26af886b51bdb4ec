"""Rates for the measured flows that have none, from the record of a reroute's last plan.

A restarted controller needs seconds to measure a rate, and so does one whose switch has rebooted.
A reroute that is under way can neither wait for that, nor take such flows for idle.
"""

import json
from collections import Counter, defaultdict

from chronicle_ryu.controller.forwarding.measuring.rates import Sending
from chronicle_ryu.controller.rerouting.live_planning.demands import (
    Demands,
    Measurements,
    without_margin,
)
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.network import Link, LinkId
from chronicle_ryu.model.scenario import Scenario


def with_last_rates(present: Scenario, planning: str, rates: Measurements) -> Measurements:
    """The rates, and for each flow that lacks one, what `Reroute.planning` counted on.

    It has the demand of each flow that moves, but for the others only their sum on each link.
    """
    document = json.loads(planning)
    moving: dict[str, int] = document["demands_bps"]
    unexplained = {Link.from_json(each).id: each["steady_bps"] for each in document["links"]}
    counted = Demands.of(present, rates, strict=False).counted
    unknown = []
    for flow in present.flows:
        if flow.name in moving:
            continue
        if flow.demand == MEASURED and flow.name not in rates:
            unknown.append(flow)
            continue
        for hop in unexplained.keys() & flow.old.links:
            unexplained[hop] = max(unexplained[hop] - counted.get(flow.name, flow.demand), 0)
    demands = moving | _share_out(defaultdict(int, unexplained), unknown)
    return {name: Sending(without_margin(demand)) for name, demand in demands.items()} | dict(rates)


def _share_out(loads: dict[LinkId, int], flows: list[Flow]) -> dict[str, int]:
    """Demands for these flows that come near the links' loads, and exceed none."""
    users = Counter(hop for flow in flows for hop in flow.old.links)
    demands = {}

    def fair_share(flow: Flow) -> int:
        return min((loads[hop] // users[hop] for hop in flow.old.links), default=0)

    # The most constrained come first, so that the others take up what they leave.
    for flow in sorted(flows, key=fair_share):
        demands[flow.name] = fair_share(flow)
        for hop in flow.old.links:
            loads[hop] -= demands[flow.name]
            users[hop] -= 1
    return demands
