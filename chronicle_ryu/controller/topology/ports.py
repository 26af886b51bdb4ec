"""Which ports lead to other switches, and which to hosts.

A broadcast that went out of a link's port would come back, and round a loop for ever. So a port
counts as a host's only once its first probes have had time to be heard, and none was.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from chronicle_ryu.model.network import LOCAL_PORT, Network
from chronicle_ryu.model.units import MILLISECOND, SECOND

_TIME_TO_HEAR_PROBES = 400 * MILLISECOND
_SILENCES_TO_DOUBT = 4  # a switch that timed out may come back to a controller that is far behind
_LAST_FRAMES = SECOND  # how long frames may still arrive from a port that has gone down


class SwitchPort(NamedTuple):
    """One port of one switch."""

    switch: str
    port: int

    def __str__(self) -> str:
        return f"port {'LOCAL' if self.port == LOCAL_PORT else self.port} of {self.switch}"


class Role(Enum):
    """What lies beyond a port."""

    HOSTS = auto()
    LINK = auto()
    UNKNOWN = auto()  # its probes are still under way
    DOWN = auto()


def _host_ports(declared: Network) -> set[SwitchPort]:
    return {SwitchPort(host.switch, host.port) for host in declared.hosts.values()}


class PortRoles:
    """The role of every port that a switch has reported."""

    def __init__(self, declared: Network, silence_limit: int) -> None:
        self.declared_for_hosts = _host_ports(declared)
        self.changes = 0  # counts ports going down
        self.on_hosts_gone: Callable[[SwitchPort], None] = lambda port: None
        self._silence_limit = silence_limit
        self._links: set[SwitchPort] = set()
        self._former_links: set[SwitchPort] = set()  # until the port went down
        self._hosts_from: dict[SwitchPort, int] = {}
        self._down_since: dict[SwitchPort, int] = {}

    def redeclare(self, declared: Network, silence_limit: int, now: int) -> list[SwitchPort]:
        """Returns the ports that have become, or ceased to be, a declared host's."""
        changed = sorted(self.declared_for_hosts ^ _host_ports(declared))
        self.declared_for_hosts, self._silence_limit = _host_ports(declared), silence_limit
        for port in changed:
            if self.role(port, now) is not Role.DOWN:
                self._links.discard(port)
                self._hosts_from.pop(port, None)
                self.set_up(port, now)
        return changed

    def role(self, port: SwitchPort, now: int) -> Role:
        if port in self._links:
            return Role.LINK
        if port not in self._hosts_from:
            return Role.DOWN
        return Role.HOSTS if now >= self._hosts_from[port] else Role.UNKNOWN

    def host_ports(self, now: int) -> list[SwitchPort]:
        return [port for port, since in self._hosts_from.items() if now >= since]

    def unknown_ports(self, now: int) -> list[SwitchPort]:
        return [port for port, since in self._hosts_from.items() if now < since]

    def was_never_a_link(self, port: SwitchPort) -> bool:
        return port not in self._links and port not in self._former_links

    def ports_of(self, switch: str) -> set[int]:
        return {port.port for port in (*self._hosts_from, *self._links) if port.switch == switch}

    def set_up(self, port: SwitchPort, now: int) -> None:
        self._down_since.pop(port, None)
        if port in self._links or port in self._hosts_from:
            return
        if port in self.declared_for_hosts or port.port == LOCAL_PORT:
            wait = 0
        else:
            wait = self._silence_limit if port in self._former_links else _TIME_TO_HEAR_PROBES
        self._hosts_from[port] = now + wait

    def set_down(self, port: SwitchPort, now: int) -> None:
        self.changes += 1
        self._down_since.setdefault(port, now)
        if port in self._links:
            self._links.remove(port)
            self._former_links.add(port)
        self._hosts_from.pop(port, None)
        self.on_hosts_gone(port)

    def doubt(self, port: SwitchPort, now: int) -> None:
        """A cable may have been moved unseen, so a link's port must show again that it is one."""
        if port in self._links:
            self._links.remove(port)
            self._former_links.add(port)
            self._hosts_from[port] = now + _SILENCES_TO_DOUBT * self._silence_limit

    def forget(self, port: SwitchPort, now: int) -> None:
        self.set_down(port, now)
        self._former_links.discard(port)

    def heard_frame(self, port: SwitchPort, now: int) -> None:
        """ofsoftswitch13 may go on calling a port down when it has come back."""
        if port in self._down_since and now - self._down_since[port] > _LAST_FRAMES:
            self.set_up(port, now)

    def heard_probe(self, port: SwitchPort) -> None:
        """A probe has left by this port and been heard, or has come in by it."""
        if port not in self._links:
            self._links.add(port)
            self._hosts_from.pop(port, None)
            self.on_hosts_gone(port)
