"""Scenarios with errors in timing and delay, and what their plans do when the errors are drawn."""

import math
from collections import Counter
from dataclasses import replace

from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.model.units import MICROSECOND
from tests.support.packets import replay, with_drawn_errors

BYTE_A_NANOSECOND = 8 * 10**9


def with_errors(scenario, error=0, **link_fields):
    links = (replace(link, **link_fields) for link in scenario.network.links.values())
    return replace(scenario, network=Network.of(links), timing=Timing(error))


def uncertain_scenario(random, buffer=1000):
    """A few flows over nearly full links: rows of blocks, crossing paths, comings and goings."""
    switches = list("abcdefg")
    flows = []
    for number in range(random.randint(1, 4)):
        order = switches if random.random() < 0.6 else random.sample(switches, len(switches))
        first, *others, last = order[random.randint(0, 1) :]
        middles = [[switch for switch in others if random.random() < 0.6] for _ in range(2)]
        if random.random() < 0.3:
            random.shuffle(middles[1])
        old, new = (Path.through([first, *middle, last]) for middle in middles)
        old, new = random.choice([(old, new)] * 8 + [(old, NO_PATH), (NO_PATH, new)])
        flows.append(Flow(f"f{number}", random.randint(1, 2) * BYTE_A_NANOSECOND, old, new))
    before, after = Counter(), Counter()
    for flow in flows:
        before.update(dict.fromkeys(flow.old.links, flow.demand))
        after.update(dict.fromkeys(flow.new.links, flow.demand))
    inexact = random.random() < 0.5
    links = [
        Link(
            *link[:2],
            capacity=load + random.choice((0, 0, 1)) * BYTE_A_NANOSECOND,
            delay=random.randint(1, 6),
            delay_error=random.randint(0, 1) * inexact,
            buffer=buffer,
        )
        for link, load in (before | after).items()
    ]
    timing = Timing(random.randint(0 if inexact else 1, 2), {"c": random.randint(0, 3)})
    return Scenario(Network.of(links), tuple(flows), timing=timing)


def without_bundles(scenario, switches="abcdefg"):
    return replace(scenario, timing=replace(scenario.timing, unbundled=frozenset(switches)))


def run_with_errors(scenario, updates, random):
    """Replay one draw of every error. Returns the queues, in whole bytes, and the strays."""
    seen = replay(*with_drawn_errors(scenario, updates, random), packet=1 / 4)
    return {link: math.ceil(size - 1e-9) for link, size in seen.queues.items()}, set(seen.strays)


def queueing_scenario(random, *, exact=False):
    """Flows that share nearly full links with buffers, in series or in a circle.

    Some flows stay, come or go, some paths cross, and some have waypoints. Times are in µs.
    """
    flows = random.choice((_along_a_trunk, _round_a_ring, _anywhere))(random)
    before, after = Counter(), Counter()
    for flow in flows:
        before.update(dict.fromkeys(flow.old.links, flow.demand))
        after.update(dict.fromkeys(flow.new.links, flow.demand))
    inexact = not exact and random.random() < 0.5
    buffers = random.choice(
        ((20_000,), (20_000, 20_000, 4000), (None, 1000, 4000, 20_000), (1000,))
    )
    links = [
        Link(
            *link[:2],
            capacity=load + random.choice((0, 1, 1, 1, 2, 4)) * BYTE_A_NANOSECOND // 8,
            delay=random.randint(1, 6) * MICROSECOND,
            delay_error=random.choice((0, 1, 500)) * inexact,
            buffer=random.choice(buffers),
        )
        for link, load in (before | after).items()
    ]
    timing = Timing(
        random.choice((0, 1, 500, 1500) if inexact else (1, 500, 1500)),
        {"c": random.choice((0, 2000))},
        frozenset(random.choice(("", "", "abde"))),
    )
    return Scenario(Network.of(links), tuple(flows), timing=Timing() if exact else timing)


def _flow(random, number, old, new):
    shared = [switch for switch in old[1:-1] if switch in new]
    via = (random.choice(shared),) if shared and random.random() < 0.4 else ()
    old, new = Path.through(old), Path.through(new)
    old, new = random.choice([(old, new)] * 12 + [(old, NO_PATH), (NO_PATH, new)])
    demand = random.randint(1, 4) * BYTE_A_NANOSECOND // 4
    return Flow(f"f{number}", demand, old, new, always_via=via)


def _along_a_trunk(random):
    return _over(random, lambda: "abcdef"[(start := random.randint(0, 3)) : start + 5])


def _round_a_ring(random):
    return _over(random, lambda: "abcdabcd"[(start := random.randint(0, 3)) : start + 4])


def _over(random, stretch):
    """Flows that keep to a stretch of shared links, but for a bypass before or after the move."""
    flows = []
    for number in range(random.randint(2, 5)):
        old = new = list(stretch())
        if not number or random.random() < 0.6:
            leaves = random.choice((0, 0, 1))
            new = [*old[: leaves + 1], random.choice("xy"), *old[leaves + random.randint(1, 2) :]]
            if new[-1] != old[-1]:
                new.append(old[-1])
        flows.append(_flow(random, number, *random.choice(((old, new), (new, old), (new, old)))))
    return flows


def _anywhere(random):
    flows = []
    for number in range(random.randint(1, 4)):
        first, *others, last = "abcdef" if random.random() < 0.6 else random.sample("abcdef", 6)
        old, new = ([switch for switch in others if random.random() < 0.7] for _ in range(2))
        if random.random() < 0.6:
            random.shuffle(new)
        flows.append(_flow(random, number, [first, *old, last], [first, *new, last]))
    return flows
