"""ofsoftswitch13, whichever build is on PATH.

`ofdatapath` forwards, and listens on a Unix socket. `ofprotocol` joins that socket to the
controller. Both run in the site's namespace.
"""

from pathlib import Path

from chronicle_ryu.lab.switches.site import Site
from chronicle_ryu.lab.system.clocks import offset_environment
from chronicle_ryu.lab.system.namespace import why_no_namespaces
from chronicle_ryu.lab.system.sandbox import Process, find_program, program
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.network import Switch
from chronicle_ryu.model.units import format_list

_DPID_BITS = 48
_LAST_PORT = 254


def why_no_ofsoftswitch() -> str | None:
    """What keeps ofsoftswitch13 from running here, if anything."""
    if missing := [name for name in ("ofdatapath", "ofprotocol") if not find_program(name)]:
        return f"{format_list(missing)} must be on PATH"
    return why_no_namespaces({})


def start_ofsoftswitch(site: Site, switch: Switch) -> list[Process]:
    if not 0 < switch.dpid < 1 << _DPID_BITS:
        raise InputError(
            f'switch "{switch.name}": ofsoftswitch13 needs a dpid from 1 to {_DPID_BITS} bits '
            "long. Give it another."
        )
    socket = f"{site.sandbox.unique('datapath')}.sock"  # relative, since its length is limited
    datapath = _start(
        site,
        f"ofdatapath-{switch.dpid:x}",
        *offset_environment(site.clock_offsets[switch.name]),
        *(program("ofdatapath"), "--no-local-port", "--no-slicing"),
        *("-i", ",".join(_interfaces(site, switch)), "-d", f"{switch.dpid:012x}"),
        f"punix:{socket}",
    )
    protocol = _start(
        site,
        f"ofprotocol-{switch.dpid:x}",
        *(program("ofprotocol"), "--out-of-band", "--max-backoff=1"),
        *(f"unix:{socket}", site.controller_inside),
    )
    return [datapath, protocol]


def _interfaces(site: Site, switch: Switch) -> list[str]:
    """The switch's interfaces, in order of port number.

    ofsoftswitch13 numbers its ports by position, so a gap gets an interface that leads nowhere.
    """
    interfaces = site.interfaces[switch.name]
    last = max(interfaces, default=1)
    if last > _LAST_PORT:
        raise InputError(
            f'switch "{switch.name}": ofsoftswitch13 has no port {last}. Use 1 to {_LAST_PORT}.'
        )
    numbers = range(1, last + 1)
    for number in numbers:
        if number not in interfaces:
            interfaces[number] = site.sandbox.unique("port")
            site.namespace.add_veth(interfaces[number], site.sandbox.unique("wire"))
    return [interfaces[number] for number in numbers]


def _start(site: Site, name: str, *argv: str) -> Process:
    process = site.sandbox.start(name, site.namespace.command("env", *argv))
    # Each program, once it is up, opens this socket for its log levels. A kill would leave it
    # behind, and libfaketime's shared memory too.
    socket = Path(f"/tmp/vlogs.{process.pid}")
    site.sandbox.wait_until(socket.exists, name)
    socket.unlink()
    for shared in "faketime_shm", "sem.faketime_sem":
        Path(f"/dev/shm/{shared}_{process.pid}").unlink(missing_ok=True)
    return process
