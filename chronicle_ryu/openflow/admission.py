"""Turning away the switches that do not connect by loopback, until the operator allows them.

Whatever joins as a switch is sent the network's broadcasts, and can claim any host. The controller
still listens on every address, so that it can tell the operator who has called.
"""

import time
from collections.abc import Callable
from ipaddress import ip_address
from typing import Any

from chronicle_ryu.model.units import format_list
from chronicle_ryu.openflow import peer_log

Serve = Callable[[Any, Any], None]  # takes a socket and its peer's address

_ADDRESSES_REMEMBERED = 256
_SECONDS_REMEMBERED = 120  # a switch that is still there dials again sooner

_turned_away: dict[str, float] = {}  # when each address last called, the latest last


def is_loopback(host: str) -> bool:
    """Whether this is an address of loopback: IPv4's, IPv6's, or IPv4's written as IPv6."""
    try:
        address = ip_address(host)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def only_from_loopback(serve: Serve) -> Serve:
    """Wrap `serve`, so that any other peer is hung up on before a byte is read or sent."""

    def serve_or_turn_away(connection: Any, peer: Any) -> None:
        host = peer[0]
        if is_loopback(host):
            serve(connection, peer)
            return
        connection.close()
        _turned_away.pop(host, None)
        _turned_away[host] = time.monotonic()
        if len(_turned_away) > _ADDRESSES_REMEMBERED:
            del _turned_away[next(iter(_turned_away))]
        peer_log.warn(f"Refused {_refusal([host])}.")

    return serve_or_turn_away


def admission_warnings() -> list[str]:
    """For the controller's status: who has been turned away lately, and how to let them in."""
    since = time.monotonic() - _SECONDS_REMEMBERED
    hosts = sorted(host for host, at in _turned_away.items() if at > since)
    return [f"refused {_refusal(hosts)}"] if hosts else []


def _refusal(hosts: list[str]) -> str:
    return (
        f"{'switches' if hosts[1:] else 'a switch'} at {format_list(hosts)}: only loopback is "
        "allowed. Start ryu-manager with --ofp-listen-host and the address that switches dial, "
        "or with TLS"
    )
