"""The proxy when its peers come, go and stall, with the test as both switch and controller."""

import signal
import subprocess
from unittest.mock import ANY

import pytest

from chronicle_ryu.lab.system.sandbox import program
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.dialect import Dialect
from chronicle_ryu.proxy import connection
from chronicle_ryu.proxy.connection import parse_address
from chronicle_ryu.proxy.server import run_proxy
from tests.support.peer import Peer, in_background

pytestmark = pytest.mark.live
NOW = 1000 * SECOND
GROUP_MOD = m.Other(15, bytes(16), xid=5)


def configure(switch, *versions):
    switch.accept(*versions)
    reply = m.Other(m.Type.GET_CONFIG_REPLY, bytes(4), xid=switch.read().xid)
    assert switch.ask(reply).type == m.Type.SET_CONFIG


def pass_barrier(switch):
    request = switch.read()
    assert isinstance(request, m.BarrierRequest)
    switch.send(m.BarrierReply(xid=request.xid))


def join(switch, controller):
    controller.accept()
    pass_barrier(switch)


def commit(at):
    return m.BundleControl(1, m.BundleStep.COMMIT, m.BundleFlag.TIME, at, xid=9)


@pytest.fixture
def peers(monkeypatch):
    monkeypatch.setattr("chronicle_ryu.proxy.server.NUDGE_SECONDS", 3600)
    with (
        Peer() as switch,
        Peer() as controller,
        in_background(run_proxy(switch.address, controller.address, lambda: NOW)),
    ):
        configure(switch)
        yield switch, controller


def test_the_switch_is_kept_alive_with_no_controller(peers):
    switch, _ = peers
    assert switch.ask(m.EchoRequest(b"there?", xid=3)) == m.EchoReply(b"there?", xid=3)


def test_losing_the_switch_hangs_up_on_the_controller_until_it_is_back(peers, caplog):
    switch, controller = peers
    join(*peers)
    controller.send(m.BundleAdd(1, GROUP_MOD, xid=5), commit(NOW + 500 * SECOND))
    while not isinstance(switch.read(), m.BarrierRequest):
        pass
    switch.hang_up()
    assert controller.read() is None
    configure(switch)
    assert "commits that will not run: 1" in caplog.text
    join(*peers)
    controller.send(m.FeaturesRequest(xid=4))
    assert switch.read() == m.FeaturesRequest(xid=4)


def test_a_controller_without_the_version_is_told_so(peers):
    _, controller = peers
    controller.accept(4)
    assert controller.read().code == errors.INCOMPATIBLE


def test_the_switch_is_dialled_again_for_the_controllers_version_unless_a_commit_is_pending(peers):
    switch, controller = peers
    configure(switch, 4, 6)
    assert controller.accept(4) == {4, 6}
    assert switch.read() is None
    configure(switch, 4, 6)
    assert switch.dialect is Dialect.OF13_ONF
    controller.accept(4)
    pass_barrier(switch)

    controller.send(m.BundleAdd(1, GROUP_MOD, xid=5), commit(NOW + 500 * SECOND))
    opened, added = switch.read(), switch.read()
    assert (added.bundle, added.message.body) == (opened.bundle, GROUP_MOD.body)
    pass_barrier(switch)
    assert controller.accept(4, 6) == {4}
    pass_barrier(switch)
    switch.send(m.Error(errors.BUNDLE_TIMEOUT, xid=opened.xid))
    assert switch.read().step is m.BundleStep.DISCARD


def test_a_member_that_the_codec_does_not_model_is_committed_intact(peers):
    switch, controller = peers
    join(*peers)
    controller.send(m.BundleAdd(1, GROUP_MOD, xid=5), commit(NOW))
    opened, added = switch.read(), switch.read()
    assert added.bundle == opened.bundle
    assert added.message == m.Other(15, GROUP_MOD.body, xid=added.xid)
    pass_barrier(switch)
    sent = switch.read()
    assert sent == m.BundleControl(opened.bundle, m.BundleStep.COMMIT, xid=sent.xid)
    switch.send(m.BundleControl(sent.bundle, m.BundleStep.COMMITTED, xid=sent.xid))
    stamped = m.BundleControl(1, m.BundleStep.COMMITTED, m.BundleFlag.TIME, ANY, xid=9)
    assert (reply := controller.read()) == stamped
    assert reply.time >= NOW


def test_limits_change_only_when_set_and_the_reply_has_the_proxys_clock(peers):
    _, controller = peers
    join(*peers)
    wish = m.TimeLimits(0, 7200 * SECOND, 5, 0)
    told = controller.ask(m.BundleFeaturesRequest(wish, xid=2))
    assert (told.xid, m.BundleFlag.TIME in told.capabilities) == (2, True)
    assert told.limits == m.TimeLimits(2_500_000, 600 * SECOND, SECOND, NOW)
    refusal = controller.ask(m.BundleFeaturesRequest(wish, set_limits=True))
    assert refusal.code == errors.MULTIPART_BAD_SCHED
    assert controller.ask(m.BundleFeaturesRequest()).limits == told.limits
    widest = m.TimeLimits(0, 3600 * SECOND, 5, 0)
    limits = controller.ask(m.BundleFeaturesRequest(widest, set_limits=True)).limits
    assert (limits.max_future, limits.max_past) == (3600 * SECOND, 5)


def test_a_slow_controller_loses_packet_ins_and_nothing_else(peers):
    switch, controller = peers
    join(*peers)
    flood, last = [m.PacketIn(1, bytes(60_000))] * 400, m.PortStatus(m.Port(1))
    assert switch.ask(*flood, last, m.EchoRequest()) == m.EchoReply()
    assert 0 < sum(1 for _ in iter(controller.read, last)) < len(flood)


def test_a_controller_that_stops_reading_is_dialled_afresh(peers, monkeypatch, caplog):
    monkeypatch.setattr(connection, "_HANG_UP_ABOVE", 1 << 20)
    switch, _ = peers
    join(*peers)
    flood = [m.Other(m.Type.EXPERIMENTER, bytes(60_000))] * 400
    assert switch.ask(*flood, m.EchoRequest()) == m.EchoReply()
    assert "stopped reading" in caplog.text
    join(*peers)


def test_an_interrupt_ends_the_command_quietly():
    with Peer() as switch, Peer() as controller:
        options = [f"--switch={switch.address}", f"--controller={controller.address}"]
        command = [program("chronicle"), "proxy", *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as proxy:
            try:
                configure(switch)
                join(switch, controller)
            finally:
                proxy.send_signal(signal.SIGINT)
            assert "Traceback" not in proxy.communicate()[1]
        assert (proxy.returncode, switch.read(), controller.read()) == (0, None, None)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("unix:br0.mgmt", "br0.mgmt"),
        ("tcp:localhost:6653", ("localhost", 6653)),
        ("tcp:[::1]:1", ("::1", 1)),
        ("tcp:[::1%lo]:1", ("::1%lo", 1)),
    ],
)
def test_an_address_is_read(text, address):
    assert parse_address(text, "switch") == address


@pytest.mark.parametrize(
    "text",
    [
        *("", "unix:", "unix:" + "x" * 108, "localhost:1", "ssl:localhost:1", "tcp:localhost"),
        *("tcp:localhost:0", "tcp:localhost:65536", "tcp:a..b:1", "tcp:::1:1"),
        *("tcp:[..]:1", "tcp:[:::]:1", f"tcp:[::1%{'x' * 64}]:1", "tcp:127.0.0.256:1"),
    ],
)
def test_a_bad_address_is_refused_by_its_role(text):
    with pytest.raises(InputError, match="switch"):
        parse_address(text, "switch")
