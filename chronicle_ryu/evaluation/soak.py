"""Whether reroutes, one after another, leave anything behind.

The real controller moves one flow back and forth on Open vSwitch, under traffic. What the switches
and the processes hold is counted from outside them: after a warm-up, and again at the end.
"""

import contextlib
import os
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.model.errors import ChronicleError

MEMORY_SLACK = 1_000_000  # Python takes memory from the system in pieces of up to this size
_TRAFFIC = 1_000_000  # bits a second; enough to notice a gap, and no burden


@dataclass(frozen=True)
class Gauge:
    """How much of one resource a process or the switches held, before the reroutes and after."""

    holder: str
    what: str
    before: int
    after: int

    @property
    def grew(self) -> bool:
        return self.after - self.before > (MEMORY_SLACK if self.what == "memory" else 0)


@dataclass(frozen=True)
class Soak:
    """The result of many reroutes in a row: what was held, and the packets sent and lost."""

    gauges: list[Gauge]
    sent: int
    lost: int

    @property
    def met(self) -> bool:
        return not self.lost and not any(gauge.grew for gauge in self.gauges)


def measure(reroutes: int, warm_up: int) -> Soak:
    """Run `warm_up` reroutes and then `reroutes` more, and compare what is held after each lot.

    Each count is rounded up to an even one, so that the flow is on the same path both times.
    """
    with resources.as_file(resources.files("chronicle_ryu.evaluation") / "one-flip.yaml") as path:
        scenario = load_scenario(path)
    flows = tuple(replace(flow, demand=_TRAFFIC) for flow in scenario.flows)
    with Lab(replace(scenario, flows=flows), "ovs") as lab, lab.traffic() as counts:
        _there_and_back(lab, warm_up)
        before = holdings(lab)
        _there_and_back(lab, reroutes)
        after = holdings(lab)
    return Soak(
        [Gauge(*key, before[key], after[key]) for key in before],
        sum(count.sent for count in counts.values()),
        sum(count.lost for count in counts.values()),
    )


def holdings(lab: Lab) -> dict[tuple[str, str], int]:
    """The rules, bundles, sockets, files and memory in use now, by holder and resource."""
    held = {
        ("switches", "rules"): sum(len(bridge.rules()) for bridge in lab.bridges.values()),
        ("switches", "bundles"): lab.ovs.held_bundles(),
    }
    processes = {"controller": lab.controller.pid}
    processes |= {f"planner {n}": pid for n, pid in enumerate(lab.controller.planner_pids, 1)}
    processes |= {f"proxy of {name}": bridge.proxy.pid for name, bridge in lab.bridges.items()}
    for holder, pid in processes.items():
        descriptors = _descriptors(pid)
        sockets = sum(target.startswith("socket:") for target in descriptors)
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        held[holder, "sockets"] = sockets
        held[holder, "files"] = len(descriptors) - sockets
        held[holder, "memory"] = pages * os.sysconf("SC_PAGE_SIZE")
    return held


def _there_and_back(lab: Lab, reroutes: int) -> None:
    for number in range(reroutes + reroutes % 2):
        reroute = lab.reroute(back=bool(number % 2))
        if reroute["state"] != "done" or not reroute["changed"]:
            raise ChronicleError(f"A reroute ended as {reroute['state']}: {reroute['reason']}")


def _descriptors(pid: int) -> list[str]:
    targets = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):  # closed meanwhile
            targets.append(os.readlink(link))
    return targets
