"""The `network` section: switches, hosts and links."""

import re
from collections.abc import Container, Hashable
from dataclasses import replace
from typing import NamedTuple

from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.document import Items, KeyValues, Node
from chronicle_ryu.config.syntax.reader import Fields, Key, Reader, line_of, missing, no_such
from chronicle_ryu.model.network import Host, Link, LinkId, Network, Switch
from chronicle_ryu.model.units import format_dpid

NETWORK = {
    "switches": Key(None, mistaken=("dps", "nodes")),
    "hosts": Key(None),
    "links": Key(None, mistaken=("edges",)),
    "positions": Key(None, mistaken=("coordinates", "layout", "pos")),
}
SWITCH = {
    "dpid": Key(values.dpid, "0x1", required=True, mistaken=("id", "datapath_id")),
    "update_latency": Key(values.duration, mistaken=("latency", "delay")),
}
HOST = {
    "switch": Key(values.name, "v1", required=True),
    "port": Key(values.host_port, "1", required=True),
    "ip": Key(values.ip, "10.0.0.1", mistaken=("address", "ipv4")),
    "mac": Key(values.mac),
}
LINK = {
    "between": Key(None, mistaken=("ends", "endpoints")),
    "from": Key(None, mistaken=("src", "source"), nullable=False),
    "to": Key(None, mistaken=("dst", "target", "destination"), nullable=False),
    "capacity": Key(values.rate, "1Gbps", required=True, mistaken=("bandwidth", "bw", "speed")),
    "delay": Key(values.duration, "1ms", mistaken=("latency",)),
    "delay_error": Key(values.duration, mistaken=("jitter",)),
    "buffer": Key(values.size, mistaken=("queue",)),
    "up": Key(values.flag, mistaken=("down", "enabled", "state")),
}
DECLARE_SWITCH = 'Add it to "switches", with its dpid.'


class LinkEnd(NamedTuple):
    """One end of a link as a file writes it: a switch and perhaps a port, as in `v1` or `v1:3`."""

    switch: str
    port: int | None = None

    @classmethod
    def parse(cls, text: str, switches: Container[str]) -> "LinkEnd":
        found = re.fullmatch("(.+):([0-9]+)", text)
        if found is None or text in switches or (":" in found[1] and found[1] not in switches):
            return cls(values.name(text))
        return cls(values.name(found[1]), values.port(found[2]))

    def __str__(self) -> str:
        return self.switch if self.port is None else f"{self.switch}:{self.port}"


def written_dpid(text: str) -> int | None:
    """The dpid that stands in place of a switch's name, as in `0x3`."""
    return int(text, 16) if re.fullmatch("0[xX][0-9a-fA-F]{1,16}", text) else None


def switch_by_dpid(text: str, network: Network) -> str | None:
    """The name of the switch that is written as its dpid, if the network has it."""
    dpid = written_dpid(text)
    return next((each.name for each in network.switches.values() if each.dpid == dpid), None)


def end_nodes(reader: Reader, node: Node, fields: Fields, where: str) -> list[Node | None]:
    """A link's two ends, from `between` or from `from` and `to`; or none, if they are wrong."""
    given, between = fields.keys() & {"between", "from", "to"}, fields.get("between")
    if given == {"from", "to"}:
        return [fields["from"], fields["to"]]
    if given == {"between"} and isinstance(between, Items) and len(between.items) == 2:
        return [*between.items]
    if given != {"between"} or between is not None:
        reader.report(
            node.line,
            f'{where}: it needs two ends. Write either "between: [v1, v2]" for both directions, '
            'or "from: v1" and "to: v2" for one.',
        )
    return []


