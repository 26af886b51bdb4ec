"""What a live plan takes on trust, as warnings: a line for each kind, however large the network."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from chronicle_ryu.controller.rerouting.live_planning.demands import (
    ABOUT_FULL,
    MINIMAL_RATE,
    SUBSTANTIAL,
    Demands,
)
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.plan import Plan
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list, format_rate, format_size
from chronicle_ryu.planning.traffic.blocks import carrying

_MOST_NAMES = 4


def caveats(planned: Scenario, demands: Demands, made: Plan) -> tuple[str, ...]:
    """The warnings for a plan. `planned` has the paths and the demands that it was made with."""
    joined = _joined_links(planned, demands)
    return (
        *_assumed_buffers(planned.network, made),
        *_reported_capacities(joined),
        *_assumed_capacities(joined),
        *_shared_links(planned, demands, joined),
        *_endangered_flows(joined),
        *_unmeasured_flows(joined),
    )


@dataclass
class _JoinedLink:
    """A link that some flow moves onto, with its users once the reroute is done."""

    link: Link
    joining: set[str] = field(default_factory=set)
    gain: int = 0  # in load, leaving out the flows that are idle
    # The most that each user may send, by its kind.
    declared: dict[str, int] = field(default_factory=dict)
    greedy: dict[str, int] = field(default_factory=dict)
    steady: dict[str, int] = field(default_factory=dict)  # measured, and not greedy
    unmeasured: list[str] = field(default_factory=list)

    @property
    def is_contested(self) -> bool:
        kinds = (self.declared, self.greedy, self.steady)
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
    elif name in demands.greedy:  # it grows until its new path is full
        joined.greedy[name] = min(network.links[hop].capacity for hop in flow.new.links)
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
    """Which flows compete with a greedy one; failing that, which greedy flows had to yield."""
    links_by_rivals: dict[tuple[str, ...], list[LinkId]] = defaultdict(list)
    for each in joined:
        least = SUBSTANTIAL * each.link.capacity
        others = (name for name, rate in each.steady.items() if rate >= least)
        rivals = (*each.greedy, *each.declared, *others)
        if each.greedy and len(rivals) > 1 and each.is_contested and each.gains_any(rivals):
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
        if flow.name in demands.greedy and flow.moves and flow.demand < demands.counted[flow.name]
    ]:
        yield (
            f"there is no plan for the full rate of {_some(yielded)}, which filled a link before: "
            "expect a lower rate or some loss."
        )


def _endangered_flows(joined: list[_JoinedLink]) -> Iterator[str]:
    links = [
        each
        for each in joined
        if each.declared
        and (each.greedy or each.steady)
        and each.is_contested
        and each.gains_any(each.declared, each.greedy, each.steady)
    ]
    if links:
        declared = _some(name for each in links for name in each.declared)
        measured = _some(name for each in links for name in (*each.greedy, *each.steady))
        yield (
            f"the declared demand of {declared} may not be met: measured traffic from {measured} "
            f"can fill {_some(each.link.id for each in links)}. Keep them apart, or limit it."
        )


def _unmeasured_flows(joined: list[_JoinedLink]) -> Iterator[str]:
    """A flow without a rate matters only beside a declared one, or much steady traffic."""
    links = [
        each
        for each in joined
        if each.unmeasured
        and (each.declared or sum(each.steady.values()) >= ABOUT_FULL * each.link.capacity)
        and each.gains_any(each.unmeasured, each.declared)
    ]
    if links:
        names = _some(name for each in links for name in each.unmeasured)
        yield (
            f"the rate of {names} is not known yet, so the plan keeps no room for it on "
            f"{_some(each.link.id for each in links)}."
        )


def _some(items: Iterable[object]) -> str:
    return format_list(dict.fromkeys(items), _MOST_NAMES)
