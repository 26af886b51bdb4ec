"""Goals: `drain`, `avoid_down_links`, `max_utilisation`, and a flow's `avoid` and `via`.

A flow's `always_via` is read here too. It is not a goal, since it lasts with the flow.
"""

from dataclasses import replace

from chronicle_ryu.config.network import LINK, end_nodes
from chronicle_ryu.config.paths import PathReader
from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.document import Items, KeyValues, Node, Text
from chronicle_ryu.config.syntax.reader import Fields, Key, Reader, line_of
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import FlowGoal, Goals, NamedLinks, Place
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.units import format_list

_MOST_WAYPOINTS = 8  # each doubles the work of choosing a path

GOALS = {
    "drain": Key(None),
    "avoid_down_links": Key(values.flag),
    "max_utilisation": Key(values.utilisation, mistaken=("utilisation", "balance")),
}
SPAN = {word: LINK[word] for word in ("between", "from", "to")}


class GoalReader:
    """Reads the top level's goals at once, and each flow's as the flows are read."""

    def __init__(self, reader: Reader, network: Network, paths: PathReader, top: Fields) -> None:
        self._reader = reader
        self._network = network
        self._paths = paths
        self._by_flow: dict[str, FlowGoal] = {}
        self._pinned: set[str] = set()
        self._unrouted: set[str] = set()
        self._one_way: set[str] = set()
        self.warnings: list[str] = []
        self._shared = Goals(
            drain=self._places(top.get("drain"), "drain"),
            avoid_down_links=bool(top.get("avoid_down_links")),
            max_utilisation=top.get("max_utilisation"),
        )

    def result(self) -> Goals:
        goals = replace(
            self._shared,
            by_flow=self._by_flow,
            pinned=frozenset(self._pinned),
            unrouted=frozenset(self._unrouted),
            one_way=frozenset(self._one_way),
        )
        return goals or Goals()

    def read_flow(self, flow: Flow, entry: Node, fields: Fields, where: str) -> None:
        avoid, via = (self._places(fields.get(w), f"{where}: {w}") for w in ("avoid", "via"))
        if flow.new and not flow.old and "new" not in fields:
            self._unrouted.add(flow.name)
        if flow.twin and fields.get("both_ways") is False:
            self._one_way.add(flow.name)
        if "new" in fields or fields.get("remove"):
            self._pinned.add(flow.name)
            if avoid or via:
                word, other = (
                    "avoid" if avoid else "via",
                    "remove" if fields.get("remove") else "new",
                )
                self._reader.report(
                    line_of(entry, word),
                    f'{where}: "{word}" lets Chronicle choose the path, so it cannot go with '
                    f'"{other}". Keep one.',
                )
            for breach in self._shared.breaches(flow.name, flow.new, self._network):
                self._reader.report(
                    line_of(entry, "new"),
                    f'{where}: the new path {breach}. Change "new", or leave it out to have a '
                    "path chosen.",
                )
        elif avoid or via:
            self._by_flow[flow.name] = FlowGoal(avoid, via)
            switches = (flow.old or flow.new).switches
            ends = switches[:1] + switches[-1:]
            for place in avoid:
                if place in ends or place in via:
                    why = "starts or ends there" if place in ends else 'also has it in "via"'
                    self._reader.report(
                        line_of(entry, "avoid"),
                        f"{where}: it cannot avoid {place}, as it {why}. Remove it from the list.",
                    )

    def mirror(self, name: str, twin: Flow, entry: Node, where: str) -> None:
        """Ask of a flow's twin, backwards, whatever has been asked of the flow."""
        if name in self._unrouted:
            self._unrouted.add(twin.name)
        if name in self._by_flow:
            self._by_flow[twin.name] = self._by_flow[name].reversed()
        if name in self._pinned:
            self._pinned.add(twin.name)
            one_way = (
                p for p in self._shared.drain if isinstance(p, NamedLinks) and not p.both_ways
            )
            # What holds in both directions is already reported for the flow itself.
            for breach in Goals(drain=tuple(one_way)).breaches(twin.name, twin.new, self._network):
                self._reader.report(
                    line_of(entry, "new"),
                    f'{where}: the way back {breach}. Change "new", or leave it out to have a '
                    "path chosen.",
                )

    def waypoints(self, node: Node | None, where: str) -> tuple[str, ...]:
        """The value of `always_via`: one switch, or a list of them."""
        if node is None:
            return ()
        where, found = f"{where}: always_via", []
        for item in node.items if isinstance(node, Items) else [node]:
            end = self._paths.end(item, where) if isinstance(item, Text) else None
            if not isinstance(item, Text) or (end and end.port is not None):
                cause = 'write switches, as [fw]. A link or a port can go in "via".'
                self._reader.report(item.line, f"{where}: {cause}")
            elif end and end.switch not in found:
                found.append(end.switch)
        if len(found) > _MOST_WAYPOINTS:
            cause = f"the list is over the limit of {_MOST_WAYPOINTS} switches. Shorten it."
            self._reader.report(node.line, f"{where}: {cause}")
        return tuple(found)

    def hold_waypoints(self, flow: Flow, entry: Node, where: str, *, may_move: bool) -> None:
        """See that a flow ends on a path by its waypoints: the one stated, or one to be chosen."""
        if not flow.always_via or not flow.new:
            return

        def refuse(word: str, cause: str) -> None:
            self._reader.report(line_of(entry, word), f"{where}: {cause}")

        for switch in flow.always_via:
            if switch in self._by_flow.get(flow.name, FlowGoal()).avoid:
                refuse("avoid", f'it cannot avoid {switch}, which is in its "always_via".')
        if missed := flow.missed_waypoints(flow.new):
            cause = f'does not pass {format_list(missed)}, which is in its "always_via".'
            if flow.name in self._pinned:
                advice = 'Change "new", or leave it out to have a path chosen.'
                refuse("new", f"the new path {cause} {advice}")
            elif len(flow.new.switches) == 1:
                refuse("always_via", f"it starts and ends at {flow.new}, so it {cause}")
            elif not may_move:
                refuse("old", f'the path {cause} Change "old", or leave it out to have one chosen.')
            else:
                self._by_flow.setdefault(flow.name, FlowGoal())
        if missed := flow.missed_waypoints(flow.old):
            self.warnings.append(
                f'flow "{flow.name}" does not pass {format_list(missed)} now, so its "always_via" '
                "holds only from its new path on."
            )

    def _places(self, node: Node | None, where: str) -> tuple[Place, ...]:
        if node is None:
            return ()
        items = node.items if isinstance(node, Items) else [node]
        return tuple(dict.fromkeys(filter(None, (self._place(item, where) for item in items))))

    def _place(self, node: Node, where: str) -> Place | None:
        if isinstance(node, KeyValues):
            return self._named_links(node, where)
        end = self._paths.end(node, where) if isinstance(node, Text) else None
        if isinstance(node, Items) or (end and end.port is not None):
            self._reader.report(
                node.line,
                f"{where}: write a switch as v1, and a link as {{between: [v1, v2]}} or "
                "{from: v1, to: v2}.",
            )
            return None
        return end and end.switch

    def _named_links(self, node: KeyValues, where: str) -> NamedLinks | None:
        fields = self._reader.section(node, SPAN, where)
        ends = [
            each and self._paths.end(each, where)
            for each in end_nodes(self._reader, node, fields, where)
        ]
        if not (ends and ends[0] and ends[1]):
            return None
        (source, port), (target, far_port) = ends[0], ends[1]
        named = NamedLinks(source, target, port, far_port, "between" in fields)
        if self._paths.every_link and not named.links(self._network):
            # A hop's own message, where there is one, lists the neighbours or the ports.
            hop = Path((source, target), (LinkId(source, target, port),))
            if self._paths.resolve(hop, node, where):
                self._reader.report(
                    node.line, f"{where}: there is no link {named}. Check its ports."
                )
            return None
        return named
