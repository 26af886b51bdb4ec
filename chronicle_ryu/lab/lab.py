"""A scenario as a running network.

with Lab(load_scenario("swap.yaml"), switch="ovs") as lab:
    with lab.traffic() as counts:
        reroute = lab.reroute()
    print(reroute["state"], counts["red"].lost)
"""

import contextlib
import math
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from chronicle_ryu.config import dump_scenario
from chronicle_ryu.lab.controller import LOOPBACK, ControllerProcess
from chronicle_ryu.lab.dataplane.emulator import Emulator, LinkCount
from chronicle_ryu.lab.dataplane.flips import SeenFlip
from chronicle_ryu.lab.dataplane.packets import FRAME_SIZE, Stream, stream_for
from chronicle_ryu.lab.dataplane.traffic import Count
from chronicle_ryu.lab.kinds import KINDS, LabSwitch, ProxiedBridge, assign
from chronicle_ryu.lab.layout import Wire, lay_out
from chronicle_ryu.lab.switches.ovs import OpenVSwitch
from chronicle_ryu.lab.switches.site import Site
from chronicle_ryu.lab.system.clocks import spread
from chronicle_ryu.lab.system.namespace import Namespace
from chronicle_ryu.lab.system.relay import lengthen
from chronicle_ryu.lab.system.sandbox import Process, Sandbox
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list, format_rate

MOST_TRAFFIC = 4000 * FRAME_SIZE * 8  # beyond this, loss would be the lab's and not the network's
_QUIET = 0.5  # seconds with nothing on any link, after which a missing packet is lost
_POLL = 0.1


