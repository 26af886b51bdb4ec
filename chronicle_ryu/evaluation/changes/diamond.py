r"""Four Open vSwitch bridges and their controller, in a network namespace of their own.

    h1 - s1 - s3 - s2 - h2      Every flow starts on this path,
          \-- s4 --/            and this is the way round.

The cables are bare veth pairs. A `Lab` would carry every frame through its emulator, whose
processor time the controller would then lack.
"""

import contextlib
import json
import re
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from chronicle_ryu.lab.controller import LOOPBACK, ControllerProcess
from chronicle_ryu.lab.switches.ovs import OpenVSwitch, why_no_ovs
from chronicle_ryu.lab.system.namespace import Namespace, inside
from chronicle_ryu.lab.system.sandbox import Sandbox, program
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.network import Host

SOURCE = Host("h1", "s1", 1, "10.0.0.1", "02:00:00:00:00:01")
DESTINATION = Host("h2", "s2", 1, "10.0.0.2", "02:00:00:00:00:02")
FIRST_PORT = 9000  # of UDP; flow number n is sent to this port plus n
DEMAND = 1_000_000  # bits a second; above the probes' rate, or a repair would treat theirs apart
CHANNELS = {False: "direct", True: "by the proxy"}  # by whether the bridges are proxied

# By switch and port: the interface at the far end. A port's own is named as "s1-p3" is.
_CABLES = {
    "s1": {1: "h1", 3: "s3-p1", 4: "s4-p1"},
    "s2": {1: "h2", 3: "s3-p2", 4: "s4-p2"},
}
_PORTS = {"s1": (1, 3, 4), "s2": (1, 3, 4), "s3": (1, 2), "s4": (1, 2)}
_LINKS = 8  # each direction counts
_REST = 0.3  # seconds, for the controller to finish what it does once it is ready
_PATIENCE = 60


def configuration(flows: int, room: int | None = None, first_demand: int = DEMAND) -> str:
    """The controller's file. `room` is how many flows fit the way round, if not all do."""
    network: dict[str, object] = {
        "switches": {name: {"dpid": dpid} for dpid, name in enumerate(_PORTS, 1)},
        "hosts": {
            host.name: {"switch": host.switch, "port": host.port, "ip": host.ip}
            for host in (SOURCE, DESTINATION)
        },
    }
    if room is not None:
        capacity = room * DEMAND + DEMAND // 2
        network["links"] = [{"between": ["s1", "s4"], "capacity": f"{capacity}bps"}]
    lines = (
        f"  - {{name: f{n}, match: {{ipv4_dst: {DESTINATION.ip}, udp_dst: {FIRST_PORT + n}}}, "
        f"demand: {DEMAND if n else first_demand}bps, old: [s1, s3, s2]}}\n"
        for n in range(flows)
    )
    return (
        "controller: {default_capacity: 10Gbps, repair: true}\n"
        f"network: {json.dumps(network)}\n"
        f"flows:\n{''.join(lines)}"
    )


@contextlib.contextmanager
def diamond(text: str, *, proxied: bool, checkout: Path | None = None) -> Iterator["Diamond"]:
    """A running network whose controller has the configuration `text`, and is ready.

    The bridges are each behind a proxy, or else dial the controller themselves.
    """
    if obstacle := why_no_ovs():
        raise ChronicleError(f"Open vSwitch cannot run here: {obstacle}.")
    with contextlib.closing(Sandbox()) as sandbox:
        network = Diamond(sandbox, text, proxied, checkout)
        network.settle()
        yield network


@contextlib.contextmanager
def diamonds(text: str, against: Path | None, *, proxied: bool) -> Iterator[list["Diamond"]]:
    """A network with this checkout's controller and, if there is another checkout, one with its."""
    with contextlib.ExitStack() as stack:
        yield [
            stack.enter_context(diamond(text, proxied=proxied, checkout=checkout))
            for checkout in ([None, against] if against else [None])
        ]


class Diamond:
    """The bridges, their cables and their controller, which all end with the sandbox."""

    def __init__(self, sandbox: Sandbox, text: str, proxied: bool, checkout: Path | None) -> None:
        self.sandbox = sandbox
        self.namespace = Namespace(sandbox)
        self._file = sandbox.directory / "network.yaml"
        self._file.write_text(text)
        with inside(self.namespace.path):
            self._controller = ControllerProcess(sandbox, self._file, checkout=checkout)
            self._controller.start()
            self._client = self._controller.client
            self._ovs = OpenVSwitch(sandbox, self.namespace)
            self._build(proxied)
            sandbox.wait_until(self._controller.listening, "the controller to start", _PATIENCE)

    def _build(self, proxied: bool) -> None:
        for switch, cables in _CABLES.items():
            for port, far_end in cables.items():
                self.namespace.add_veth(f"{switch}-p{port}", far_end)
        controller = f"tcp:{LOOPBACK}:{self._controller.openflow_port}"
        for dpid, (switch, ports) in enumerate(_PORTS.items(), 1):
            socket = self._ovs.add_bridge(switch, dpid, {n: f"{switch}-p{n}" for n in ports})
            if proxied:
                ends = "--switch", f"unix:{socket}", "--controller", controller
                self.sandbox.start(f"proxy-{switch}", [program("chronicle"), "proxy", *ends])
            else:
                self._ovs.set_controller(switch, controller)

    def settle(self) -> None:
        """Wait until every link is up, and the controller is ready and at rest."""
        with inside(self.namespace.path):
            self.sandbox.wait_until(
                lambda: sum(link["up"] for link in self._client.topology()["links"]) == _LINKS,
                "every link to be up",
                _PATIENCE,
            )
            self._wait_until_ready()
        time.sleep(_REST)

    def move(self, flows: Iterable[int], via: str, poll: float, scheme: str = "timed") -> None:
        """Move flows to the path by s3 or s4, asking every `poll` seconds until that is done."""
        text = json.dumps({"flows": [{"name": f"f{n}", "new": ["s1", via, "s2"]} for n in flows]})
        deadline = time.monotonic() + _PATIENCE
        with inside(self.namespace.path):
            reroute = self._client.submit(text.encode(), "move.yaml", scheme)
            while not reroute["finished"] and time.monotonic() < deadline:
                time.sleep(poll)
                reroute = next(self._client.follow(reroute["id"]))
        if reroute["state"] != "done":
            raise ChronicleError(f"A move is {reroute['state']}, not done: {reroute['reason']}")

    def reload(self, text: str) -> float:
        """The seconds from SIGHUP until the log says "reloaded" and the controller is ready."""
        self._file.write_text(text)
        with inside(self.namespace.path):
            began = time.monotonic()
            self._controller.reload()
            self._wait_until_ready()
            return time.monotonic() - began

    def demand(self, flow: int) -> int:
        """A flow's demand, as the controller has it."""
        with inside(self.namespace.path):
            flows = self._client.flows()["flows"]
        return next(int(each["demand_bps"]) for each in flows if each["name"] == f"f{flow}")

    def flows_by_s4(self) -> set[int]:
        """The flows that s1's own table sends the way round."""
        table = self._ovs.tool("ovs-ofctl", "-O", "OpenFlow13", "dump-flows", "s1", "out_port=4")
        return {int(port) - FIRST_PORT for port in re.findall(r"tp_dst=(\d+)", table)}

    def _wait_until_ready(self) -> None:
        self.sandbox.wait_until(
            lambda: self._client.status()["ready"], "the controller to be ready", _PATIENCE
        )
