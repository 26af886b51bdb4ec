"""One DHCP exchange between two hosts of a hand-built network. The test plays both parts."""

import socket
import struct

DISCOVER, OFFER, REQUEST, ACK = 1, 2, 3, 5

_SERVER_PORT, _CLIENT_PORT = 67, 68
_EVERYONE = "255.255.255.255"
_BROADCAST_FLAG = 0x8000
_ETH_P_IP = 0x0800
_UDP_PAYLOAD = 20 + 8
_HEADER = struct.Struct("!4BI2xH4x4s8x6s202x4s")  # BOOTP's, and the cookie that makes it DHCP's
_PATIENCE = 5


def lease(network, client, mac, server, address, *, broadcast_replies):
    """Have `server` lease `address` to `client`. Nothing is sent twice, so a loss is a timeout.

    Unless the client asks for `broadcast_replies`, a server sends them to its MAC address and to
    the IP address that it does not have yet. So the client listens on a packet socket.
    """

    def message(kind):
        is_reply = kind in (OFFER, ACK)
        header = _HEADER.pack(
            *(1 + is_reply, 1, 6, 0, 0x1234, _BROADCAST_FLAG * broadcast_replies),
            socket.inet_aton(address if is_reply else "0.0.0.0"),
            bytes.fromhex(mac.replace(":", "")),
            bytes([99, 130, 83, 99]),
        )
        return header + bytes([53, 1, kind, 255])

    if not broadcast_replies:
        network.run("ip", "neigh", "replace", address, "lladdr", mac, "dev", "eth0", on=server)
    with (
        _udp(network, server, _SERVER_PORT) as serving,
        _udp(network, client, _CLIENT_PORT) as asking,
        network.socket(socket.SOCK_DGRAM, on=client, family=socket.AF_PACKET) as listening,
    ):
        listening.bind(("eth0", _ETH_P_IP))
        listening.settimeout(_PATIENCE)
        for question, answer in (DISCOVER, OFFER), (REQUEST, ACK):
            asking.sendto(message(question), (_EVERYONE, _SERVER_PORT))
            assert serving.recv(1500) == message(question)
            target = _EVERYONE if broadcast_replies else address
            serving.sendto(message(answer), (target, _CLIENT_PORT))
            assert listening.recv(1500)[_UDP_PAYLOAD:] == message(answer)
    if not broadcast_replies:
        network.run("ip", "neigh", "delete", address, "dev", "eth0", on=server)
    network.run("ip", "address", "add", f"{address}/24", "dev", "eth0", on=client)
    network.addresses[client] = address


def _udp(network, host, port):
    udp = network.socket(socket.SOCK_DGRAM, on=host)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
    udp.bind(("", port))
    udp.settimeout(_PATIENCE)
    return udp
