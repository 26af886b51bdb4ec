from dataclasses import replace

from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.units import MILLISECOND
from tests.support.simulated_network import SimulatedNetwork, case


def noisy(scenario=None, **settings):
    scenario = scenario or case("equal-cost-noise")
    return SimulatedNetwork(scenario, delay_error=2 * MILLISECOND, **settings)


def without_declared_links(network):
    configuration = network.configuration
    network.configuration = replace(configuration, network=replace(configuration.network, links={}))
    return network


def test_a_move_between_equal_paths_goes_ahead_on_an_assumed_buffer_and_says_so():
    network = noisy().start()
    reroute = network.apply()
    assert (reroute.state, network.paths()) == (State.DONE, network.ends("new"))
    [queue], [warning] = reroute.plan.queues, reroute.plan.warnings
    assert (queue.link[:2], queue.buffer) == (("b", "e"), 10_000)
    assert warning.startswith(f"the plan relies on an assumed buffer at {queue.link}: up to 4.")
    assert warning.endswith('of 10 KB. Set the link\'s "buffer", or "default_buffer".')


def test_a_default_buffer_of_nothing_refuses_that_move():
    network = noisy(default_buffer=0).start()
    reroute = network.apply()
    assert (reroute.state, network.paths()) == (State.REFUSED, network.ends("old"))
    assert "With 4 Mbps more on b" in reroute.reason


def test_a_stated_buffer_is_used_without_a_warning():
    scenario = case("equal-cost-noise")
    links = (replace(link, buffer=20_000) for link in scenario.network.links.values())
    declared = noisy(replace(scenario, network=Network.of(links)), default_buffer=30_000)
    for network, size in ((declared, 20_000), (noisy(default_buffer=30_000), 30_000)):
        made = network.start().apply().plan
        assert ([queue.buffer for queue in made.queues], made.warnings) == ([size], ())


def test_a_plan_names_the_links_that_gain_load_on_the_word_of_their_ports():
    network = without_declared_links(noisy()).start()
    for found in network.controller.state.topology.discovery.links.values():
        found.speed = 10**10
    [warning] = network.apply().plan.warnings
    gaining = f"a:{network.port('a', 'c2')} -> c2 and c2:{network.port('c2', 'b')} -> b"
    assert warning == (
        f"the capacity of {gaining} is only the port's reported speed (10 Gbps). "
        'Set the link\'s "capacity", or "default_capacity".'
    )


def test_a_default_capacity_is_trusted():
    network = without_declared_links(noisy(default_capacity=10**8)).start()
    assert network.apply().plan.warnings == ()
