"""The proxy's command in front of a real Open vSwitch, with the test as its controller."""

import subprocess
import time

import pytest

from chronicle_ryu.lab.switches.ovs import private_ovs
from chronicle_ryu.lab.system.sandbox import program
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from tests.support.lab import needs_ovs
from tests.support.peer import Peer
from tests.support.processes import wait_until

pytestmark = [pytest.mark.live, needs_ovs]
FLAGS = m.BundleFlag.ATOMIC | m.BundleFlag.ORDERED


class Controller(Peer):
    def cookies(self):
        return [counted.rule.cookie for counted in self.ask(m.RulesRequest()).rules]


def add(cookie, port=m.CONTROLLER_PORT):
    rule = m.Rule((), (m.Output(port),), cookie, cookie)
    return m.BundleAdd(1, m.FlowMod(m.Command.ADD, rule, xid=cookie), FLAGS, xid=cookie)


def commit(at):
    return m.BundleControl(1, m.BundleStep.COMMIT, FLAGS | m.BundleFlag.TIME, at, xid=99)


@pytest.fixture
def controller():
    with private_ovs() as ovs, Controller() as controller:
        switch = f"--switch=unix:{ovs.add_bridge('br0', 1, {})}"
        address = f"--controller={controller.address}"
        with subprocess.Popen([program("chronicle"), "proxy", switch, address]) as proxy:
            try:
                controller.accept()
                yield controller
            finally:
                proxy.terminate()
        assert proxy.returncode == 0


def test_a_commit_beyond_the_idle_timeout_runs_at_its_time(controller):
    at = time.time_ns() + 11 * SECOND
    assert controller.ask(add(7), commit(at), m.RulesRequest()).rules == ()
    assert controller.read().step == m.BundleStep.COMMITTED
    assert time.time_ns() >= at
    assert controller.cookies() == [7]


def test_a_rejected_add_fails_the_whole_bundle(controller):
    error = controller.ask(add(7), add(8, port=0xFFFFFF01), commit(time.time_ns()))
    assert (error.xid, error.code) == (8, errors.BAD_OUT_PORT)
    assert controller.read().code == errors.BUNDLE_MSG_FAILED
    assert controller.cookies() == []


def test_a_commit_outlives_a_garbled_connection_and_its_reply_does_not(controller):
    controller.ask(add(7), commit(time.time_ns() + SECOND), m.BarrierRequest())
    controller.send(bytes(8))
    controller.accept()
    wait_until(lambda: controller.cookies() == [7])


def test_packet_ins_and_every_xid_pass_through(controller):
    assert controller.ask(m.EchoRequest(xid=0xC4000000)) == m.EchoReply(xid=0xC4000000)
    packet_out = m.PacketOut((m.Output(m.CONTROLLER_PORT),), bytes(60))
    assert controller.ask(packet_out).frame == bytes(60)
