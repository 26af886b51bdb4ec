"""An entry that states a whole flow: its hosts, its match, its paths and its return flow."""

from collections.abc import Sequence
from dataclasses import replace

from chronicle_ryu.config.flows.addresses import match_back, match_between, names_address
from chronicle_ryu.config.flows.conflicts import explain_conflict
from chronicle_ryu.config.flows.entries import Entry, read_entries
from chronicle_ryu.config.flows.hosts import HostFinder
from chronicle_ryu.config.goals import GoalReader
from chronicle_ryu.config.match import WrittenMatch, read_match
from chronicle_ryu.config.paths import PathReader
from chronicle_ryu.config.syntax import limits
from chronicle_ryu.config.syntax.document import KeyValues, Node
from chronicle_ryu.config.syntax.reader import Reader
from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.model.conflicts import overlaps
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow, Path
from chronicle_ryu.model.match import Match, Side
from chronicle_ryu.model.network import Host, Network
from chronicle_ryu.model.overlap import with_ranks
from chronicle_ryu.model.path_checks import end_points

_OR_HOSTS = 'Or name its two hosts, with "from" and "to".'


class FlowReader:
    """Reads whole flows, and checks each against the network."""

    def __init__(
        self,
        reader: Reader,
        network: Network,
        hosts: HostFinder,
        paths: PathReader,
        goals: GoalReader,
        *,
        live: bool,
    ) -> None:
        self._reader = reader
        self._network = network
        self._hosts = hosts
        self._paths = paths
        self._goals = goals
        self._live = live

    def read(self, node: Node | None) -> tuple[Flow, ...]:
        """The `flows` of a scenario or a configuration."""
        entries = read_entries(self._reader, node, self._hosts)
        named = {entry.name: entry for entry in entries if entry.name}
        flows = []
        for entry in entries:
            for flow in self.read_entry(entry):
                if named.setdefault(flow.name, entry) is entry:
                    flows.append(flow)
                    self._goals.hold_waypoints(
                        flow, entry.node, entry.where, may_move=not self._live
                    )
                else:
                    entry.report("both_ways", return_name_taken(flow.name))
            _check_twin(entry, named)
        if len(flows) > limits.MOST_FLOWS:
            self._reader.report(None, f"with the return flows, {limits.TOO_MANY_FLOWS}")
        for flow, other, switch in overlaps(flows, self._network.hosts):
            self._reader.report(named[flow.name].node.line, explain_conflict(flow, other, switch))
        return tuple(with_ranks(flows, ()))

    def read_entry(self, entry: Entry) -> Sequence[Flow]:
        """The entry's flow, and its return flow if it goes both ways. None after a bad mistake."""
        fields = entry.fields
        self._check_keys(entry)
        written = read_match(self._reader, fields.get("match"), entry.where)
        old: Path | None = NO_PATH
        if "old" in fields:
            old = self._paths.read(fields["old"], f"{entry.where}: old")
        elif fields.get("remove"):
            entry.require("old")
            return ()
        new = read_new_path(entry, old, self._paths)
        is_open = "old" not in fields and "new" not in fields
        path = old or new
        if old is None or not (path or is_open) or not isinstance(entry.node, KeyValues):
            return ()

        match = written and written.match
        if path:
            source, destination = self._hosts_at_ends(entry, match, path)
        else:
            source, destination = self._hosts_without_path(entry, match)
            if not (source and destination and source.switch and destination.switch):
                return ()
            new = Path.between(source.switch, destination.switch)
        if source and source == destination:
            entry.report("to", f'"from" and "to" are both {source.name}. Change one.')
            return ()
        if source and destination:
            match = self._match(entry, written, source, destination)
        if not entry.name:
            return ()

        demand = fields.get("demand") or MEASURED
        waypoints = self._goals.waypoints(fields.get("always_via"), entry.where)
        new_path = old if new is None else new
        flow = Flow(entry.name, demand, old, new_path, match, always_via=waypoints)
        flow = _with_hosts(flow, source, destination, fields.get("twin"))
        if new is not None or "new" not in fields:
            self._goals.read_flow(flow, entry.node, fields, entry.where)
        if fields.get("both_ways") and match and source and destination:
            return self._both_ways(entry, flow, match, source, destination)
        return (flow,)

    def _check_keys(self, entry: Entry) -> None:
        if not entry.names_both_hosts:
            entry.require("demand")
            if self._live:
                entry.require("match", _OR_HOSTS)
        elif not self._live:
            entry.require("demand", "Only the controller can measure it.")
        if entry.fields.get("demand") == MEASURED and not self._live:
            cause = "only a flow on a live network can be measured. Write a rate such as 600Mbps."
            entry.report("demand", cause)

    def _hosts_at_ends(
        self, entry: Entry, match: Match | None, path: Path
    ) -> tuple[Host | None, Host | None]:
        """The source is looked for only if the entry names it, or needs it for the way back."""
        has_source = "from" in entry.fields or bool(entry.fields.get("both_ways"))
        source = self._host_at(entry, "src", match, path.switches[0], True) if has_source else None
        needed = self._live or has_source
        return source, self._host_at(entry, "dst", match, path.switches[-1], needed)

    def _host_at(
        self, entry: Entry, side: Side, match: Match | None, switch: str, needed: bool
    ) -> Host | None:
        word, fields = "from" if side == "src" else "to", entry.fields
        if word in fields:
            return self._named_host(entry, word, side, switch)
        if match is None and ("match" in fields or self._live or not needed):
            return None  # the match is wrong or missing, or there is nothing to forward
        try:
            return self._hosts.on_switch(switch, match or (), side)
        except BadValue as error:
            if needed:
                entry.report(word, str(error))
            return None

    def _hosts_without_path(
        self, entry: Entry, match: Match | None
    ) -> tuple[Host | None, Host | None]:
        fields = entry.fields
        source = self._named_host(entry, "from", "src", None)
        destination = self._named_host(entry, "to", "dst", None)
        given = {"from": source, "to": destination, "match": match}
        if any(word in fields and value is None for word, value in given.items()):
            return None, None
        destination = destination or self._hosts.implied(match or (), "dst", source)
        source = source or self._hosts.implied(match or (), "src", destination)
        advice = 'With it Chronicle chooses the path. Or state the path, as "old".'
        if not (source or destination):
            entry.require("old", _OR_HOSTS)
        elif not (source and destination):
            entry.require("to" if source else "from", advice)
        return source, destination

    def _named_host(self, entry: Entry, word: str, side: Side, switch: str | None) -> Host | None:
        try:
            text = entry.fields.get(word)
            return self._hosts.named(text, side, switch) if text else None
        except BadValue as error:
            entry.report(word, str(error))
            return None

    def _match(
        self, entry: Entry, written: WrittenMatch | None, source: Host, destination: Host
    ) -> Match | None:
        if written is None and "match" in entry.fields:
            return None
        if written and not is_narrowed(entry, written):
            return written.match
        try:
            return match_between(written.fields if written else {}, source, destination)
        except BadValue as error:
            entry.report("match", str(error))
            return None

    def _both_ways(
        self, entry: Entry, flow: Flow, match: Match, source: Host, destination: Host
    ) -> Sequence[Flow]:
        try:
            old, new = self._paths.way_back(flow.old), self._paths.way_back(flow.new)
            back = Flow(f"{flow.name}-return", flow.demand, old, new, match_back(match, source))
        except BadValue as error:
            entry.report("both_ways", str(error))
            return (flow,)
        back = _with_hosts(
            replace(back, always_via=flow.always_via), destination, source, flow.name
        )
        self._goals.mirror(flow.name, back, entry.node, entry.where)
        return replace(flow, twin=back.name), back


