"""Which user is at the other end of a TCP connection. The kernel says, and not the caller."""

import socket
import struct
from ipaddress import ip_address

from pyroute2 import netlink
from pyroute2.netlink import diag

Endpoint = tuple[str, int]

_LOOPBACK_INTERFACE = 1
_ANY_COOKIE = 2**64 - 1


def tcp_peer_uid(peer: Endpoint, local: Endpoint) -> int | None:
    """The user who holds the other end of a TCP connection over loopback, if anyone does.

    It asks the kernel for that one socket, so it is as quick on a machine that has a great many.
    """
    request = diag.inet_diag_req()
    request["header"].update(type=diag.SOCK_DIAG_BY_FAMILY, flags=netlink.NLM_F_REQUEST)
    request.update(
        sdiag_family=socket.AF_INET6 if ":" in peer[0] else socket.AF_INET,
        sdiag_protocol=socket.IPPROTO_TCP,
        idiag_src=_words(peer[0]),
        idiag_sport=peer[1],
        idiag_dst=_words(local[0]),
        idiag_dport=local[1],
        idiag_if=_LOOPBACK_INTERFACE,
        idiag_cookie=_ANY_COOKIE,
    )
    request.encode()
    # pyroute2's own socket runs an asyncio loop, and can only list every socket.
    try:
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, netlink.NETLINK_SOCK_DIAG) as kernel:
            kernel.send(request.data)
            answer = kernel.recv(4096)
    except OSError:
        return None
    head = netlink.nlmsg(answer)
    head.decode()
    if head["header"]["type"] != diag.SOCK_DIAG_BY_FAMILY:
        return None
    found = diag.inet_diag_msg(answer)
    found.decode()
    # The kernel gives a closed socket to root, and for one that is gone it offers the listener
    # that has its port.
    is_held = found["idiag_inode"] and found["idiag_state"] != diag.SS_LISTEN
    return int(found["idiag_uid"]) if is_held else None


def _words(host: str) -> tuple[int, ...]:
    return struct.unpack(">4I", ip_address(host).packed.ljust(16, b"\0"))
