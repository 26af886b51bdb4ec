"""The parts that together know the live network."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from chronicle_ryu.controller.forwarding.companions.updates import Companions
from chronicle_ryu.controller.forwarding.foreign_traffic import ForeignTraffic
from chronicle_ryu.controller.forwarding.measuring.tcp_shares import TcpShares
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.learning.pairs import Pairs
from chronicle_ryu.controller.store.drains import Drain
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.paths.repair import NOT_CONNECTED


@dataclass(frozen=True)
class NetworkState:
    """The whole live network, for what steers a reroute or reports on it.

    It has no state of its own. Everything below it is given only the parts that it needs.
    """

    switches: Switches
    topology: Topology
    routing: Routing
    tables: Tables
    companions: Companions
    pairs: Pairs
    foreign: ForeignTraffic
    tcp_shares: TcpShares

    @property
    def tasks(self) -> Tasks:
        return self.switches.tasks

    @property
    def now(self) -> int:
        return self.switches.now

    def scenario(self, flows: Iterable[Flow], ending: Iterable[Drain] = ()) -> Scenario:
        """The network as it is now with these flows, to plan on, but for drains that end."""
        network = self.routing.network(fresh=True)
        drained = self.routing.drains.on(network, without=ending)
        held = {place: drain.condition for place, drain in drained.items() if drain.hold}
        network = replace(
            network,
            closed=dict.fromkeys(self.switches.away(), NOT_CONNECTED) | held,
            full=self.switches.full(),
            disfavoured=frozenset([*self.switches.unreliable(), *(drained.keys() - held.keys())]),
        )
        return Scenario(
            replace(network, switches=self.switches.known(), hosts=self.topology.hosts.named()),
            tuple(flows),
            self.switches.settings,
            timing=self.switches.timing(),
        )
