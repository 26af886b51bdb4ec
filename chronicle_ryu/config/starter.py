"""A configuration to start from, made from the API's documents, with notes on what to add."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from chronicle_ryu.config.dump import exactly
from chronicle_ryu.model.units import format_duration, format_rate

Document = Mapping[str, Any]

_USUAL_CAPACITY = 10**9  # for a port that does not tell its speed


def starting_configuration(topology: Document, flows: Sequence[Document], delays: bool) -> str:
    return "".join(f"{line}\n" for line in _Starter(topology).lines(flows, delays))


class _Starter:
    def __init__(self, topology: Document) -> None:
        self._topology = topology
        self._links = {(link["from"], link["from_port"]): link for link in topology["links"]}
        self._parallel = Counter((link["from"], link["to"]) for link in topology["links"])
        self._names = {switch["name"]: switch["name"] for switch in topology["switches"]}
        for switch in topology["switches"]:
            if (name := switch["name"]) == switch["dpid"]:
                dpid = int(name, 16)
                wanted = f"s{dpid}" if dpid < 10_000 else f"s{dpid:x}"
                self._names[name] = name if wanted in self._names.values() else wanted

    def lines(self, flows: Sequence[Document], delays: bool) -> Iterator[str]:
        yield "# Check the capacities: a virtual port reports 10 Gbps whatever it carries."
        if not all(link["capacity_bps"] for link in self._links.values()):
            yield f"# Some ports report no speed, so {format_rate(_USUAL_CAPACITY)} is a guess."
        yield "# Then add hosts and flows, run `chronicle check` on this file, and start the"
        yield "# controller with CHRONICLE_CONFIG naming it."
        yield "format: 1"
        yield "network:"
        yield "  switches:"
        for switch in self._topology["switches"]:
            yield f"    {_text(self._names[switch['name']])}: {{dpid: {switch['dpid']}}}"
        yield "  hosts:"
        yield from self._hosts()
        yield "  links:"
        yield from self._cables(delays)
        yield "flows:"
        yield from (f"  - {self._flow(flow, delays)}" for flow in flows)
        if not flows:
            path = _text(list(self._names.values())[:2])
            yield f"  # - {{name: red, match: {{ipv4_dst: 10.0.0.2}}, demand: 10Mbps, old: {path}}}"

    def _hosts(self) -> Iterator[str]:
        hosts = self._topology["hosts"]
        for host in hosts:
            entry = {**host, "name": None, "switch": self._names[host["switch"]]}
            yield f"    {_text(host['name'])}: {_text(entry)}"
        taken = {*self._links, *((k["to"], k["to_port"]) for k in self._links.values())}
        taken |= {(host["switch"], host["port"]) for host in hosts}
        ends = (
            (each["name"], port) for each in self._topology["switches"] for port in each["ports"]
        )
        free = [end for end in ends if end not in taken]
        if free:
            yield "    # These ports have no link, so a host may be there. Fill in its address."
        for number, (switch, port) in enumerate(free, len(hosts) + 1):
            ip = f"10.0.{number // 256}.{number % 256}"
            entry = {"switch": self._names[switch], "port": port, "ip": ip}
            yield f"    # h{number}: {_text(entry)}"

    def _cables(self, delays: bool) -> Iterator[str]:
        for near, link in self._links.items():
            far = link["to"], link["to_port"]
            if not self._names.keys() >= {near[0], far[0]}:
                continue  # its switch has gone, and was never declared
            ends = [f"{self._names[switch]}:{port}" for switch, port in (near, far)]
            facts, back = _facts(link, delays), self._links.get(far)
            if back and (back["to"], back["to_port"]) == near and _facts(back, delays) == facts:
                if near > far:
                    continue
                entry: dict[str, Any] = {"between": ends}
            else:
                entry = {"from": ends[0], "to": ends[1]}
            measured = link["measured"] and not delays
            remark = f"  # measured: {format_duration(link['delay_ns'])}" if measured else ""
            yield f"    - {_text(entry | facts)}{remark}"

    def _flow(self, flow: Document, delays: bool) -> str:
        path = flow["path"]
        hops = [
            self._names.get(switch, switch)
            + (f":{port}" if port and self._parallel[switch, following] > 1 else "")
            for switch, following, port in zip(
                path, [*path[1:], None], [*flow["ports"], None], strict=True
            )
        ]
        rate = flow["demand_bps"] or (flow["rate_bps"] if delays else None)
        demand = exactly(rate or None, "rate") or "measured"
        entry = {key: flow[key] for key in ("name", "match", "to")}
        return _text(entry | {"demand": demand, "old": hops})


def _facts(link: Document, delays: bool) -> dict[str, Any]:
    stated = delays or not link["measured"]
    return {
        "capacity": exactly(link["capacity_bps"] or _USUAL_CAPACITY, "rate"),
        "delay": exactly(link["delay_ns"], "duration") if stated else None,
        "delay_error": exactly(link["delay_error_ns"] or None, "duration") if stated else None,
        "buffer": exactly(link["buffer_bytes"], "size"),
        "up": "false" if delays and not link["up"] else None,
    }


def _text(value: object) -> str:
    """On one line, and with quotes only where YAML needs them."""
    if isinstance(value, Mapping):
        entries = (f"{key}: {_text(each)}" for key, each in value.items() if each is not None)
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    plain = re.fullmatch(r"(?!null$|\d+:)\w([\w./:-]*\w)?", str(value), re.ASCII | re.IGNORECASE)
    return str(value) if plain else json.dumps(value, ensure_ascii=False)
