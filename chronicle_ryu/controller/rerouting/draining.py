"""How long packets may still be on their old paths after a flip."""

from collections.abc import Iterable

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId, Network


def drain_time(network: Network, margin: int, flows: Iterable[Flow]) -> int:
    """How long after the last flip these flows may still have packets on their way from before."""
    links = network.links

    def delay(hop: LinkId) -> int:
        return (links[hop].delay or 0) + links[hop].delay_error if hop in links else 0

    longest = 0
    for flow in flows:
        to_go = {(flow.new or flow.old).switches[-1]: 0}
        for hop in reversed(flow.new.links):
            to_go[hop.source] = delay(hop) + to_go[hop.target]
        longest = max(longest, *to_go.values())
        for hop in reversed(flow.old.links):
            onward = delay(hop) + to_go[hop.target]
            to_go.setdefault(hop.source, onward)
            longest = max(longest, onward)
    return longest + margin
