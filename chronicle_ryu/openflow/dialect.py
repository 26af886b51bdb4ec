"""Everything that differs between the kinds of OpenFlow that switches speak.

No other part of the codec knows a version. A dialect is a row here: its numbers, and its
layouts for the few structures that changed between versions.
"""

from enum import Enum

from chronicle_ryu.openflow.binary.layouts import Layouts13, Layouts15


class Dialect(Enum):
    """A version of OpenFlow as switches speak it: its numbers for bundles, and its layouts."""

    # OpenFlow 1.3 has no bundles. These numbers are those of ofsoftswitch13's EXT-340 extension.
    OF13 = (0x04, 30, 31, 14, 17, Layouts13())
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


DIALECTS = {dialect.version: dialect for dialect in Dialect}
