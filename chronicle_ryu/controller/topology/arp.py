"""ARP for the configured hosts, with nothing flooded.

A request for a host whose MAC address is configured is answered here. Any other ARP packet for a
configured host is handed to that host's port alone, and the host answers for itself.
"""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Address, ip_address

from chronicle_ryu.model.network import Host

ETHERTYPE = 0x0806

# Ethernet's two addresses; the fixed part; the operation; then the sender's and target's addresses.
_PACKET = struct.Struct("!6s6s8sH6s4s6s4s")
_IPV4_OVER_ETHERNET = bytes.fromhex("0806 0001 0800 06 04")
_REQUEST, _REPLY = 1, 2


class Arp:
    """Answers or relays the declared hosts' ARP."""

    def __init__(self, hosts: Iterable[Host]) -> None:
        addresses = ((ip_address(host.ip), host) for host in hosts)
        self._hosts = {ip.packed: host for ip, host in addresses if isinstance(ip, IPv4Address)}

    def handle(self, switch: str, port: int, frame: bytes) -> tuple[Host, bytes] | None:
        """The frame to send in answer to this one, and the host to send it to."""
        if len(frame) < _PACKET.size:
            return None
        _, _, kind, operation, sender_mac, sender_ip, _, target_ip = _PACKET.unpack_from(frame)
        sender, target = self._hosts.get(sender_ip), self._hosts.get(target_ip)
        if kind != _IPV4_OVER_ETHERNET or sender is None or target is None or sender is target:
            return None
        if (sender.switch, sender.port) != (switch, port):
            return None  # a host speaks only for itself
        if operation != _REQUEST or target.mac is None:
            return target, frame
        mac = bytes.fromhex(target.mac.replace(":", ""))
        reply = _PACKET.pack(sender_mac, mac, kind, _REPLY, mac, target_ip, sender_mac, sender_ip)
        return sender, reply.ljust(60, b"\0")
