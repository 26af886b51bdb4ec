"""What the links' buffers can take."""

from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.verify.queue_bounds import buffer_time


def absorbing_links(scenario: Scenario) -> set[LinkId]:
    """The links whose buffer may take an overlap."""
    return {name for name, link in scenario.network.links.items() if link.buffer}


def buffer_times(network: Network) -> dict[LinkId, int]:
    return {name: buffer_time(link) for name, link in network.links.items() if link.buffer}
