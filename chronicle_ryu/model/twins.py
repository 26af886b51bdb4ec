"""The two directions of a flow that goes both ways, and the way back along a path."""

from collections.abc import Mapping

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import LinkId, Network


def twin_of(flow: Flow, flows: Mapping[str, Flow]) -> Flow | None:
    """The flow's other direction, unless that has been removed."""
    twin = flows.get(flow.twin) if flow.twin else None
    return twin if twin and twin.twin == flow.name else None


def path_back(path: Path, network: Network) -> Path:
    """The path backwards. Its links need not all be in the network."""
    return Path(path.switches[::-1], tuple(link_back(hop, network) for hop in path.links[::-1]))


def link_back(hop: LinkId, network: Network) -> LinkId:
    """The other direction of a hop's cable, with its port if the network tells that."""
    there = network.links_between(*hop)
    near, far = (
        (there[0].source_port, there[0].target_port) if len(there) == 1 else (hop.port, None)
    )
    backs = network.links_between(hop.target, hop.source)
    if len(backs) > 1:
        backs = [
            back
            for back in backs
            if (far and back.source_port == far) or (near and back.target_port == near)
        ]
    return backs[0].id if len(backs) == 1 else LinkId(hop.target, hop.source, far)
