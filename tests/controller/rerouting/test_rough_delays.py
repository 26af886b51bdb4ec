"""A busy moment while the links are first measured must not cost the first reroute."""

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND
from tests.support.simulated_network import SimulatedNetwork

M = 10**6
CABLES = [("a", "c1"), ("a", "c2"), ("c1", "b"), ("c2", "b"), ("b", "e")]


def test_a_move_between_equal_paths_waits_for_the_delays_to_settle():
    ways = (ends for cable in CABLES for ends in (cable, cable[::-1]))
    links = (Link(*ends, 10 * M, MILLISECOND, buffer=10_000) for ends in ways)
    old, new = (Path.through(["a", spine, "b", "e"]) for spine in ("c1", "c2"))
    scenario = Scenario(Network.of(links), (Flow("out", 7 * M, old, new),))
    network = SimulatedNetwork(scenario, delay_error=None).start()
    for link in network.controller.state.topology.discovery.links.values():
        samples = link.timing.transits._samples
        for index in range(1, len(samples)):  # all but one of the first burst were held up
            samples[index] += 100 * MILLISECOND
    network.run_for(1100 * MILLISECOND)  # for the next probes to bring the estimates up to date
    assert network.apply().state is State.DONE
    assert network.paths() == network.ends("new")