class NetworkReader:
    """Reads the `network` section of one file.

    An entry with a wrong value is kept with a stand-in, so that paths can still be checked.
    """

    def __init__(self, reader: Reader, *, live: bool) -> None:
        self._reader = reader
        self._live = live
        self._switches: dict[str, Switch] = {}
        self._claims: dict[Hashable, tuple[int, str]] = {}
        self._parallel: dict[tuple[str, str], list[LinkId]] = {}
        self.lines: dict[LinkId, int] = {}
        self.host_lines: dict[str, int] = {}
        self.without_delay: set[LinkId] = set()
        self.without_delay_error: set[LinkId] = set()
        self.whole = True  # false if some link's ends could not be read

    def read(self, node: Node | None) -> Network:
        reader = self._reader
        fields = reader.section(node, NETWORK, "network")
        for word, (line, entry) in reader.pairs(fields.get("switches"), "switches").items():
            self._switch(self._name(word, line), entry)
        hosts = [
            self._host(self._name(word, line), entry)
            for word, (line, entry) in reader.pairs(fields.get("hosts"), "hosts").items()
        ]
        entries = reader.items(fields.get("links"), "links")
        links = [link for entry in entries for link in self._links(entry)]
        if ("links" in fields and not isinstance(fields["links"], Items)) or not fields:
            self.whole = node is None or (isinstance(node, KeyValues) and not node.pairs)
        network = Network.of(links, self._switches.values(), hosts)
        return replace(network, positions=self._positions(fields.get("positions"), network))

    def _positions(self, node: Node | None, network: Network) -> dict[str, tuple[float, float]]:
        reader, positions = self._reader, {}
        named = {*network.switches, *(host.switch for host in network.hosts.values())}
        named.update(end for link in network.links for end in link[:2])
        for name, (line, entry) in reader.pairs(node, "positions").items():
            where = f'position of "{name}"'
            if name not in named and self.whole:
                advice = "Remove its position, or add the switch."
                reader.report(line, f"positions: {no_such('switch', name, named, advice)}")
            elif not isinstance(entry, Items) or len(entry.items) != 2:
                reader.report(line, f"{where}: write x and y, as in [-104.98, 39.74].")
            else:
                x, y = (reader.value(item, values.coordinate, where) for item in entry.items)
                positions[name] = x or 0.0, y or 0.0
        return positions

    def _name(self, word: str, line: int) -> str:
        try:
            return values.name(word)
        except values.BadValue as error:
            self._reader.report(line, str(error))
            return word

    def _switch(self, name: str, node: Node) -> None:
        where = f'switch "{name}"'
        fields = self._reader.section(node, SWITCH, where)
        dpid = fields.get("dpid")
        if dpid is not None:
            self._claim(f"dpid {format_dpid(dpid)}", line_of(node, "dpid"), where)
        self._switches[name] = Switch(name, dpid or 0, fields.get("update_latency") or 0)

    def _host(self, name: str, node: Node) -> Host:
        where, self.host_lines[name] = f'host "{name}"', node.line
        fields = self._reader.section(node, HOST, where)
        switch, port, ip = fields.get("switch"), fields.get("port"), fields.get("ip")
        if switch:
            self._check_declared(switch, line_of(node, "switch"), where)
        if switch and port:
            # Several hosts may share a port, but a link may not share it with them.
            for side in ("out", "in"):
                self._claims[f"port {port} of {switch}", side] = node.line, where
        if ip:
            self._claim(f"the address {ip}", line_of(node, "ip"), where)
        elif "ip" not in fields and (mac := fields.get("mac")):
            self._claim(f"the address {mac}", line_of(node, "mac"), where)
        elif isinstance(node, KeyValues) and not fields.keys() & {"ip", "mac"}:
            advice = 'If its address is not fixed, give its "mac".'
            self._reader.report(node.line, f"{where}: {missing('ip', HOST)} {advice}")
        return Host(name, switch or "", port or 0, ip, fields.get("mac"))

    def _links(self, node: Node) -> list[Link]:
        fields = self._reader.section(node, LINK, "link")
        ends = self._ends(node, fields) if isinstance(node, KeyValues) else None
        if ends is None:
            self.whole = False
            return []
        first, second = ends
        if first.switch == second.switch:
            self._reader.report(node.line, f"link: both ends are {first.switch}. Change one.")
            return []
        links = []
        for source, target in (ends, (second, first)) if "between" in fields else (ends,):
            link = Link(
                source.switch,
                target.switch,
                fields.get("capacity") or 0,
                fields.get("delay"),
                delay_error=fields.get("delay_error") or 0,
                buffer=fields.get("buffer"),
                source_port=source.port,
                target_port=target.port,
                up=fields.get("up") is not False,
            )
            if not self._admit(link.id, source, target, node.line):
                break
            if "delay" not in fields and link.up:
                self.without_delay.add(link.id)
            if fields.get("delay_error") is None:
                self.without_delay_error.add(link.id)
            links.append(link)
        return links

    def _ends(self, node: Node, fields: Fields) -> tuple[LinkEnd, LinkEnd] | None:
        ends = [end and self._end(end) for end in end_nodes(self._reader, node, fields, "link")]
        return (ends[0], ends[1]) if ends and ends[0] and ends[1] else None

    def _end(self, node: Node) -> LinkEnd | None:
        end = self._reader.value(node, lambda text: LinkEnd.parse(text, self._switches), "link")
        if end and self._live:
            self._check_declared(end.switch, node.line, "link")
        return end

    def _admit(self, link: LinkId, source: LinkEnd, target: LinkEnd, line: int) -> bool:
        parallel = self._parallel.setdefault((link.source, link.target), [])
        for other in parallel:
            if link.port is None or other.port in (None, link.port):
                self._reader.report(
                    line,
                    f"link: line {self.lines[other]} already has a link from {link.source} to "
                    f"{link.target}. Remove one, or give each its own port, as in {link.source}:2.",
                )
                return False
        parallel.append(link)
        self.lines[link] = line
        for end, side in ((source, "out"), (target, "in")):
            if end.port is not None:
                self._claim(f"port {end.port} of {end.switch}", line, "link", side)
        return True

    def check_delays(self, used: Container[LinkId]) -> None:
        for link in self.without_delay:
            if link in used:
                self._reader.report(
                    self.lines[link],
                    f"link: {missing('delay', LINK)} Only the controller can measure it.",
                )

    def _check_declared(self, switch: str, line: int, where: str) -> None:
        if switch not in self._switches and (self._live or self._switches):
            cause = no_such("switch", switch, self._switches, DECLARE_SWITCH)
            self._reader.report(line, f"{where}: {cause}")

    def _claim(self, thing: str, line: int, where: str, side: str = "") -> None:
        if taken := self._claims.get((thing, side)):
            first, owner = taken
            self._reader.report(
                line,
                f"{where}: {thing} already belongs to the {owner} on line {first}. Change one.",
            )
        else:
            self._claims[thing, side] = line, where
