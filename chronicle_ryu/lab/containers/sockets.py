"""A host lends UDP sockets of its own network stack, over a Unix socket in a shared volume.

A socket stays in the namespace where it was made. So one process with no privileges can send from
one host and count at the other, as the lab does on a single machine.
"""

import contextlib
import socket
from pathlib import Path
from typing import NoReturn

from chronicle_ryu.lab.dataplane.traffic import enlarge_buffer
from chronicle_ryu.model.errors import ChronicleError

_PATIENCE = 5.0


def listen(path: Path) -> socket.socket:
    path.unlink(missing_ok=True)  # the volume outlasts the container
    server = socket.socket(socket.AF_UNIX)
    server.bind(str(path))
    path.chmod(0o666)
    server.listen()
    return server


def lend_one(server: socket.socket) -> None:
    borrower, _ = server.accept()
    with borrower, socket.socket(type=socket.SOCK_DGRAM) as udp:
        enlarge_buffer(udp)
        with contextlib.suppress(ConnectionError):
            socket.send_fds(borrower, [b"u"], [udp.fileno()])


def lend(server: socket.socket) -> NoReturn:
    while True:
        lend_one(server)


def borrow(path: Path, ip: str, port: int) -> socket.socket:
    """A socket of the host that listens at `path`, bound to its `ip` and `port`."""
    try:
        with socket.socket(socket.AF_UNIX) as host:
            host.settimeout(_PATIENCE)
            host.connect(str(path))
            _, (descriptor,), _, _ = socket.recv_fds(host, 1, 1)
    except (OSError, ValueError):
        raise ChronicleError(
            f"The host {path.name} does not answer. Start it with `docker compose up`."
        ) from None
    udp = socket.socket(fileno=descriptor)
    try:
        udp.bind((ip, port))
    except OSError as error:
        udp.close()
        raise ChronicleError(
            f"{path.name} cannot use UDP port {port}: {error.strerror}. Is another reroute running?"
        ) from None
    udp.setblocking(False)
    return udp
