"""A private Open vSwitch: its own database, sockets and network namespace, userspace datapath.

    with private_ovs() as ovs:
        ovs.namespace.add_veth("p1", "p1-peer")
        socket_path = ovs.add_bridge("br0", dpid=1, ports={1: "p1"})

It shares nothing with an Open vSwitch that the machine may be running.
"""

import contextlib
import os
import re
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from chronicle_ryu.lab.system.namespace import Namespace, why_no_namespaces
from chronicle_ryu.lab.system.sandbox import Sandbox, program
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.proxy.relay import NUDGE_SECONDS

_PROGRAMS = ("ovs-vswitchd", "ovs-vsctl", "ovs-ofctl", "ovs-appctl", "ovsdb-server", "ovsdb-tool")
_DIRECTORIES = ("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR")


def why_no_ovs() -> str | None:
    """What keeps Open vSwitch from running here, if anything."""
    if reason := why_no_namespaces(dict.fromkeys(_PROGRAMS, "openvswitch-switch")):
        return reason
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        return "its userspace datapath needs access to /dev/net/tun"
    return None


class OpenVSwitch:
    """A private Open vSwitch: ovsdb-server and ovs-vswitchd, which end with the sandbox.

    It has the userspace datapath. `kernel` allows the kernel's datapath too.
    """

    def __init__(self, sandbox: Sandbox, namespace: Namespace, *, kernel: bool = False) -> None:
        self.namespace = namespace
        self._sandbox = sandbox
        self.env = dict.fromkeys(_DIRECTORIES, str(sandbox.directory))
        database = str(sandbox.directory / "conf.db")
        socket = sandbox.directory / "db.sock"
        self.tool("ovsdb-tool", "create", database)
        self._start("ovsdb-server", database, f"--remote=punix:{socket}")
        sandbox.wait_until(socket.exists, "Open vSwitch's database")
        self.tool("ovs-vsctl", "--retry", "--no-wait", "init")
        self._control = str(sandbox.directory / "ovs-vswitchd.0.ctl")  # where a proxy looks
        flags = f"--unixctl={self._control}", *(() if kernel else ("--disable-system",))
        self._start("ovs-vswitchd", f"unix:{socket}", *flags)

    def add_bridge(
        self,
        name: str,
        dpid: int,
        ports: Mapping[int, str],
        protocols: str = "OpenFlow13,OpenFlow15",
    ) -> Path:
        """Add a bridge with an empty table, and return the socket where it speaks OpenFlow.

        `ports` maps port numbers to interfaces in `namespace`.
        """
        arguments = [
            *("add-br", name, "--", "set", "bridge", name),
            *("datapath_type=netdev", "fail_mode=secure", f"protocols={protocols}"),
            *(f"other_config:datapath-id={dpid:016x}", "other_config:disable-in-band=true"),
        ]
        for number, interface in ports.items():
            arguments += ["--", "add-port", name, interface]
            arguments += ["--", "set", "interface", interface, f"ofport_request={number}"]
        self.tool("ovs-vsctl", *arguments)
        socket = self._sandbox.directory / f"{name}.mgmt"
        if not socket.exists():  # ovs-vsctl succeeds even when the daemon could not comply
            log = self._sandbox.log("ovs-vswitchd")
            raise ChronicleError(f"Open vSwitch could not make a bridge:\n{log}")
        return socket

    def set_controller(self, bridge: str, address: str) -> None:
        """Have a bridge dial a controller itself, at least once a second until it answers."""
        self.tool(
            *("ovs-vsctl", "set-controller", bridge, address),
            *("--", "set", "controller", bridge, "max_backoff=1000"),
        )

    def remove_bridge(self, name: str) -> None:
        self.tool("ovs-vsctl", "del-br", name)

    def keep_cached_flows(self) -> None:
        """Have flows stay in the cache for an hour without a packet, and not for 10 s.

        Quiet flows are also dropped once a revalidation takes half of `max-revalidator`.
        """
        settings = "other_config:max-idle=3600000", "other_config:max-revalidator=2000"
        self.tool("ovs-vsctl", "set", "Open_vSwitch", ".", *settings)

    def empty_cache(self) -> None:
        self.tool("ovs-appctl", "-t", self._control, "revalidator/purge")

    def cached_flows(self) -> int:
        report = self.tool("ovs-appctl", "-t", self._control, "upcall/show")
        return sum(map(int, re.findall(r"\(current (\d+)\)", report)))

    def held_bundles(self) -> int:
        """How many bundles the proxies keep open. Counting takes a few seconds.

        No command lists them. But Open vSwitch forgets a bundle that is not added to, so one that
        is held shows in its log of messages.
        """
        start = len(self._sandbox.log("ovs-vswitchd"))
        self.tool("ovs-appctl", "-t", self._control, "vlog/disable-rate-limit", "vconn")
        self.tool("ovs-appctl", "-t", self._control, "vlog/set", "vconn:console:dbg")
        time.sleep(NUDGE_SECONDS + 0.5)
        self.tool("ovs-appctl", "-t", self._control, "vlog/set", "vconn:console:warn")
        adds = r"([^|\s]+): received: OFPT_BUNDLE_ADD_MESSAGE.*\s+bundle_id=(\w+)"
        return len(set(re.findall(adds, self._sandbox.log("ovs-vswitchd")[start:])))

    def tool(self, name: str, *arguments: str) -> str:
        """Run ovs-vsctl, ovs-ofctl or the like against this instance, and return its output."""
        return self._sandbox.output([program(name), *arguments], self.env)

    def _start(self, daemon: str, *arguments: str) -> None:
        argv = self.namespace.command(daemon, *arguments, "-vsyslog:off", "-vconsole:warn")
        self._sandbox.start(daemon, argv, self.env)


@contextlib.contextmanager
def private_ovs() -> Iterator[OpenVSwitch]:
    """An Open vSwitch by itself, without the rest of the lab."""
    with contextlib.closing(Sandbox()) as sandbox:
        yield OpenVSwitch(sandbox, Namespace(sandbox))
