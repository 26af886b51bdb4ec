"""A process that copies bytes between switches and the controller. It reads no message.

It lets switches in a network namespace dial a controller that listens outside it, and it can make
the control channel as long as a real one.
"""

import contextlib
import socket
import sys
import threading
import time
from queue import SimpleQueue

from chronicle_ryu.lab.system.namespace import Namespace, inside
from chronicle_ryu.lab.system.sandbox import Sandbox
from chronicle_ryu.model.units import SECOND

Address = tuple[str, int]


def start_relay(sandbox: Sandbox, namespace: Namespace, address: Address) -> None:
    """Make an address outside the namespace answer inside it too."""
    with inside(namespace.path):
        listener = socket.create_server(address)
    _start(sandbox, "relay", listener, address, 0)


def lengthen(sandbox: Sandbox, address: Address, delay: int) -> Address:
    """An address that leads to this one, with a delay each way."""
    listener = socket.create_server((address[0], 0))
    farther: Address = listener.getsockname()
    _start(sandbox, "long-channel", listener, address, delay)
    return farther


def _start(sandbox: Sandbox, name: str, listener: socket.socket, to: Address, delay: int) -> None:
    with listener:
        code = f"from {__name__} import serve; serve({listener.fileno()}, {to}, {delay})"
        sandbox.start(name, [sys.executable, "-c", code], pass_fds=[listener.fileno()])


def serve(descriptor: int, target: Address, delay: int) -> None:
    listener = socket.socket(fileno=descriptor)
    while True:
        threading.Thread(target=_join, args=(listener.accept()[0], target, delay / SECOND)).start()


def _join(switch: socket.socket, address: Address, delay: float) -> None:
    # If the controller is not there, the switch is hung up on, and dials again.
    with switch, contextlib.suppress(OSError), socket.create_connection(address) as controller:
        back = threading.Thread(target=_copy, args=(controller, switch, delay))
        back.start()
        _copy(switch, controller, delay)
        back.join()


def _copy(source: socket.socket, target: socket.socket, delay: float) -> None:
    line: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
    writer = threading.Thread(target=_deliver, args=(line, target))
    writer.start()
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            line.put((time.monotonic() + delay, data))
    line.put((0, b""))
    writer.join()


def _deliver(line: "SimpleQueue[tuple[float, bytes]]", target: socket.socket) -> None:
    with contextlib.suppress(OSError):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for due, data in iter(line.get, (0, b"")):
            if (wait := due - time.monotonic()) > 0:
                time.sleep(wait)
            target.sendall(data)
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)
