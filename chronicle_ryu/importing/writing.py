"""A finished draft as YAML that is easy to edit: its notes on top, and an entry on each line."""

import json
import re
import textwrap
from typing import Any

from chronicle_ryu.config.dump import exactly
from chronicle_ryu.config.load import FORMAT
from chronicle_ryu.config.syntax.document import displayable
from chronicle_ryu.importing.draft import Draft
from chronicle_ryu.importing.routing import links_of

_PLAIN = re.compile(r"[^\W\d_][\w>-]*|[0-9]+[A-Za-z]*s|[0-9]+[KMG]?B")
_KEYWORDS = {"null", "true", "false", "yes", "no", "on", "off"}


def written(draft: Draft, flows: list[dict[str, Any]]) -> str:
    lines = [f"# Imported from {displayable(draft.source)}.", "#"]
    for note in map(displayable, draft.notes):
        lines += textwrap.wrap(
            note, 100, initial_indent="# - ", subsequent_indent="#   ", break_on_hyphens=False
        )
    lines.append(f"format: {FORMAT}")
    if draft.emulated and not flows:
        lines.append("controller: {connect: all}")
    nodes = draft.graph.nodes(data=True)
    switches = {name: f"{{dpid: {node['dpid']:#x}}}" for name, node in nodes if "dpid" in node}
    hosts = {name: _inline(host) for name, host in draft.hosts.items()}
    positions = {name: _inline([*node["position"]]) for name, node in nodes if "position" in node}
    lines += [
        "network:",
        *_mapping("switches", switches),
        *_mapping("hosts", hosts),
        *_sequence("links", [_link(draft, *each) for each in links_of(draft)], "  "),
        *_mapping("positions", positions),
        *_sequence("flows", flows, ""),
    ]
    return "\n".join(lines) + "\n"


def _link(draft: Draft, ends: list[str], link: dict[str, Any]) -> dict[str, Any]:
    entry = {
        **({"from": ends[0], "to": ends[1]} if draft.graph.is_directed() else {"between": ends}),
        "capacity": exactly(link["capacity_bps"], "rate"),
        "delay": exactly(link.get("delay_ns"), "duration"),
        "buffer": exactly(link.get("buffer_bytes") or None, "size"),
    }
    return {key: value for key, value in entry.items() if value is not None}


def _mapping(key: str, entries: dict[str, str]) -> list[str]:
    lines = [f"    {_inline(name)}: {text}" for name, text in entries.items()]
    return [f"  {key}:", *lines] if lines else []


def _sequence(key: str, entries: list[dict[str, Any]], indent: str) -> list[str]:
    lines = [f"{indent}  - {_inline(entry)}" for entry in entries]
    return [f"{indent}{key}:", *lines] if lines else [f"{indent}{key}: []"]


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value) and value.lower() not in _KEYWORDS:
        return value
    return json.dumps(value, ensure_ascii=False)
