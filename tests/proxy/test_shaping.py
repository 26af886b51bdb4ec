"""Rates and buffers, from the kernel to the network that the controller plans on."""

import struct
import subprocess
from dataclasses import replace

import pytest
from pyroute2.netlink.rtnl.tcmsg import tcmsg

from chronicle_ryu.controller.topology.discovery import FoundLink
from chronicle_ryu.controller.topology.links import live_network
from chronicle_ryu.controller.topology.mtu import MtuSearch
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.openflow.codec import Dialect, decode
from chronicle_ryu.openflow.messages import Other, Type
from chronicle_ryu.proxy.port_limits import PortLimits, read_limits, write_limits
from chronicle_ryu.proxy.shaping import COMMAND, limits_of, parse_shaping
from tests.support.needs import needs_program, needs_root

HTB = ["qdisc add root handle 5: htb default 1", "class add parent 5: classid 5:1 htb rate 10Mbit"]
PARENT = "class add parent 5: classid 5:9 htb rate 30Mbit quantum 1500"
SHAPED = {
    "plain": ([], None),
    "htb": (HTB, (10**7, 90_000)),
    "queue": ([*HTB, "qdisc add parent 5:1 pfifo limit 50"], (10**7, 50_000)),
    "bytes": ([*HTB, "qdisc add parent 5:1 bfifo limit 12345"], (10**7, 12_345)),
    "fast": ([HTB[0], HTB[1].replace("10Mbit", "40Gbit quantum 9000")], (4 * 10**10, 90_000)),
    "ceiling": ([HTB[0], f"{HTB[1]} ceil 100Mbit"], (10**7, 90_000)),
    "borrows": (
        [HTB[0], PARENT, "class add parent 5:9 classid 5:1 htb rate 1Mbit ceil 100Mbit"],
        (3 * 10**7, 90_000),
    ),
    "classes": ([*HTB, "class add parent 5: classid 5:2 htb rate 1Mbit"], (10**7, 90_000)),
    "tbf": (["qdisc add root tbf rate 1234567bit burst 15000 limit 30000"], (1_234_560, 30_000)),
    "fifo": (["qdisc add root pfifo limit 50"], None),
}


@pytest.mark.live
@needs_root
@needs_program("unshare", "nsenter", "setpriv", "ip", "tc")
def test_what_tc_has_set_is_read_with_no_privileges_and_again_after_a_change():
    lines = []
    for name, (commands, _) in SHAPED.items():
        lines.append(f"ip link add name {name} type veth peer name {name}-peer")
        lines += [f"tc {command.replace(' add ', f' add dev {name} ')}" for command in commands]
    script = "\n".join([*lines, 'exec setpriv --inh-caps=-all --bounding-set=-all "$@"'])
    argv = ["unshare", "--net", "sh", "-ec", script, "sh", *COMMAND]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:

        def read():
            return {name: its for (name, _), its in parse_shaping(reader.stdout.readline()).items()}

        assert read() == {name: limits for name, (_, limits) in SHAPED.items() if limits}
        change = "tc qdisc add dev plain root tbf rate 2Mbit burst 6000 limit 15000"
        subprocess.run(["nsenter", "--net", f"--target={reader.pid}", *change.split()], check=True)
        assert read()["plain"] == (2 * 10**6, 15_000)
    assert reader.returncode == 0


def from_the_kernel(kind, handle, parent, options, message_type=36):
    """The structures are written by hand, from linux/pkt_sched.h."""
    body = struct.pack("=4xiII4x", 1, handle, parent)
    body += attribute(1, kind.encode() + b"\0") + attribute(2, options)
    message = tcmsg(struct.pack("=IH10x", 16 + len(body), message_type) + body)
    message.decode()
    return message


def attribute(kind, value):
    return struct.pack("=HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def netem(parent, handle=0x100000):
    """It holds 100 packets, each for 20 ms."""
    return from_the_kernel("netem", handle, parent, struct.pack("=II16x", 20_000_000 // 64, 100))


def test_the_packets_that_netem_is_delaying_are_no_part_of_the_buffer():
    options = attribute(1, struct.pack("=8xI12xI8x", 1_250_000, 99))
    tbf = from_the_kernel("tbf", 0x50000, 0xFFFFFFFF, options)
    assert limits_of([tbf, netem(0x50001)], [], 1000) == (10**7, 75_000)


def test_netem_carries_no_more_than_its_queue_holds_in_one_delay():
    assert limits_of([netem(0xFFFFFFFF)], [], 1000) == (4 * 10**7, 0)


def test_an_hfsc_class_has_its_upper_limit_and_the_interfaces_queue():
    qdisc = from_the_kernel("hfsc", 0x50000, 0xFFFFFFFF, struct.pack("=H", 1))
    upper_limit = attribute(3, struct.pack("=8xI", 625_000))
    leaf = from_the_kernel("hfsc", 0x50001, 0x50000, upper_limit, message_type=40)
    assert limits_of([qdisc], [leaf], 30) == (5 * 10**6, 30_000)


@pytest.mark.parametrize("dialect", Dialect)
def test_a_report_crosses_the_wire_in_every_version(dialect):
    limits = {1: PortLimits(4 * 10**10, 0), 7: PortLimits(10**7, None)}
    message = decode(write_limits(limits, dialect.version), dialect)
    assert read_limits(message) == limits
    assert read_limits(replace(message, body=message.body[:-1])) is None
    assert read_limits(Other(Type.EXPERIMENTER, bytes(32))) is None


@pytest.mark.parametrize(
    ("declared", "settings", "expected"),
    [
        (None, {}, (10**7, 50_000)),
        (Link("a", "b", 5, None), {}, (5, 50_000)),
        (Link("a", "b", 5, None, buffer=0), {}, (5, 0)),
        (None, {"default_capacity": 6, "default_buffer": 0}, (6, 0)),
        (Link("a", "b", 10**8, None, buffer=10**6), {}, (10**7, 50_000)),
        (None, {"default_capacity": 10**8, "default_buffer": 10**6}, (10**7, 50_000)),
        (Link("a", "b", 10**7 + 7, None), {}, (10**7 + 7, 50_000)),  # as tc rounds a rate
    ],
)
def test_a_ports_limits_count_unless_less_is_declared(declared, settings, expected):
    name, ends = LinkId("a", "b", 1), (SwitchPort("a", 1), SwitchPort("b", 1))
    found = FoundLink(*ends, 0, 10**10, MtuSearch(name, 0, None), (name, 1))
    found.limits = PortLimits(10**7, 50_000)
    network = Network({declared.id: declared} if declared else {})
    link = live_network(network, [found], Settings(**settings)).links[name]
    assert (link.capacity, link.buffer) == expected
    assert not (link.capacity_reported or link.buffer_assumed)
