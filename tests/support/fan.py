"""A simulated network for drains: two edge switches, and a few ways between them."""

from dataclasses import replace

from chronicle_ryu.controller.http import views
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_hosts import SPARE_PORT
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork

M = 10**6
START = {"f1": "m1", "f2": "m2"}


def unstarted_fan(middles=3, demand=M, **settings):
    """From a to b by m1, m2 or m3, each slower than the last. f1 takes m1, and f2 takes m2."""
    links = (
        Link(*ends, 10 * M, n * MILLISECOND)
        for n in range(1, middles + 1)
        for edge in "ab"
        for ends in ((edge, f"m{n}"), (f"m{n}", edge))
    )
    paths = {name: Path.through(["a", middle, "b"]) for name, middle in START.items()}
    flows = tuple(Flow(name, demand, path, path) for name, path in paths.items())
    network = SimulatedNetwork(Scenario(Network.of(links), flows), **settings)
    return without_hosts(network, *(f"m{n}" for n in range(1, middles + 1)))


def fan(middles=3, demand=M, **settings):
    return unstarted_fan(middles, demand, **settings).start()


def without_hosts(network, *switches):
    """Before the network starts: nothing but links is plugged into these switches."""
    declared = network.configuration.network
    hosts = {name: host for name, host in declared.hosts.items() if host.switch not in switches}
    network.configuration = replace(network.configuration, network=replace(declared, hosts=hosts))
    for name in switches:
        for port in HOST_PORT, SPARE_PORT:
            network.set_port(name, port, False)
    return network


def post(network, route, state="done", body=None):
    api = SimulatedApi(network)
    number = api.post(f"/v1/{route}", data=body).json["id"]
    network.rest()
    network.run_for(10 * MILLISECOND)
    record = api.get(f"/v1/reroutes/{number}").json
    assert record["state"] == state, record["reason"]
    return record


def middles(network):
    assert network.strays() == []
    return {name: path and path[1] for name, path in network.paths().items()}


def drains(network):
    return {each["place"]: each for each in SimulatedApi(network).get("/v1/status").json["drains"]}


def restart(network):
    network.kill_controller()
    network.run_for(SECOND)
    for name in network.switches:
        network.connect(name)
    network.run_until(lambda: views.status(network.controller)["ready"])
    network.rest()
