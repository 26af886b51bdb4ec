"""OpenFlow 1.5's error codes, by the specification's names less their prefix.

Where two types of error share a name, the type comes first: BAD_LEN, but MATCH_BAD_LEN.
"""

from chronicle_ryu.openflow.messages import ErrorCode

INCOMPATIBLE = ErrorCode(0, 0)

BAD_VERSION = ErrorCode(1, 0)
BAD_TYPE = ErrorCode(1, 1)
BAD_MULTIPART = ErrorCode(1, 2)
BAD_EXPERIMENTER = ErrorCode(1, 3)
BAD_EXP_TYPE = ErrorCode(1, 4)
EPERM = ErrorCode(1, 5)
BAD_LEN = ErrorCode(1, 6)
BUFFER_EMPTY = ErrorCode(1, 7)
BUFFER_UNKNOWN = ErrorCode(1, 8)
BAD_TABLE_ID = ErrorCode(1, 9)
IS_SLAVE = ErrorCode(1, 10)
BAD_PORT = ErrorCode(1, 11)
BAD_PACKET = ErrorCode(1, 12)
MULTIPART_BAD_SCHED = ErrorCode(1, 16)

ACTION_BAD_TYPE = ErrorCode(2, 0)
ACTION_BAD_LEN = ErrorCode(2, 1)
ACTION_BAD_EXPERIMENTER = ErrorCode(2, 2)
ACTION_BAD_EXP_TYPE = ErrorCode(2, 3)
BAD_OUT_PORT = ErrorCode(2, 4)
ACTION_BAD_ARGUMENT = ErrorCode(2, 5)
ACTION_EPERM = ErrorCode(2, 6)
ACTION_TOO_MANY = ErrorCode(2, 7)

UNKNOWN_INST = ErrorCode(3, 0)
UNSUP_INST = ErrorCode(3, 1)
INSTRUCTION_BAD_LEN = ErrorCode(3, 7)
DUP_INST = ErrorCode(3, 9)

MATCH_BAD_TYPE = ErrorCode(4, 0)
MATCH_BAD_LEN = ErrorCode(4, 1)
BAD_TAG = ErrorCode(4, 2)
BAD_DL_ADDR_MASK = ErrorCode(4, 3)
BAD_NW_ADDR_MASK = ErrorCode(4, 4)
BAD_WILDCARDS = ErrorCode(4, 5)
BAD_FIELD = ErrorCode(4, 6)
BAD_VALUE = ErrorCode(4, 7)
BAD_MASK = ErrorCode(4, 8)
BAD_PREREQ = ErrorCode(4, 9)
DUP_FIELD = ErrorCode(4, 10)

FLOW_MOD_UNKNOWN = ErrorCode(5, 0)
TABLE_FULL = ErrorCode(5, 1)
FLOW_MOD_BAD_TABLE_ID = ErrorCode(5, 2)
OVERLAP = ErrorCode(5, 3)
FLOW_MOD_EPERM = ErrorCode(5, 4)
BAD_TIMEOUT = ErrorCode(5, 5)
BAD_COMMAND = ErrorCode(5, 6)
FLOW_MOD_BAD_FLAGS = ErrorCode(5, 7)
BAD_PRIORITY = ErrorCode(5, 9)

PROPERTY_BAD_TYPE = ErrorCode(14, 0)
PROPERTY_BAD_LEN = ErrorCode(14, 1)
PROPERTY_BAD_VALUE = ErrorCode(14, 2)

BUNDLE_UNKNOWN = ErrorCode(17, 0)
BUNDLE_EPERM = ErrorCode(17, 1)
BUNDLE_BAD_ID = ErrorCode(17, 2)
BUNDLE_EXIST = ErrorCode(17, 3)
BUNDLE_CLOSED = ErrorCode(17, 4)
BUNDLE_OUT_OF_BUNDLES = ErrorCode(17, 5)
BUNDLE_BAD_TYPE = ErrorCode(17, 6)
BUNDLE_BAD_FLAGS = ErrorCode(17, 7)
BUNDLE_MSG_BAD_LEN = ErrorCode(17, 8)
BUNDLE_MSG_BAD_XID = ErrorCode(17, 9)
BUNDLE_MSG_UNSUP = ErrorCode(17, 10)
BUNDLE_MSG_CONFLICT = ErrorCode(17, 11)
BUNDLE_MSG_TOO_MANY = ErrorCode(17, 12)
BUNDLE_MSG_FAILED = ErrorCode(17, 13)
BUNDLE_TIMEOUT = ErrorCode(17, 14)
BUNDLE_IN_PROGRESS = ErrorCode(17, 15)
BUNDLE_SCHED_NOT_SUPPORTED = ErrorCode(17, 16)
BUNDLE_SCHED_FUTURE = ErrorCode(17, 17)
BUNDLE_SCHED_PAST = ErrorCode(17, 18)

_NAMES = {code: name for name, code in globals().items() if isinstance(code, ErrorCode)}
_TYPES = {
    0: "the hello failed",
    1: "the request was not understood",
    2: "an action was refused",
    3: "an instruction was refused",
    4: "a match was refused",
    5: "a flow-mod failed",
    14: "a property was refused",
    17: "a bundle failed",
}


def describe(code: ErrorCode) -> str:
    """Say what went wrong, with the numbers to look up in a switch's manual."""
    meaning = _TYPES.get(code.type, "an OpenFlow error")
    name = f": {_NAMES[code]}" if code in _NAMES else ""
    return f"{meaning}{name} (type {code.type}, code {code.code})"
