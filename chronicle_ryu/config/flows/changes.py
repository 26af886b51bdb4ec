"""A reroute's entries: each moves or removes an installed flow, or adds one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from chronicle_ryu.config.flows.addresses import match_between
from chronicle_ryu.config.flows.conflicts import explain_conflict
from chronicle_ryu.config.flows.entries import Entry, read_entries
from chronicle_ryu.config.flows.hosts import HostFinder, as_address
from chronicle_ryu.config.flows.whole import (
    FlowReader,
    is_narrowed,
    read_new_path,
    return_name_taken,
)
from chronicle_ryu.config.goals import GoalReader
from chronicle_ryu.config.match import WrittenMatch, read_match
from chronicle_ryu.config.paths import PathReader
from chronicle_ryu.config.syntax import limits
from chronicle_ryu.config.syntax.document import Node
from chronicle_ryu.config.syntax.reader import MOST_PROBLEMS, Reader, no_such
from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.model.conflicts import is_inside, overlaps
from chronicle_ryu.model.flow import NO_PATH, Flow, Path, pair_name
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.overlap import NoRank, with_ranks
from chronicle_ryu.model.twins import twin_of
from chronicle_ryu.model.units import format_list

_TO_ADD = 'To add a flow, give its "from" and "to", or its "match", "demand" and "new"; no "old".'
_SOURCES = ("eth_src", "ipv4_src", "ipv6_src")


class ChangeReader:
    """Reads the `flows` section of one reroute.

    Unless `paths.every_link`, the reroute is only being checked, with no controller to ask.
    """

    def __init__(
        self,
        reader: Reader,
        network: Network,
        hosts: HostFinder,
        paths: PathReader,
        goals: GoalReader,
    ) -> None:
        self._reader = reader
        self._network = network
        self._hosts = hosts
        self._paths = paths
        self._goals = goals
        self._whole = FlowReader(reader, network, hosts, paths, goals, live=True)
        self._flows: dict[str, Flow] = {}
        self._installed: dict[str, None] = {}
        self._entries: dict[str, Entry] = {}  # for each flow, the entry that names or implies it
        self.warnings: list[str] = []

    def read(self, node: Node | None, installed: Sequence[Flow]) -> tuple[Flow, ...]:
        """Every installed flow, and each added one.

        An installed path may be open, which means that only the controller knows it.
        """
        flows = self._flows
        for flow in installed:
            path = self._paths.resolve(flow.old, None, f'installed flow "{flow.name}"') or flow.old
            if path:
                flows[flow.name] = replace(flow, old=path, new=path)
        self._installed = dict.fromkeys(flows)
        unchecked = []
        for entry in self._read_entries(node):
            if entry.name in self._installed:
                self._change(flows[entry.name], entry)
            elif entry.name and not self._paths.every_link and self._may_be_learnt(entry):
                self._as_written(entry)
                unchecked.append(entry.name)
            elif entry.name:
                self._add(entry.name, entry)
        if unchecked:
            self.warnings.append(
                f"only the controller knows learnt hosts and flows, so {format_list(unchecked)} "
                "can be checked for form alone."
            )
        for name, entry in self._entries.items():
            if name in flows and flows[name].moves:
                self._check_usable(flows[name], entry)
            if name in flows:
                self._goals.hold_waypoints(flows[name], entry.node, entry.where, may_move=True)
        if len(flows) > limits.MOST_FLOWS:
            self._reader.report(None, f"with those installed, {limits.TOO_MANY_FLOWS}")
        self._check_conflicts(list(flows.values()))
        try:
            return tuple(with_ranks(list(flows.values()), self._installed))
        except NoRank as error:
            self._reader.report(self._entries[error.flow].node.line, str(error))
            return ()

    def read_alone(self, node: Node | None) -> tuple[Flow, ...]:
        """The flows as far as the file tells them, with nothing known to be installed."""
        entries = self._read_entries(node)
        flows = [flow for entry in entries if (flow := self._as_written(entry))]
        # The addresses of hosts that are not known here may yet set these matches apart.
        self._check_conflicts([f for f in flows if "from" not in self._entries[f.name].fields])
        return tuple(flows)

    def _read_entries(self, node: Node | None) -> list[Entry]:
        entries = read_entries(self._reader, node, self._hosts)
        self._entries = {entry.name: entry for entry in entries if entry.name}
        return entries

    def _as_written(self, entry: Entry) -> Flow | None:
        fields = entry.fields
        written = read_match(self._reader, fields.get("match"), entry.where)
        old = self._paths.read(fields.get("old"), f"{entry.where}: old") or NO_PATH
        new = read_new_path(entry, old, self._paths)
        if not entry.name or (new is None and "new" in fields):
            return None
        flow = Flow(entry.name, 0, old, old if new is None else new, written and written.match)
        flow = self._with_waypoints(flow, entry)
        self._goals.read_flow(flow, entry.node, fields, entry.where)
        self._goals.hold_waypoints(flow, entry.node, entry.where, may_move=True)
        return flow

    def _with_waypoints(self, flow: Flow, entry: Entry) -> Flow:
        """The flow keeps its `always_via` unless the entry has one."""
        if (node := entry.fields.get("always_via")) is None:
            return flow
        waypoints = self._goals.waypoints(node, entry.where)
        if waypoints and flow.learnt:
            entry.report(
                "always_via",
                f"{flow.name} is learnt, and would lose its waypoints whenever it fell idle. "
                'Give the entry a "name" of its own, to declare a flow between these hosts.',
            )
        return replace(flow, always_via=waypoints)

    def _may_be_learnt(self, entry: Entry) -> bool:
        """Whether the entry may mean a host or a flow that a controller has learnt."""
        ends = [text for word in ("from", "to") if (text := entry.fields.get(word))]
        unknown = [text for text in ends if not self._hosts.find(text)]
        if unknown:
            return all(map(as_address, unknown))
        return pair_name("", "") in (entry.name or "") and not _adds(entry)

    def _add(self, name: str, entry: Entry) -> None:
        """A name that is not installed: a flow to add, one that is already removed, or a slip."""
        installed = self._installed
        if entry.fields.get("remove"):
            near = installed if len(self.warnings) < MOST_PROBLEMS else ()  # looking is slow
            cause = no_such("installed flow", name, near, "It may be removed already.")
            self.warnings.append(f"nothing to remove: {cause}")
        elif _adds(entry):
            for flow in self._whole.read_entry(entry):
                if (
                    flow.name in installed
                    or self._entries.setdefault(flow.name, entry) is not entry
                ):
                    entry.report("both_ways", return_name_taken(flow.name))
                else:
                    self._flows[flow.name] = flow
        else:
            known = f"The installed flows are {format_list(installed)}. " if installed else ""
            cause = no_such("installed flow", name, installed, known + _TO_ADD)
            self._reader.report(entry.node.line, cause)

    def _change(self, flow: Flow, entry: Entry) -> None:
        fields = entry.fields
        self._check_unchanged(flow, entry)
        guard = self._paths.as_written(fields.get("old"), f"{entry.where}: old")
        new = read_new_path(entry, flow.old, self._paths)
        # A flow that is already on its new path passes, so that a reroute can be sent twice.
        if guard and not flow.old.is_open and not _describes(guard, flow.old) and new != flow.old:
            entry.report(
                "old",
                f'"old" is not the installed path, which is {flow.old}. '
                'Check whether someone has moved the flow, then correct "old" or leave it out.',
            )
        demand = flow.demand if fields.get("demand") is None else fields["demand"]
        flow = replace(flow, demand=demand, new=flow.old if new is None else new)
        flow = self._flows[flow.name] = self._with_waypoints(flow, entry)
        if new is not None or "new" not in fields:
            self._goals.read_flow(flow, entry.node, fields, entry.where)
            if twin := self._follower(flow, entry):
                self._follow(flow, twin, entry)

    def _check_unchanged(self, flow: Flow, entry: Entry) -> None:
        """What makes a flow the one that it is may be restated, but not changed."""
        fields, differing = entry.fields, {}
        written = read_match(self._reader, fields.get("match"), entry.where)
        if written and not self._is_match_of(flow, written, entry):
            differing["match"] = "match"
        if (text := fields.get("to")) and flow.destination not in (text, self._hosts.name(text)):
            differing["to"] = flow.destination or "flow"
        if (text := fields.get("from")) and not self._is_source_of(flow, text):
            differing["from"] = flow.source or f"flow, which starts at {flow.old.switches[0]}"
        if fields.get("twin") not in (None, flow.twin):
            differing["twin"] = flow.twin or "flow, which has none"
        for word, installed in differing.items():
            advice = "" if "name" in fields else ' To add another flow, give it a "name".'
            entry.report(
                word,
                f'"{word}" differs from the installed {installed}. '
                f"A reroute cannot change it, so leave it out.{advice}",
            )

    def _is_source_of(self, flow: Flow, text: str) -> bool:
        if flow.source:
            return flow.source in (text, self._hosts.name(text))
        host = self._hosts.find(text)
        return host is not None and host.switch == flow.old.switches[0]

    def _is_match_of(self, flow: Flow, written: WrittenMatch, entry: Entry) -> bool:
        known = self._network.hosts.get
        source, destination = flow.hosts or (
            known(flow.source or ""),
            known(flow.destination or ""),
        )
        if source and destination and is_narrowed(entry, written):
            with suppress(BadValue):
                return match_between(written.fields, source, destination) == flow.match
        return written.match == flow.match

    def _follower(self, flow: Flow, entry: Entry) -> Flow | None:
        """The flow of the other direction, if this entry speaks for it too."""
        both_ways = entry.fields.get("both_ways")
        if both_ways is False or "twin" in entry.fields:
            return None
        twin = twin_of(flow, self._flows)
        if both_ways and not twin and flow.learnt:
            twin = self._flows.get(pair_name(flow.destination or "", flow.source or ""))
            if not twin:
                self.warnings.append(f'no flow runs back, so only "{flow.name}" is changed.')
        elif both_ways and not twin:
            entry.report(
                "both_ways",
                "it was installed for one direction, and a reroute cannot change that. Add the "
                'return flow under a name of its own, and leave out "both_ways".',
            )
        return twin if twin and self._entries.setdefault(twin.name, entry) is entry else None

    def _follow(self, flow: Flow, twin: Flow, entry: Entry) -> None:
        """Do to the twin what the entry does to the flow. Only `both_ways` restates its demand."""
        fields = entry.fields
        twin = self._flows[twin.name] = self._with_waypoints(twin, entry)
        if fields.get("both_ways") and fields.get("demand") is not None:
            twin = self._flows[twin.name] = replace(twin, demand=flow.demand)
        if flow.moves or (fields.get("both_ways") and "new" in fields):
            try:
                twin = self._flows[twin.name] = replace(twin, new=self._paths.way_back(flow.new))
            except BadValue as error:
                entry.report("new", f'{error} "both_ways: false" moves this direction alone.')
                return
        elif "new" in fields:
            return  # the flow is held where it is, which says nothing of its twin
        self._goals.mirror(flow.name, twin, entry.node, entry.where)

    def _check_usable(self, flow: Flow, entry: Entry) -> None:
        for hop in dict.fromkeys(flow.old.links + flow.new.links):
            link = self._network.links.get(hop)
            if link and not link.up and hop in flow.new.links:
                entry.report("new", f"the link {hop} is down. Choose another path.")
            elif link and link.up and link.delay is None and self._paths.every_link:
                cause = f"the delay of {hop} is not measured yet. Try again soon, or declare it."
                entry.report("new", cause)

    def _check_conflicts(self, flows: Sequence[Flow]) -> None:
        for flow, other, switch in overlaps(flows, self._network.hosts):
            entry = self._entries.get(flow.name) or self._entries.get(other.name)
            if entry and not self._may_be_set_apart(flow, other):
                self._reader.report(entry.node.line, explain_conflict(flow, other, switch))

    def _may_be_set_apart(self, one: Flow, other: Flow) -> bool:
        """Whether a source host that only the controller knows may let two flows share."""
        if self._paths.every_link:
            return False
        return any(
            field.name in _SOURCES and field.mask is None and not self._hosts.has_address(field)
            for narrow, wide in ((one, other), (other, one))
            if is_inside(narrow, wide)
            for field in narrow.match or ()
        )


def _adds(entry: Entry) -> bool:
    """Whether the entry says enough to be a whole flow."""
    words = entry.fields.keys()
    return "old" not in words and (entry.names_both_hosts or words >= {"match", "demand"})


def _describes(written: Path, installed: Path) -> bool:
    return written.switches == installed.switches and all(
        hop.port in (None, link.port)
        for hop, link in zip(written.links, installed.links, strict=True)
    )
