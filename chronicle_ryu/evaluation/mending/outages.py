"""How much traffic each kind of harm costs: the packets lost, as time at the flow's rate."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import resources
from statistics import median

from chronicle_ryu.config import load_scenario
from chronicle_ryu.controller.forwarding.rules import FLOW_PRIORITY
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.scenario import Scenario

_TRAFFIC = 4_000_000  # bits a second: a packet every 2 ms
_WATCHED_FOR = 1.0  # seconds beyond the target


def checks(runs: int) -> Iterator[Check]:
    """Each run has a network of its own, so that no mend is slowed by backing off."""
    harms: list[tuple[str, str, float, Callable[[Lab], object]]] = [
        ("a deleted rule", "ovs", 1, lambda lab: lab.bridges["exit"].ofctl("del-flows", "ip")),
        ("a wiped table", "ovs", 1, lambda lab: lab.bridges["exit"].ofctl("del-flows")),
        (
            "a changed rule",
            "ovs",
            10,
            lambda lab: lab.bridges["exit"].ofctl("mod-flows", "ip,actions=drop"),
        ),
        (
            "a rule lost with no notice",
            "builtin",
            10,
            lambda lab: lab.lose_rules("exit", FLOW_PRIORITY),
        ),
    ]
    for name, kind, target, harm in harms:
        lost = [_outage(kind, harm, target + _WATCHED_FOR) for _ in range(runs)]
        measured = f"{median(lost) * 1000:,.0f} ms, at worst {max(lost) * 1000:,.0f}"
        yield Check(f"{name} ({kind})", f"{target * 1000:,.0f} ms", measured, max(lost) < target)


def _outage(kind: str, harm: Callable[[Lab], object], watched_for: float) -> float:
    with Lab(_scenario(), kind) as lab, lab.traffic() as counts:
        began = time.monotonic()
        harm(lab)
        time.sleep(watched_for)
        sending = time.monotonic() - began
    [count] = counts.values()
    if not count.sent:
        raise ChronicleError("The flow sent nothing, so its outage cannot be measured.")
    return sending * count.lost / count.sent


def _scenario() -> Scenario:
    with resources.as_file(resources.files("chronicle_ryu.evaluation") / "one-flip.yaml") as path:
        scenario = load_scenario(path)
    flows = tuple(replace(flow, demand=_TRAFFIC) for flow in scenario.flows)
    return replace(scenario, flows=flows)
