"""When a flow's packets can be at each switch, whatever the errors and the queues.

A packet is known by the time at which it would be somewhere if it had waited in no queue, and by
how much later than that it may be. It meets each switch and link once before it strays, so every
error on its way can be chosen against it independently. Around a flip it may take either leg.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from chronicle_ryu.model.network import Link, LinkId
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning.traffic.blocks import Fork, Leg, Route, differing_rules
from chronicle_ryu.planning.traffic.one_flip import OneFlip
from chronicle_ryu.planning.traffic.tracing import walk
from chronicle_ryu.planning.verify.one_flip_bounds import keeps_deadlines
from chronicle_ryu.planning.verify.violations import Stray, ViolationKind
from chronicle_ryu.planning.verify.windows import FOREVER, Windows

Waits = Mapping[LinkId, Windows]  # how long a packet that enters a link at some time may wait

_LONGEST_DELAY = 5 * SECOND  # of a link whose delay is not known


class Reach(NamedTuple):
    """Where one flow's packets may get to, and when."""

    arrivals: dict[str, Windows]  # at each switch, over a link
    looped: dict[str, Windows]  # at a switch for the second time


def reach(
    scenario: Scenario, route: Route, times: Mapping[str, int], waits: Waits, without: str = ""
) -> Reach:
    """Follow every packet, or only those that do not pass the switch `without`."""
    links = scenario.network.links
    arrivals: dict[str, Windows] = defaultdict(Windows)

    def cross(fork: Fork, arriving: Windows) -> Iterator[tuple[Leg, Windows]]:
        if fork.switch == without:
            return
        parts = either_side(arriving, times.get(fork.switch), scenario.timing.error_at(fork.switch))
        for leg, packets in zip((fork.old, fork.new), parts, strict=True):
            if packets:
                for name, offset in leg.hops:
                    packets = over(links[name], packets, waits.get(name), offset)
                    arrivals[name.target].add(packets, offset + (links[name].delay or 0))
                yield leg, packets

    return Reach(arrivals, walk(route, Windows.always(), cross))


def over(link: Link, packets: Windows, waits: Windows | None, offset: int = 0) -> Windows:
    """The packets after a link that they enter `offset` later, but for the link's stated delay."""
    if waits:
        held = [
            (max(start, since - offset - late), min(end, until - offset), late + wait)
            for start, end, late in packets.each
            for since, until, wait in waits.meeting(start + offset, end + offset + late)
        ]
        packets = Windows.covering(packets.each + held)
    if link.delay is None:
        return packets.widened(0, _LONGEST_DELAY)
    return packets.widened(link.delay_error, link.delay_error)


def either_side(packets: Windows, at: int | None, error: int) -> tuple[Windows, Windows]:
    """The packets that may meet the old rule, and those that may meet the new one."""
    if at is None:
        return packets, Windows()
    before = [(start, min(end, at + error), late) for start, end, late in packets.each]
    after = [(max(start, at - error - late), end, late) for start, end, late in packets.each]
    if error and len(packets.each) > 1:
        # Some take both legs. Filling their gaps keeps the windows from doubling at each block.
        both = Windows([(at - error, at + error, FOREVER)]).least(packets).each
        filling = [(both[0][0], both[-1][1], 0)] if both else []
        before, after = before + filling, after + filling
    return Windows.covering(before), Windows.covering(after)


def real_times(packets: Windows) -> Windows:
    """When these packets may really be there, with their waits."""
    return Windows.covering([(start, end + late, late) for start, end, late in packets.each])


def possible_strays(
    scenario: Scenario, route: Route, times: Mapping[str, int], waits: Waits
) -> Iterator[Stray]:
    """Each way in which a packet may loop, find no rule, or skip a waypoint.

    A switch that `times` leaves out is taken to have its rule whenever a packet needs it.
    """
    flow, links = route.flow, scenario.network.links
    if (flip := OneFlip.of(route)) and keeps_deadlines(scenario, flip, times, waits):
        return

    def strays(kind: ViolationKind, switch: str, packets: Windows) -> Iterator[Stray]:
        return (Stray(kind, flow.name, switch, span, False) for span in packets.spans())

    arrivals, looped = reach(scenario, route, times, waits)
    for switch, packets in looped.items():
        yield from strays(ViolationKind.LOOP, switch, real_times(packets))
    # Packets whose next link is down are lost with or without a rule.
    cut_off = {link.source for link in flow.old.links if not links[link].up}
    for switch, op in differing_rules(flow).items():
        if op is not Op.MODIFY and switch in times and switch not in cut_off:
            at, error = times[switch], scenario.timing.error_at(switch)
            gap = (-FOREVER, at + error, 0) if op is Op.ADD else (at - error, FOREVER, 0)
            unserved = Windows([gap]).least(real_times(arrivals[switch]))
            yield from strays(ViolationKind.BLACK_HOLE, switch, unserved)
    for waypoint in flow.always_via if route.crosses else ():
        if any(fork.switch == waypoint for fork in route.forks):
            delivered = reach(scenario, route, times, waits, waypoint).arrivals[
                flow.new.switches[-1]
            ]
            yield from strays(ViolationKind.SKIPPED_WAYPOINT, waypoint, real_times(delivered))
