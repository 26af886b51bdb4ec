"""Scenarios with errors in timing and delay, and what their plans do when the errors are drawn."""

from collections import Counter
from dataclasses import replace

from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from tests.support.simulation import simulate_queues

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
    """Simulate one draw of every error, mostly at its extremes. Returns queues and strays."""

    def draw(error):
        return random.choice((-error, error, random.randint(-error, error)))

    shifts = {}
    landed = []
    for update in updates:
        shared = update.op is Op.MODIFY and update.switch not in scenario.timing.unbundled
        bundle = (update.switch, update.at) if shared else update
        shift = shifts.setdefault(bundle, draw(scenario.timing.error_at(update.switch)))
        landed.append(replace(update, at=update.at + shift))
    links = [
        replace(k, delay=k.delay + draw(k.delay_error)) for k in scenario.network.links.values()
    ]
    # Rules wait far longer than packets do, behind buffers that may be full.
    starts = [u.at for u in landed if u.op is Op.MODIFY or _admits(scenario, u)] or [0]
    window = range(min(starts) - 5, max(starts) + 60)
    return simulate_queues(replace(scenario, network=Network.of(links)), landed, window)


def _admits(scenario, update):
    flow = next(flow for flow in scenario.flows if flow.name == update.flow)
    return update.switch == (flow.old or flow.new).switches[0]
