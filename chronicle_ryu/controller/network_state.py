"""The live network as the controller's tasks see it."""

import contextlib
import random
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.store.journal import Journal, JournalError
from chronicle_ryu.controller.switches.channel import Channel, Fault
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.controller.topology.discovery import Discovery
from chronicle_ryu.controller.topology.links import live_network, missing_link
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.timing import Pace, Timing
from chronicle_ryu.model.units import MILLISECOND, SECOND

_PATIENCE_WITH_SWITCHES = 30 * SECOND  # they dial again after up to 8 s
_OWN_TIMER_ERROR = 5 * MILLISECOND  # what a busy event loop adds to a flip that it fires itself
_TURNAROUND = 20 * MILLISECOND  # from one commit's reply to the next commit, in that same loop


@dataclass
class Fabric:
    declared: Network
    settings: Settings
    tasks: Tasks
    chance: random.Random
    channels: dict[str, Channel]  # of the switches that are ready for use
    discovery: Discovery
    routing: Routing
    journal: Journal
    unchecked: dict[str, int] = field(default_factory=dict)  # tables to check, and from when
    trouble: dict[str, str] = field(default_factory=dict)  # why a switch's table is not right
    arrivals: int = 0  # counts switches becoming ready, for those who wait on one
    last_arrival: int = 0
    unix_offset: int = 0  # Unix time less our own; only for the times that people read and write
    commits_until: int = 0  # no switch holds a commit of ours for later than this
    _found: tuple[int, Network] | None = None

    @property
    def now(self) -> int:
        return self.tasks.now

    @property
    def settles_at(self) -> int:
        """When a link between two connected switches that has not been found counts as down."""
        return self.last_arrival + self.discovery.patience

    @property
    def gives_up_at(self) -> int:
        """When the same goes for the links of a switch that has not connected at all."""
        return self.settles_at + _PATIENCE_WITH_SWITCHES

    def is_overdue(self, switches: Iterable[str]) -> bool:
        """Whether every link among these switches should have been found by now."""
        if not self.arrivals or self.now < self.settles_at:
            return False
        return self.now >= self.gives_up_at or all(name in self.channels for name in switches)

    def expect_commits(self, until: int) -> None:
        """Before they are sent, so that a controller that follows this one waits for them."""
        self.commits_until = until
        with contextlib.suppress(JournalError):  # saving the reroute reports it
            self.journal.set_horizon(until - self.now)

    def broken_flows(self) -> dict[str, list[LinkId]]:
        """The flows that take a link that is down, with those links."""
        found = self.found_network().links
        down = {
            hop
            for hop, users in self.routing.users.items()
            if users and (not found[hop].up if hop in found else self.is_overdue(hop[:2]))
        }
        flows = self.routing.flows.values() if down else ()
        return {f.name: hops for f in flows if (hops := [h for h in f.old.links if h in down])}

    def found_network(self, *, fresh: bool = False) -> Network:
        """Unless `fresh`, its delays are as they were when a link last came or went."""
        discovery = self.discovery
        if fresh or self._found is None or self._found[0] != discovery.changes:
            network = live_network(self.declared, discovery.links.values(), self.settings)
            self._found = discovery.changes, network
        return self._found[1]

    def network(self, *, fresh: bool = False) -> Network:
        """The links that were found, and the others that flows are meant to take."""
        found, routing = self.found_network(fresh=fresh), self.routing
        hops = [hop for hop, users in routing.users.items() if users]
        hops += (hop for flow in routing.moving.values() for hop in flow.old.links + flow.new.links)
        missing = {
            hop: missing_link(hop, self.declared, down=self.is_overdue(hop[:2]))
            for hop in hops
            if hop not in found.links
        }
        return replace(found, links={**found.links, **missing})

    def scenario(self) -> Scenario:
        """The network and its flows as they are now, to plan on."""
        channels = self.channels
        timing = Timing(
            by_switch={name: self.timing_error(name) for name in channels},
            unbundled=frozenset(name for name, each in channels.items() if not each.kind.bundles),
            paces={name: pace for name in channels if (pace := self._pace(name))},
        )
        return Scenario(
            self.network(fresh=True),
            tuple(self.routing.flows.values()),
            self.settings,
            timing=timing,
        )

    def timing_error(self, switch: str) -> int:
        if self.settings.timing_error is not None:
            return self.settings.timing_error
        channel = self.channels[switch]
        limits, timing = channel.limits, channel.timing
        accuracy = limits.accuracy if limits else _OWN_TIMER_ERROR + timing.one_way
        return timing.flip_error(accuracy, self.now)

    def _pace(self, switch: str) -> Pace | None:
        channel = self.channels[switch]
        if channel.kind.most_pending is None:
            return None
        # The reply to one commit, perhaps a bundle to fill, and then the next commit.
        trips = 2 * (channel.timing.round_trips.least + channel.timing.round_trips.jitter)
        return Pace(channel.kind.most_pending, trips + self.timing_error(switch) + _TURNAROUND)

    def channel(self, switch: str) -> Channel:
        if switch not in self.channels:
            raise Fault(f"{switch} is not connected")
        return self.channels[switch]

    def update_latency(self, switch: str) -> int:
        declared = self.declared.switches.get(switch)
        return declared.update_latency if declared else 0
