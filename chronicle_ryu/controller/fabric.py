"""The live network as the controller's tasks see it."""

import random
from dataclasses import dataclass, field

from chronicle_ryu.controller.channel import Channel, Fault
from chronicle_ryu.controller.discovery import Discovery
from chronicle_ryu.controller.routing import Routing
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.controller.topology import live_network
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.settings import Settings


@dataclass
class Fabric:
    declared: Network
    settings: Settings
    tasks: Tasks
    chance: random.Random
    channels: dict[str, Channel]  # of the switches that are ready for use
    discovery: Discovery
    routing: Routing
    unchecked: dict[str, int] = field(default_factory=dict)  # tables to check, and from when
    trouble: dict[str, str] = field(default_factory=dict)  # why a switch's table is not right
    arrivals: int = 0  # counts switches becoming ready, for those who wait on one

    @property
    def now(self) -> int:
        return self.tasks.now

    def network(self) -> Network:
        found = self.discovery.links.values()
        return live_network(self.declared, found, self.settings.default_capacity)

    def channel(self, switch: str) -> Channel:
        if switch not in self.channels:
            raise Fault(f"{switch} is not connected")
        return self.channels[switch]

    def update_latency(self, switch: str) -> int:
        declared = self.declared.switches.get(switch)
        return declared.update_latency if declared else 0
