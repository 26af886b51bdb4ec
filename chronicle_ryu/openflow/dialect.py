"""Everything that differs between the kinds of OpenFlow that switches speak.

No other part of the codec knows a version. A dialect is a row here: its numbers, and its
layouts for the few structures that changed between versions.
"""

from collections.abc import Iterable
from enum import Enum
from struct import Struct

from chronicle_ryu.openflow.binary.layouts import Layouts13, Layouts15
from chronicle_ryu.openflow.framing import frame
from chronicle_ryu.openflow.messages import Type

ONF = bytes.fromhex("4f4e4600")  # the Open Networking Foundation's experimenter id
EXPERIMENTER_ERROR = 0xFFFF  # an error type

_VERSIONS_NAMED = 8
_EXPERIMENTER = Struct("!4sI")  # whose message it is, and its type among theirs


class Dialect(Enum):
    """A version of OpenFlow as switches speak it: its numbers for bundles, and its layouts."""

    # OpenFlow 1.3 has no bundles. These numbers are those of ofsoftswitch13's EXT-340 extension.
    OF13 = (0x04, 30, 31, 14, 17, Layouts13())
    # The ONF's extension, as in Open vSwitch, sends them as experimenter messages. It has no
    # bundle features, so the proxy answers those under EXT-340's number.
    OF13_ONF = (0x04, 2300, 2301, EXPERIMENTER_ERROR, 17, Layouts13())
    OF15 = (0x06, 33, 34, 17, 19, Layouts15())

    def __init__(
        self,
        version: int,
        bundle_control: int,  # a message type
        bundle_add: int,  # a message type
        bundle_failed: int,  # an error type
        bundle_features: int,  # a multipart type
        layouts: Layouts13 | Layouts15,
    ) -> None:
        self.version = version
        self.bundle_control = bundle_control
        self.bundle_add = bundle_add
        self.bundle_failed = bundle_failed
        self.bundle_features = bundle_features
        self.layouts = layouts

    def frame(self, kind: int, xid: int, body: bytes) -> bytes:
        """A whole message. A type that the header has no room for is one of the ONF's."""
        if kind > 0xFF:
            kind, body = Type.EXPERIMENTER, _EXPERIMENTER.pack(ONF, kind) + body
        return frame(self.version, kind, xid, body)

    def unwrap(self, kind: int, body: bytes) -> tuple[int, bytes]:
        """The type and body that `frame` was given, from those that are on the wire."""
        if kind == Type.EXPERIMENTER and self is Dialect.OF13_ONF:
            for inner in (self.bundle_control, self.bundle_add):
                if body.startswith(_EXPERIMENTER.pack(ONF, inner)):
                    return inner, body[_EXPERIMENTER.size :]
        return kind, body


# What a switch is taken to speak after its hello, until it has been asked about bundles.
DIALECTS = {dialect.version: dialect for dialect in (Dialect.OF13, Dialect.OF15)}


def name_versions(versions: Iterable[int]) -> str:
    """Wire versions in words, as in "OpenFlow 1.3 or 1.5"."""
    lowest = sorted(versions)[:_VERSIONS_NAMED]
    names = " or ".join(f"1.{version - 1}" for version in lowest if version)
    return f"OpenFlow {names}" if names else "no version of OpenFlow"
