import random
from dataclasses import replace

import pytest

from chronicle_ryu.evaluation.scenarios import scale_free
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.traffic.one_flip import OneFlip
from chronicle_ryu.planning.updates import judge
from chronicle_ryu.planning.verify import queue_bounds


@pytest.mark.parametrize("error", [0, MILLISECOND])
@pytest.mark.parametrize("seed", range(3))
def test_the_short_cuts_give_the_updates_and_verdict_of_full_tracing(monkeypatch, seed, error):
    rng, scenario = random.Random(seed), scale_free(60, seed, switches=20)
    links = (
        replace(link, buffer=rng.choice((0, 10**6)), delay_error=rng.randint(0, error // 2))
        for link in scenario.network.links.values()
    )
    scenario = replace(scenario, network=Network.of(links), timing=Timing(error))
    schedule = {
        route: {block.switch: rng.randrange(50) * MILLISECOND for block in route.blocks}
        for route in TimingProblem.of(scenario).routes
    }
    assert any(map(OneFlip.of, schedule))
    quick = judge(scenario, schedule)
    monkeypatch.setattr(OneFlip, "of", lambda route: None)
    monkeypatch.setattr(queue_bounds._Traffic, "at_risk", lambda traffic: traffic.crowded)
    full = judge(scenario, schedule)
    assert quick.updates == full.updates
    assert set(quick.verdict.faults) == set(full.verdict.faults) != set()
    assert set(quick.verdict.queues) == set(full.verdict.queues)
