"""Hosts with just enough of a network stack: ARP, and pings over UDP."""

import asyncio
import struct
from collections.abc import Callable
from typing import NamedTuple

from chronicle_ryu.evaluation.learning.fat_tree import FatTree
from chronicle_ryu.lab.layout import CableEnd

_EVERYONE = b"\xff" * 6
_ARP_TYPE, _IPV4_TYPE = b"\x08\x06", b"\x08\x00"
_ARP = struct.Struct("!HHBBH6s4s6s4s")
_REQUEST, _REPLY = 1, 2
_DATAGRAM = struct.Struct("!BxH4xBB2x4s4sHHH2x")  # IPv4 and UDP, with no checksums and no payload
_PING, _PONG, _ONE_WAY = 7, 8, 9  # UDP ports
_RETRY = 1  # seconds, as for Linux's ARP and for ping


class Address(NamedTuple):
    """A host's two addresses, as they are on the wire."""

    mac: bytes
    ip: bytes

    @classmethod
    def numbered(cls, number: int) -> "Address":
        """Number 1 is 10.0.0.1."""
        low = number.to_bytes(3, "big")
        return cls(b"\x02\x00\x00" + low, b"\x0a" + low)


def arp_request(source: Address, ip: bytes) -> bytes:
    return _arp(_REQUEST, source, Address(bytes(6), ip), _EVERYONE)


def datagram(source: Address, target: Address, port: int = _ONE_WAY) -> bytes:
    packet = _DATAGRAM.pack(0x45, _DATAGRAM.size, 64, 17, source.ip, target.ip, port, port, 8)
    return target.mac + source.mac + _IPV4_TYPE + packet


def _arp(operation: int, source: Address, target: Address, to: bytes) -> bytes:
    return to + source.mac + _ARP_TYPE + _ARP.pack(1, 0x0800, 6, 4, operation, *source, *target)


class EmulatedHost:
    """A host on a port of the fat-tree. It is silent until it pings, or is asked."""

    def __init__(self, tree: FatTree, port: CableEnd, number: int) -> None:
        self.address = Address.numbered(number)
        self.send: Callable[[bytes], None] = tree.plug(port, self._receive)
        self.repeats = 0  # of ARP requests and pings that had no answer in time
        self._neighbours: dict[bytes, Address] = {}  # by IP address
        self._awaited: dict[tuple[bytes, bytes], asyncio.Event] = {}  # by ethertype and sender
        self._last_one_way = b""

    async def ping(self, ip: bytes) -> None:
        """Find a host by ARP and ping it, repeating each step until it is answered."""
        if ip not in self._neighbours:
            await self._ask(arp_request(self.address, ip), (_ARP_TYPE, ip))
        await self._ask(datagram(self.address, self._neighbours[ip], _PING), (_IPV4_TYPE, ip))

    def reaches_by_rules(self, other: "EmulatedHost") -> bool:
        """Send one frame, and say whether it has arrived before the controller could help."""
        frame = datagram(self.address, other.address)
        other._last_one_way = b""
        self.send(frame)
        return other._last_one_way == frame

    async def _ask(self, frame: bytes, answer: tuple[bytes, bytes]) -> None:
        answered = self._awaited[answer] = asyncio.Event()
        loop = asyncio.get_running_loop()
        timer: asyncio.TimerHandle

        def repeat() -> None:
            nonlocal timer
            self.repeats += 1
            timer = loop.call_later(_RETRY, repeat)
            self.send(frame)

        timer = loop.call_later(_RETRY, repeat)
        try:
            self.send(frame)
            await answered.wait()
        finally:
            timer.cancel()
            del self._awaited[answer]

    def _receive(self, frame: bytes) -> None:
        if frame[:6] not in (self.address.mac, _EVERYONE):
            return
        ethertype = frame[12:14]
        if ethertype == _ARP_TYPE:
            *_, operation, mac, ip, _, wanted = _ARP.unpack_from(frame, 14)
            if wanted == self.address.ip:
                self._neighbours[ip] = sender = Address(mac, ip)
                if operation == _REQUEST:
                    self.send(_arp(_REPLY, self.address, sender, mac))
                self._answered(ethertype, ip)
        elif ethertype == _IPV4_TYPE:
            *_, ip, _, _, port, _ = _DATAGRAM.unpack_from(frame, 14)
            if port == _PING:
                self.send(datagram(self.address, Address(frame[6:12], ip), _PONG))
            elif port == _PONG:
                self._answered(ethertype, ip)
            else:
                self._last_one_way = frame

    def _answered(self, ethertype: bytes, ip: bytes) -> None:
        if event := self._awaited.get((ethertype, ip)):
            event.set()
