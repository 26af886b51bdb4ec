"""The paper's example, rerouted under traffic: once on schedule, once with every flip at once."""

from collections.abc import Iterator
from importlib import resources
from typing import Any

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.lab.layout import CableEnd
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.scenario import Scenario

Json = dict[str, Any]

_TRIES = 3


def paper_example() -> Scenario:
    with resources.as_file(resources.files("chronicle_ryu.lab") / "paper-example.yaml") as path:
        return load_scenario(path)


def switches(lab: Lab) -> list[Json]:
    """What the controller made of each switch, with what the lab runs there."""
    found = lab.client.status()["switches"]
    return [{**switch, "lab_kind": lab.kinds[switch["name"]]} for switch in found]


def survey(lab: Lab) -> list[Json]:
    """The links that the controller found, each with the delay that the lab gave it."""
    delays = {wire.source: wire.delay for wire in lab.layout.wires}
    return [
        {**link, "true_delay_ns": delays[CableEnd(link["from"], link["from_port"])]}
        for link in lab.client.topology()["links"]
    ]


def compare(lab: Lab) -> Iterator[Json]:
    """Run both schemes from the same paths, with empty links. Stops at a reroute that fails.

    A machine that stalls sends less than the demands, which can hide the overload of flipping at
    once. Such a run shows nothing, and is repeated.
    """
    timed = _measure(lab, "timed")
    yield timed
    if timed["state"] != "done":
        return
    for _ in range(_TRIES):
        back = lab.reroute("at-once", back=True)  # with no traffic, there is nothing to protect
        if back["state"] != "done":
            raise ChronicleError(f"The flows could not be moved back: {back['reason']}")
        at_once = _measure(lab, "at-once")
        if at_once["state"] != "done" or at_once["lost"] or not at_once["skipped"]:
            break
    yield at_once


def failure(runs: list[Json]) -> str | None:
    """Why the demo has failed, if it has."""
    for run in runs:
        if run["state"] != "done":
            return f"The {run['scheme']} reroute ended as {run['state']}: {run['reason']}"
        if run["scheme"] == "timed" and run["lost"]:
            return f"The timed reroute lost {run['lost']} of {run['sent']} packets."
    return None


def _measure(lab: Lab, scheme: str) -> Json:
    before = lab.link_counts()
    with lab.traffic() as counts:
        reroute = lab.reroute(scheme)
    return {
        "scheme": scheme,
        "sent": sum(count.sent for count in counts.values()),
        "lost": sum(count.lost for count in counts.values()),
        "skipped": sum(count.skipped for count in counts.values()),
        "flows": [
            {"name": name, "sent": count.sent, "received": count.received, "lost": count.lost}
            for name, count in counts.items()
        ],
        "drops": [
            {"from": link.source, "to": link.target, "packets": dropped}
            for link, count in lab.link_counts().items()
            if (dropped := count.dropped - before[link].dropped)
        ],
        **{
            key: reroute[key]
            for key in ("state", "reason", "plan", "commits", "timed_by_controller")
        },
    }
