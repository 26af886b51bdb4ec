"""The built-in switch on TCP, with the test as its controller."""

import queue
import time

import pytest

from chronicle_ryu.lab.dataplane.builtin.switch import BuiltinSwitch
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import encode
from tests.support.peer import Peer, in_background
from tests.support.processes import wait_until

pytestmark = pytest.mark.live
ADD = m.FlowMod(m.Command.ADD, m.Rule((), (m.Output(2), m.Output(m.CONTROLLER_PORT))))


def commit(at):
    return m.BundleControl(1, m.BundleStep.COMMIT, m.BundleFlag.TIME, at)


@pytest.fixture
def sent():
    return queue.Queue()


@pytest.fixture
def switch(sent):
    return BuiltinSwitch(7, {1: sent.put, 2: sent.put})


@pytest.fixture
def controller(switch):
    with Peer() as peer, in_background(switch.run("127.0.0.1", peer.port)) as loop:
        peer.loop = loop
        peer.accept()
        yield peer


def test_a_commit_runs_by_itself_at_its_time_and_frames_follow(switch, controller, sent):
    at = time.time_ns() + 50 * MILLISECOND
    assert controller.ask(m.BundleAdd(1, ADD), commit(at)).step == m.BundleStep.COMMITTED
    assert time.time_ns() >= at
    controller.loop.call_soon_threadsafe(switch.receive, 1, bytes(60))
    assert controller.read() == m.PacketIn(1, bytes(60))
    assert sent.get_nowait() == bytes(60)


def test_a_commit_outlives_its_connection(controller):
    at = time.time_ns() + 200 * MILLISECOND
    controller.ask(m.BundleAdd(1, ADD), commit(at), m.BarrierRequest())
    controller.accept()
    wait_until(lambda: controller.ask(m.RulesRequest()).rules == (m.CountedRule(ADD.rule),))


def test_a_port_that_goes_down_is_reported(switch, controller):
    assert controller.ask(m.FeaturesRequest()) == m.FeaturesReply(7)
    controller.loop.call_soon_threadsafe(switch.set_port, 2, False)
    assert controller.read() == m.PortStatus(m.Port(2, "port2", up=False))


@pytest.mark.parametrize(
    ("member", "code"),
    [(m.Other(15), errors.BUNDLE_MSG_UNSUP), (m.Other(m.Type.FLOW_MOD, b"cut"), errors.BAD_LEN)],
)
def test_a_member_it_cannot_run_is_quoted_and_fails_the_bundle(controller, member, code):
    add = m.BundleAdd(1, member)
    assert controller.ask(m.BundleAdd(1, ADD), add) == m.Error(code, encode(add))
    assert controller.ask(commit(time.time_ns())).code == errors.BUNDLE_MSG_FAILED
    assert controller.ask(m.RulesRequest()).rules == ()


def test_a_garbled_stream_is_ended_and_the_rules_stay(controller):
    controller.ask(ADD, m.BarrierRequest())
    assert controller.ask(bytes(8)) is None
    controller.accept()
    assert controller.ask(m.RulesRequest()).rules == (m.CountedRule(ADD.rule),)
