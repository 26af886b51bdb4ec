"""The paper's five switches, scaled to what one machine can carry."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from ipaddress import IPv4Address
from itertools import cycle, islice
from typing import Any, NamedTuple

from chronicle_ryu.evaluation.scenarios import paper_example
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.lab.layout import IPV4, UDP
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.match import Match, make_match
from chronicle_ryu.model.network import Host, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.units import MILLISECOND, SECOND

SCHEMES = ("timed", "tpp", "nop", "dionysus")
SENDER, RECEIVER = Host("h1", "v1", 1, "10.0.0.1"), Host("h5", "v5", 1, "10.0.0.5")
TCP_PORTS = (6001, 6002)  # on red's paths, and on green's
TCP_RATE = 1_000_000

_RATE = 4_000_000  # of all the red flows together, and of the green: 500 packets a second
_BUFFER = 20_000
_TCP = 6


class Setting(NamedTuple):
    """The delays of one testbed network: of its links, and of its control channels."""

    unit: int  # the delay of a link; the long one has three
    channel: int = 0  # added to each control channel, each way

    def __str__(self) -> str:
        channel = f", channel {self.channel // MILLISECOND} ms" if self.channel else ""
        return f"links {self.unit // MILLISECOND} ms{channel}"


@contextmanager
def lab_for(setting: Setting, flows: int, *, tcp: bool = False) -> Iterator[Lab]:
    """A running lab with the paper's five switches and this many flows.

    Half the flows take red's paths, and half green's; a single flow is red. TCP gets a part of each
    half's rate.
    """
    example = paper_example()
    scale = example.flows[0].demand
    links = [
        replace(
            link,
            capacity=link.capacity * _RATE // scale * 11 // 10,
            delay=(link.delay or 0) * setting.unit // MILLISECOND,
            buffer=_BUFFER,
        )
        for link in example.network.links.values()
    ]
    if tcp:  # the way back
        backward = (link for link in links if link.id[:2] in (("v1", "v2"), ("v2", "v5")))
        links += [replace(link, source=link.target, target=link.source) for link in backward]
    udp_rate = _RATE - TCP_RATE if tcp else _RATE
    demand = udp_rate // math.ceil(flows / 2)
    moving = [
        replace(
            flow,
            name=f"{flow.name}-{number // 2}",
            demand=demand,
            match=make_match(eth_type=IPV4, ip_proto=UDP, udp_dst=5001 + number),
        )
        for number, flow in enumerate(islice(cycle(example.flows), flows))
    ]
    if tcp:
        moving += _tcp_flows(example)
    network = Network.of(links, hosts=(SENDER, RECEIVER))
    scenario = Scenario(network, tuple(moving), Settings(time_limit=2 * SECOND))
    with Lab(scenario, "ovs", channel_delay=setting.channel) as lab:
        lab.reroute(dry_run=True)  # so that no scheme waits for the planner's process to start
        yield lab


def _tcp_flows(example: Scenario) -> list[Flow]:
    def match(host: Host, **more: int) -> Match:
        return make_match(eth_type=IPV4, ip_proto=_TCP, ipv4_dst=int(IPv4Address(host.ip)), **more)

    back = Path.through(("v5", "v2", "v1"))
    return [
        *(
            replace(
                flow, name=f"{flow.name}-tcp", demand=TCP_RATE, match=match(RECEIVER, tcp_dst=port)
            )
            for flow, port in zip(example.flows, TCP_PORTS, strict=True)
        ),
        Flow("acknowledgements", TCP_RATE, back, back, match(SENDER)),
    ]


def move(lab: Lab, scheme: str, **options: object) -> dict[str, Any]:
    return _done(lab.reroute(scheme, back=False, **options))


def move_back(lab: Lab) -> None:
    _done(lab.reroute("at-once", back=True))  # with no traffic, there is nothing to protect


def _done(reroute: dict[str, Any]) -> dict[str, Any]:
    if reroute["state"] != "done":
        raise ChronicleError(f"A reroute ended as {reroute['state']}: {reroute['reason']}")
    return reroute
