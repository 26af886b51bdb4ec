"""Lets switches in a network namespace dial a controller that listens outside it.

A process of its own listens on the namespace's loopback, at the controller's address, and copies
bytes to and from the real one. It reads no message and keeps no time.
"""

import contextlib
import socket
import sys
import threading

from chronicle_ryu.lab.namespace import Namespace, inside
from chronicle_ryu.lab.sandbox import Sandbox


def start_relay(sandbox: Sandbox, namespace: Namespace, address: tuple[str, int]) -> None:
    with inside(namespace.path):
        listener = socket.create_server(address)
    with listener:
        code = f"from {__name__} import serve; serve({listener.fileno()})"
        sandbox.start("relay", [sys.executable, "-c", code], pass_fds=[listener.fileno()])


def serve(descriptor: int) -> None:
    listener = socket.socket(fileno=descriptor)
    while True:
        threading.Thread(target=_join, args=(listener.accept()[0], listener.getsockname())).start()


def _join(switch: socket.socket, address: tuple[str, int]) -> None:
    # If the controller is not there, the switch is hung up on, and dials again.
    with switch, contextlib.suppress(OSError), socket.create_connection(address) as controller:
        back = threading.Thread(target=_copy, args=(controller, switch))
        back.start()
        _copy(switch, controller)
        back.join()


def _copy(source: socket.socket, target: socket.socket) -> None:
    with contextlib.suppress(OSError):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            target.sendall(data)
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)
