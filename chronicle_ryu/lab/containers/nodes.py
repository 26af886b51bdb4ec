"""The containers that have cables. Each plugs them in, says that it is ready, and runs for ever."""

import asyncio
import subprocess
import time
from pathlib import Path

from chronicle_ryu.lab.containers import sockets
from chronicle_ryu.lab.containers.cables import LINKS, Container, ends
from chronicle_ryu.lab.dataplane.emulator import Emulator
from chronicle_ryu.lab.layout import Layout, ipv4_address
from chronicle_ryu.lab.switches.ovs import OpenVSwitch
from chronicle_ryu.lab.system.sandbox import Sandbox, program
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.units import format_list

READY = Path("/tmp/ready")  # what the health checks look for
HOSTS = Path("/run/hosts")
CONTROLLER = "tcp:controller:6653"


def run_switch(layout: Layout, name: str, *, ports_only: bool) -> None:
    """Open vSwitch behind the proxy, unless another container is to take over the ports."""
    switches = layout.scenario.network.switches
    if name not in switches:
        raise InputError(f'There is no switch "{name}", only {format_list(switches)}.')
    sandbox = Sandbox()
    container = _plug_in(sandbox, layout, name)
    if ports_only:
        print("OFSOFTSWITCH_IMAGE is set, so the ports are left to the profile ofsoftswitch.")
        READY.touch()
        while True:
            time.sleep(3600)
    ports = {end.port.number: end.interface for end in ends(layout, name)}
    bridge = OpenVSwitch(sandbox, container).add_bridge("br0", switches[name].dpid, ports)
    proxy = subprocess.Popen(
        [program("chronicle"), "proxy", "--switch", f"unix:{bridge}", "--controller", CONTROLLER]
    )
    READY.touch()
    while proxy.poll() is None:
        sandbox.check()
        time.sleep(1)
    raise ChronicleError(f"The proxy ended with status {proxy.returncode}.")


def run_host(layout: Layout, name: str) -> None:
    hosts = layout.scenario.network.hosts
    if name not in hosts:
        raise InputError(f'There is no host "{name}", only {format_list(hosts)}.')
    container, host = _plug_in(Sandbox(), layout, name), hosts[name]
    assert host.mac is not None
    # Everything but the Docker network itself is to be reached by the cable.
    container.ip("route", "flush", "exact", "0.0.0.0/0")
    container.become_host(ends(layout, name)[0].interface, str(ipv4_address(host)), host.mac)
    server = sockets.listen(HOSTS / name)
    READY.touch()
    sockets.lend(server)


async def run_links(layout: Layout) -> None:
    """Carry the frames of every link between switches, for ever.

    One process carries them all, so that it can allow for its own lateness: see
    `dataplane.emulator`.
    """
    _plug_in(Sandbox(), layout, LINKS)
    emulator = Emulator()
    emulator.add_wires(layout.wires)
    for end in ends(layout, LINKS):
        emulator.add_tap(end.port, None, end.interface)
    READY.touch()
    await asyncio.Event().wait()


def _plug_in(sandbox: Sandbox, layout: Layout, name: str) -> Container:
    container = Container(sandbox)
    for end in ends(layout, name):
        container.plug(end)
    return container
