"""How far from its planned time a flip lands, judged from packets.

The real controller moves one flow back and forth in a lab, one flip for each reroute. The flip
lies between the last packet to leave by the old port and the first to leave by the new one, and
is taken to be midway. Nothing that the switch says about itself is used.
"""

import math
from collections.abc import Sequence
from importlib import resources
from typing import Any

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab import demo
from chronicle_ryu.lab.dataplane.flips import SeenFlip
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.lab.layout import IPV4
from chronicle_ryu.model.errors import ChronicleError

_SWITCH = "entry"


def measure(kind: str, flips: int) -> dict[str, Any]:
    with resources.as_file(resources.files("chronicle_ryu.evaluation") / "one-flip.yaml") as path:
        scenario = load_scenario(path)
    with Lab(scenario, kind) as lab:
        [detected] = (switch["kind"] for switch in demo.switches(lab) if switch["name"] == _SWITCH)
        with lab.flips(_SWITCH) as seen, lab.traffic() as counts:
            planned = [_flip(lab, back=bool(number % 2)) for number in range(flips)]
    return {
        "switch": kind,
        "detected": detected,
        "sent": sum(count.sent for count in counts.values()),
        "lost": sum(count.lost for count in counts.values()),
        **summarise(planned, seen),
    }


def summarise(planned: Sequence[int], seen: Sequence[SeenFlip]) -> dict[str, Any]:
    """The errors, late ones positive, and statistics of their size."""
    if len(seen) != len(planned):
        raise ChronicleError(f"The packets showed {len(seen)} flips, not {len(planned)}.")
    errors = [flip.at - time for time, flip in zip(planned, seen, strict=True)]
    sizes = [abs(error) for error in errors]
    return {
        "flips": len(errors),
        "median_ns": _percentile(sizes, 50),
        "p99_ns": _percentile(sizes, 99),
        "worst_ns": max(sizes),
        "packet_gap_ns": _percentile([flip.first_new - flip.last_old for flip in seen], 50),
        "errors_ns": errors,
    }


def _flip(lab: Lab, *, back: bool) -> int:
    """Reroute the flow once, and return the Unix time for which its flip was planned."""
    reroute = lab.reroute(back=back)
    if reroute["state"] != "done":
        raise ChronicleError(f"A reroute ended as {reroute['state']}: {reroute['reason']}")
    # Were the next flip to come before a packet did, neither would be seen.
    following = reroute["flows"][0]["new"][1]
    before = _packets_to(lab, following)
    lab.sandbox.wait_until(lambda: _packets_to(lab, following) > before, "a packet on the new path")
    [time] = (commit["at_ns"] for commit in reroute["commits"] if commit["switch"] == _SWITCH)
    return int(reroute["start_ns"] + time)


def _packets_to(lab: Lab, switch: str) -> int:
    return sum(
        count.carried[IPV4]
        for link, count in lab.link_counts().items()
        if (link.source, link.target) == (_SWITCH, switch)
    )


def _percentile(values: Sequence[int], percent: int) -> int:
    """By nearest rank, so that it is a value that was measured."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]
