"""How commands in another terminal reach a running lab: lines of JSON on a Unix socket.

The socket is named after the controller's API address, so that one address finds both. Its name is
abstract, so no file is left. A caller can start the lab's traffic, reload its controller, and learn
where a host's namespace is; entering it takes the caller's own rights.
"""

import contextlib
import json
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from chronicle_ryu.controller.http.address import split_address
from chronicle_ryu.lab.system.namespace import inside
from chronicle_ryu.model.errors import ChronicleError, InputError

if TYPE_CHECKING:
    from chronicle_ryu.lab.lab import Lab

Json = dict[str, Any]


def host_namespace(api: str, host: str) -> str:
    with _call(api) as line:
        return str(line.ask({"host": host})["namespace"])


def reload(api: str) -> Json:
    with _call(api) as line:
        return line.ask({"reload": True})


@contextlib.contextmanager
def traffic(api: str, flows: Sequence[str]) -> Iterator[Json]:
    """Have the lab send during the block. After it, the dictionary holds the counts."""
    report: Json = {}
    with _call(api) as line:
        line.ask({"traffic": flows})
        yield report
        report.update(line.ask({}))


@contextlib.contextmanager
def measured(lab: "Lab", flows: Sequence[str] = ()) -> Iterator[Json]:
    """The lab's side of `traffic`."""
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


class Desk:
    """Answers each caller on a thread of its own, until it is closed.

    An abstract name holds in one network namespace: this one, and each of `namespaces`.
    """

    def __init__(self, lab: "Lab", *namespaces: str) -> None:
        self._lab = lab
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
                line = _Line(listener.accept()[0])
                threading.Thread(target=self._answer, args=(line,), daemon=True).start()

    def _answer(self, line: "_Line") -> None:
        with contextlib.closing(line), contextlib.suppress(OSError, EOFError):
            try:
                request = line.receive()
                if "host" in request:
                    line.send({"namespace": self._lab.host(request["host"]).path})
                elif "reload" in request:
                    self._lab.controller.reload()
                    self._lab.wait_until_ready(30)
                    line.send({"configuration": str(self._lab.controller.configuration)})
                else:
                    line.send(self._send_traffic(line, request["traffic"]))
            except ChronicleError as error:
                line.send({"error": str(error), "input": isinstance(error, InputError)})

    def _send_traffic(self, line: "_Line", flows: Sequence[str]) -> Json:
        if not self._sending.acquire(timeout=1):  # a caller that has just gone may still hold it
            raise ChronicleError("The lab is already sending traffic. Stop that first.")
        try:
            with measured(self._lab, flows) as report:
                line.send({})
                line.receive()  # a caller that dies stops its traffic too
            return report
        finally:
            self._sending.release()


class _Line:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._reader = connection.makefile("rb")

    def send(self, message: Json) -> None:
        self._connection.sendall(json.dumps(message).encode() + b"\n")

    def receive(self) -> Json:
        if not (text := self._reader.readline()):
            raise EOFError
        return dict(json.loads(text))

    def ask(self, request: Json) -> Json:
        try:
            self.send(request)
            answer = self.receive()
        except (OSError, EOFError):
            raise ChronicleError("The lab has ended.") from None
        if "error" in answer:
            raise (InputError if answer["input"] else ChronicleError)(answer["error"])
        return answer

    def close(self) -> None:
        self._reader.close()
        self._connection.close()


def _listen(api: str) -> socket.socket:
    name, listener = _name(api), socket.socket(socket.AF_UNIX)
    try:
        listener.bind(name)
    except OSError:
        listener.close()
        raise InputError(f"Another lab has the port of {api}. Give another with --api.") from None
    listener.listen()
    return listener


def _call(api: str) -> contextlib.AbstractContextManager[_Line]:
    name, connection = _name(api), socket.socket(socket.AF_UNIX)
    if connection.connect_ex(name):
        connection.close()
        raise ChronicleError(
            f"No lab is up at {api}. Start one with `chronicle lab FILE`, "
            "or give its address with --api."
        )
    return contextlib.closing(_Line(connection))


def _name(api: str) -> str:
    if not sys.platform.startswith("linux"):
        raise ChronicleError("`chronicle lab` needs Linux.")
    return f"\0chronicle-lab-{split_address(api)[1]}"
