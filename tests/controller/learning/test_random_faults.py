"""Drains of learnt traffic with a fault at a random step, while pairs start and hosts move.

`--fault-runs N` makes it longer.
"""

import logging
import random
from dataclasses import replace
from itertools import pairwise, permutations

from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.requests import Undrain
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support import faults
from tests.support.ext340 import MODELS
from tests.support.simulated_hosts import SPARE_PORT, LearningNetwork, Station, leaf_spine
from tests.support.simulated_network import AS_IN_PRODUCTION, HOST_PORT

RUNS_IN_A_SERIES = 10
SHARE_OF_RUNS = 3
LEAVES, SPINES = ["leaf1", "leaf2", "leaf3"], ["spine1", "spine2", "spine3"]
SETTINGS = {"reply_timeout": 100 * MILLISECOND, "lead_time": 20 * MILLISECOND, "drain_margin": 0}


def kill_with_the_journal(network, switch, chance):
    """As a controller with no configuration does: its journal is in memory."""
    network.journal = Journal()
    network.kill_controller()


FAULTS = [*faults.HARMLESS, *faults.CONTAINED, faults.reboot, faults.kill, kill_with_the_journal]


def pytest_generate_tests(metafunc):
    series = metafunc.config.option.fault_runs // SHARE_OF_RUNS // RUNS_IN_A_SERIES
    metafunc.parametrize("seed", range(max(series, 1)))


def test_whatever_goes_wrong_every_pair_ends_on_the_one_whole_path_that_is_shown(seed, caplog):
    chance = random.Random(seed)
    kinds = {name: chance.choice(list(MODELS)) for name in LEAVES + SPINES if seed % 2}
    network = LearningNetwork(leaf_spine(3, 3), kinds=kinds, **SETTINGS | AS_IN_PRODUCTION).start()
    stations = [Station(leaf, number) for number, leaf in enumerate(LEAVES + LEAVES[:1], 1)]
    stations[-1].port = HOST_PORT
    network.introduce(*stations)
    for _ in range(RUNS_IN_A_SERIES):
        disturb(network, stations, chance)
        check(network, stations)
        assert not [line for line in caplog.records if line.levelno >= logging.ERROR]


def disturb(network, stations, chance):
    network.submit(f"drain: {chance.choice(SPINES)}")
    network.run_for(chance.randrange(chance.choice([5, 40, 80])) * MILLISECOND)
    fault, victim = chance.choice(FAULTS), chance.choice(list(network.switches.values()))
    print(f"{fault.__name__} at {victim.name} ({victim.kind})")
    mend = fault(network, victim, chance)
    if chance.random() < 0.3:
        mover = chance.randrange(len(stations))
        taken = {(station.switch, station.port) for station in stations}
        free = sorted({(s, p) for s in LEAVES for p in (HOST_PORT, SPARE_PORT)} - taken)
        switch, port = chance.choice(free)
        print(f"{stations[mover].ip} moves to {switch}:{port}")
        stations[mover] = replace(stations[mover], switch=switch, port=port)
    for one, other in chance.sample(list(permutations(stations, 2)), 4):
        network.send(one, one.datagram(other), chance.randrange(20) * MILLISECOND)
    network.run_for(chance.choice([1, 30, 300]) * MILLISECOND)
    if mend:
        mend()
    for _ in range(3):
        for name in network.switches:
            network.connect(name)
        network.run_for(500 * MILLISECOND)
    network.run_until(lambda: not any(network.controller.state.routing.unclaimed.values()))
    network.rest()
    network.run_for(11 * SECOND if fault is faults.flood else 200 * MILLISECOND)


def check(network, stations):
    if len({drain.place for drain in network.controller.reroutes.drains.lasting}) == len(SPINES):
        network.apply(Undrain((SPINES[0],)))  # a drain that fails lasts, and may close the last way
    network.introduce(*stations)
    pairs = list(permutations(stations, 2))
    assert [pair for pair in pairs if not network.talk(*pair)] == []
    network.rest()
    paths = {f"{one.ip}>{other.ip}": network.walk(one, other) for one, other in pairs}
    assert paths == {name: flow["path"] for name, flow in network.learnt().items()}
    assert len(network.learnt_rules()) == sum(map(len, paths.values()))  # so none is astray
    assert all(network.port(*hop) for path in paths.values() for hop in pairwise(path))
    assert network.bundles() == []
    network.frames.clear()
