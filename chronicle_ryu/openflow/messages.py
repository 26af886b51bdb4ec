"""The OpenFlow messages that Chronicle uses, free of any wire version.

The controller, the proxy and the built-in switch all think in these; `codec` gives them bytes.
Enum values and error codes are those of OpenFlow 1.5.
"""

from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from typing import NamedTuple

from chronicle_ryu.model.match import Match

MAX_PORT = 0xFFFFFF00  # higher numbers are reserved ports
IN_PORT = 0xFFFFFFF8
CONTROLLER_PORT = 0xFFFFFFFD
ALL_TABLES = 0xFF


@dataclass(frozen=True, slots=True)
class Output:
    port: int


@dataclass(frozen=True, slots=True)
class PushVlan:
    pass


@dataclass(frozen=True, slots=True)
class SetVlan:
    vid: int  # as in a match, with VLAN_PRESENT


@dataclass(frozen=True, slots=True)
class PopVlan:
    pass


@dataclass(frozen=True, slots=True)
class OtherAction:
    """An action or instruction that Chronicle does not use, in a rule that it read."""

    data: bytes


@dataclass(frozen=True, slots=True)
class OtherInstruction(OtherAction):
    """An `OtherAction` that stands beside a rule's list of actions on the wire, not inside it."""


Action = Output | PushVlan | SetVlan | PopVlan | OtherAction


@dataclass(frozen=True, slots=True)
class Rule:
    match: Match = ()
    actions: tuple[Action, ...] = ()
    priority: int = 0
    cookie: int = 0
    table: int = 0


@dataclass(frozen=True, slots=True)
class CountedRule:
    rule: Rule
    packets: int = 0
    octets: int = 0


@dataclass(frozen=True, slots=True)
class Port:
    number: int
    name: str = ""
    up: bool = True
    speed: int = 0  # bits per second; 0 where the switch does not know


class ErrorCode(NamedTuple):
    type: int
    code: int


class Type(IntEnum):
    """The type in a message's header. Those of bundle messages depend on the dialect."""

    HELLO = 0
    ERROR = 1
    ECHO_REQUEST = 2
    ECHO_REPLY = 3
    EXPERIMENTER = 4
    FEATURES_REQUEST = 5
    FEATURES_REPLY = 6
    GET_CONFIG_REQUEST = 7
    GET_CONFIG_REPLY = 8
    SET_CONFIG = 9
    PACKET_IN = 10
    PORT_STATUS = 12
    PACKET_OUT = 13
    FLOW_MOD = 14
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21


class Command(IntEnum):
    ADD = 0
    MODIFY = 1
    MODIFY_STRICT = 2
    DELETE = 3
    DELETE_STRICT = 4


class BundleStep(IntEnum):
    OPEN = 0
    OPENED = 1
    CLOSE = 2
    CLOSED = 3
    COMMIT = 4
    COMMITTED = 5
    DISCARD = 6
    DISCARDED = 7


class BundleFlag(IntFlag):
    NONE = 0
    ATOMIC = 1
    ORDERED = 2
    TIME = 4


@dataclass(frozen=True, slots=True)
class TimeLimits:
    """The time property of bundle features, in nanoseconds."""

    accuracy: int
    max_future: int
    max_past: int
    timestamp: int  # the sender's clock, since the Unix epoch


@dataclass(frozen=True, slots=True)
class Message:
    xid: int = field(default=0, kw_only=True)


@dataclass(frozen=True, slots=True)
class Hello(Message):
    versions: frozenset[int]


@dataclass(frozen=True, slots=True)
class Error(Message):
    code: ErrorCode
    data: bytes = b""


@dataclass(frozen=True, slots=True)
class EchoRequest(Message):
    data: bytes = b""


@dataclass(frozen=True, slots=True)
class EchoReply(Message):
    data: bytes = b""


@dataclass(frozen=True, slots=True)
class FeaturesRequest(Message):
    pass


@dataclass(frozen=True, slots=True)
class FeaturesReply(Message):
    dpid: int


@dataclass(frozen=True, slots=True)
class BarrierRequest(Message):
    pass


@dataclass(frozen=True, slots=True)
class BarrierReply(Message):
    pass


@dataclass(frozen=True, slots=True)
class PortsRequest(Message):
    pass


@dataclass(frozen=True, slots=True)
class PortsReply(Message):
    ports: tuple[Port, ...]
    more: bool = False


@dataclass(frozen=True, slots=True)
class PortStatus(Message):
    port: Port
    deleted: bool = False


@dataclass(frozen=True, slots=True)
class PacketIn(Message):
    port: int
    frame: bytes


@dataclass(frozen=True, slots=True)
class PacketOut(Message):
    actions: tuple[Action, ...]
    frame: bytes


@dataclass(frozen=True, slots=True)
class FlowMod(Message):
    command: Command
    rule: Rule
    cookie_mask: int = 0  # modify and delete touch only rules whose cookie agrees in these bits


@dataclass(frozen=True, slots=True)
class RulesRequest(Message):
    """Ask for the rules, in every table, whose cookie agrees with `cookie` within the mask, and
    whose match is `match` or narrower."""

    cookie: int = 0
    cookie_mask: int = 0
    match: Match = ()


@dataclass(frozen=True, slots=True)
class RulesReply(Message):
    rules: tuple[CountedRule, ...]
    more: bool = False


@dataclass(frozen=True, slots=True)
class BundleControl(Message):
    bundle: int
    step: BundleStep
    flags: BundleFlag = BundleFlag.NONE
    time: int | None = None  # on the switch's clock, in nanoseconds since the Unix epoch


@dataclass(frozen=True, slots=True)
class BundleAdd(Message):
    bundle: int
    message: Message  # must carry this message's xid
    flags: BundleFlag = BundleFlag.NONE


@dataclass(frozen=True, slots=True)
class BundleFeaturesRequest(Message):
    limits: TimeLimits | None = None
    set_limits: bool = False


@dataclass(frozen=True, slots=True)
class BundleFeaturesReply(Message):
    capabilities: BundleFlag
    limits: TimeLimits | None = None


@dataclass(frozen=True, slots=True)
class Other(Message):
    """A well-framed message that has no class here."""

    type: int
    body: bytes = b""
