import itertools
import time

import pytest

from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.proxy.clock import Clock, tai
from chronicle_ryu.proxy.server import run_proxy
from tests.proxy.test_connection import GROUP_MOD, commit, configure, join, pass_barrier
from tests.support.peer import Peer, in_background


def test_a_pause_between_readings_is_not_a_step():
    ticks = itertools.accumulate(itertools.cycle([30, 9 * MILLISECOND, 40, 35, 50, 20, 45]))
    clock = Clock(lambda: next(ticks) + 1000 * SECOND, lambda: next(ticks))
    assert {clock.read()[1] for _ in range(50)} == {0}


def test_steps_add_up_and_leave_steady_time_alone():
    wall = 1000 * SECOND
    clock = Clock(lambda: wall, lambda: 0)
    for step, total in [(SECOND, SECOND), (-3 * SECOND, -2 * SECOND)]:
        wall += step
        assert (clock.read(), clock.steady()) == ((wall, total), 1000 * SECOND)


@pytest.mark.live
@pytest.mark.parametrize("step", [3600 * SECOND, -3600 * SECOND])
def test_a_step_of_the_wall_clock_moves_no_accepted_commit(step, monkeypatch):
    monkeypatch.setattr("chronicle_ryu.proxy.server.NUDGE_SECONDS", 3600)
    offset = 0

    def wall():
        return time.time_ns() + offset

    with (
        Peer() as switch,
        Peer() as controller,
        in_background(run_proxy(switch.address, controller.address, wall)),
    ):
        configure(switch)
        join(switch, controller)
        for _ in range(2):  # The second commit is given in the time of the stepped clock.
            due = time.monotonic_ns() + 300 * MILLISECOND
            controller.send(m.BundleAdd(1, GROUP_MOD, xid=5), commit(wall() + 300 * MILLISECOND))
            assert [type(switch.read()), type(switch.read())] == [m.BundleControl, m.BundleAdd]
            pass_barrier(switch)
            offset += step
            assert switch.read().step == m.BundleStep.COMMIT
            assert time.monotonic_ns() > due - MILLISECOND
            pass_barrier(switch)
            told = controller.ask(m.BundleFeaturesRequest()).limits.timestamp
            assert abs(told - wall()) < 60 * SECOND


@pytest.mark.parametrize(("kernels_lead", "lead"), [(0, 37), (38, 38)])
def test_tai_is_ahead_of_utc_whether_or_not_the_kernel_knows(monkeypatch, kernels_lead, lead):
    monkeypatch.setattr("time.time_ns", lambda: 10**18)
    monkeypatch.setattr("time.clock_gettime_ns", lambda _: 10**18 + kernels_lead * 10**9 - 50)
    assert tai() == 10**18 + lead * 10**9
