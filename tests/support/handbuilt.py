"""A network of Open vSwitch bridges, built by hand as an operator would, without Chronicle's lab.

    @needs_open_vswitch
    def test_...(tmp_path):
        with Network(tmp_path) as network:
            network.switch("s1", 1)
            network.switch("s2", 2)
            network.cable("s1", 2, "s2", 2)
            network.host("h1", "s1", 1, "10.0.0.1/24")
            network.host("h2", "s2", 1, "10.0.0.2/24")
            network.start_controller("network.yaml")
            network.wait_until_ready()
            with network.traffic("h1", "h2") as count:
                network.chronicle("apply", "reroute.yaml")
            assert count.lost == 0

Everything runs in network, mount and process namespaces of its own, with `directory` as the current
folder. So the controller has its usual ports, and networks do not meet. The first process of those
namespaces ends when its pipe to the test closes, even if the test is killed, and the kernel then
ends the rest. Nothing here imports Chronicle.
"""

import contextlib
import ctypes
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support import ping
from tests.support.datagrams import stream
from tests.support.needs import needs_program, needs_root
from tests.support.processes import Process, children, wait_until

API = ("127.0.0.1", 8733)
CONTROLLER = "tcp:127.0.0.1:6653"

_CLONE_NEWNET = 0x40000000
_FIRST_PROCESS = """
    mount -t tmpfs none /run
    mount -t sysfs none /sys
    mkdir /run/ovs
    ip link set lo up
    echo ready
    read -r _
"""
_WITHOUT_IPV6 = "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 >$f"


def needs_open_vswitch(test):
    programs = needs_program("ovs-vswitchd", "ethtool", "ip", "nsenter", "unshare")
    return needs_root(programs(test))


