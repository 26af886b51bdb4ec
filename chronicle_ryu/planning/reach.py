"""When a flow's packets can be at each switch, whatever the errors in timing and delay.

A packet meets each switch and link once before it strays, so every error on its way can be chosen
against it independently. Around a flip it may take either leg, and each link widens the span in
which it may arrive. Streams here are 1 when a packet is possible, and 0 when it is not.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.blocks import Fork, Leg, Route, differing_rules
from chronicle_ryu.planning.envelope import capped, widened
from chronicle_ryu.planning.faults import Stray, ViolationKind
from chronicle_ryu.planning.steps import Steps
from chronicle_ryu.planning.tracing import walk


def reach(
    scenario: Scenario, route: Route, times: Mapping[str, int], waits: Mapping[LinkId, int]
) -> tuple[dict[str, Steps], dict[str, Steps]]:
    """When packets may come to each switch over a link, and when they may loop back to one.

    `waits` is the longest that a packet can spend in each link's queue.
    """
    links = scenario.network.links
    arrivals: dict[str, Steps] = defaultdict(Steps)

    def cross(fork: Fork, arriving: Steps) -> Iterator[tuple[Leg, Steps]]:
        error = scenario.timing.error_at(fork.switch)
        parts = _either_side(capped(arriving, 1), times.get(fork.switch), error)
        for leg, stream in zip((fork.old, fork.new), parts, strict=True):
            if not stream:
                continue
            for name, offset in leg.hops:
                link = links[name]
                stream = widened(stream, link.delay_error, link.delay_error + waits.get(name, 0))
                arrivals[name.target].add(stream, offset + (link.delay or 0))
            yield leg, stream

    return arrivals, walk(route, Steps(1), cross)


def possible_strays(
    scenario: Scenario, route: Route, times: Mapping[str, int], waits: Mapping[LinkId, int]
) -> Iterator[Stray]:
    flow = route.flow
    arrivals, looped = reach(scenario, route, times, waits)
    for switch, stream in looped.items():
        yield from (
            Stray(ViolationKind.LOOP, flow.name, switch, span, False) for span in stream.above(0)
        )
    # Packets whose next link is down are lost with or without a rule.
    links = scenario.network.links
    cut_off = {link.source for link in flow.old.links if not links[link].up}
    for switch, op in differing_rules(flow).items():
        if op is Op.MODIFY or switch not in times or switch in cut_off:
            continue
        error = scenario.timing.error_at(switch)
        before, after = _either_side(arrivals[switch], times[switch], error)
        for span in (before if op is Op.ADD else after).above(0):
            yield Stray(ViolationKind.BLACK_HOLE, flow.name, switch, span, False)


def _either_side(stream: Steps, at: int | None, error: int) -> tuple[Steps, Steps]:
    """The packets that may meet the old rule, and those that may meet the new one."""
    if at is None or not error:
        return stream.split(at)
    before, rest = stream.split(at - error)
    doubtful, after = rest.split(at + error)
    if doubtful:
        # These take both legs. Filling their gaps keeps the spans from doubling at each block.
        doubtful = Steps(0, {min(doubtful.changes): 1, max(doubtful.changes): -1})
        before.add(doubtful)
        after.add(doubtful)
    return before, after
