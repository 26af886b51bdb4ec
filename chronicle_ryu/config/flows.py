"""The `flows` section: whole flows in a scenario, or changes to installed ones in a reroute."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from chronicle_ryu.config.goals import GoalReader
from chronicle_ryu.config.match import names_address, overlaps, read_match
from chronicle_ryu.config.paths import PathReader
from chronicle_ryu.config.syntax import limits, values
from chronicle_ryu.config.syntax.document import Node, Pairs, Text
from chronicle_ryu.config.syntax.reader import (
    MOST_PROBLEMS,
    Fields,
    Key,
    KeyTable,
    Reader,
    line_of,
    missing,
    no_such,
)
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.match import Match
from chronicle_ryu.model.network import Host, Network
from chronicle_ryu.model.overlap import NoRank, with_ranks
from chronicle_ryu.model.units import format_list


def _demand(text: str) -> int:
    return MEASURED if text.strip().lower() == "measured" else values.rate(text)


FLOW = {
    "name": Key(values.name, "red", required=True, mistaken=("id",)),
    "match": Key(None, "{ipv4_dst: 10.0.0.5}"),
    "to": Key(values.name, mistaken=("destination", "dst", "host")),
    "demand": Key(_demand, "600Mbps", required=True, mistaken=("rate", "bandwidth")),
    "old": Key(None, "[v1, v2, v5]", mistaken=("path", "old_path", "current")),
    "new": Key(None, "[v1, v3, v5]", mistaken=("new_path",)),
    "remove": Key(values.flag, mistaken=("delete",)),
    "avoid": Key(None, mistaken=("exclude",)),
    "via": Key(None, mistaken=("through", "waypoints", "include")),
}
LIVE_FLOW = FLOW | {"match": FLOW["match"]._replace(required=True)}
REROUTED_FLOW = {word: key._replace(required=word == "name") for word, key in FLOW.items()}


class FlowReader:
    """Reads the `flows` section of one file, and checks each flow against the network."""

    def __init__(
        self, reader: Reader, network: Network, paths: PathReader, goals: GoalReader
    ) -> None:
        self._reader = reader
        self._network = network
        self._paths = paths
        self._goals = goals
        self._lines: dict[str, int] = {}
        self.warnings: list[str] = []
        self._hosts: dict[str, list[Host]] = defaultdict(list)
        for host in network.hosts.values():
            self._hosts[host.switch].append(host)

    def read(self, node: Node | None, *, live: bool) -> tuple[Flow, ...]:
        entries = self._entries(node, LIVE_FLOW if live else FLOW)
        flows = [flow for each in entries if (flow := self._whole(*each, live=live))]
        self._check_overlaps(flows)
        return tuple(with_ranks(flows, ()))

    def read_changes(self, node: Node | None, installed: Sequence[Flow]) -> tuple[Flow, ...]:
        flows = {}
        for flow in installed:
            path = self._paths.resolve(flow.old, None, f'installed flow "{flow.name}"') or flow.old
            flows[flow.name] = replace(flow, old=path, new=path)
        names = list(flows)
        for entry, fields, where in self._entries(node, REROUTED_FLOW):
            name = fields.get("name")
            if name in flows:
                flows[name] = self._change(flows[name], entry, fields, where)
            elif name and (added := self._add(name, names, entry, fields, where)):
                flows[name] = added
            if name in flows and flows[name].moves:
                self._check_usable(flows[name], entry, where)
        if len(flows) > limits.MOST_FLOWS:
            self._reader.report(None, f"with those installed, {limits.TOO_MANY_FLOWS}")
        self._check_overlaps(list(flows.values()))
        try:
            return tuple(with_ranks(list(flows.values()), set(names)))
        except NoRank as error:
            self._reader.report(self._lines.get(error.flow), str(error))
            return ()

    def read_alone(self, node: Node | None) -> tuple[Flow, ...]:
        """A reroute's flows as far as the file tells them, with nothing known to be installed."""
        flows = []
        for entry, fields, where in self._entries(node, REROUTED_FLOW):
            match = read_match(self._reader, fields.get("match"), where)
            old = self._paths.read(fields.get("old"), f"{where}: old") or NO_PATH
            new = self._new_path(entry, fields, old, where)
            if (name := fields.get("name")) and (new is not None or "new" not in fields):
                flows.append(Flow(name, 0, old, old if new is None else new, match))
                self._goals.read_flow(flows[-1], entry, fields, where)
        self._check_overlaps(flows)
        return tuple(flows)

    def _whole(self, entry: Node, fields: Fields, where: str, *, live: bool) -> Flow | None:
        match = read_match(self._reader, fields.get("match"), where)
        old: Path | None = NO_PATH
        if "old" in fields:
            old = self._paths.read(fields["old"], f"{where}: old")
        elif isinstance(entry, Pairs) and ("new" not in fields or fields.get("remove")):
            self._reader.report(entry.line, f"{where}: {missing('old', FLOW)}")
            return None
        new = self._new_path(entry, fields, old, where)
        path = old or new
        if old is None or not path:
            return None
        host = None
        try:
            host = self._destination(fields, match, path.switches[-1])
        except values.BadValue as error:
            if live or "to" in fields:
                self._reader.report(line_of(entry, "to"), f"{where}: {error}")
        if fields.get("demand") == MEASURED and not (live and old):
            self._reader.report(
                line_of(entry, "demand"),
                f"{where}: only a flow that is installed on a live network can be measured. "
                "Write a rate such as 600Mbps.",
            )
        if not (name := fields.get("name")):
            return None
        flow = Flow(name, fields.get("demand") or 0, old, old if new is None else new, match, host)
        if new is not None or "new" not in fields:
            self._goals.read_flow(flow, entry, fields, where)
        return flow

    def _add(
        self, name: str, installed: Sequence[str], entry: Node, fields: Fields, where: str
    ) -> Flow | None:
        """A name that is not installed: a flow to add, one that is already removed, or a slip."""
        if fields.get("remove"):
            near = installed if len(self.warnings) < MOST_PROBLEMS else ()  # looking is slow
            cause = no_such("installed flow", name, near, "It may be removed already.")
            self.warnings.append(f"nothing to remove: {cause}")
        elif "old" not in fields and fields.keys() >= {"match", "demand", "new"}:
            return self._whole(entry, fields, where, live=True)
        else:
            known = f"The installed flows are {format_list(installed)}. " if installed else ""
            advice = f'{known}To add a flow, give its "match", "demand" and "new", and no "old".'
            self._reader.report(entry.line, no_such("installed flow", name, installed, advice))
        return None

    def _entries(self, node: Node | None, table: KeyTable) -> Iterator[tuple[Node, Fields, str]]:
        entries = self._reader.items(node, "flows")
        if node and len(entries) > limits.MOST_FLOWS:
            self._reader.report(node.line, limits.TOO_MANY_FLOWS)
            self._reader.finish()
        for number, entry in enumerate(entries, 1):
            label = entry.pairs.get("name", (0, None))[1] if isinstance(entry, Pairs) else None
            where = f'flow "{label.text}"' if isinstance(label, Text) else f"flow {number}"
            fields = self._reader.section(entry, table, where)
            name = fields.get("name")
            if name in self._lines:
                self._reader.report(
                    entry.line,
                    f"{where}: line {self._lines[name]} already has a flow of this name. "
                    "Rename or remove one.",
                )
                fields["name"] = None
            elif name:
                self._lines[name] = entry.line
            yield entry, fields, where

    def _new_path(self, entry: Node, fields: Fields, old: Path | None, where: str) -> Path | None:
        if fields.get("remove"):
            if "new" in fields:
                self._reader.report(
                    line_of(entry, "new"), f'{where}: it has both "new" and "remove". Keep one.'
                )
            return NO_PATH
        new = self._paths.read(fields.get("new"), f"{where}: new")
        if old and new and end_points(old) != end_points(new):
            self._reader.report(
                line_of(entry, "new"),
                f"{where}: the new path runs {end_points(new)}, but the old one "
                f"{end_points(old)}. Keep the same end points.",
            )
            return None
        return new

    def _destination(self, fields: Fields, match: Match | None, last: str) -> str | None:
        hosts = self._hosts[last]
        if name := fields.get("to"):
            host = self._network.hosts.get(name)
            if host is None:
                known = self._network.hosts
                raise values.BadValue(no_such("host", name, known, 'Add it to "hosts".'))
            if host.switch and host.switch != last:
                raise values.BadValue(
                    f"{name} is on {host.switch}, but the path ends at {last}. Change one."
                )
            return host.name
        if match is None or "to" in fields or self._hosts[""]:  # a host whose switch was wrong
            return None
        named = [host for host in hosts if host.ip and names_address(match, host.ip)] or hosts
        if not named:
            raise values.BadValue(
                f'the path ends at {last}, which has no host. Add one to "hosts".'
            )
        if len(named) > 1:
            raise values.BadValue(
                f"{last} has the hosts {format_list(host.name for host in named)}. "
                f'Choose one, as in "to: {named[0].name}".'
            )
        return named[0].name

    def _change(self, flow: Flow, entry: Node, fields: Fields, where: str) -> Flow:
        fixed = {
            "match": (read_match(self._reader, fields.get("match"), where), flow.match, "match"),
            "to": (fields.get("to"), flow.destination, flow.destination),
        }
        for word, (given, installed, shown) in fixed.items():
            if given is not None and given != installed:
                self._reader.report(
                    line_of(entry, word),
                    f'{where}: "{word}" differs from the installed {shown}. '
                    "A reroute cannot change it, so leave it out.",
                )
        guard = self._paths.as_written(fields.get("old"), f"{where}: old")
        new = self._new_path(entry, fields, flow.old, where)
        # A flow that is already on its new path passes, so that a reroute can be sent twice.
        if guard and not _describes(guard, flow.old) and new != flow.old:
            self._reader.report(
                line_of(entry, "old"),
                f'{where}: "old" is not the installed path, which is {flow.old}. '
                'Check whether someone has moved the flow, then correct "old" or leave it out.',
            )
        demand = flow.demand if fields.get("demand") is None else fields["demand"]
        flow = replace(flow, demand=demand, new=flow.old if new is None else new)
        if new is not None or "new" not in fields:
            self._goals.read_flow(flow, entry, fields, where)
        return flow

    def _check_usable(self, flow: Flow, entry: Node, where: str) -> None:
        for hop in dict.fromkeys(flow.old.links + flow.new.links):
            link = self._network.links.get(hop)
            if link and not link.up and hop in flow.new.links:
                cause = f"the link {hop} is down. Choose another path."
            elif link and link.up and link.delay is None and self._paths.every_link:
                cause = f"the delay of {hop} is not measured yet. Try again soon, or declare it."
            else:
                continue
            self._reader.report(line_of(entry, "new"), f"{where}: {cause}")

    def _check_overlaps(self, flows: Sequence[Flow]) -> None:
        for flow, other, switch in overlaps(flows):
            self._reader.report(
                self._lines.get(flow.name) or self._lines.get(other.name),
                f'flow "{flow.name}": its match overlaps that of flow "{other.name}", and both '
                f"pass {switch}. Narrow a match so that no packet fits both.",
            )


def end_points(path: Path) -> str:
    return f"from {path.switches[0]} to {path.switches[-1]}"


def _describes(written: Path, installed: Path) -> bool:
    return written.switches == installed.switches and all(
        hop.port in (None, link.port)
        for hop, link in zip(written.links, installed.links, strict=True)
    )