class Lab:
    """A scenario as a running network with its controller, for the length of a `with` block.

    `switch` is the kind of every switch, or maps names to kinds, with "auto" for the rest. The
    switches' clocks are ahead and behind by turns, `clock_skew` apart. The controller's API listens
    at `api`, or else on a free port. Given a `configuration`, the controller knows only what that
    says. `channel_delay` lengthens every control channel, each way.
    """

    def __init__(
        self,
        scenario: Scenario,
        switch: str | Mapping[str, str] = "auto",
        clock_skew: int = 0,
        api: str | None = None,
        configuration: Path | None = None,
        channel_delay: int = 0,
    ) -> None:
        self._api = api
        self._channel_delay = channel_delay
        self.configuration = configuration
        self.layout = lay_out(scenario)
        self.scenario = self.layout.scenario
        names = self.scenario.network.switches
        wanted = dict.fromkeys(names, switch) if isinstance(switch, str) else switch
        for name in wanted:
            _require("switch", name, names)
        self.kinds = assign({name: wanted.get(name, "auto") for name in names})
        self._clock_offsets = spread(names, clock_skew)
        self._running: dict[str, LabSwitch] = {}

    def __enter__(self) -> "Lab":
        """Build the network, and return once the controller has measured it and is ready."""
        with contextlib.ExitStack() as stack:
            self.sandbox = stack.enter_context(contextlib.closing(Sandbox()))
            told = self.configuration or self.layout.configuration()
            self.controller = ControllerProcess(self.sandbox, told, self._api)
            self.client = self.controller.client
            self.controller.start()
            address = (LOOPBACK, self.controller.openflow_port)
            if self._channel_delay:
                address = lengthen(self.sandbox, address, self._channel_delay)
            self._site = Site(self.sandbox, self.layout, address, self._clock_offsets)
            stack.callback(self._site.emulator.close)
            self._build(stack)
            self.wait_until_ready()
            self._teardown = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._teardown.close()
        self._running.clear()

    def _build(self, stack: contextlib.ExitStack) -> None:
        self._site.build(
            {name for name, kind in self.kinds.items() if KINDS[kind].needs_interfaces}
        )
        self.sandbox.wait_until(self.controller.listening, "the controller to start", 60)
        for name in self.kinds:
            self.start_switch(name)

    @property
    def namespaces(self) -> dict[str, str]:
        """The path of each host's network namespace. With only built-in switches there is none."""
        return {name: namespace.path for name, namespace in self._site.hosts.items()}

    @property
    def bridges(self) -> dict[str, ProxiedBridge]:
        """The running switches of the kind "ovs"."""
        return {name: s for name, s in self._running.items() if isinstance(s, ProxiedBridge)}

    @property
    def ovs(self) -> OpenVSwitch:
        return self._site.shared(OpenVSwitch)

    def wait_until_ready(self, timeout: float = 60) -> None:
        self.sandbox.wait_until(self.controller.listening, "the controller to start", timeout)
        if self.configuration:  # a controller does not wait for links that it was not told of
            self.sandbox.wait_until(
                lambda: len(self.client.topology()["links"]) >= len(self.layout.wires),
                "the controller to find every link",
                timeout,
            )
        deadline = time.monotonic() + timeout
        while not (status := self.client.status())["ready"]:
            self.sandbox.check()
            if time.monotonic() > deadline:
                waiting = format_list(status["waiting_for"])
                raise ChronicleError(
                    f"After {timeout:g} s the controller still waits for {waiting}."
                )
            time.sleep(_POLL)
        self.sandbox.raise_priority()  # no sooner, so that starting up stalls no other lab

    def reroute(
        self, scheme: str = "timed", *, back: bool = False, **options: object
    ) -> dict[str, Any]:
        """Move the flows to their new paths, or back, and return the finished reroute."""
        flows = self.scenario.flows
        if back:
            flows = tuple(replace(flow, old=flow.new, new=flow.old) for flow in flows)
        text = dump_scenario(replace(self.layout.configuration(), flows=flows))
        submitted = self.client.submit(text.encode(), "lab.yaml", scheme, **options)
        return self.client.wait(submitted["id"])

    def sendable(self) -> list[Flow]:
        """The scenario's flows that are installed now, and that UDP can stand for."""
        installed = {flow["name"] for flow in self.client.flows()["flows"]}
        flows = (flow for flow in self.scenario.flows if flow.name in installed)
        return [flow for flow in flows if stream_for(flow, self.layout)]

    @contextlib.contextmanager
    def traffic(self, *flows: str, must_arrive: bool = True) -> Iterator[dict[str, Count]]:
        """Send the named flows, or all that are `sendable`, each at its demand.

        The block begins once every flow's packets are arriving or, unless they `must_arrive`, have
        had time to. After it, when the last packet has arrived or is lost, the dictionary holds
        each flow's count.
        """
        call = self._site.emulator.call
        call(Emulator.start_traffic, self._streams(flows), self.namespaces)
        deadline = math.inf if must_arrive else time.monotonic() + min(self._longest_transit(), 10)
        counts: dict[str, Count] = {}
        try:
            self.sandbox.wait_until(
                lambda: (
                    time.monotonic() > deadline
                    or all(count.received for count in call(Emulator.traffic_counts).values())
                ),
                "the first packet of every flow",
            )
            yield counts
            call(Emulator.stop_sending)
            self._drain()
            counts.update(call(Emulator.traffic_counts))
        finally:
            call(Emulator.close_traffic)

    @contextlib.contextmanager
    def flips(self, *switches: str) -> Iterator[list[SeenFlip]]:
        """After the block, the list holds each flip that packets showed on these switches."""
        for switch in switches:
            _require("switch", switch, self.kinds)
        seen: list[SeenFlip] = []
        self._site.emulator.call(Emulator.watch_flips, switches)
        try:
            yield seen
        finally:
            seen += self._site.emulator.call(Emulator.end_watch)

    def commit_times(self) -> dict[str, list[int]]:
        """When timed commits changed each built-in switch's table, on that switch's clock."""
        return self._site.emulator.call(Emulator.commit_times)

    def link_counts(self) -> dict[LinkId, LinkCount]:
        """What each direction of each cable has carried and dropped so far."""
        counts = self._site.emulator.call(Emulator.link_counts)
        return {
            LinkId(wire.source.node, wire.target.node, wire.source.number): counts[wire.source]
            for wire in self.layout.wires
        }

    def run(
        self, host: str, argv: Sequence[str], timeout: float = 30
    ) -> subprocess.CompletedProcess[str]:
        """Run a command on a host, to its end."""
        return self.sandbox.run(self._on(host, argv), timeout=timeout)

    def spawn(self, host: str, argv: Sequence[str], name: str) -> Process:
        """Start a server on a host. Its output is `sandbox.log(name)`; `sandbox.stop` ends it."""
        return self.sandbox.start(name, self._on(host, argv))

    def cut(self, one: str, other: str, *, silently: bool = False) -> None:
        """Cut the cables between two switches. If `silently`, their ports still show a carrier."""
        for wire in self._between(one, other):
            self._site.set_wire(wire, up=False, carrier=silently)

    def restore(self, one: str, other: str) -> None:
        for wire in self._between(one, other):
            self._site.set_wire(wire, up=True, carrier=True)

    def lose_rules(self, switch: str, priority: int) -> None:
        """Have a built-in switch lose its rules of one priority, and give no notice."""
        _require("built-in switch", switch, {n: k for n, k in self.kinds.items() if k == "builtin"})
        self._site.emulator.call(Emulator.lose_rules, switch, priority)

    def start_switch(self, name: str) -> None:
        _require("switch", name, self.kinds)
        if name not in self._running:
            switch = KINDS[self.kinds[name]](self._site, self.scenario.network.switches[name])
            switch.start()
            self._running[name] = switch

    def stop_switch(self, name: str) -> None:
        """Stop a switch, which forgets its rules. Its neighbours' ports stay up."""
        _require("switch", name, self.kinds)
        if name in self._running:
            self._running.pop(name).stop()

    def _streams(self, names: Sequence[str]) -> list[Stream]:
        flows = {flow.name: flow for flow in self.scenario.flows}
        streams = []
        for name in dict.fromkeys(names) or [flow.name for flow in self.sendable()]:
            _require("flow", name, flows)
            if stream := stream_for(flows[name], self.layout):
                streams.append(stream)
            else:
                raise InputError(
                    f'flow "{name}": the lab sends UDP over IPv4, which its match excludes.'
                )
        demand = sum(flows[stream.flow].demand for stream in streams)
        if demand > MOST_TRAFFIC:
            raise InputError(
                f"The flows demand {format_rate(demand)}, and the lab can send "
                f"{format_rate(MOST_TRAFFIC)}. Scale the demands and capacities down."
            )
        return streams

    def _drain(self) -> None:
        call = self._site.emulator.call
        quiet = 0.0
        deadline = time.monotonic() + self._longest_transit()
        while any(count.lost for count in call(Emulator.traffic_counts).values()):
            quiet = 0 if self._in_flight() else quiet + _POLL
            if quiet > _QUIET or time.monotonic() > deadline:
                return
            time.sleep(_POLL)

    def _longest_transit(self) -> float:
        """The seconds after which a packet that has not arrived is given up for lost.

        A packet caught in a loop never leaves; none on a path takes longer than all links do.
        """
        return _QUIET + sum(w.delay / 1e9 + w.buffer * 8 / w.capacity for w in self.layout.wires)

    def _in_flight(self) -> bool:
        return self._site.emulator.call(Emulator.traffic_in_flight)

    def _on(self, host: str, argv: Sequence[str]) -> list[str]:
        return self.host(host).command(*argv)

    def host(self, host: str) -> Namespace:
        _require("host", host, self.scenario.network.hosts)
        if host not in self._site.hosts:
            raise ChronicleError(
                "With only built-in switches, hosts have no network stack to run commands on. "
                "Start the lab as root, with --switch ovs."
            )
        return self._site.hosts[host]

    def _between(self, one: str, other: str) -> list[Wire]:
        wires = [w for w in self.layout.wires if {w.source.node, w.target.node} == {one, other}]
        if not wires:
            raise InputError(f"The lab has no link between {one} and {other}.")
        return wires


def _require(what: str, name: str, known: Mapping[str, object]) -> None:
    if name not in known:
        raise InputError(f'The lab has no {what} "{name}". It has {format_list(known)}.')
