"""The live controller on a large network.

The real controller runs against built-in switches on real TCP connections, with the paper's
simulated network and no traffic. All the switches share one process, so their work is in the
figures too. Another process asks the API for its status throughout.
"""

import contextlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from chronicle_ryu.evaluation import scenarios
from chronicle_ryu.evaluation.watching import asking, peak_memory
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND

_SEED = 11
_BUFFER = 50 * MILLISECOND  # of each link's capacity
_REST = 15  # seconds, for the start's busy probes to leave the estimates of error
_POLL = 0.1
_PATIENCE = 120


@dataclass(frozen=True)
class ScaleResult:
    """What one run of the controller on a large network measured. Times are in seconds."""

    switches: int
    links: int
    flows: int
    discovery: float  # from the last switch's dialling until every link has a delay
    installation: float  # from then on, until every flow is installed
    planning: float
    staging: float  # from the plan until the commits are sent
    first_flip: float  # from the plan; by then every switch has acknowledged its commits
    request_to_first_flip: float
    cleaning: float  # from the drain until the tables have been read back
    commits: int
    worst_flip: float  # by when the tables changed
    allowed_error: float  # the median over the flips
    flips_within: float  # the share that landed within the error that the plan allowed
    disconnections: int
    slowest_reply: float
    controller_bytes: int  # at its peak
    planner_bytes: int


class _TimedLab(Lab):
    def _build(self, stack: contextlib.ExitStack) -> None:
        self.sandbox.wait_until(self.controller.listening, "the controller to start", _PATIENCE)
        self.client.status()  # answered only once it has taken its configuration in
        super()._build(stack)

    def wait_until_ready(self, timeout: float = _PATIENCE) -> None:
        dialled = time.monotonic()
        self.stack = contextlib.ExitStack()
        self.replies = self.stack.enter_context(asking(self.controller.api, "/v1/status", _POLL))
        while True:
            missing = self.client.status()["waiting_for"]
            if not any(each.startswith(("switch ", "link ", "the delay ")) for each in missing):
                break
            if time.monotonic() > dialled + timeout:
                raise ChronicleError(f"The links were not all measured within {timeout:g} s.")
            time.sleep(_POLL)
        self.discovery = time.monotonic() - dialled
        links = self.client.topology()["links"]
        if sum(link["measured"] for link in links) != len(self.layout.wires):
            raise ChronicleError("The controller waits for no link, but has not measured them all.")
        super().wait_until_ready(timeout)
        self.installation = time.monotonic() - dialled - self.discovery


def measure(switches: int, flows: int, time_limit: float) -> ScaleResult:
    lab = _TimedLab(_scenario(switches, flows, time_limit), "builtin")
    with lab, lab.stack:
        time.sleep(_REST)
        reroute = lab.reroute()
        if (reroute["state"], reroute["reason"]) != ("done", None):
            raise ChronicleError(f"The reroute ended as {reroute['state']}: {reroute['reason']}")
        lab.stack.close()
        errors = flip_errors(reroute, lab.commit_times())
        at = reroute["timeline_ns"]
        planned = at["planning"] + reroute["planning_ns"]
        return ScaleResult(
            switches=switches,
            links=len(lab.layout.wires),
            flows=reroute["changed"],
            discovery=lab.discovery,
            installation=lab.installation,
            planning=reroute["planning_ns"] / SECOND,
            staging=(at["scheduled"] - planned) / SECOND,
            first_flip=(reroute["start_ns"] - planned) / SECOND,
            request_to_first_flip=(reroute["start_ns"] - reroute["submitted_ns"]) / SECOND,
            cleaning=(at["done"] - at["checking"]) / SECOND,
            commits=len(reroute["commits"]),
            worst_flip=max(error for error, _ in errors) / SECOND,
            allowed_error=median(allowed for _, allowed in errors) / SECOND,
            flips_within=sum(error <= allowed for error, allowed in errors) / len(errors),
            disconnections=lab.controller.log().count("has disconnected"),
            slowest_reply=max(lab.replies),
            controller_bytes=peak_memory(lab.controller.pid),
            planner_bytes=sum(map(peak_memory, lab.controller.planner_pids)),
        )


def flip_errors(
    reroute: Mapping[str, Any], changes: Mapping[str, Sequence[int]]
) -> list[tuple[int, int]]:
    """Each flip's error and its allowance. `changes` has when each switch's table changed."""
    errors = []
    for switch, times in changes.items():
        commits = [commit for commit in reroute["commits"] if commit["switch"] == switch]
        if len(times) != len(commits):
            raise ChronicleError(f"{switch} ran {len(times)} commits, not {len(commits)}.")
        for commit, changed in zip(sorted(commits, key=lambda c: c["at_ns"]), times, strict=True):
            error = abs(changed - reroute["start_ns"] - commit["at_ns"])
            errors += [(error, commit["allowed_ns"])] * len(commit["flows"])
    return errors


def _scenario(switches: int, flows: int, time_limit: float) -> Scenario:
    scenario = scenarios.scale_free(flows, _SEED, switches=switches)
    links = (
        replace(
            link, capacity=link.capacity * 11 // 10, buffer=link.capacity * _BUFFER // (8 * SECOND)
        )
        for link in scenario.network.links.values()
    )
    settings = replace(scenario.settings, time_limit=int(time_limit * SECOND))
    return replace(scenario, network=Network.of(links), settings=settings)
