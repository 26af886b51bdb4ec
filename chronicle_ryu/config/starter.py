"""The running network as a configuration, made from the API's documents."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import ip_address
from itertools import count, zip_longest
from typing import Any

from chronicle_ryu.config.dump import exactly
from chronicle_ryu.config.flows.addresses import kept_wide
from chronicle_ryu.model.network import LOCAL_PORT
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
        self._hosts = _host_names(topology["hosts"])
        self._connects_all = topology.get("connect") == "all"

    def lines(self, flows: Sequence[Document], delays: bool) -> Iterator[str]:
        flows = [flow for flow in flows if delays or not flow.get("learnt")]
        yield from self._advice(delays)
        yield "format: 1"
        # Learnt flows are written without a match, which no controller could start from.
        if self._connects_all and not any(flow.get("learnt") for flow in flows):
            yield "controller: {connect: all}"
        yield "network:"
        yield "  switches:"
        for switch in self._topology["switches"]:
            yield f"    {_text(self._names[switch['name']])}: {{dpid: {switch['dpid']}}}"
        yield "  hosts:"
        yield from self._host_lines()
        if not self._connects_all:
            yield from self._free_ports()
        yield "  links:"
        yield from self._cables(delays)
        yield "flows:" if flows or not delays else "flows: []"
        yield from self._flow_lines(flows, delays)

    def _advice(self, delays: bool) -> Iterator[str]:
        links = self._links.values()
        if delays:
            yield "# A copy of the network as it was measured, for `chronicle plan`."
        else:
            yield "# To use this file, start the controller with CHRONICLE_CONFIG naming it."
        if not (delays or self._connects_all):
            yield "# Only its flows are forwarded. After an edit, run `chronicle check` on it."
        if any(link.get("capacity_reported") for link in links):
            yield "# A port's reported speed may not be its link's capacity: a virtual port reports"
            yield "# 10 Gbps whatever it carries."
            if not delays:
                yield "# Such links are left to discovery. To state a capacity, uncomment the line."
        if not all(link["capacity_bps"] for link in links):
            yield f"# Some ports report no speed, so {format_rate(_USUAL_CAPACITY)} is a guess."

    def _host_lines(self) -> Iterator[str]:
        hosts = {host["name"]: host for host in self._topology["hosts"]}
        for live_name, name in self._hosts.items():
            host = hosts[live_name]
            entry = {
                "switch": self._names[host["switch"]],
                "port": "LOCAL" if host["port"] == LOCAL_PORT else host["port"],
                "ip": host["ip"],
                # Mininet gives its hosts other MAC addresses at each start.
                "mac": None if host.get("learnt") and host["ip"] else host["mac"],
            }
            yield f"    {_text(name)}: {_text(entry)}"

    def _free_ports(self) -> Iterator[str]:
        hosts = self._topology["hosts"]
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
            back = self._links.get(far)
            if back and (back["to"], back["to_port"]) == near and _are_alike(link, back, delays):
                if near > far:
                    continue
                entry: dict[str, Any] = {"between": ends}
            else:
                entry = {"from": ends[0], "to": ends[1]}
            remarks = ["the port's speed"] if link.get("capacity_reported") else []
            if link["measured"] and not delays:
                remarks.append(f"measured: {format_duration(link['delay_ns'])}")
            remark = f"  # {'; '.join(remarks)}" if remarks else ""
            comment = "# " if link.get("capacity_reported") and not delays else ""
            yield f"    {comment}- {_text(entry | _facts(link, delays))}{remark}"

    def _flow_lines(self, flows: Sequence[Document], delays: bool) -> Iterator[str]:
        twins = {flow["name"]: flow.get("twin") for flow in flows}
        for flow in flows:
            entry = {"name": flow["name"]}
            if not flow.get("learnt"):
                entry |= self._identity(flow)
                entry["twin"] = (
                    flow["twin"] if twins.get(flow.get("twin")) == flow["name"] else None
                )
            rate = flow["demand_bps"] or ((flow["rate_bps"] or 1) if delays else None)
            entry |= {
                "demand": exactly(rate, "rate") or "measured",
                "old": self._hops(flow) or None,
            }
            ends = () if flow.get("learnt") else (flow.get("from"), flow["to"])
            if gone := [host for host in ends if host and host not in self._hosts]:
                yield f"  # - {_text(entry)}  # {_text(gone[0])} is no longer known"
            else:
                yield f"  - {_text(entry)}"
        if not flows and not delays:
            first, last, *_ = *self._hosts.values(), "h1", "h2"
            example = {"name": "red", "from": first, "to": last, "both_ways": "true"}
            yield f"  # - {_text(example)}"

    def _identity(self, flow: Document) -> dict[str, Any]:
        source, destination = flow.get("from"), flow["to"]
        return {
            "match": kept_wide(flow["match"]) if source else flow["match"],
            "from": self._hosts.get(source, source) if source else None,
            "to": self._hosts.get(destination, destination),
        }

    def _hops(self, flow: Document) -> list[str]:
        path = flow["path"]
        return [
            self._names.get(switch, switch)
            + (f":{port}" if port and self._parallel[switch, following] > 1 else "")
            for switch, following, port in zip_longest(path, path[1:], flow["ports"])
        ]


def _host_names(hosts: Sequence[Document]) -> dict[str, str]:
    """The file's name for each host: its own if it is declared, else h1 and on in address order."""
    names = {host["name"]: host["name"] for host in hosts if not host.get("learnt")}
    free = (name for number in count(1) if (name := f"h{number}") not in names)
    learnt = sorted((host for host in hosts if host.get("learnt")), key=_address_order)
    return names | {host["name"]: next(free) for host in learnt}


def _address_order(host: Document) -> tuple[bool, int, str]:
    return not host["ip"], int(ip_address(host["ip"] or 0)), host["mac"] or ""


def _are_alike(link: Document, back: Document, delays: bool) -> bool:
    same_origin = link.get("capacity_reported") == back.get("capacity_reported")
    return same_origin and _facts(link, delays) == _facts(back, delays)


def _facts(link: Document, delays: bool) -> dict[str, Any]:
    stated = delays or not link["measured"]
    return {
        "capacity": exactly(link["capacity_bps"] or _USUAL_CAPACITY, "rate"),
        "delay": exactly(link["delay_ns"], "duration") if stated else None,
        "delay_error": exactly(link["delay_error_ns"] or None, "duration") if stated else None,
        "buffer": None if link.get("buffer_assumed") else exactly(link["buffer_bytes"], "size"),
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
