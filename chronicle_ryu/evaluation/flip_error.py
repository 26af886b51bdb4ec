"""How far from its planned time a flip lands, judged from packets.

The real controller moves one flow back and forth in a lab, one flip for each reroute. The flip
lies between the last packet to leave by the old port and the first to leave by the new one, and
is taken to be midway. Nothing that the switch says about itself is used. It is within the error
that its plan allowed unless a packet took the old port after that span, or the new one before it.
"""

import math
import sys
import time
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab import demo
from chronicle_ryu.lab.dataplane.flips import SeenFlip
from chronicle_ryu.lab.dataplane.packets import stream_for
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.lab.layout import IPV4
from chronicle_ryu.model.errors import ChronicleError

_SWITCH = "entry"
_FIRST_PORT = 20_000  # of UDP, for the flows that fill the cache
_SEND_TO_PORTS = """
import socket, sys, time
sender = socket.socket(type=socket.SOCK_DGRAM)
for port in range(int(sys.argv[2]), int(sys.argv[3])):
    sender.sendto(b"", (sys.argv[1], port))
    time.sleep(0.0002)
"""
_FILLINGS = 3
_TIME_TO_NOTICE = 2  # seconds, for the proxy and then the controller


class PlannedFlip(NamedTuple):
    """The Unix time for which a flip was planned, and the error that the plan allowed."""

    at: int
    allowed: int


def measure(kind: str, flips: int, cached_flows: int = 0) -> dict[str, Any]:
    """`cached_flows` is for the kind "ovs"."""
    with resources.as_file(resources.files("chronicle_ryu.evaluation") / "one-flip.yaml") as path:
        scenario = load_scenario(path)
    with Lab(scenario, kind) as lab:
        [detected] = (switch["kind"] for switch in demo.switches(lab) if switch["name"] == _SWITCH)
        if cached_flows:
            _fill_cache(lab, cached_flows)
        with lab.flips(_SWITCH) as seen, lab.traffic() as counts:
            planned = [_flip(lab, back=bool(number % 2)) for number in range(flips)]
        cached = lab.ovs.cached_flows() if lab.bridges else 0
    if cached < cached_flows:
        raise ChronicleError(f"Only {cached} flows stayed in the cache. Use a quieter machine.")
    return {
        "switch": kind,
        "cached_flows": cached,
        "detected": detected,
        "sent": sum(count.sent for count in counts.values()),
        "lost": sum(count.lost for count in counts.values()),
        **summarise([flip.at for flip in planned], seen),
        "allowed_ns": _percentile([flip.allowed for flip in planned], 50),
        "within_allowed": sum(map(is_within, planned, seen)),
    }


def summarise(planned: Sequence[int], seen: Sequence[SeenFlip]) -> dict[str, Any]:
    """The errors, late ones positive, and statistics of their size."""
    if len(seen) != len(planned):
        raise ChronicleError(f"The packets showed {len(seen)} flips, not {len(planned)}.")
    errors = [flip.at - at for at, flip in zip(planned, seen, strict=True)]
    sizes = [abs(error) for error in errors]
    return {
        "flips": len(errors),
        "median_ns": _percentile(sizes, 50),
        "p99_ns": _percentile(sizes, 99),
        "worst_ns": max(sizes),
        "packet_gap_ns": _percentile([flip.first_new - flip.last_old for flip in seen], 50),
        "errors_ns": errors,
    }


def is_within(planned: PlannedFlip, seen: SeenFlip) -> bool:
    earliest, latest = planned.at - planned.allowed, planned.at + planned.allowed
    return seen.last_old <= latest and seen.first_new >= earliest


def _fill_cache(lab: Lab, count: int) -> None:
    """Give the switch this many rules of another application's, and a packet for each."""
    ports = range(_FIRST_PORT, _FIRST_PORT + count)
    rules = lab.sandbox.directory / "other-rules"
    rules.write_text("".join(f"priority=100,udp,tp_dst={port},actions=drop\n" for port in ports))
    lab.bridges[_SWITCH].ofctl("add-flows", str(rules))
    lab.ovs.keep_cached_flows()
    stream = stream_for(lab.scenario.flows[0], lab.layout)
    assert stream is not None
    targets = map(str, (stream.destination.ip, ports.start, ports.stop))
    send = [sys.executable, "-c", _SEND_TO_PORTS, *targets]
    for _ in range(_FILLINGS):
        lab.run(stream.source.name, send)
        time.sleep(_TIME_TO_NOTICE)
        if lab.ovs.cached_flows() >= count:
            return
    raise ChronicleError(f"Open vSwitch cached {lab.ovs.cached_flows()} flows, not {count}.")


def _flip(lab: Lab, *, back: bool) -> PlannedFlip:
    """Reroute the flow once."""
    reroute = lab.reroute(back=back)
    if reroute["state"] != "done":
        raise ChronicleError(f"A reroute ended as {reroute['state']}: {reroute['reason']}")
    # Were the next flip to come before a packet did, neither would be seen.
    following = reroute["flows"][0]["new"][1]
    before = _packets_to(lab, following)
    lab.sandbox.wait_until(lambda: _packets_to(lab, following) > before, "a packet on the new path")
    [commit] = (commit for commit in reroute["commits"] if commit["switch"] == _SWITCH)
    return PlannedFlip(reroute["start_ns"] + commit["at_ns"], commit["allowed_ns"])


def _packets_to(lab: Lab, switch: str) -> int:
    return sum(
        count.carried[IPV4]
        for link, count in lab.link_counts().items()
        if (link.source, link.target) == (_SWITCH, switch)
    )


def _percentile(values: Sequence[int], percent: int) -> int:
    """By nearest rank, so that it is a value that was measured."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]
