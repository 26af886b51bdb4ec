"""Which kind of file a tree is, or which other tool's file some bytes are.

The shape decides, and not whichever kind the file would pass as: a configuration with a mistake
must not slip through as a sound scenario.
"""

import os
import re
from enum import Enum

from chronicle_ryu.config.goals import GOALS
from chronicle_ryu.config.syntax.document import Items, KeyValues, Node
from chronicle_ryu.config.syntax.reader import closest

KINDS = ("scenario", "configuration", "reroute")


class Foreign(Enum):
    """A kind of file that `chronicle import` reads."""

    GML = "GML"
    GRAPHML = "GraphML"
    SNDLIB = "SNDlib's native text"
    MININET = "a Mininet script"
    CSV = "a table of demands"


_SIGNS = {  # what each has near its start, and how its name may end
    Foreign.GRAPHML: (rb"<graphml\b", (".graphml",)),
    Foreign.SNDLIB: (rb"\?SNDlib native format|^NODES ?\(", ()),
    Foreign.MININET: (rb"^(?:from|import) mininet\b", (".py",)),
    Foreign.GML: (rb"^[ \t]{0,80}graph\s{0,80}\[", (".gml",)),
    Foreign.CSV: (rb'(?i)\A"?(?:sep=|(?:source|src|from)"?[,;\t])', (".csv", ".tsv")),
}


def foreign_kind(data: bytes, name: str) -> Foreign | None:
    """What the start of a file says that it is, or else its name."""
    start = data[:20_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # UTF-16 too
    ending = os.path.splitext(name)[1].lower()
    by_content = (kind for kind, (sign, _) in _SIGNS.items() if re.search(sign, start, re.M))
    by_name = (kind for kind, (_, endings) in _SIGNS.items() if ending in endings)
    return next(by_content, None) or next(by_name, None)


def kind_of(root: Node) -> str:
    """One of KINDS, or "plan"."""
    top = _section(root)
    if top.keys() & {"updates", "stages"} and "flows" not in top:
        return "plan"
    network = _section(top.get(closest("network", top) or ""))
    flow_keys, link_keys = _keys(top.get("flows")), _keys(network.get("links"))
    changes = bool(flow_keys or top.keys() & GOALS)
    if not network:
        return "configuration" if "controller" in top and not changes else "reroute"
    has_whole_flows = "demand" in flow_keys or ("from" in flow_keys and "switches" in network)
    if changes and not has_whole_flows and link_keys & {"up", "delay_error"}:
        return "reroute"
    if "switches" not in network and "hosts" not in network:
        return "scenario"
    if not flow_keys or "controller" in top or "delay" not in link_keys:
        return "configuration"
    has_matches = "match" in flow_keys or ("from" in flow_keys and "switches" in network)
    return "configuration" if has_matches and "hosts" in network else "scenario"


def _section(node: Node | None) -> dict[str, Node]:
    return (
        {word: pair[1] for word, pair in node.pairs.items()} if isinstance(node, KeyValues) else {}
    )


def _keys(node: Node | None) -> set[str]:
    """Every key that some entry of a list has."""
    entries = node.items if isinstance(node, Items) else []
    return {word for entry in entries if isinstance(entry, KeyValues) for word in entry.pairs}
