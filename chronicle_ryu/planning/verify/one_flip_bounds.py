"""What errors and queues can do to a flow with one block, worked out directly.

`arrival_windows` and `inexact_load` give the same for any flow, at several times the cost.
"""

from collections.abc import Iterator, Mapping

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.one_flip import OneFlip
from chronicle_ryu.planning.traffic.steps import Steps
from chronicle_ryu.planning.verify.windows import Windows


def rule_deadlines(
    scenario: Scenario, flip: OneFlip, at: int, waits: Mapping[LinkId, int]
) -> tuple[dict[str, int], dict[str, int]]:
    """The latest time for each add, and the earliest for each delete, if the flip is due `at`.

    `waits` is how long a packet may wait at each link, at any time.
    """
    links, error_at = scenario.network.links, scenario.timing.error_at
    switch, old, new = flip.block
    margin = error_at(switch) + (sum([waits.get(link, 0) for link in flip.before]) if waits else 0)
    adds, deletes = {}, {}
    first = at - margin
    for name, _ in new.hops[:-1]:
        link = links[name]
        first += (link.delay or 0) - link.delay_error
        adds[link.target] = first - error_at(link.target)
    last = at + margin
    for name, _ in old.hops[:-1]:
        link = links[name]
        last += (link.delay or 0) + link.delay_error + waits.get(name, 0)
        deletes[link.target] = last + error_at(link.target)
    return adds, deletes


def keeps_deadlines(
    scenario: Scenario, flip: OneFlip, times: Mapping[str, int], waits: Mapping[LinkId, Windows]
) -> bool:
    """Whether every packet would find a rule, even if each wait were always at its longest."""
    if (at := times.get(flip.block.switch)) is None:
        return False
    passed = (*flip.before, *(link for link, _ in flip.block.old.hops)) if waits else ()
    longest = {link: waits[link].longest for link in passed if link in waits}
    adds, deletes = rule_deadlines(scenario, flip, at, longest)
    return all(times.get(switch, latest) <= latest for switch, latest in adds.items()) and all(
        times.get(switch, earliest) >= earliest for switch, earliest in deletes.items()
    )


def ceilings(scenario: Scenario, flip: OneFlip, at: int) -> Iterator[tuple[LinkId, Steps]]:
    """The most of the flow that can enter each link at each moment, if no packet waits."""
    links = scenario.network.links
    switch, old, new = flip.block
    error = scenario.timing.error_at(switch)
    for link in flip.before:
        yield link, Steps(1, {})
    last = first = at  # of the old packets and of the new, with the links' errors alone
    for link, offset in old.hops:
        yield link, Steps(1, {last + offset + error: -1})
        last += links[link].delay_error
    for link, offset in new.hops:
        yield link, Steps(0, {first + offset - error: 1})
        first -= links[link].delay_error
    last, first = last + old.delay, first + new.delay
    for link, offset in flip.after:
        # From here on an error moves both alike: it can close a gap, but cannot make an overlap.
        fall, rise = last + offset + error, first + offset - error
        yield link, Steps(1, {fall: -1, rise: 1} if first < last or fall < rise else {})
        error += links[link].delay_error
