"""The verifier's word, against packets in real queues.

Flows send 250 to 1,000 bytes a microsecond in packets of 25, and queues reach thousands of bytes.
"""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MICROSECOND
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.updates import judge
from chronicle_ryu.planning.verify.inexact_load import is_uncertain
from chronicle_ryu.planning.verify.losses import losses
from chronicle_ryu.planning.verify.verifier import verify
from chronicle_ryu.planning.verify.violations import Overload, Stray
from tests.support.packets import BURST, replay, with_drawn_errors
from tests.support.uncertain import queueing_scenario

PACKET = 25
FEW = BURST  # packets that may differ from the fluid's, and only once something queues
A_FEW_PACKETS_TIME = FEW * PACKET * 4  # on the slowest link


def random_updates(scenario, random):
    times = random.choice(((0,), (0, 0, 2, 5), (0, 3, 7, 12, 20)))
    schedule = {
        route: {block.switch: random.choice(times) * MICROSECOND for block in route.blocks}
        for route in TimingProblem.of(scenario).routes
    }
    return judge(scenario, schedule).updates


def with_untimely_rules(updates, random):
    """Some rules are deleted early, and some added late."""

    def moved(update):
        if update.op is Op.ADD:
            return update.at + random.randint(0, 3 * MICROSECOND)
        return min(update.at, random.randint(0, 30 * MICROSECOND))

    return [
        replace(u, at=moved(u)) if u.op is not Op.MODIFY and random.random() < 0.2 else u
        for u in updates
    ]


def broken_promises(verdict, seen):
    """Everything that the packets did and the verdict ruled out."""
    few = FEW if verdict.queues else 0
    reported = Counter({queue.link: queue.size for queue in verdict.queues})
    overloaded = {fault.link for fault in verdict.faults if isinstance(fault, Overload)}
    foreseen = {(f.kind.value, f.flow, f.switch) for f in verdict.faults if isinstance(f, Stray)}
    broken = [stray for stray, n in seen.strays.items() if n > few and stray not in foreseen]
    broken += [
        ("queue", link, size)
        for link, size in seen.queues.items()
        if size > reported[link] + few * PACKET and link not in overloaded
    ]
    if verdict.safe:
        broken += [("dropped", flow, n) for flow, n in seen.dropped.items() if n > few]
        broken += [
            ("reordered", flow, n)
            for flow, n in seen.overtaken.items()
            if n > few and flow not in verdict.reordered
        ]
        if seen.longest_wait > verdict.longest_wait + A_FEW_PACKETS_TIME * bool(few):
            broken.append(("wait", seen.longest_wait))
    return broken


