"""A simulated diamond with many like flows: from a to b by m1, and a way round by m2."""

from itertools import pairwise

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_network import SimulatedNetwork

M = 10**6


def crowd(count, room=None, demand=M, others=(), spare=(), **settings):
    """Flows f0, f1... of 1 Mbps. `room` is how many fit the way round, if not all do.

    `spare` is a further chain of switches.
    """
    capacities = {"m1": 1000 * M, "m2": 1000 * M if room is None else room * M + M // 2}
    links = (
        Link(*ends, capacity, MILLISECOND)
        for middle, capacity in capacities.items()
        for edge in "ab"
        for ends in ((edge, middle), (middle, edge))
    )
    links = (*links, *(Link(*ends, 1000 * M, MILLISECOND) for ends in pairwise(spare)))
    path = Path.through(["a", "m1", "b"])
    flows = (*(Flow(f"f{number}", demand, path, path) for number in range(count)), *others)
    network = SimulatedNetwork(Scenario(Network.of(links), flows), **settings).start()
    network.run_for(3 * SECOND)  # or a reroute would wait for the first rates
    return network


def move(*numbers, by="m2"):
    return "flows:\n" + "".join(f"  - {{name: f{n}, new: [a, {by}, b]}}\n" for n in numbers)


def by_m2(network):
    return {name for name, path in network.paths().items() if path == ("a", "m2", "b")}


def cut(network, switch="a", neighbour="m1"):
    """Returns what mends it."""
    end = switch, network.port(switch, neighbour)
    ends = end, network.cables[end][:2]
    network.cut.update(ends)
    for each in ends:
        network.set_port(*each, False)

    def mend():
        network.cut.difference_update(ends)
        for each in ends:
            network.set_port(*each, True)

    return mend
