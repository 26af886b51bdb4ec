"""A flow's keys, and the `flows` section as a list of named entries."""

from dataclasses import dataclass

from chronicle_ryu.config.flows.hosts import HostFinder
from chronicle_ryu.config.syntax import limits, values
from chronicle_ryu.config.syntax.document import KeyValues, Node, Text
from chronicle_ryu.config.syntax.reader import Fields, Key, Reader, line_of, missing
from chronicle_ryu.model.flow import MEASURED, pair_name


def _demand(text: str) -> int:
    return MEASURED if text.strip().lower() == "measured" else values.rate(text)


FLOW = {
    "name": Key(values.name, "red", mistaken=("id",), nullable=False),
    "match": Key(None, "{ipv4_dst: 10.0.0.5}"),
    "from": Key(values.name, "h1", mistaken=("source", "src")),
    "to": Key(values.name, "h2", mistaken=("destination", "dst", "host")),
    "both_ways": Key(values.flag, mistaken=("bidirectional", "duplex", "symmetric")),
    "twin": Key(values.name),
    "demand": Key(_demand, "600Mbps", mistaken=("rate", "bandwidth")),
    "old": Key(None, "[v1, v2, v5]", mistaken=("path", "old_path", "current")),
    "new": Key(None, "[v1, v3, v5]", mistaken=("new_path",)),
    "remove": Key(values.flag, mistaken=("delete",)),
    "avoid": Key(None, mistaken=("exclude",)),
    "via": Key(None, mistaken=("through", "waypoints", "include")),
    "always_via": Key(None, "[fw]"),
}


@dataclass(slots=True)
class Entry:
    """One entry of `flows`, with its values parsed."""

    reader: Reader
    node: Node
    fields: Fields
    where: str
    name: str | None = None  # None if it is wrong, missing or taken

    @property
    def names_both_hosts(self) -> bool:
        return "from" in self.fields and "to" in self.fields

    def report(self, word: str, cause: str) -> None:
        """Note a mistake, on the line of a key if the entry has that key."""
        self.reader.report(line_of(self.node, word), f"{self.where}: {cause}")

    def require(self, word: str, advice: str = "") -> None:
        if word not in self.fields and isinstance(self.node, KeyValues):
            self.report(word, f"{missing(word, FLOW)} {advice}".rstrip())


def read_entries(reader: Reader, node: Node | None, hosts: HostFinder) -> list[Entry]:
    items = reader.items(node, "flows")
    if node and len(items) > limits.MOST_FLOWS:
        reader.report(node.line, limits.TOO_MANY_FLOWS)
        reader.finish()
    entries = []
    lines: dict[str, int] = {}
    for number, item in enumerate(items, 1):
        label = item.pairs.get("name", (0, None))[1] if isinstance(item, KeyValues) else None
        where = f'flow "{label.text}"' if isinstance(label, Text) else f"flow {number}"
        entry = Entry(reader, item, reader.section(item, FLOW, where), where)
        name = _name(entry, hosts)
        if name in lines:
            cause = f"line {lines[name]} already has a flow of this name. Rename or remove one."
            entry.report("", cause)
        elif name:
            entry.name, lines[name] = name, item.line
        if entry.fields.get("both_ways") and "twin" in entry.fields:
            entry.report("twin", 'it has both "both_ways" and "twin". Keep one.')
            del entry.fields["both_ways"]
        entries.append(entry)
    return entries


def _name(entry: Entry, hosts: HostFinder) -> str | None:
    fields = entry.fields
    if "name" in fields or not entry.names_both_hosts:
        entry.require("name")
        return fields.get("name")
    if not (fields["from"] and fields["to"]):
        return None
    name = pair_name(hosts.name(fields["from"]), hosts.name(fields["to"]))
    entry.where = f'flow "{name}"'
    return name
