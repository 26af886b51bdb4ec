"""The rate that a plan counts on for each flow whose rate is not simply its declared demand.

A flow counts for what it sends, with a margin, since a reading wanders. Only its margin and its TCP
are cut down to the room that its present path has. docs/reference/demands.md has the rules.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from chronicle_ryu.controller.forwarding.loads import MARGIN_PERCENT
from chronicle_ryu.controller.forwarding.measuring.rates import Sending
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import MEASURED, Flow, Path
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.overlap import as_bits
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning.traffic.loads import loads_before

Measurements = Mapping[str, Sending]  # by the flow's name
Rates = Mapping[str, int]  # in bit/s, by the flow's name

MINIMAL_RATE = 1  # for a flow that is idle, or has no rate yet
ABOUT_FULL, SUBSTANTIAL = 0.85, 0.1  # of a link's capacity
_LEAST_TCP_SHARE = 0.1


@dataclass(frozen=True)
class Demands:
    """What is known of the flows that are measured, or that send more than they declared.

    A flow that is not in `counted` counts for its declared demand.
    """

    counted: Rates = field(default_factory=dict)  # what a plan counts on, unless the flow yields
    sent: Rates = field(default_factory=dict)  # of every flow that has a rate
    firm: Rates = field(default_factory=dict)  # the part of `counted` that will not back off
    tcp: frozenset[str] = frozenset()  # those that have another part, which will
    bulk: frozenset[str] = frozenset()  # those of them that a full link holds back
    lost: Rates = field(default_factory=dict)  # how much of `firm` the present path cannot carry

    @classmethod
    def of(cls, scenario: Scenario, rates: Measurements, *, strict: bool = True) -> "Demands":
        """If `strict`, refuse while an installed flow that was declared as measured has no rate."""
        flows = [flow for flow in scenario.flows if _goes_by_its_rate(flow, rates)]
        if not flows:
            return cls()
        if strict:
            _require_rates(flows, rates)
        rates = {**rates, **_taken_over(flows, scenario.flows, rates)}
        sent = {f.name: rates[f.name].rate for f in scenario.flows if f.name in rates}
        shares = {f.name: rates[f.name].tcp_share for f in flows if f.name in rates}
        tcp = {name: int(sent[name] * s) for name, s in shares.items() if s >= _LEAST_TCP_SHARE}
        firm = {f.name: max(sent.get(f.name, 0) - tcp.get(f.name, 0), f.demand) for f in flows}
        declared = {flow.name: flow.demand for flow in scenario.flows if flow.name not in firm}

        # What gets through depends on what is sent, and not on what is reserved.
        links = _Links(scenario)
        carried = links.grant(firm | {n: min(sent.get(n, d), d) for n, d in declared.items()})
        elastic = links.grant({name: sent[name] - firm[name] for name in tcp})
        bulk = frozenset(name for name in tcp if links.holds_back(name, sent[name]))
        counted = {name: rate + elastic.get(name, 0) for name, rate in firm.items()}

        links = _Links(scenario)
        links.reserve(declared | counted)
        margins = links.grant({n: max(_margin(rate), MINIMAL_RATE) for n, rate in counted.items()})
        counted = {name: rate + margins[name] for name, rate in counted.items()}
        for flow in flows:
            if not flow.new:  # a rollback declares the flow with this rate, which 0 cannot be
                counted[flow.name] = max(counted[flow.name], MINIMAL_RATE)
        lost = {name: rate - carried[name] for name, rate in firm.items() if rate > carried[name]}
        return cls(counted, sent, firm, frozenset(tcp), bulk, lost)


def planning_demands(scenario: Scenario, rates: Measurements, *, strict: bool = True) -> Scenario:
    """The scenario to plan on, with what each flow sends. It never refuses unless `strict`."""
    return to_plan_on(scenario, Demands.of(scenario, rates, strict=strict).counted)


def to_plan_on(scenario: Scenario, demands: Rates) -> Scenario:
    """A copy with these demands, in which a link that they overload already may stay so.

    Otherwise one flow that sends too much would bar every reroute of its neighbours.
    """
    if not demands:
        return scenario
    network, counted = scenario.network, with_demands(scenario, demands)
    declared = loads_before(network, scenario.flows)
    widened = {
        hop: replace(link, capacity=load)
        for hop, load in loads_before(network, counted.flows).items()
        if declared[hop] <= (link := network.links[hop]).capacity < load
    }
    if not widened:
        return counted
    return replace(counted, network=replace(network, links={**network.links, **widened}))


def with_demands(scenario: Scenario, demands: Rates) -> Scenario:
    """A copy in which the named flows have these demands."""
    flows = (replace(f, demand=demands[f.name]) if f.name in demands else f for f in scenario.flows)
    return replace(scenario, flows=tuple(flows)) if demands else scenario


def steady_flows(loads: Iterable[tuple[Link, int]]) -> tuple[Flow, ...]:
    """For each link, one flow that stands for all that stay on it."""
    paths = ((Path(link.id[:2], (link.id,)), min(load, link.capacity)) for link, load in loads)
    return tuple(
        Flow(f"the flows that stay on {path.links[0]}", load, path, path)
        for path, load in paths
        if load > 0
    )


def without_margin(demand: int) -> int:
    """The measured rate for which a plan would count on this demand."""
    return demand * 100 // (100 + MARGIN_PERCENT)


def _margin(rate: int) -> int:
    return rate * MARGIN_PERCENT // 100


def _goes_by_its_rate(flow: Flow, rates: Measurements) -> bool:
    return flow.demand == MEASURED or (
        flow.name in rates and rates[flow.name].at_least > flow.demand
    )


def _require_rates(measured: Iterable[Flow], rates: Measurements) -> None:
    unknown = [f.name for f in measured if f.old.links and not f.learnt and f.name not in rates]
    if unknown:
        raise ChronicleError(
            f"the rate of {format_list(unknown)} has not been measured yet. Try again in a few "
            "seconds, or state a demand"
        )


def _taken_over(
    measured: Iterable[Flow], every: Iterable[Flow], rates: Measurements
) -> Measurements:
    """For each measured flow that is added, the traffic that it may take off other flows' paths."""
    added = [flow for flow in measured if flow.new and not flow.old and flow.match is not None]
    sending = [f for f in every if f.old and f.name in rates] if added else []
    taken = {}
    for flow in added:
        givers = [rates[f.name] for f in sending if f.new != flow.new and _may_give(f, flow)]
        if rate := sum(each.rate for each in givers):
            tcp = sum(each.rate * each.tcp_share for each in givers)
            taken[flow.name] = Sending(rate, tcp_share=tcp / rate)
    return taken


