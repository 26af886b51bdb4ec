"""The network to plan on: the links that were found, with what was declared about them."""

from collections.abc import Container, Iterable

from chronicle_ryu.controller.topology.discovery import UNKNOWN_PORT, FoundLink
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.settings import Settings

ASSUMED_CAPACITY = 10**9  # of an undeclared link whose port reports no speed
_ASSUMED_BUFFER = 10_000  # bytes: ten packets, as in the smallest queues that labs set up
_ROUNDING = 0.99  # a `tc` rate that is this near to the stated one is the same


def declaration(declared: Network, found: FoundLink) -> Link | None:
    """A cable that was moved to another port keeps what was declared about it."""
    fitting = (
        link
        for name, far_port in ((found.id, found.target.port), found.declared_as)
        for link in declared.links_between(*name)
        if link.target_port in (None, far_port) or far_port == UNKNOWN_PORT
    )
    return next(fitting, None)


def live_network(declared: Network, found: Iterable[FoundLink], settings: Settings) -> Network:
    """A snapshot, so a plan made on it keeps the delays that it used."""
    links = (_merge(declaration(declared, link), link, settings) for link in found)
    return Network({link.id: link for link in links}, declared.switches, declared.hosts)


def resolve(path: Path, network: Network) -> Path:
    """The path with its ports filled in, but for the hops that have no link, or several."""
    hops = ((hop, network.links_between(*hop)) for hop in path.links)
    return Path(
        path.switches, tuple(links[0].id if len(links) == 1 else hop for hop, links in hops)
    )


def portable(path: Path, network: Network) -> Path:
    """The path with only the ports that tell parallel links apart: it survives recabling."""
    hops = (
        hop if len(network.links_between(hop.source, hop.target)) > 1 else hop._replace(port=None)
        for hop in path.links
    )
    return Path(path.switches, tuple(hops))


def reachable(network: Network, first: str, barred: Container[object] = ()) -> set[str]:
    """The switches that links which are up lead to, without passing a barred switch or link."""
    reached, onward = {first}, [first]
    while onward:
        here = onward.pop()
        for there in network.neighbours(here):
            links = network.links_between(here, there)
            if there not in reached and any(k.up and k.id not in barred for k in links):
                reached.add(there)
                if there not in barred:
                    onward.append(there)
    return reached


def _least(stated: int | None, shaped: int | None) -> int | None:
    """What was stated, unless the port is seen to have less."""
    if stated is None or (shaped is not None and shaped < stated * _ROUNDING):
        return shaped
    return stated


def _merge(declared: Link | None, found: FoundLink, settings: Settings) -> Link:
    delay: int | None
    if declared is not None and declared.delay is not None:
        delay, error = declared.delay, declared.delay_error
    else:
        delay, error = found.delay or (None, 0)
        error = error if settings.delay_error is None else settings.delay_error
    known = _least(declared.capacity if declared else settings.default_capacity, found.limits.rate)
    stated_buffer = declared.buffer if declared else None
    buffer = _least(
        settings.default_buffer if stated_buffer is None else stated_buffer, found.limits.buffer
    )
    return Link(
        found.source.switch,
        found.target.switch,
        capacity=known or found.speed or ASSUMED_CAPACITY,
        delay=delay,
        delay_error=error,
        buffer=_ASSUMED_BUFFER if buffer is None else buffer,
        source_port=found.source.port,
        target_port=None if found.target.port == UNKNOWN_PORT else found.target.port,
        up=found.up,
        mtu=found.mtu_search.mtu,
        buffer_assumed=buffer is None,
        capacity_reported=not known and bool(found.speed),
        capacity_assumed=not (known or found.speed),
    )
