"""Mends the framework's connections to switches, and taps the messages that arrive on them.

The framework keeps its sockets, its handshake and its events. Six things are added:

- Its hello names only its highest version, so a switch that has 1.4 but not 1.5 would choose 1.4.
  The hello sent here lists every version, and the highest that both sides have is used.
- It asks once for a switch's features and ports, and ofsoftswitch13 loses early requests.
  They are repeated until answered.
- Its 1.3 parser fails on EXT-340's messages. They go to the tap alone; every other message goes
  on to the parser, if any of the manager's applications listens for its type.
- It trusts its peer. Here, a message that cannot be parsed is ignored, and a peer is hung up on if
  its stream cannot be followed or its handshake does not end.
- It takes an auxiliary connection for a switch, and some of its applications then close the main
  one. Here, no application hears of it, and its notices count as the main connection's.
- It shows every message to every application. Here, the tap may keep one for itself, and is not
  given the answers to the other applications' requests.
"""

import io
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from chronicle_ryu.openflow import errors, other_apps, parsing, peer_log
from chronicle_ryu.openflow.codec import Dialect, MalformedMessage, decode, encode
from chronicle_ryu.openflow.dialect import DIALECTS, name_versions
from chronicle_ryu.openflow.framework import CONFIG_DISPATCHER, DEAD_DISPATCHER, MAIN_DISPATCHER
from chronicle_ryu.openflow.framing import HEADER
from chronicle_ryu.openflow.loader import load
from chronicle_ryu.openflow.messages import Error, FeaturesReply, Hello, Type

_controller = load("controller.controller")
_parser = load("ofproto.ofproto_parser")
_hub = load("lib.hub")
_parse, _serve = _parser.msg, _controller.Datapath.serve

_RETRY_SECONDS = 1.0
_HANDSHAKE_SECONDS = 10
_MESSAGES_PER_TURN = 64  # the framework would read 2,048 before other switches had theirs
_FIRST_XID = 0xE0000000  # of the framework's, far from Chronicle's and the proxy's
_TAPPED = {
    Type.FLOW_REMOVED,
    Type.ERROR,
    Type.ECHO_REPLY,
    Type.EXPERIMENTER,
    Type.PACKET_IN,
    Type.PORT_STATUS,
    Type.MULTIPART_REPLY,
    Type.BARRIER_REPLY,
}
_NOTICES = {Type.FLOW_REMOVED, Type.PACKET_IN, Type.PORT_STATUS}


@dataclass(frozen=True)
class Received:
    """A reply or a notice from a switch that has finished its handshake."""

    datapath: Any
    data: bytes
    read_at: int  # on the monotonic clock


def tap(deliver: Callable[[Received], bool]) -> None:
    """Mend each connection that the framework accepts from now on, and `deliver` its messages.

    A message for which `deliver` returns True goes to no application.
    """

    def parse(datapath: Any, version: int, kind: int, length: int, xid: int, data: Any) -> Any:
        if not isinstance(datapath, _Connection) or datapath.reader is not _hub.getcurrent():
            return _parse(datapath, version, kind, length, xid, data)  # an application's own bytes
        if datapath.is_parsing:  # a message inside another
            return parsing.parse(_parser._MSG_PARSERS, datapath, data)
        return datapath.receive(data, deliver)

    def serve(datapath: Any) -> None:
        # The class cannot be replaced in its module, since its __init__ looks itself up by name.
        datapath.__class__ = _Connection
        datapath.reader = _hub.getcurrent()
        datapath.auxiliaries = set()
        datapath.xid = _FIRST_XID
        datapath.socket = _Buffered(datapath.socket)
        deadline = _hub.spawn_after(_HANDSHAKE_SECONDS, datapath.end_handshake)
        try:
            _serve(datapath)
        finally:
            deadline.cancel()
            datapath.unbind()

    _controller.Datapath.serve = serve
    _parser.msg = parse


class _Buffered:
    """A socket that is read in large pieces. The framework makes two calls for each message."""

    def __init__(self, socket: Any) -> None:
        self._socket = socket
        self._unread = io.BytesIO()
        self.read_at = 0

    def recv(self, size: int) -> bytes:
        if not (data := self._unread.read(size)):
            self._unread = io.BytesIO(self._socket.recv(1 << 16))
            self.read_at = time.monotonic_ns()
            data = self._unread.read(size)
        return data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)


