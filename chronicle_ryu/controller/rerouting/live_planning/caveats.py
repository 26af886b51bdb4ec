"""Where a live plan may lose packets, and what it takes on trust.

There is a line for each kind, however large the network.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from chronicle_ryu.controller.rerouting.live_planning.demands import (
    ABOUT_FULL,
    MINIMAL_RATE,
    Demands,
)
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list, format_rate, format_size
from chronicle_ryu.planning.traffic.blocks import carrying

_MOST_NAMES = 4
_RIVAL = 0.1  # of what a link's largest user sends


def with_caveats(whole: Plan, planned: Scenario, demands: Demands, made: Plan) -> Plan:
    """The `whole` plan, with the warnings for `made`, which is all of it or one of its stages.

    `planned` has the paths and the demands that it was made with.
    """
    joined = _joined_links(planned, demands)
    trusted = (
        *_assumed_buffers(planned.network, made),
        *_reported_capacities(joined),
        *_assumed_capacities(joined),
    )
    losses = (
        *_shared_links(planned, demands, joined),
        *_endangered_flows(joined),
        *_oversized_flows(planned, demands),
        *_unmeasured_flows(planned, joined),
    )
    warnings = tuple(dict.fromkeys((*whole.warnings, *trusted, *losses)))
    return replace(whole, warnings=warnings, may_lose=whole.may_lose or bool(losses))


@dataclass
class _JoinedLink:
    """A link that some flow moves onto, with its users once the reroute is done."""

    link: Link
    joining: set[str] = field(default_factory=set)
    gain: int = 0  # in load, leaving out the flows that are idle
    # The most that each user may send, by its kind.
    declared: dict[str, int] = field(default_factory=dict)
    tcp: dict[str, int] = field(default_factory=dict)
    steady: dict[str, int] = field(default_factory=dict)  # measured, and not TCP
    unmeasured: list[str] = field(default_factory=list)

    @property
    def is_contested(self) -> bool:
        kinds = (self.declared, self.tcp, self.steady)
        return sum(sum(rates.values()) for rates in kinds) > self.link.capacity

    def gains_any(self, *kinds: Iterable[str]) -> bool:
        return any(not self.joining.isdisjoint(names) for names in kinds)


def _joined_links(planned: Scenario, demands: Demands) -> list[_JoinedLink]:
    network = planned.network
    joining: dict[LinkId, set[str]] = defaultdict(set)
    gains: dict[LinkId, int] = defaultdict(int)
    for flow in planned.flows:
        if flow.moves:
            before = list(carrying(flow.old, network))
            rate = demands.sent.get(flow.name, 0) if flow.name in demands.counted else flow.demand
            for hop in before:
                gains[hop] -= rate
            for hop in flow.new.links:
                gains[hop] += rate
                if hop not in before:
                    joining[hop].add(flow.name)
    joined = {hop: _JoinedLink(network.links[hop], joining[hop], gains[hop]) for hop in joining}
    for flow in planned.flows:
        for hop in carrying(flow.new, network):
            if hop in joined:
                _add_user(joined[hop], flow, demands, network)
    return list(joined.values())


def _add_user(joined: _JoinedLink, flow: Flow, demands: Demands, network: Network) -> None:
    name = flow.name
    if name not in demands.counted:
        joined.declared[name] = flow.demand
    elif name in demands.tcp:
        joined.tcp[name] = demands.sent[name]
        if name in demands.bulk:  # it grows until its new path is full
            joined.tcp[name] = min(network.links[hop].capacity for hop in flow.new.links)
    elif name not in demands.sent:
        joined.unmeasured.append(name)
    elif demands.sent[name] > MINIMAL_RATE:
        joined.steady[name] = demands.sent[name]


def _assumed_buffers(network: Network, made: Plan) -> Iterator[str]:
    if queues := [queue for queue in made.queues if network.links[queue.link].buffer_assumed]:
        longest = max(queues, key=lambda queue: queue.size)
        yield (
            f"the plan relies on an assumed buffer at {_some(queue.link for queue in queues)}: up "
            f"to {format_size(longest.size)} of {format_size(longest.buffer)}. Set the link's "
            '"buffer", or "default_buffer".'
        )


def _reported_capacities(joined: list[_JoinedLink]) -> Iterator[str]:
    if links := [each.link for each in joined if each.link.capacity_reported and each.gain > 0]:
        speeds = sorted({link.capacity for link in links})
        yield (
            f"the capacity of {_some(link.id for link in links)} is only the port's reported speed "
            f'({_some(map(format_rate, speeds))}). Set the link\'s "capacity", or '
            '"default_capacity".'
        )


def _assumed_capacities(joined: list[_JoinedLink]) -> Iterator[str]:
    if links := [each.link for each in joined if each.link.capacity_assumed]:
        yield (
            f"the capacity of {_some(link.id for link in links)} is unknown, as the port reports "
            f"no speed, and the plan assumes {format_rate(links[0].capacity)}. Set the link's "
            '"capacity", or "default_capacity".'
        )


def _shared_links(planned: Scenario, demands: Demands, joined: list[_JoinedLink]) -> Iterator[str]:
    """Which flows compete with TCP; failing that, which TCP flows had to yield."""
    touched = {hop for flow in planned.flows if flow.moves for hop in flow.new.links}
    links_by_rivals: dict[tuple[str, ...], list[LinkId]] = defaultdict(list)
    for each in joined:
        sizes = each.tcp | each.steady
        least = _RIVAL * max(sizes.values(), default=0)
        others = (name for name, rate in sizes.items() if rate >= least)
        rivals = (*others, *each.declared)
        if each.tcp and len(rivals) > 1 and each.is_contested and each.gains_any(rivals):
            links_by_rivals[rivals].append(each.link.id)
    if links_by_rivals:
        (rivals, links), *rest = links_by_rivals.items()
        elsewhere = [link for _, shared in rest for link in shared]
        more = f" Other flows will share {_some(elsewhere)}." if elsewhere else ""
        yield (
            f"{_some(rivals)} will share {_some(links)}, and want more than there is: expect "
            f"lower rates and some loss.{more}"
        )
    elif yielded := [
        flow.name
        for flow in planned.flows
        if flow.name in demands.tcp and flow.demand < demands.counted[flow.name]
        if flow.moves or any(hop in touched for hop in flow.new.links)
    ]:
        yield (
            f"there is no plan for the full rate of {_some(yielded)}, whose TCP must back off: "
            "expect a lower rate or some loss."
        )


def _oversized_flows(planned: Scenario, demands: Demands) -> Iterator[str]:
    if names := [
        flow.name
        for flow in planned.flows
        if flow.name in demands.lost and flow.moves and flow.demand < demands.firm[flow.name]
    ]:
        yield (
            f"{_some(names)} sent more than the old path could carry, and the new one has no more "
            "room: expect the loss to go on."
        )


def _endangered_flows(joined: list[_JoinedLink]) -> Iterator[str]:
    links = [
        each
        for each in joined
        if each.declared
        and (each.tcp or each.steady)
        and each.is_contested
        and each.gains_any(each.declared, each.tcp, each.steady)
    ]
    if links:
        declared = _some(name for each in links for name in each.declared)
        measured = _some(name for each in links for name in (*each.tcp, *each.steady))
        yield (
            f"the declared demand of {declared} may not be met: measured traffic from {measured} "
            f"can fill {_some(each.link.id for each in links)}. Keep them apart, or limit it."
        )


def _unmeasured_flows(planned: Scenario, joined: list[_JoinedLink]) -> Iterator[str]:
    """A flow without a rate matters if it moves, or meets a declared one or much steady traffic."""
    moving = {flow.name for flow in planned.flows if flow.old and flow.moves}
    links = [
        each
        for each in joined
        if each.gains_any(moving.intersection(each.unmeasured))
        or (
            each.unmeasured
            and (each.declared or sum(each.steady.values()) >= ABOUT_FULL * each.link.capacity)
            and each.gains_any(each.unmeasured, each.declared, each.steady)
        )
    ]
    if links:
        names = _some(name for each in links for name in each.unmeasured)
        yield (
            f"the rate of {names} is not known yet, so the plan keeps no room for it on "
            f"{_some(each.link.id for each in links)}."
        )


def _some(items: Iterable[object]) -> str:
    return format_list(dict.fromkeys(items), _MOST_NAMES)
