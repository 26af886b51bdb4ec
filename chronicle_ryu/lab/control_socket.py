"""How commands in another terminal reach a running lab: lines of JSON on a Unix socket.

The socket is named after the controller's API address, so that one address finds both. Its name is
abstract, so no file is left. A caller can start the lab's traffic, reload its controller, and learn
where a host's namespace is; entering it takes the caller's own rights. An abstract name has no
permissions, so the lab checks each caller: it must be an operator, or have the controller's token.
"""

import contextlib
import hmac
import json
import socket
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from chronicle_ryu.controller.http.address import api_token, split_address
from chronicle_ryu.controller.http.operators import Operators, user_name
from chronicle_ryu.lab.system.namespace import inside
from chronicle_ryu.model.errors import ChronicleError, InputError

if TYPE_CHECKING:
    from chronicle_ryu.lab.lab import Lab

Json = dict[str, Any]

_LONGEST_REQUEST = 1_000_000  # bytes
_CREDENTIALS = struct.Struct("iII")  # a pid, a uid and a gid


def host_namespace(api: str, host: str) -> str:
    with _connect(api) as connection:
        return str(connection.ask({"host": host})["namespace"])


def reload(api: str) -> Json:
    with _connect(api) as connection:
        return connection.ask({"reload": True})


@contextlib.contextmanager
def traffic(api: str, flows: Sequence[str]) -> Iterator[Json]:
    """Have the lab send during the block. After it, the dictionary holds the counts."""
    report: Json = {}
    with _connect(api) as connection:
        connection.ask({"traffic": flows})
        yield report
        report.update(connection.ask({}))


@contextlib.contextmanager
def measured(lab: "Lab", flows: Sequence[str] = ()) -> Iterator[Json]:
    """Send the flows during the block. After it, the dictionary holds the counts and drops.

    This is what a caller's `traffic` runs in the lab's own process.
    """
    report: Json = {}
    before = lab.link_counts()
    with lab.traffic(*flows, must_arrive=False) as counts:
        yield report
    if not counts:
        raise InputError("The lab sends UDP over IPv4, and no installed flow's match admits that.")
    report.update(
        sent=sum(count.sent for count in counts.values()),
        lost=sum(count.lost for count in counts.values()),
        flows=[
            {"name": name, "sent": count.sent, "received": count.received, "lost": count.lost}
            for name, count in counts.items()
        ],
        drops=[
            {"from": link.source, "to": link.target, "packets": dropped}
            for link, count in lab.link_counts().items()
            if (dropped := count.dropped - before[link].dropped)
        ],
    )


class ControlServer:
    """The lab's end of the control socket. It answers each caller on a thread, until closed.

    An abstract name holds in one network namespace, so it listens in this one and in each of
    `namespaces`.
    """

    def __init__(self, lab: "Lab", *namespaces: str) -> None:
        self._lab = lab
        self._operators, self._token = Operators.of_this_process(), api_token()
        self._sending = threading.Lock()
        self._listeners = [_listen(lab.controller.api)]
        for path in namespaces:
            with inside(path):
                self._listeners.append(_listen(lab.controller.api))
        for listener in self._listeners:
            threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def close(self) -> None:
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection = _JsonConnection(listener.accept()[0])
                threading.Thread(target=self._answer, args=(connection,), daemon=True).start()

    def _answer(self, connection: "_JsonConnection") -> None:
        with contextlib.closing(connection), contextlib.suppress(OSError, EOFError):
            try:
                request = connection.receive(_LONGEST_REQUEST)
                self._admit(connection.peer_uid(), str(request.get("token", "")))
                if "host" in request:
                    connection.send({"namespace": self._lab.host(request["host"]).path})
                elif "reload" in request:
                    self._lab.controller.reload()
                    self._lab.wait_until_ready(30)
                    connection.send({"configuration": str(self._lab.controller.configuration)})
                else:
                    connection.send(self._send_traffic(connection, request["traffic"]))
            except ChronicleError as error:
                connection.send({"error": str(error), "input": isinstance(error, InputError)})

    def _admit(self, uid: int, token: str) -> None:
        has_token = self._token and hmac.compare_digest(ascii(token), ascii(self._token))
        if uid not in self._operators and not has_token:
            raise ChronicleError(
                f"Only {self._operators} may use this lab, and this is {user_name(uid)}. "
                "Use sudo, or set the same CHRONICLE_TOKEN for the lab and for its commands."
            )

    def _send_traffic(self, connection: "_JsonConnection", flows: Sequence[str]) -> Json:
        if not self._sending.acquire(timeout=1):  # a caller that has just gone may still hold it
            raise ChronicleError("The lab is already sending traffic. Stop that first.")
        try:
            with measured(self._lab, flows) as report:
                connection.send({})
                connection.receive()  # a caller that dies stops its traffic too
            return report
        finally:
            self._sending.release()


class _JsonConnection:
    """One connection to the control socket, which carries a line of JSON for each message."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        self._reader = connected.makefile("rb")

    def send(self, message: Json) -> None:
        self._socket.sendall(json.dumps(message).encode() + b"\n")

    def receive(self, most: int = -1) -> Json:
        try:
            return dict(json.loads(self._reader.readline(most)))
        except (ValueError, TypeError):  # the end of the stream, or no message of ours
            raise EOFError from None

    def peer_uid(self) -> int:
        peer = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        return int(_CREDENTIALS.unpack(peer)[1])

    def ask(self, request: Json) -> Json:
        try:
            self.send({**request, "token": api_token() or ""})
            answer = self.receive()
        except (OSError, EOFError):
            raise ChronicleError("The lab has ended.") from None
        if "error" in answer:
            raise (InputError if answer["input"] else ChronicleError)(answer["error"])
        return answer

    def close(self) -> None:
        self._reader.close()
        self._socket.close()


def _listen(api: str) -> socket.socket:
    name, listener = _name(api), socket.socket(socket.AF_UNIX)
    try:
        listener.bind(name)
    except OSError:
        listener.close()
        raise InputError(f"Another lab has the port of {api}. Give another with --api.") from None
    listener.listen()
    return listener


def _connect(api: str) -> contextlib.AbstractContextManager[_JsonConnection]:
    name, connection = _name(api), socket.socket(socket.AF_UNIX)
    if connection.connect_ex(name):
        connection.close()
        raise ChronicleError(
            f"No lab is up at {api}. Start one with `chronicle lab FILE`, "
            "or give its address with --api."
        )
    return contextlib.closing(_JsonConnection(connection))


def _name(api: str) -> str:
    if not sys.platform.startswith("linux"):
        raise ChronicleError("`chronicle lab` needs Linux.")
    return f"\0chronicle-lab-{split_address(api)[1]}"
