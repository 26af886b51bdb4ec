"""The rate that a plan counts on for each measured flow.

A reading wanders, and TCP takes whatever its path has. So a measured rate gets a margin, but never
counts for more than the links that the flow already crosses have room for. Declared demands are
never changed. docs/reference/demands.md has the rules.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import MEASURED, Flow
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list

Rates = Mapping[str, int]  # in bit/s, by the flow's name

MINIMAL_RATE = 1  # for a flow that is idle, or has no rate yet
ABOUT_FULL = 0.85  # of a link's capacity
SUBSTANTIAL = 0.1  # of what the link's largest user sends
_MARGIN_PERCENT = 10


@dataclass(frozen=True)
class Demands:
    """What is known of a scenario's measured flows. A flow that is not in `counted` is declared."""

    counted: Rates  # what a plan counts on, unless the flow yields
    sent: Rates  # as measured, up to the path's capacity; lacks the flows that have no rate yet
    greedy: frozenset[str]  # the substantial users of links that are about full

    @classmethod
    def of(cls, scenario: Scenario, rates: Rates, *, strict: bool = True) -> "Demands":
        """If `strict`, refuse while an installed flow that was declared as measured has no rate."""
        measured = [flow for flow in scenario.flows if flow.demand == MEASURED]
        if not measured:
            return cls({}, {}, frozenset())
        if strict:
            _require_rates(measured, rates)
        links = _Links(scenario)
        sent = {
            flow.name: links.passing(flow.name, rates[flow.name])
            for flow in measured
            if flow.old and flow.name in rates
        }
        declared = {flow.name: flow.demand for flow in scenario.flows if flow.demand != MEASURED}
        # Whether a link is full depends on what is sent over it, and not on what is reserved.
        sent_by_declared = {
            name: links.passing(name, rates.get(name, demand)) for name, demand in declared.items()
        }
        greedy = links.filled_by(sent | sent_by_declared) - declared.keys()

        wanted = {flow.name: _with_margin(sent.get(flow.name, 0)) for flow in measured}
        links.reserve(declared)
        # Greedy flows come last, since they get only what the others leave.
        counted = links.grant({name: wanted[name] for name in wanted if name not in greedy})
        counted |= links.grant({name: wanted[name] for name in greedy})
        for flow in measured:
            if not flow.new:  # a rollback declares the flow with this rate, which 0 cannot be
                counted[flow.name] = max(counted[flow.name], MINIMAL_RATE)
        return cls(counted, sent, frozenset(greedy))


def planning_demands(scenario: Scenario, rates: Rates, *, strict: bool = True) -> Scenario:
    """The scenario with a rate in place of each `measured`. It never refuses unless `strict`."""
    return with_demands(scenario, Demands.of(scenario, rates, strict=strict).counted)


def with_demands(scenario: Scenario, demands: Rates) -> Scenario:
    """A copy in which the named flows have these demands."""
    flows = (replace(f, demand=demands[f.name]) if f.name in demands else f for f in scenario.flows)
    return replace(scenario, flows=tuple(flows)) if demands else scenario


def _require_rates(measured: Iterable[Flow], rates: Rates) -> None:
    unknown = [f.name for f in measured if f.old and not f.learnt and f.name not in rates]
    if unknown:
        raise ChronicleError(
            f"the rate of {format_list(unknown)} has not been measured yet. Try again in a few "
            "seconds, or state a demand"
        )


def without_margin(demand: int) -> int:
    """The measured rate for which a plan would count on this demand."""
    return demand * 100 // (100 + _MARGIN_PERCENT)


def _with_margin(rate: int) -> int:
    return max(rate + rate * _MARGIN_PERCENT // 100, MINIMAL_RATE)


class _Links:
    """The links that each flow crosses now, and the room on them that is not yet given out."""

    def __init__(self, scenario: Scenario) -> None:
        self._crossed = {flow.name: _crossed(flow, scenario.network) for flow in scenario.flows}
        self._capacity = {hop: link.capacity for hop, link in scenario.network.links.items()}
        self._room = dict(self._capacity)

    def passing(self, name: str, rate: int) -> int:
        """How much of this rate the flow's narrowest link lets through."""
        return min([rate, *(self._capacity[hop] for hop in self._crossed[name])])

    def filled_by(self, sent: Rates) -> set[str]:
        """The flows that are substantial users of a link that is about full."""
        active = {name: rate for name, rate in sent.items() if rate}
        largest = Counter[LinkId]()
        for name, rate in active.items():
            for hop in self._crossed[name]:
                largest[hop] = max(largest[hop], rate)
        loads = self._loads(active)
        full = {hop for hop, load in loads.items() if load >= ABOUT_FULL * self._capacity[hop]}
        return {
            name
            for name, rate in active.items()
            if any(
                hop in full and rate >= SUBSTANTIAL * largest[hop] for hop in self._crossed[name]
            )
        }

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
            for hop in self._crossed[name]:
                loads[hop] += rate
        return loads


def _crossed(flow: Flow, network: Network) -> list[LinkId]:
    """The links that limit a flow's rate: those of known capacity, up to the first that is down.

    A link that has just failed counts, since the rate was measured while it worked.
    """
    crossed = []
    for hop in flow.old.links:
        link = network.links[hop]
        if link.capacity:  # 0 is from a port that reports no speed
            crossed.append(hop)
        if not link.up:
            break
    return crossed
