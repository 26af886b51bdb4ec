"""SNDlib's native text: sections such as `NODES ( ... )`, with an entry on each line."""

import re
from collections.abc import Iterator

import networkx as nx

from chronicle_ryu.importing.draft import MBPS, Demand, Draft, refusal, text_of
from chronicle_ryu.model.units import format_rate

_NAME = r"([^\s()]+)"
_AMOUNT = r"([0-9]{1,15}(?:\.[0-9]*)?(?:[eE][-+]?[0-9])?)"
_COORDINATE = r"([-+]?[0-9]{1,9}(?:\.[0-9]*)?)"
_ENDS = rf"{_NAME}\s*\(\s*{_NAME}\s+{_NAME}\s*\)\s*"
_ENTRIES = {  # each section's pattern, and an example
    "NODES": (rf"{_NAME}(?:\s*\(\s*{_COORDINATE}\s+{_COORDINATE}\s*\))?", "Bonn ( 7.1 50.7 )"),
    "LINKS": (rf"{_ENDS}(?:{_AMOUNT}[^()]*\(([^()]*)\))?", "L1 ( Bonn Ulm ) 40.0 0 0 0 ( )"),
    "DEMANDS": (rf"{_ENDS}\S+\s+{_AMOUNT}\s+(\S+)", "D1 ( Bonn Ulm ) 1 12.5 UNLIMITED"),
    "META": (r"(\w+)\s*=\s*(.*)", "unit = MBITPERSEC"),
}
_UNITS = {"BITPERSEC": 1, "KBITPERSEC": 10**3, "MBITPERSEC": 10**6, "GBITPERSEC": 10**9}


def read_sndlib(data: bytes, file: str, unit: int | None) -> Draft:
    entries = list(_entries(text_of(data, file), file))
    stated = _stated_unit(entries, file)
    draft = Draft(file, nx.MultiGraph())
    unbuilt, limited = [], []
    for section, line, (name, *fields) in entries:
        if section == "NODES":
            if name in draft.graph:
                raise refusal(f'there are two nodes "{name}". Rename one.', file, line)
            position = {"position": tuple(map(float, fields))} if fields[0] else {}
            draft.graph.add_node(name, label=name, **position)
        elif section != "META":
            source, target, amount, last = fields
            for end in source, target:
                if end not in draft.graph:
                    raise refusal(f'{name}: there is no node "{end}". Add it to NODES.', file, line)
            if section == "DEMANDS":
                rate = round(float(amount) * (stated or unit or MBPS))
                draft.demands.append(Demand(source, target, rate))
                limited += [name] if last != "UNLIMITED" else []
            elif capacity := round(float(amount or 0) * (stated or MBPS)):
                draft.graph.add_edge(source, target, capacity_bps=capacity)
            else:
                draft.graph.add_edge(source, target)
                unbuilt += [name] if last.strip() else []
    if not stated:
        draft.notes.append(
            "The file names no unit, so 1 is read as 1 Mbps in a capacity, and as "
            f"{format_rate(unit or MBPS)} in a demand (--unit)."
        )
    draft.note("Modules that could be bought for a link do not count as its capacity", unbuilt)
    draft.note("Limits on the length of a demand's path are not kept", limited)
    return draft


def _stated_unit(entries: list[tuple[str, int, tuple[str, ...]]], file: str) -> int | None:
    for section, line, (key, value, *_) in entries:
        if (section, key) == ("META", "unit") and value:
            if value.upper() not in _UNITS:
                cause = f'the unit "{value}" is unknown. Write MBITPERSEC, or remove the line.'
                raise refusal(cause, file, line)
            return _UNITS[value.upper()]
    return None


def _entries(text: str, file: str) -> Iterator[tuple[str, int, tuple[str, ...]]]:
    """The section, line and fields of each entry that matters here."""
    section, depth, start = "", 0, 0
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if not line or line.startswith("?"):
            continue
        if not depth:
            if not (found := re.fullmatch(r"([A-Z_]+)\s*\((\s*\))?", line)):
                raise refusal('a section must begin here, as in "NODES (".', file, number)
            section, depth, start = found[1], 0 if found[2] else 1, number
        elif section not in _ENTRIES or line == ")":
            depth += line.count("(") - line.count(")")
        elif found := re.fullmatch(_ENTRIES[section][0], line):
            yield section, number, found.groups("")
        else:
            cause = f'this is no entry of {section}. Write one such as "{_ENTRIES[section][1]}".'
            raise refusal(cause, file, number)
    if depth:
        raise refusal(f'{section} has no closing ")". Is the file cut short?', file, start)