def check_against_packets(scenario, updates, random, draws=2):
    """Returns what the case has put to the test."""
    verdict = verify(scenario, updates)
    tested = set()
    for _ in range(draws):
        seen = replay(*with_drawn_errors(scenario, updates, random), PACKET)
        broken = broken_promises(verdict, seen)
        if seen.dropped and not verdict.safe and not is_uncertain(scenario):
            # Whose packets a full queue drops is chance, and the queues beyond it depend on that.
            broken = [each for each in broken if each[0] != "queue"]
        assert not broken, broken
        tested |= {kind for kind, _, _ in seen.strays}
        if verdict.safe:
            halved = tuple(replace(queue, size=queue.size // 2) for queue in verdict.queues)
            lying = replace(verdict, queues=halved, reordered=(), longest_wait=0)
            tested |= {kind for kind, *_ in broken_promises(lying, seen)}
            tested |= {"series"} if len(seen.queues) > 1 else set()
    return tested


def check_random_schedule(seed):
    random = Random(seed)
    scenario = queueing_scenario(random, exact=seed % 4 == 0)
    updates = random_updates(scenario, random)
    if seed % 3 == 0:
        updates = with_untimely_rules(updates, random)
    return check_against_packets(scenario, updates, random)


def check_plan(seed):
    random = Random(seed)
    scenario = queueing_scenario(random, exact=seed % 4 == 0)
    made = plan(scenario, work=100)
    if not made.safe:
        return set()
    verdict = verify(scenario, made.updates)
    assert verdict.safe
    assert (made.queues, made.longest_wait) == (verdict.queues, verdict.longest_wait)
    assert made.reordered == verdict.reordered
    return {"safe"} | check_against_packets(scenario, made.updates, random)


def check_exactness(seed):
    random = Random(seed)
    scenario = queueing_scenario(random, exact=True)
    updates = random_updates(scenario, random)
    verdict, lost = verify(scenario, updates), losses(scenario, updates)
    seen = replay(scenario, updates, PACKET)
    # Each queue on a packet's way lets a burst through, and which packet is dropped is chance.
    slack = 2 * FEW * PACKET * max(1, len(seen.queues))
    assert seen.dropped.total() * PACKET == pytest.approx(sum(lost.values()), abs=slack)
    for queue in verdict.queues:
        assert seen.queues[queue.link] == pytest.approx(queue.size, abs=slack)
    if verdict.safe:
        assert not lost
    return {
        *(["lost"] if sum(lost.values()) > 2 * slack else []),
        *(["queued"] if any(queue.size > 2 * slack for queue in verdict.queues) else []),
    }


def check_monotony(seed):
    random = Random(seed)
    scenario = queueing_scenario(random, exact=seed % 4 == 0)
    updates = random_updates(scenario, random)
    verdict = verify(scenario, updates)
    if not verdict.safe:
        return set()
    needed = {queue.link: queue.size for queue in verdict.queues}
    tight = changed(scenario, lambda link: {"buffer": needed.get(link.id)})
    assert verify(tight, updates).safe, "buffers of just the reported queues"
    for start in scenario, tight:
        for easier in easier_than(start, random):
            assert verify(easier, updates).safe, easier
    return {"queued"} if needed else set()


def changed(scenario, fields):
    links = (replace(link, **fields(link)) for link in scenario.network.links.values())
    return replace(scenario, network=Network.of(links))


def easier_than(scenario, random):
    def less(error):
        return random.choice((0, error // 2, max(error - 1, 0), error))

    timing = scenario.timing
    yield changed(scenario, lambda k: {"buffer": (k.buffer or 0) + random.choice((0, 1, 500))})
    yield changed(scenario, lambda _: {"buffer": 10**9})
    yield changed(scenario, lambda link: {"delay_error": less(link.delay_error)})
    by_switch = {switch: less(timing.error_at(switch)) for switch in "abcdefxy"}
    yield replace(scenario, timing=replace(timing, by_switch=by_switch))
    punctual = replace(scenario, timing=replace(timing, error=0, by_switch={}))
    yield punctual
    yield changed(punctual, lambda _: {"delay_error": 0})


def over_seeds(check, seeds):
    tested = Counter()
    for seed in seeds:
        try:
            tested.update(check(seed))
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {error}") from error
    return tested


def test_packets_do_no_worse_than_the_verdict_on_any_schedule_and_would_expose_a_false_one():
    tested = over_seeds(check_random_schedule, range(70))
    assert min(tested[what] for what in ("queue", "wait", "reordered", "series")) >= 5
    assert min(tested[what] for what in ("loop", "black-hole", "skipped-waypoint")) >= 1


def test_the_rough_bounds_for_large_plans_hold_too(monkeypatch):
    monkeypatch.setattr("chronicle_ryu.planning.verify.queue_bounds._MOST_WORK", -1)
    assert over_seeds(check_random_schedule, range(40))["series"] >= 1


def test_no_safe_plan_drops_a_packet_or_queues_more_than_it_said():
    tested = over_seeds(check_plan, range(16))
    assert tested["safe"] >= 8
    assert tested["queue"] >= 1


def test_with_no_error_the_queues_and_the_losses_are_those_of_the_packets():
    tested = over_seeds(check_exactness, range(40))
    assert min(tested["lost"], tested["queued"]) >= 2


def test_more_buffer_or_less_error_never_makes_a_safe_plan_unsafe():
    assert over_seeds(check_monotony, range(160, 220))["queued"] >= 10
