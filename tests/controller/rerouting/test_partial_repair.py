"""One flow that cannot be repaired must not hold up the others."""

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_network import SimulatedNetwork


def test_a_flow_whose_first_switch_is_away_is_left_and_the_others_are_repaired():
    cables = ["ab", "bc", "cd", "bd", "ac"]
    links = (Link(*hop, 10**9, MILLISECOND) for cable in cables for hop in (cable, cable[::-1]))
    paths = {"stuck": Path.through("abc"), "free": Path.through("bc")}
    flows = (Flow(name, 10**6, path, path) for name, path in paths.items())
    network = SimulatedNetwork(Scenario(Network.of(links), tuple(flows)), repair=True).start()
    network.disconnect("a")
    for end in (("b", network.port("b", "c")), ("c", network.port("c", "b"))):
        network.cut.add(end)
        network.set_port(*end, False)
    network.run_for(5 * SECOND)
    assert network.path("free") == tuple("bdc")
