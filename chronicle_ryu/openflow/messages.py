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
NO_COUNT = 2**64 - 1  # the value of a counter that the switch does not keep


@dataclass(frozen=True, slots=True)
class Output:
    """The action that sends a frame out of a port."""

    port: int


@dataclass(frozen=True, slots=True)
class PushVlan:
    """The action that adds a VLAN tag."""


@dataclass(frozen=True, slots=True)
class SetVlan:
    """The action that sets the id in the outer VLAN tag."""

    vid: int  # as in a match, with VLAN_PRESENT


@dataclass(frozen=True, slots=True)
class PopVlan:
    """The action that removes the outer VLAN tag."""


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
    """An entry of a flow table: which packets it matches, and what is done with them."""

    match: Match = ()
    actions: tuple[Action, ...] = ()
    priority: int = 0
    cookie: int = 0
    table: int = 0


@dataclass(frozen=True, slots=True)
class CountedRule:
    """A rule as a switch reports it, with the traffic that has matched it."""

    rule: Rule
    packets: int = 0
    octets: int = 0
    notifies: bool = False  # whether the switch will send a `RuleRemoved` for it


@dataclass(frozen=True, slots=True)
class Port:
    """A switch's port, as the switch describes it."""

    number: int
    name: str = ""
    up: bool = True
    speed: int = 0  # bits per second; 0 where the switch does not know
    mac: bytes = field(default=bytes(6), compare=False)


class ErrorCode(NamedTuple):
    """The two numbers by which OpenFlow names an error. `errors` has their names."""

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
    FLOW_REMOVED = 11
    PORT_STATUS = 12
    PACKET_OUT = 13
    FLOW_MOD = 14
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21


class Command(IntEnum):
    """What a flow-mod does to the table."""

    ADD = 0
    MODIFY = 1
    MODIFY_STRICT = 2
    DELETE = 3
    DELETE_STRICT = 4


class BundleStep(IntEnum):
    """The type of a bundle control message: each request, followed by its reply."""

    OPEN = 0
    OPENED = 1
    CLOSE = 2
    CLOSED = 3
    COMMIT = 4
    COMMITTED = 5
    DISCARD = 6
    DISCARDED = 7


class BundleFlag(IntFlag):
    """How a bundle is to be applied: all or nothing, in order, at a given time."""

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
    """The base of every OpenFlow message. A reply carries its request's transaction id, `xid`."""

    xid: int = field(default=0, kw_only=True)


@dataclass(frozen=True, slots=True)
class Hello(Message):
    """The first message from each end, with the wire versions that it offers."""

    versions: frozenset[int]


@dataclass(frozen=True, slots=True)
class Error(Message):
    """A refusal of a request. `data` quotes the request, or gives a reason in words."""

    code: ErrorCode
    data: bytes = b""


@dataclass(frozen=True, slots=True)
class EchoRequest(Message):
    """Asks the peer to send `data` back, to show that it is alive."""

    data: bytes = b""


@dataclass(frozen=True, slots=True)
class EchoReply(Message):
    """The answer to an echo request, with the same data."""

    data: bytes = b""


@dataclass(frozen=True, slots=True)
class FeaturesRequest(Message):
    """Asks a switch for its datapath id."""


@dataclass(frozen=True, slots=True)
class FeaturesReply(Message):
    """A switch's answer with its datapath id."""

    dpid: int
    auxiliary: int = 0  # 0 on a switch's main connection


@dataclass(frozen=True, slots=True)
class BarrierRequest(Message):
    """Asks a switch to answer once it has dealt with every earlier message."""


@dataclass(frozen=True, slots=True)
class BarrierReply(Message):
    """Says that the switch has dealt with every message before the barrier."""


@dataclass(frozen=True, slots=True)
class PortsRequest(Message):
    """Asks a switch to describe all its ports."""


@dataclass(frozen=True, slots=True)
class PortsReply(Message):
    """A switch's ports. `more` says that another part of the reply follows."""

    ports: tuple[Port, ...]
    more: bool = False


@dataclass(frozen=True, slots=True)
class PortStatus(Message):
    """A switch's notice that a port was added, changed or deleted."""

    port: Port
    deleted: bool = False


@dataclass(frozen=True, slots=True)
class PacketIn(Message):
    """A frame that a switch hands to the controller, with the port that it came in by."""

    port: int
    frame: bytes
    cookie: int = field(default=0, compare=False)  # of the rule that sent it


@dataclass(frozen=True, slots=True)
class PacketOut(Message):
    """A frame that the controller gives a switch to send."""

    actions: tuple[Action, ...]
    frame: bytes


@dataclass(frozen=True, slots=True)
class FlowMod(Message):
    """Adds, modifies or deletes rules in a switch's table."""

    command: Command
    rule: Rule
    cookie_mask: int = 0  # modify and delete touch only rules whose cookie agrees in these bits
    notify: bool = False  # an added rule's removal is to be reported


@dataclass(frozen=True, slots=True)
class RuleRemoved(Message):
    """A switch's notice that a rule has left its table. It does not give the rule's actions."""

    rule: Rule


@dataclass(frozen=True, slots=True)
class RuleCountRequest(Message):
    """Asks an OpenFlow 1.3 switch how many rules it holds, in all its tables."""


@dataclass(frozen=True, slots=True)
class RuleCount(Message):
    """How many rules a switch holds."""

    rules: int


@dataclass(frozen=True, slots=True)
class RulesRequest(Message):
    """Ask for the rules, in every table, whose cookie agrees with `cookie` within the mask, and
    whose match is `match` or narrower."""

    cookie: int = 0
    cookie_mask: int = 0
    match: Match = ()


@dataclass(frozen=True, slots=True)
class RulesReply(Message):
    """The rules that were asked for. `more` says that another part of the reply follows."""

    rules: tuple[CountedRule, ...]
    more: bool = False


@dataclass(frozen=True, slots=True)
class BundleControl(Message):
    """Opens, closes, commits or discards a bundle, or is the switch's reply to that."""

    bundle: int
    step: BundleStep
    flags: BundleFlag = BundleFlag.NONE
    time: int | None = None  # on the switch's clock, in nanoseconds since the Unix epoch


@dataclass(frozen=True, slots=True)
class BundleAdd(Message):
    """Puts a message into a bundle, to take effect when the bundle is committed."""

    bundle: int
    message: Message  # must carry this message's xid
    flags: BundleFlag = BundleFlag.NONE


@dataclass(frozen=True, slots=True)
class BundleFeaturesRequest(Message):
    """Asks what a switch can do with bundles, and perhaps sets its limits on their times."""

    limits: TimeLimits | None = None
    set_limits: bool = False


@dataclass(frozen=True, slots=True)
class BundleFeaturesReply(Message):
    """The bundle flags that a switch supports and, if it keeps time, its limits and clock."""

    capabilities: BundleFlag
    limits: TimeLimits | None = None
    revalidation: int = 0  # our extension: how long cached flows may outlast a commit


@dataclass(frozen=True, slots=True)
class Other(Message):
    """A well-framed message that has no class here."""

    type: int
    body: bytes = b""