class _Connection(_controller.Datapath):  # type: ignore[name-defined, misc]
    _dialect: Dialect | None = None  # once the hellos agree
    _refused = False
    _count = 0
    reader: object  # the green thread that reads it
    is_parsing = False
    auxiliaries: set["_Connection"]
    _main: "_Connection | None" = None  # of an auxiliary connection

    def send_msg(self, msg: Any, close_socket: bool = False) -> Any:
        if msg.cls_msg_type != Type.HELLO:
            return super().send_msg(msg, close_socket)
        # Another application may have narrowed the versions.
        return self.send(encode(Hello(frozenset(self.supported_ofp_version))))

    def receive(self, data: bytearray, deliver: Callable[[Received], bool]) -> Any:
        """Return the framework's form of a message, or None to keep the message from it."""
        version, kind, length, xid = HEADER.unpack_from(data)
        self._count += 1
        if self._count % _MESSAGES_PER_TURN == 0:
            _hub.sleep(0)
        if self._refused or self.state == DEAD_DISPATCHER:
            return None
        if self._dialect is None:
            return self._negotiate(data)
        if version != self._dialect.version:
            agreed = name_versions([self._dialect.version])
            self._refuse(f"it sent a message of version {version:#04x} after agreeing on {agreed}")
            return None
        if length < HEADER.size:
            self._refuse("it sent a message that claims to be shorter than its header")
            return None
        owner = self
        if self._main is not None and kind not in (Type.ECHO_REQUEST, Type.ECHO_REPLY):
            owner = self._main
            if kind not in _NOTICES or owner.state != MAIN_DISPATCHER:
                return None
        if owner.state == MAIN_DISPATCHER:
            is_theirs = kind not in _NOTICES and _FIRST_XID < xid <= self.xid
            is_tapped = not is_theirs and (kind in _TAPPED or kind == self._dialect.bundle_control)
            if is_tapped and deliver(Received(owner, bytes(data), self.socket.read_at)):
                return None
        elif kind == Type.MULTIPART_REPLY and self.id is None:
            return None  # Unasked, and the framework would take it for the end of the handshake.
        elif kind == Type.FEATURES_REPLY and self.id is None and self._bind_if_auxiliary(data):
            return None
        if self._dialect is Dialect.OF13 and _is_ext340(data):
            return None
        return owner._parsed(data) if parsing.is_wanted(owner, data) else None

    def unbind(self) -> None:
        """The connection has ended. Its auxiliary connections end with it."""
        _connections.pop(self, None)
        if self._main is not None:
            self._main.auxiliaries.discard(self)
        for auxiliary in list(self.auxiliaries):
            auxiliary.close()

    def _bind_if_auxiliary(self, data: bytearray) -> bool:
        assert self._dialect is not None
        try:
            features = decode(bytes(data), self._dialect)
        except MalformedMessage:
            return False
        assert isinstance(features, FeaturesReply)
        identity = features.dpid, self.address[0], self._dialect
        if not features.auxiliary:
            _connections[self] = identity
            return False
        self._main = next((each for each, its in _connections.items() if its == identity), None)
        if self._main is None:
            self._refuse("it opened an auxiliary connection, but has no main one from that address")
        else:
            self._main.auxiliaries.add(self)
            self.state = MAIN_DISPATCHER  # with no event and no id, so that it is no switch
        return True

    def end_handshake(self) -> None:
        if self.state not in (MAIN_DISPATCHER, DEAD_DISPATCHER):
            if not self._refused:
                self._warn(f"it did not finish its handshake within {_HANDSHAKE_SECONDS} s")
            self.close()

    def _negotiate(self, data: bytearray) -> Any:
        try:
            hello = decode(bytes(data))
        except MalformedMessage:
            hello = None
        if not isinstance(hello, Hello):
            self._refuse("it did not begin with an OpenFlow hello")
            return None
        ours = self.supported_ofp_version
        if not (common := hello.versions & ours):
            limiting = " and ".join(other_apps.limiting())
            self._refuse(
                f"it offers {name_versions(hello.versions)}, and the controller needs "
                f"{name_versions(ours)}{limiting and f' for the sake of {limiting}'}. "
                "Enable that on the switch (Open vSwitch: the bridge's `protocols`)"
            )
            return None
        self._dialect = DIALECTS[max(common)]
        _hub.spawn(self._repeat_requests)
        # The framework supposes that the switch saw no list, and would refuse what it then chose.
        return self._parsed(bytearray(encode(Hello(common, xid=hello.xid))))

    def _repeat_requests(self) -> None:
        _hub.sleep(_RETRY_SECONDS)
        while self.state == CONFIG_DISPATCHER and self.is_active and not self._refused:
            if self.id is None:
                self.send_msg(self.ofproto_parser.OFPFeaturesRequest(self))
            else:
                self.send_msg(self.ofproto_parser.OFPPortDescStatsRequest(self, 0))
            _hub.sleep(_RETRY_SECONDS)

    def _refuse(self, reason: str) -> None:
        self._refused = True
        self._warn(reason)
        if self.state == MAIN_DISPATCHER:
            self.close()
        else:
            error = Error(errors.INCOMPATIBLE, reason.encode())
            self.send(encode(error, self._dialect or Dialect.OF13), close_socket=True)

    def _warn(self, reason: str) -> None:
        peer_log.warn(f"Refused a switch at {self.address[0]}: {reason}.")

    def _parsed(self, data: bytearray) -> Any:
        self.is_parsing = True
        message = parsing.parse(_parser._MSG_PARSERS, self, data)
        self.is_parsing = False
        if message is None:
            peer_log.warn(
                f"A switch at {self.address[0]} sends malformed messages. They are ignored."
            )
            _hub.sleep(0)  # finding that out may have taken a while
        return message


# The main connections, oldest first, each with its switch's dpid, address and dialect.
_connections: dict[_Connection, tuple[int, str, Dialect]] = {}


def _is_ext340(data: bytearray) -> bool:
    if data[1] == Type.MULTIPART_REPLY:
        part = int.from_bytes(data[HEADER.size : HEADER.size + 2], "big")
        return part == Dialect.OF13.bundle_features
    return data[1] == Dialect.OF13.bundle_control
