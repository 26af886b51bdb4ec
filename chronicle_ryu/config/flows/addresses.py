"""The match between two hosts, and the match of the way back."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from chronicle_ryu.config.match import IPV4, IPV6, format_field, with_prerequisites
from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.model.match import Field, Match, address_fields
from chronicle_ryu.model.network import Host

_DESTINATIONS = {"eth_dst", "ipv4_dst", "ipv6_dst"}
_ADDRESSES = _DESTINATIONS | {"eth_src", "ipv4_src", "ipv6_src"}
_OTHER_SIDE = {"src": "dst", "dst": "src"}
_ANY_ADDRESS = {
    format_field(Field("eth_type", IPV4)): {"ipv4_dst": "0.0.0.0/0"},
    format_field(Field("eth_type", IPV6)): {"ipv6_dst": "::/0"},
}
_ANY_MAC = {"eth_dst": "00:00:00:00:00:00/00:00:00:00:00:00"}


def names_address(fields: Iterable[str]) -> bool:
    return not _ADDRESSES.isdisjoint(fields)


def match_between(given: Mapping[str, Field], source: Host, destination: Host) -> Match:
    """The given fields, with the hosts' IP addresses if they suit, and else their MAC addresses."""
    targets = {f.name: f for f in address_fields(destination.ip, destination.mac, "dst")}
    for origin in address_fields(source.ip, source.mac, "src"):
        if target := targets.get(_opposite(origin.name)):
            with suppress(BadValue):
                return with_prerequisites({**given, origin.name: origin, target.name: target})
    suiting = " that suits the match" if given else ""
    raise BadValue(
        f"{source.name} and {destination.name} have no kind of address in common{suiting}. Give "
        'both an "ip" of one version or a "mac", or write the addresses in "match".'
    )


def match_back(match: Match, source: Host) -> Match:
    """The match with its two sides swapped. It always names a destination."""
    fields = {_opposite(f.name): f._replace(name=_opposite(f.name)) for f in match}
    if not _DESTINATIONS.isdisjoint(fields):
        return with_prerequisites(fields)
    targets = address_fields(source.ip, source.mac, "dst")
    # The kind of address that the match already has keeps the two directions apart.
    for target in sorted(targets, key=lambda field: _opposite(field.name) not in fields):
        with suppress(BadValue):
            return with_prerequisites({**fields, target.name: target})
    raise BadValue(
        f"{source.name} has no address that suits the match, so the return flow would have no "
        'destination. Give the host a "mac", or add a source address to the match.'
    )


def kept_wide(match: Mapping[str, str]) -> dict[str, str]:
    """A match as a file must write it beside `from`, so that it is not narrowed on reading."""
    if names_address(match):
        return dict(match)
    return {**match, **_ANY_ADDRESS.get(match.get("eth_type", ""), _ANY_MAC)}


def _opposite(name: str) -> str:
    protocol, _, side = name.partition("_")
    return f"{protocol}_{_OTHER_SIDE.get(side, side)}"
