"""All that one file can say: a network, its flows, and the controller's settings."""

from dataclasses import dataclass, field

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.timing import Timing


@dataclass(frozen=True)
class Scenario:
    """In a scenario that is ready to plan, each link of each path is a key of `network.links`,
    and its delay is known."""

    network: Network = field(default_factory=Network)
    flows: tuple[Flow, ...] = ()
    settings: Settings = field(default_factory=Settings)
    timing: Timing = field(default_factory=Timing)
