"""Echo requests from a raw socket.

Once `ping` has had one reply, it waits only two round trips or one interval for the last. On a busy
machine it would count a reply as lost that is only late.
"""

import itertools
import select
import socket
import struct
import time

_INTERVAL = 0.05
_TYPES = {socket.AF_INET: (8, 0), socket.AF_INET6: (128, 129)}  # of a request and of its reply
_HEADER = struct.Struct("!BxHHH")  # type, checksum, identifier and sequence number
_identifiers = itertools.count(1)


def answered(raw, address, count, patience):
    """How many of `count` requests are answered within `patience` seconds of the last."""
    request, reply = _TYPES[raw.family]
    identifier, seen = next(_identifiers), set()

    def listen(seconds):
        deadline = time.monotonic() + seconds
        while len(seen) < count:
            if not select.select([raw], [], [], max(deadline - time.monotonic(), 0))[0]:
                return
            packet = raw.recv(2048)
            ip_header = 4 * (packet[0] & 15) if raw.family == socket.AF_INET else 0
            kind, _, theirs, number = _HEADER.unpack_from(packet, ip_header)
            if (kind, theirs) == (reply, identifier):
                assert number not in seen, f"{address} answered a ping twice"
                seen.add(number)

    for number in range(count):
        checksum = -((request << 8) + identifier + number) % 0xFFFF  # the kernel redoes IPv6's
        raw.sendto(_HEADER.pack(request, checksum, identifier, number) + bytes(56), (address, 0))
        listen(_INTERVAL)
    listen(patience)
    return len(seen)
