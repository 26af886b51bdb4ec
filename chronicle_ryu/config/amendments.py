"""What a reroute's `network` section may say of the live network."""

from collections.abc import Mapping
from dataclasses import replace

from chronicle_ryu.config.flows.hosts import HostFinder
from chronicle_ryu.config.network import switch_by_dpid
from chronicle_ryu.config.syntax.reader import Reader
from chronicle_ryu.model.network import LOCAL_PORT, Host, Network


def with_stated_links(live: Network, stated: Network) -> Network:
    """The live network, with what the reroute says of its links.

    A reroute may call a link down, or its delay less certain; never the reverse.
    """
    links = dict(live.links)
    for said in stated.links.values():
        source, target = (_live_name(end, live, stated) for end in (said.source, said.target))
        for link in live.links_between(source, target, said.source_port):
            error = max(link.delay_error, said.delay_error)
            links[link.id] = replace(link, up=link.up and said.up, delay_error=error)
    return replace(live, links=links)


def known_hosts(
    reader: Reader, live: Network, stated: Network, lines: Mapping[str, int], *, partly_known: bool
) -> dict[str, Host]:
    """The live hosts, also under the names that the reroute gives them. It can change none.

    If the hosts are only `partly_known`, a stranger may be one that the controller has learnt.
    """
    hosts = dict(live.hosts)
    if not stated.hosts:
        return hosts
    finder = HostFinder(live.hosts)
    for name, said in stated.hosts.items():
        if not (said.switch and said.port and (said.ip or said.mac)):
            continue  # its mistake is reported
        said = replace(said, switch=_live_name(said.switch, live, stated))
        host = finder.find(name) or finder.find(said.ip or said.mac or "")
        if host is None and partly_known:
            hosts[name] = said
        elif host and _agrees(said, host):
            hosts[name] = host
        else:
            cause = f"the controller has it {_whereabouts(host)}" if host else "it is not known"
            reader.report(
                lines[name],
                f'host "{name}": {cause}, and a reroute cannot add or change a host. Declare it '
                "in the configuration and reload that with SIGHUP, or remove it from this file.",
            )
            hosts[name] = host or said  # so that the flows to it give no further message
    return hosts


def _live_name(switch: str, live: Network, stated: Network) -> str:
    if switch in live.switches:
        return switch
    written = f"{stated.switches[switch].dpid:#x}" if switch in stated.switches else switch
    return switch_by_dpid(written, live) or switch


def _agrees(said: Host, known: Host) -> bool:
    addresses = ((said.ip, known.ip), (said.mac, known.mac))
    return (said.switch, said.port) == (known.switch, known.port) and all(
        one == other for one, other in addresses if one and other
    )


def _whereabouts(host: Host) -> str:
    port = "LOCAL" if host.port == LOCAL_PORT else host.port
    addresses = " and ".join(filter(None, (host.ip, host.mac)))
    return f"on port {port} of {host.switch}, with {addresses}"
