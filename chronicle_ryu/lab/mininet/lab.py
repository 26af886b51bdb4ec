"""Mininet, with the lab's controller and traffic.

What Mininet takes for the machine's own namespace is one of the lab's, with a private Open vSwitch.
So nothing collides with another Mininet, and nothing is left for `mn -c`.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

from chronicle_ryu.controller.http.address import split_address
from chronicle_ryu.lab.controller import LOOPBACK
from chronicle_ryu.lab.dataplane.emulator import LinkCount
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.lab.mininet.blueprint import Blueprint, Kernel
from chronicle_ryu.lab.switches.ovs import OpenVSwitch, why_no_ovs
from chronicle_ryu.lab.system.namespace import Namespace
from chronicle_ryu.lab.system.relay import start_relay
from chronicle_ryu.lab.system.sandbox import find_program, program
from chronicle_ryu.lab.system.sweeper import swept
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario

PROTOCOLS = {
    "ovs": "OpenFlow13,OpenFlow15",
    "ovs-plain": "OpenFlow13,OpenFlow15",
    "ovs-of13": "OpenFlow13",
}
_BUILDER = Path(__file__).with_name("builder.py")
_PYTHONS = (sys.executable, "/usr/bin/python3", "/usr/local/bin/python3")


def mininet_python() -> str | None:
    """A Python that has Mininet."""
    for python in filter(os.path.exists, _PYTHONS):
        check = subprocess.run([python, "-IBc", "import mininet.net"], capture_output=True)
        if check.returncode == 0:
            return python
    return None


def why_no_mininet() -> str | None:
    if not (find_program("mnexec") and mininet_python()):
        return "mininet must be installed"
    return why_no_ovs()


class MininetLab(Lab):
    """A lab that Mininet builds. Mininet's prompt is the way to cut its links or stop a switch."""

    def __init__(
        self, scenario: Scenario, switch: str, api: str | None = None, *, userspace: bool = False
    ) -> None:
        if obstacle := why_no_mininet():
            raise ChronicleError(f"Mininet cannot run here: {obstacle}.")
        super().__init__(scenario, switch, api=api)
        self.blueprint = Blueprint(self.layout)
        self._switch = switch
        self._userspace = userspace

    @property
    def prompt_namespace(self) -> str:
        return self._site.namespace.path

    def open_prompt(self) -> subprocess.Popen[bytes]:
        """Hand the terminal to Mininet. The process ends when the user leaves the prompt."""
        self._channel.sendall(b"\n")
        return self._builder

    def link_counts(self) -> dict[LinkId, LinkCount]:
        return {}  # the kernel carries the frames

    def _in_flight(self) -> bool:
        return True  # for all that the lab can see

    def _build(self, stack: contextlib.ExitStack) -> None:
        namespace = self._site.namespace
        self.kernel = self._examine(namespace)
        ovs = OpenVSwitch(self.sandbox, namespace, kernel=self.kernel.datapath)
        self.sandbox.wait_until(self.controller.listening, "the controller to start", 60)
        pids = self._run_builder(stack, ovs)
        for name, node in self.blueprint.hosts.items():
            self._site.hosts[name] = Namespace(self.sandbox, pids[node])
        stack.enter_context(swept(self.namespaces.values()))
        if self._switch == "ovs":
            controller = f"tcp:{LOOPBACK}:{self.controller.openflow_port}"
            for bridge in self.blueprint.switches.values():
                argv = [program("chronicle"), "proxy", "--controller", controller]
                argv += ["--switch", f"unix:{self.sandbox.directory / bridge}.mgmt"]
                self.sandbox.start(f"proxy-{bridge}", argv)

    def _examine(self, namespace: Namespace) -> Kernel:
        def offers(qdisc: str) -> bool:
            tc = namespace.command("tc", "qdisc")
            if self.sandbox.run([*tc, "add", "dev", "lo", "root", qdisc]).returncode:
                return False
            self.sandbox.output([*tc, "del", "dev", "lo", "root"])
            return True

        datapath = not self._userspace and Path("/sys/module/openvswitch").exists()
        return Kernel(datapath, htb=offers("htb"), netem=offers("netem"))

    def _run_builder(self, stack: contextlib.ExitStack, ovs: OpenVSwitch) -> dict[str, int]:
        arguments = self.blueprint.arguments(self.kernel, PROTOCOLS[self._switch])
        arguments["controller_port"] = None
        if self._switch != "ovs":
            start_relay(self.sandbox, ovs.namespace, self._site.controller)
            arguments["controller_port"] = self.controller.openflow_port
        host, port = split_address(self.controller.api)
        if host.startswith("127.") or host in ("localhost", "0.0.0.0"):
            start_relay(self.sandbox, ovs.namespace, (host, port))  # for `sh chronicle status`
        path = self.sandbox.directory / "mininet.json"
        path.write_text(json.dumps(arguments), encoding="utf-8")
        places = (os.path.dirname(program("chronicle")), *os.get_exec_path(), "/usr/sbin", "/sbin")
        env = {"PATH": os.pathsep.join(places), "CHRONICLE_API": self.controller.api}
        self._channel, theirs = socket.socketpair()
        stack.enter_context(self._channel)
        python = mininet_python()
        assert python is not None
        with theirs:
            # Not in the sandbox's process group, since the prompt needs the terminal's.
            self._builder = subprocess.Popen(
                ovs.namespace.command(python, "-I", str(_BUILDER), str(path), str(theirs.fileno())),
                env={**os.environ, **ovs.env, **env},
                pass_fds=[theirs.fileno()],
            )
        stack.callback(self._builder.wait)
        stack.callback(self._builder.kill)
        stack.enter_context(swept([ovs.namespace.path]))
        with self._channel.makefile() as reader:
            if not (line := reader.readline()):
                raise ChronicleError("Mininet could not build the network, as it says above.")
        return dict(json.loads(line))
