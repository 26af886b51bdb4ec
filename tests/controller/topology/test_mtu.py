import random

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.controller.topology.mtu import MtuSearch
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_hosts import LearningNetwork, Station


class NetworkWithMtus(LearningNetwork):
    def __init__(self, **mtus):
        super().__init__()
        self.mtus, self.loss, self.chance = mtus, 0, random.Random(1)

    def _transmit(self, name, port, frame):
        if len(frame) - 14 <= self.mtus.get(name, 1500) and self.chance.random() >= self.loss:
            super()._transmit(name, port, frame)

    def start(self):
        super().start().introduce(*PAIR)
        assert self.talk(*PAIR)
        return self

    def found(self):
        return {k["from"]: k["mtu"] for k in views.topology(self.controller)["links"]}


PAIR = Station("leaf1", 1), Station("leaf2", 2)
MOVE = "flows: [{from: 10.1.0.1, to: 10.1.0.2, new: [leaf1, spine2, leaf2]}]"


@pytest.mark.parametrize("mtu", [576, 1400, 1499, 1500, 1501, 4470, 9000])
def test_each_links_mtu_is_found_to_the_byte_and_followed_when_it_changes(mtu):
    network = NetworkWithMtus(spine2=mtu).start()
    network.run_for(2 * SECOND)
    assert (network.found()["spine2"], network.found()["spine1"]) == (mtu, 1500)
    network.mtus = {"spine1": mtu}
    network.run_for(25 * SECOND)
    assert (network.found()["spine2"], network.found()["spine1"]) == (1500, mtu)


def test_a_link_that_loses_some_frames_keeps_its_mtu():
    network = NetworkWithMtus().start()
    network.loss = 0.1
    for _ in range(60):
        network.run_for(SECOND)
        assert set(network.found().values()) == {1500}


@pytest.mark.parametrize("mtu", [1400, 1500, 9000])
@pytest.mark.parametrize("full_for", [25, 60, 200, 10_000])
def test_a_queue_with_no_room_for_large_probes_is_not_taken_for_a_smaller_mtu(mtu, full_for):
    search, chance = MtuSearch(LinkId("a", "b", 1), 0), random.Random(1)

    def try_next(room):
        now = search.due
        if arriving := [size for size in search.send(now) if size <= min(room, mtu)]:
            search.heard(arriving[0], now, now)

    while search.searching or search.trying != mtu:
        try_next(mtu)
    drained = search.due + full_for * MILLISECOND
    while search.due < drained + 30 * SECOND:
        try_next(chance.randrange(128, 1000) if search.due < drained else mtu)
        assert search.mtu == mtu


def test_a_move_onto_a_smaller_mtu_is_refused_unless_it_is_allowed():
    network = NetworkWithMtus(spine2=1400).start()
    network.run_for(SECOND)
    network.apply(MOVE.replace("spine2", "spine1"))
    for text in (MOVE, "drain: spine1"):
        refused = network.apply(text)
        assert refused.state is State.REFUSED
        assert "from an MTU of 1500 to 1400, at link spine2:4 -> leaf2" in refused.reason
    allowed = network.apply(MOVE, allow_smaller_mtu=True)
    assert (allowed.state, network.walk(*PAIR)[1]) == (State.DONE, "spine2")
    assert "lose its larger packets" in allowed.plan.warnings[-1]