class Network:
    def __init__(self, directory):
        self.directory = Path(directory)
        self.controller = None
        self.addresses = {}  # of the hosts
        self._processes = []
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("CHRONICLE_")}
        folders = {f"OVS_{name}DIR": "/run/ovs" for name in ("RUN", "LOG", "DB", "SYSCONF")}
        path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
        self._environment = inherited | folders | {"PATH": path}

    def __enter__(self):
        self._unshare = subprocess.Popen(
            [
                *("unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"),
                *("bash", "-ec", _FIRST_PROCESS),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        with contextlib.ExitStack() as stack:
            stack.callback(self.close)
            assert self._unshare.stdout.readline() == b"ready\n", "cannot make the namespaces"
            [self._first_pid] = children(self._unshare.pid)
            self.run("sh", "-c", _WITHOUT_IPV6)
            self.run("ovsdb-tool", "create")
            self.spawn("ovsdb-server", "--remote=punix:db.sock", "-vsyslog:off")
            self.vsctl("--retry", "--no-wait", "init")
            self.spawn("ovs-vswitchd", "--disable-system", "--pidfile", "-vsyslog:off")
            stack.pop_all()
        return self

    def __exit__(self, *exception):
        self.close()

    def close(self):
        """End every process. The interfaces and the mounts go with the namespaces."""
        self._unshare.stdin.close()
        for process in self._processes:
            process.stop()
        self._unshare.wait(30)
        self._unshare.stdout.close()

    # Building

    def switch(self, name, dpid, *, protocols="OpenFlow13,OpenFlow15", controller=CONTROLLER):
        """A bridge with an empty table. With `controller=None` it waits for `dial`."""
        self.vsctl(
            *("add-br", name, "--", "set", "bridge", name, "datapath_type=netdev"),
            *("fail_mode=secure", f"protocols={protocols}", "other_config:disable-in-band=true"),
            f"other_config:datapath-id={dpid:016x}",
        )
        if controller:
            self.dial(name, controller)

    def dial(self, switch, controller=CONTROLLER):
        """Open vSwitch empties a bridge's table when it is given its first controller."""
        self.vsctl(
            *("set-controller", switch, controller),
            *("--", "set", "controller", switch, "max_backoff=1000"),
        )

    def cable(self, one, one_port, other, other_port):
        """Join two switches. The interface at port 2 of s1 is named s1-p2."""
        self.run(
            *("ip", "link", "add", f"{one}-p{one_port}"),
            *("type", "veth", "peer", "name", f"{other}-p{other_port}"),
        )
        self._plug(one, one_port)
        self._plug(other, other_port)

    def host(self, name, switch, port, address=None, *, mac=None):
        """A host whose eth0 has `address`, as in 10.0.0.1/24."""
        self.run("ip", "netns", "add", name)
        self.run("sh", "-c", _WITHOUT_IPV6, on=name)
        self.run(
            *("ip", "link", "add", f"{switch}-p{port}"),
            *("type", "veth", "peer", "name", "eth0", "netns", name),
        )
        self._plug(switch, port)
        # The userspace datapath would pass on checksums that the kernel has left unfinished.
        self.run("ethtool", "-K", "eth0", "tx", "off", on=name)
        self.run("ip", "link", "set", "lo", "up", on=name)
        self.run("ip", "link", "set", "eth0", *(("address", mac) if mac else ()), "up", on=name)
        if address:
            self.run("ip", "address", "add", address, "dev", "eth0", on=name)
            self.addresses[name] = address.partition("/")[0]

    def tagged_host(self, name, switch, port, address, vlan):
        """A host behind an ordinary access switch, which tags its frames with `vlan`."""
        access = f"{name}-sw"
        self.vsctl("add-br", access, "--", "set", "bridge", access, "datapath_type=netdev")
        self.cable(access, 1, switch, port)
        self.host(name, access, 2, address)
        self.vsctl("set", "port", f"{access}-p2", f"tag={vlan}")

    def local_host(self, name, switch, address):
        """Make the switches' own machine a host, on one bridge's LOCAL port."""
        # With the userspace datapath, it would answer ARP on every other port's interface too.
        self.run("sh", "-c", "echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore")
        self.run("ip", "link", "set", switch, "up")
        self.run("ip", "address", "add", address, "dev", switch)
        self.adopt_host(name, 1, address.partition("/")[0])

    def ipv6_host(self, name, switch, port, address, *, mac=None):
        """A host whose only address is as in fd00::1/64."""
        self.host(name, switch, port, mac=mac)
        self.run("sh", "-c", "echo 0 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6", on=name)
        self.run("ip", "address", "add", address, "dev", "eth0", "nodad", on=name)
        self.addresses[name] = address.partition("/")[0]

    def adopt_host(self, name, pid, address):
        """Name the namespace of a host that another program has built, so that `on` reaches it."""
        self.run("ip", "netns", "attach", name, pid)
        self.addresses[name] = address

    def _plug(self, switch, port):
        interface = f"{switch}-p{port}"
        self.run("ip", "link", "set", interface, "up")
        self.vsctl(
            *("add-port", switch, interface),
            *("--", "set", "interface", interface, f"ofport_request={port}"),
        )

    # Programs

    def run(self, *argv, on=None, check=True, input=None, timeout=60, **environment):
        """Run a command to its end, beside the switches or `on` a host."""
        result = subprocess.run(
            self._inside(argv, on),
            env=self._environment | environment,
            input=input or "",
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        failure = f"{argv} exited with {result.returncode}:\n{result.stdout}{result.stderr}"
        assert result.returncode == 0 or not check, failure
        return result

    def spawn(self, *argv, on=None, interactive=False, **environment):
        """Start a command, which runs until it is stopped or the network is closed."""
        log = self.directory / f"{len(self._processes)}-{Path(argv[0]).name}.log"
        with log.open("w") as output:
            nsenter = subprocess.Popen(
                self._inside(argv, on),
                env=self._environment | environment,
                stdin=subprocess.PIPE if interactive else subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self._processes.append(Process(nsenter, log))
        return self._processes[-1]

    def _inside(self, argv, host):
        return [
            *("nsenter", f"--target={self._first_pid}", "--net", "--mount", "--pid"),
            *("env", f"--chdir={self.directory}"),
            *(("ip", "netns", "exec", host) if host else ()),
            *map(str, argv),
        ]

    # The switches

    def vsctl(self, *arguments):
        return self.run("ovs-vsctl", "--timeout=30", *arguments).stdout

    def ofctl(self, *arguments, input=None):
        return self.run("ovs-ofctl", "-O", "OpenFlow13", *arguments, input=input).stdout

    def rules(self, switch, match=""):
        """The table's lines without counters, sorted. `match` narrows it, as in "ip"."""
        table = self.ofctl("--no-stats", "--no-names", "dump-flows", switch, match)
        return sorted(line.strip() for line in table.splitlines())

    def add_rules(self, switch, rules):
        self.ofctl("add-flows", switch, "-", input="\n".join(rules))

    # The controller

    def start_controller(self, configuration=None, *flags, **environment):
        if configuration:
            environment["CHRONICLE_CONFIG"] = str(configuration)
        argv = ("ryu-manager", "--ofp-listen-host=127.0.0.1", *flags, "chronicle_ryu.app")
        self.controller = self.spawn(*argv, **environment)
        return self.controller

    def kill_controller(self, number=signal.SIGKILL):
        return self.controller.stop(number)

    def wait_until_ready(self, timeout=60):
        def ready():
            assert self.controller.running, self.controller.log()
            with contextlib.suppress(ConnectionError):
                return self.get("/health")["ready"]

        wait_until(ready, f"the controller to be ready; its log is in {self.directory}", timeout)

    def wait_for_links(self, cables):
        """A controller is ready without the links that it was not told of; this waits for them."""
        self.wait_until_ready()
        wait_until(lambda: len(self.get("/v1/topology")["links"]) == 2 * cables, "every link")
        self.wait_until_ready()

    def chronicle(self, command, *arguments, status=0, **environment):
        """Run a command with --json, see that it exits with `status`, and return its document."""
        result = self.run("chronicle", command, *arguments, "--json", check=False, **environment)
        assert result.returncode == status, result.stdout + result.stderr
        return json.loads(result.stdout) if result.stdout else None

    def request(self, method, path, body=None, headers=None):
        """The status and the text of the API's answer."""
        with contextlib.closing(http.client.HTTPConnection(*API)) as connection:
            connection.sock = self.socket()
            connection.sock.settimeout(30)
            connection.sock.connect(API)
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.read().decode()

    def get(self, path):
        status, text = self.request("GET", path)
        assert status == 200, text
        return json.loads(text)

    # Packets

    def pings(self, source, target, count=3, *, patience=5):
        """How many of `count` pings are answered. `target` is a host's name, or an address."""
        address = self.addresses.get(target, target)
        family, protocol = (
            (socket.AF_INET6, socket.IPPROTO_ICMPV6)
            if ":" in address
            else (socket.AF_INET, socket.IPPROTO_ICMP)
        )
        with self.socket(socket.SOCK_RAW, on=source, family=family, protocol=protocol) as raw:
            return ping.answered(raw, address, count, patience)

    def socket(self, kind=socket.SOCK_STREAM, *, on=None, family=socket.AF_INET, protocol=0):
        """A socket beside the switches, or `on` a host, for the test itself to use."""
        namespace = f"root/run/netns/{on}" if on else "ns/net"

        def make():
            with open(f"/proc/{self._first_pid}/{namespace}") as file:
                if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), f"cannot enter {namespace}")
            return socket.socket(family, kind, protocol)

        with ThreadPoolExecutor(1) as thread:  # Only that thread enters the namespace.
            return thread.submit(make).result()

    @contextlib.contextmanager
    def traffic(self, source, target, port=5001, *, rate=200, longest=150):
        """Send about `rate` small numbered UDP datagrams a second, during a `with` block."""
        with (
            self.socket(socket.SOCK_DGRAM, on=source) as sender,
            self.socket(socket.SOCK_DGRAM, on=target) as receiver,
            stream(sender, receiver, (self.addresses[target], port), rate, longest) as count,
        ):
            yield count
