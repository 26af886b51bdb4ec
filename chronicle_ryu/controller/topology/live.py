"""The network's topology as it is known now."""

from collections.abc import Iterable

from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.topology.discovery import Discovery
from chronicle_ryu.controller.topology.hosts import Hosts
from chronicle_ryu.controller.topology.links import live_network, reachable
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.units import SECOND

_TIME_TO_CONNECT = 30 * SECOND  # switches dial again after up to 8 s


class Topology:
    """What was declared, what probes have found, and when the rest counts as missing."""

    def __init__(self, declared: Network, switches: Switches) -> None:
        self.declared = declared
        self.hosts = Hosts(declared.hosts, switches.settings)
        self.discovery = Discovery(
            declared,
            switches.channels,
            switches.settings.probe_interval,
            switches.chance.randbytes(32),
            switches.chance,
        )
        self.roles = self.discovery.roles
        self.roles.on_hosts_gone = self.hosts.forget_port
        self._switches = switches
        self._found: tuple[int, Network] | None = None
        self._reachable: dict[str, set[str]] = {}  # from each switch, in that network

    @property
    def now(self) -> int:
        return self._switches.now

    @property
    def narrowest_capacity(self) -> int:
        return min((link.capacity for link in self.found().links.values()), default=0)

    @property
    def settles_at(self) -> int:
        """When a link between two connected switches that has not been found counts as down."""
        return self._switches.last_arrival + self.discovery.silence_limit

    @property
    def gives_up_at(self) -> int:
        """When the same goes for the links of a switch that has not connected at all."""
        return self.settles_at + _TIME_TO_CONNECT

    def is_overdue(self, names: Iterable[str]) -> bool:
        """Whether every link among these switches should have been found by now."""
        switches = self._switches
        if not switches.arrivals or switches.now < self.settles_at:
            return False
        return switches.now >= self.gives_up_at or all(name in switches.channels for name in names)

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
