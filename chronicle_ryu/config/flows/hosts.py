"""The host that a flow's `from` or `to` means, or that its match and its path imply."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress

from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.reader import no_such
from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.model.match import Field, Match, Side, address_fields
from chronicle_ryu.model.network import Host
from chronicle_ryu.model.units import format_list

_KEYS: Mapping[Side, str] = {"src": "from", "dst": "to"}
_VERBS: Mapping[Side, str] = {"src": "starts", "dst": "ends"}


def as_address(text: str) -> str | None:
    """An IP or MAC address in its usual spelling, which is also the name of a learnt host."""
    for parse in (values.ip, values.mac):
        with suppress(BadValue):
            return parse(text)
    return None


class HostFinder:
    """Finds a network's hosts by name, address, switch or match.

    `hosts` may list a host under a second name, which a reroute has given it.
    """

    def __init__(self, hosts: Mapping[str, Host]) -> None:
        self._named = hosts
        self._all = list(dict.fromkeys(hosts.values()))
        self._on: dict[str, list[Host]] = defaultdict(list)
        self._at: dict[str | Field, list[Host]] = defaultdict(list)
        self._fields: dict[tuple[str, Side], list[Field]] = {}
        for host in self._all:
            self._on[host.switch].append(host)
            for address in filter(None, (host.ip, host.mac)):
                self._at[address].append(host)
            for side in _KEYS:
                self._fields[host.name, side] = address_fields(host.ip, host.mac, side)
                for field in self._fields[host.name, side]:
                    self._at[field].append(host)

    def find(self, text: str) -> Host | None:
        """The one host with this name or address."""
        found = self._candidates(text)
        return found[0] if len(found) == 1 else None

    def has_address(self, field: Field) -> bool:
        """Whether the field is the exact address of a known host."""
        return field in self._at

    def name(self, text: str) -> str:
        """The name that the host has, or would have if it were learnt."""
        host = self.find(text)
        return host.name if host else as_address(text) or text

    def named(self, text: str, side: Side, switch: str | None) -> Host:
        """The host that `from` or `to` gives. `switch` is that end of the path, if it is stated."""
        found = self._candidates(text)
        if len(found) > 1:
            names = format_list(host.name for host in found)
            raise BadValue(f"{text} is the address of {names}. Name one of them.")
        if not found and as_address(text):
            raise BadValue(
                f'no host is known at {text}. Declare it under "hosts" in the configuration. With '
                '"connect: all", a reroute may name it once it has sent a packet.'
            )
        if not found:
            raise BadValue(no_such("host", text, self._named, 'Add it to "hosts".'))
        [host] = found
        if switch and host.switch and host.switch != switch:
            raise BadValue(
                f"{text} is on {host.switch}, but the path {_VERBS[side]} at {switch}. Change one."
            )
        return host

    def on_switch(self, switch: str, match: Match, side: Side) -> Host | None:
        """The host at one end of a path: the one that the match names, or the only one there."""
        if self._on[""]:
            return None  # it may be the host whose switch was wrong
        hosts = self._on[switch]
        declared = [host for host in hosts if not host.learnt]
        found = self._within(match, side, hosts) or declared or hosts
        if not found:
            raise BadValue(
                f'the path {_VERBS[side]} at {switch}, which has no host. Add one to "hosts".'
            )
        if len(found) > 1:
            raise BadValue(
                f"{switch} has the hosts {format_list(host.name for host in found)}. "
                f'Choose one, as in "{_KEYS[side]}: {found[0].name}".'
            )
        return found[0]

    def implied(self, match: Match, side: Side, other_end: Host | None) -> Host | None:
        """With no path to go by: the one host that the match names, or the only other host."""
        exact = (self._at.get(field) for field in reversed(match) if field.name.endswith(side))
        found = next(filter(None, exact), None) or self._within(match, side, self._all)
        if not found and other_end and len(self._all) == 2:
            found = self._all
        found = [host for host in found if host != other_end]
        return found[0] if len(found) == 1 else None

    def _candidates(self, text: str) -> list[Host]:
        if text in self._named:
            return [self._named[text]]
        return self._at.get(as_address(text) or "", [])

    def _within(self, match: Match, side: Side, hosts: Collection[Host]) -> list[Host]:
        """The hosts within the match's IP address or prefix; failing that, its MAC address."""
        for name, value, mask in reversed(match):
            if name.endswith(side) and name.startswith(("ip", "eth")):
                found = [
                    host
                    for host in hosts
                    for own in self._fields[host.name, side]
                    if own.name == name and own.value & (mask or -1) == value
                ]
                if found:
                    return found
        return []
