"""Rates and buffers, from the kernel to the network that the controller plans on."""

import json
import struct
import subprocess
import sys
from dataclasses import replace

import pytest

from chronicle_ryu.controller.topology.discovery import FoundLink
from chronicle_ryu.controller.topology.links import live_network
from chronicle_ryu.controller.topology.mtu import MtuSearch
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.network import Link, LinkId, Network
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.openflow.codec import Dialect, decode
from chronicle_ryu.openflow.messages import Other, Type
from chronicle_ryu.proxy.bridges.shaping import Node, limits_of
from chronicle_ryu.proxy.port_limits import PortLimits, read_limits, write_limits
from tests.support.needs import needs_program, needs_root

HTB = ["qdisc add root handle 5: htb default 1", "class add parent 5: classid 5:1 htb rate 10Mbit"]
SHAPED = {
    "plain": ([], None),
    "htb": (HTB, [10**7, 1_000_000]),
    "queue": ([*HTB, "qdisc add parent 5:1 pfifo limit 50"], [10**7, 50_000]),
    "fast": ([HTB[0], HTB[1].replace("10Mbit", "40Gbit quantum 9000")], [4 * 10**10, 1_000_000]),
    "tbf": (["qdisc add root tbf rate 1234567bit burst 15000 limit 30000"], [1_234_560, 30_000]),
    "classes": ([*HTB, "class add parent 5: classid 5:2 htb rate 1Mbit"], None),
    "fifo": (["qdisc add root pfifo limit 50"], None),
}
REPORT = """
import json
from chronicle_ryu.proxy.bridges.shaping import read_shaping
print(json.dumps(read_shaping()))
"""


@pytest.mark.live
@needs_root
@needs_program("unshare", "ip", "tc")
def test_what_tc_has_set_is_read_back():
    lines = []
    for name, (commands, _) in SHAPED.items():
        lines.append(f"ip link add name {name} type veth peer name {name}-peer")
        lines += [f"tc {command.replace(' add ', f' add dev {name} ')}" for command in commands]
    script = "\n".join([*lines, 'exec "$0" -c "$1"'])
    argv = ["unshare", "--net", "sh", "-ec", script, sys.executable, REPORT]
    found = json.loads(subprocess.run(argv, stdout=subprocess.PIPE, check=True).stdout)
    assert found == {name: limits for name, (_, limits) in SHAPED.items() if limits}


def test_the_packets_that_netem_is_delaying_are_no_part_of_the_buffer():
    """The structures are written by hand, from linux/pkt_sched.h."""
    tbf = struct.pack("=HH8xI12xI8x", 40, 1, 1_250_000, 99)
    netem = struct.pack("=II16x", 20_000_000 // 64, 100)  # 20 ms, and 100 packets
    chain = [Node("tbf", 0x50000, 0xFFFFFFFF, tbf), Node("netem", 0x100000, 0x50001, netem)]
    assert limits_of(chain, []) == (10**7, 75_000)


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
    ],
)
def test_a_ports_limits_count_unless_others_are_declared(declared, settings, expected):
    name, ends = LinkId("a", "b", 1), (SwitchPort("a", 1), SwitchPort("b", 1))
    found = FoundLink(*ends, 0, 10**10, MtuSearch(name, 0, None), (name, 1))
    found.limits = PortLimits(10**7, 50_000)
    network = Network({declared.id: declared} if declared else {})
    link = live_network(network, [found], Settings(**settings)).links[name]
    assert (link.capacity, link.buffer) == expected
    assert not (link.capacity_reported or link.buffer_assumed)