def _may_give(flow: Flow, added: Flow) -> bool:
    """Whether some of a flow's packets may fit the added one, and then be the added one's."""
    (value, mask), (added_value, added_mask) = as_bits(flow.match or ()), as_bits(added.match or ())
    return (
        flow.old.switches[0] == added.new.switches[0]
        and (flow.rank < added.rank or not flow.new)
        and flow.destination == added.destination
        and (flow.source == added.source or None in (flow.source, added.source))
        and not (value ^ added_value) & mask & added_mask
    )


class _Links:
    """The links that each flow crosses now, and the room on them that is not yet given out."""

    def __init__(self, scenario: Scenario) -> None:
        self._crossed = {flow.name: crossed(flow, scenario.network) for flow in scenario.flows}
        self._capacity = {hop: link.capacity for hop, link in scenario.network.links.items()}
        self._room = dict(self._capacity)

    def holds_back(self, name: str, rate: int) -> bool:
        """Whether a flow of this rate is a substantial user of a link that is about full."""
        return any(
            self._room[hop] <= (1 - ABOUT_FULL) * capacity and rate >= SUBSTANTIAL * capacity
            for hop in self._crossed[name]
            if (capacity := self._capacity[hop])
        )

    def reserve(self, rates: Rates) -> None:
        for hop, load in self._loads(rates).items():
            self._room[hop] = max(self._room[hop] - load, 0)

    def grant(self, wanted: Rates) -> dict[str, int]:
        """Reserve these rates, scaled down in proportion wherever a link lacks room for them."""
        loads, room = self._loads(wanted), self._room
        short = {hop for hop, load in loads.items() if load > room[hop]}
        granted = {}
        for name, rate in wanted.items():
            shares = (rate * room[hop] // loads[hop] for hop in self._crossed[name] if hop in short)
            granted[name] = min(shares, default=rate)
        self.reserve(granted)
        return granted

    def _loads(self, rates: Rates) -> Counter[LinkId]:
        loads = Counter[LinkId]()
        for name, rate in rates.items():
            for hop in self._crossed[name] if rate else ():
                loads[hop] += rate
        return loads


def crossed(flow: Flow, network: Network) -> list[LinkId]:
    """The links that limit a flow's rate: those of its path, up to the first that is down.

    A link that has just failed counts, since the rate was measured while it worked.
    """
    hops = []
    for hop in flow.old.links:
        hops.append(hop)
        if not network.links[hop].up:
            break
    return hops
