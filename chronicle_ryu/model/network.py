"""Switches, hosts, and the directed links between switches."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from chronicle_ryu.model.units import MILLISECOND, SECOND

LOCAL_PORT = 0xFFFFFFFE  # a switch's own network interface, where a host can be
_DEEP_TIME, _LEAST_DEEP, _MOST_DEEP = 5 * MILLISECOND, 64_000, 1_000_000  # the last two in bytes


class LinkId(NamedTuple):
    """One direction of a link. `port`, on the source, tells parallel links apart."""

    source: str
    target: str
    port: int | None = None

    def __str__(self) -> str:
        port = "" if self.port is None else f":{self.port}"
        return f"{self.source}{port} -> {self.target}"

    def to_json(self) -> dict[str, str | int | None]:
        return {"from": self.source, "to": self.target, "port": self.port}


@dataclass(frozen=True, slots=True)
class Link:
    """One direction of a link between two switches, with its capacity, delay and buffer."""

    source: str
    target: str
    capacity: int
    delay: int | None  # None until it is declared or measured; never taken as zero
    delay_error: int = 0  # the true delay is within this much of `delay`
    buffer: int | None = None  # bytes that can queue at the source's port
    source_port: int | None = None
    target_port: int | None = None
    up: bool = True
    mtu: int | None = field(default=None, compare=False)  # once it has been measured
    # For a live link: nobody stated its buffer, and its capacity is only its port's speed.
    buffer_assumed: bool = field(default=False, compare=False)
    capacity_reported: bool = field(default=False, compare=False)
    capacity_assumed: bool = field(default=False, compare=False)  # its port reports no speed either

    @property
    def id(self) -> LinkId:
        return LinkId(self.source, self.target, self.source_port)

    @property
    def deepest_queue(self) -> int:
        """The most bytes that a packet may find ahead of it.

        An assumed buffer is small, so that no plan overfills it. The real one may well be large.
        """
        if not self.buffer_assumed:
            return self.buffer or 0
        return min(max(self.capacity * _DEEP_TIME // (8 * SECOND), _LEAST_DEEP), _MOST_DEEP)

    def to_json(self) -> dict[str, str | int | None]:
        return {
            "from": self.source,
            "to": self.target,
            "from_port": self.source_port,
            "to_port": self.target_port,
            "up": self.up,
            "capacity_bps": self.capacity,
            "delay_ns": self.delay,
            "delay_error_ns": None if self.delay is None else self.delay_error,
            "buffer_bytes": self.buffer,
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Link":
        return cls(
            document["from"],
            document["to"],
            document["capacity_bps"],
            document["delay_ns"],
            delay_error=document["delay_error_ns"] or 0,
            buffer=document["buffer_bytes"],
            source_port=document["from_port"],
            target_port=document["to_port"],
            up=document["up"],
        )


@dataclass(frozen=True, slots=True)
class Switch:
    """An OpenFlow switch, with the name that files use for it."""

    name: str
    dpid: int
    update_latency: int = 0  # from a commit's time until packets meet the new rule


@dataclass(frozen=True, slots=True)
class Host:
    """A machine on a switch's port, where flows enter and leave the network."""

    name: str
    switch: str
    port: int
    ip: str | None  # None for a host that is known by its MAC address alone
    mac: str | None = None  # lower case, with colons
    learnt: bool = False  # found from its packets, and not declared


@dataclass(frozen=True)
class Network:
    """The links, switches and hosts of a network.

    Offline planning needs only the links; switches and hosts describe a live network.
    """

    links: Mapping[LinkId, Link] = field(default_factory=dict)
    switches: Mapping[str, Switch] = field(default_factory=dict)
    hosts: Mapping[str, Host] = field(default_factory=dict)
    # What a chosen path keeps off on a live network, but for its ends. No flow moves for these.
    closed: Mapping[str | LinkId, str] = field(default_factory=dict)  # each with why: "is away"
    full: frozenset[str] = frozenset()  # switches that can take no flow that they do not have
    disfavoured: frozenset[str | LinkId] = frozenset()  # taken only if nothing else fits
    # Where pictures draw a switch: x grows to the east and y to the north.
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, links: Iterable[Link], switches: Iterable[Switch] = (), hosts: Iterable[Host] = ()
    ) -> "Network":
        return cls(
            {link.id: link for link in links},
            {switch.name: switch for switch in switches},
            {host.name: host for host in hosts},
        )

    def links_between(self, source: str, target: str, port: int | None = None) -> list[Link]:
        """The links that a hop could mean. A port left unsaid, on either side, fits any."""
        return [
            link
            for link in self._outgoing.get(source, {}).get(target, ())
            if port is None or link.source_port in (port, None)
        ]

    def neighbours(self, switch: str) -> list[str]:
        return list(self._outgoing.get(switch, ()))

    @cached_property
    def _outgoing(self) -> Mapping[str, Mapping[str, list[Link]]]:
        outgoing: dict[str, dict[str, list[Link]]] = defaultdict(lambda: defaultdict(list))
        for link in self.links.values():
            outgoing[link.source][link.target].append(link)
        return {source: dict(targets) for source, targets in outgoing.items()}
