"""The network's topology as it is known now."""

from collections.abc import Iterable
from dataclasses import replace

from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.topology.discovery import LONGEST_DELAY, Discovery
from chronicle_ryu.controller.topology.hosts import Hosts
from chronicle_ryu.controller.topology.links import live_network, reachable
from chronicle_ryu.controller.topology.ports import Role, SwitchPort
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.openflow.messages import MAX_PORT

_UNLIMITED = 1 << 50


class Topology:
    """What was declared, what probes have found, and when the rest counts as missing."""

    def __init__(self, declared: Network, switches: Switches) -> None:
        self.declared = declared
        self.hosts = Hosts(declared.hosts, switches.settings)
        self.discovery = Discovery(declared, switches)
        self.roles = self.discovery.roles
        self.roles.on_hosts_gone = self.hosts.forget_port
        self._switches = switches
        self._found: tuple[int, Network] | None = None
        self._reachable: dict[str, set[str]] = {}  # from each switch, in that network

    def redeclare(self, declared: Network) -> None:
        """Take on a changed configuration, just after `Switches.redeclare`."""
        settings = self._switches.settings
        self.declared = declared
        self.discovery.redeclare(declared, settings.probe_interval, self.now)
        self.hosts.redeclare(declared.hosts, settings)

    @property
    def now(self) -> int:
        return self._switches.now

    @property
    def narrowest_capacity(self) -> int:
        return min((link.capacity for link in self.found().links.values()), default=0)

    @property
    def settles_at(self) -> int:
        """When the links of the switch that connected last have had their time to be found."""
        return self._switches.last_arrival + self.discovery.silence_limit

    @property
    def is_searching(self) -> bool:
        """Whether links of a switch that has just connected may yet be found."""
        return self.now < self.settles_at or bool(self.discovery.search.ends_at)

    def is_down(self, hop: LinkId) -> bool:
        """Whether a link was found and is down, or was looked for and is not there."""
        network, search = self.found(), self.discovery.search
        if hop in network.links:
            return not network.links[hop].up
        source, target = hop[:2]
        if len(links := network.links_between(*hop)) == 1:
            return not links[0].up
        back = [link for link in network.links_between(target, source) if link.up]
        if not search.has_begun(source) and back:
            return False
        if self._has_no_port(hop):
            return True
        if any(link.target_port is None for link in back):
            return False  # the source sends probes back, though it reports none
        return not search.finished.isdisjoint(hop[:2]) and all(
            end in search.finished if search.has_begun(end) else search.would_have_shown(end)
            for end in (source, target)
        )

    def is_settled(self, places: Path | Iterable[str]) -> bool:
        """Whether nothing is gained by waiting before a flow there is placed or planned for.

        A missing switch is waited for until it has had its time to dial. A path is not, once
        one of its links is down, or all have been found or lead from a switch that is seen to
        forward.
        """
        if isinstance(places, Path):
            if all(map(self._is_there, places.links)) or any(map(self.is_down, places.links)):
                return True
            places = places.switches
        return all(map(self.discovery.search.is_over_for, places))

    def _is_there(self, hop: LinkId) -> bool:
        network, search = self.found(), self.discovery.search
        if search.has_begun(hop.source) or hop.target not in search.finished:
            return len(network.links_between(*hop)) == 1
        return any(link.up for link in network.links_between(hop.target, hop.source))

    def missing_link(self, hop: LinkId) -> Link:
        """Stands in for a link that a flow is meant to take, but that no probe has crossed.

        One from a switch that is away cannot be timed. Its delay has the widest bounds that are
        known, so that flows can still be moved off it.
        """
        declared = self.declared.links_between(*hop)
        capacity = declared[0].capacity if declared else _UNLIMITED
        link = Link(*hop[:2], capacity, None, source_port=hop.port, up=not self.is_down(hop))
        if hop.source in self._switches.channels or not link.up:
            return link
        back = (k for k in self.discovery.links.values() if k.id[:2] == (hop.target, hop.source))
        half = max((k.round_trip for k in back if k.round_trip), default=LONGEST_DELAY) // 2
        return replace(link, delay=half, delay_error=half)

    def with_rough_delays(self, network: Network) -> Network:
        """A link that is not measured yet has any delay up to the whole trip of its probes."""
        rough = {}
        for found in self.discovery.links.values():
            if (link := network.links.get(found.id)) and link.delay is None:
                half = found.timing.transits.least // 2
                rough[link.id] = replace(link, delay=half, delay_error=half)
        return replace(network, links={**network.links, **rough}) if rough else network

    def leads_nowhere(self, port: SwitchPort) -> bool:
        """Whether a port is known to have no working link."""
        if link := self.discovery.links.get(port):
            return not link.up
        search = self.discovery.search
        was_searched = port.switch in search.finished and search.would_have_shown(port.switch)
        return was_searched or self.roles.role(port, self.now) is Role.DOWN

    def unexplained_ports(self, switch: str) -> list[SwitchPort]:
        """The ports that are up, and have neither a declared host nor a link that was found."""
        ports = (SwitchPort(switch, n) for n in self.roles.ports_of(switch) if n <= MAX_PORT)
        hosts, links = self.roles.declared_for_hosts, self.discovery.links
        return [port for port in ports if port not in hosts and port not in links]

    def _has_no_port(self, hop: LinkId) -> bool:
        """Whether, at one end, each port that the link could be on is down or leads elsewhere.

        That shows nothing on a new switch, which may still be being cabled.
        """
        declared = self.declared.links_between(*hop)
        near, far = hop.port, None
        if len(declared) == 1:
            near, far = near or declared[0].source_port, declared[0].target_port
        for switch, port, other in ((hop.source, near, hop.target), (hop.target, far, hop.source)):
            if switch in self._switches.remembered and self.discovery.search.has_begun(switch):
                ports = [each.port for each in self.unexplained_ports(switch)]
                ports += (k.source_port or 0 for k in self.found().links_between(switch, other))
                if not ports or port not in (None, *ports):
                    return True
        return False

    def is_cut_off(self, first: str, last: str) -> bool:
        """Whether no links that are up lead from one switch to the other, nor may yet be found."""
        network = self.found()
        if first not in self._reachable:
            self._reachable[first] = reachable(network, first)
        return last not in self._reachable[first] and self._switches.now >= self.settles_at

    def found(self, *, fresh: bool = False) -> Network:
        """The links that probes have crossed.

        Unless `fresh`, their delays are as they were when a link last came or went.
        """
        discovery = self.discovery
        if fresh or self._found is None or self._found[0] != discovery.changes:
            network = live_network(self.declared, discovery.links.values(), self._switches.settings)
            self._found, self._reachable = (discovery.changes, network), {}
        return self._found[1]