def is_narrowed(entry: Entry, written: WrittenMatch) -> bool:
    """Whether the hosts' addresses are to be added to the entry's match."""
    has_source = "from" in entry.fields or bool(entry.fields.get("both_ways"))
    return has_source and not names_address(written.fields)


def read_new_path(entry: Entry, old: Path | None, paths: PathReader) -> Path | None:
    """NO_PATH for a flow that is removed. None if `new` is left out, or is wrong."""
    if entry.fields.get("remove"):
        if "new" in entry.fields:
            entry.report("new", 'it has both "new" and "remove". Keep one.')
        return NO_PATH
    new = paths.read(entry.fields.get("new"), f"{entry.where}: new")
    if old and new and end_points(old) != end_points(new):
        entry.report(
            "new",
            f"the new path runs {end_points(new)}, but the old one {end_points(old)}. "
            "Keep the same end points.",
        )
        return None
    return new


def return_name_taken(name: str) -> str:
    return f'its return flow would be "{name}", and another flow has that name. Rename one.'


def _with_hosts(
    flow: Flow, source: Host | None, destination: Host | None, twin: str | None
) -> Flow:
    if not (source or destination or twin):
        return flow
    has_learnt_end = any(host and host.learnt for host in (source, destination))
    return replace(
        flow,
        source=source.name if source else None,
        destination=destination.name if destination else None,
        twin=twin,
        hosts=(source, destination) if destination and has_learnt_end else None,
    )


def _check_twin(entry: Entry, named: dict[str, Entry]) -> None:
    if not (entry.name and (name := entry.fields.get("twin"))):
        return
    twin = named.get(name)
    if twin is None or twin is entry or twin.fields.get("twin") != entry.name:
        entry.report(
            "twin",
            f'no other flow is named "{name}" and has "twin: {entry.name}". Have the two flows '
            'name each other, or write one with "both_ways: true".',
        )
