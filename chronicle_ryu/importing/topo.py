"""A Mininet script's network, with the ports, dpids and addresses that Mininet would give it."""

import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import networkx as nx

from chronicle_ryu.config.syntax import values
from chronicle_ryu.importing.draft import Draft, refusal
from chronicle_ryu.lab.mininet.lab import mininet_python
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import SECOND

_PATIENCE = 60  # seconds
_PACKET = 1500  # bytes


def read_topo(file: str, choice: str | None) -> Draft:
    topo = _run(file, choice)
    draft = Draft(file, nx.MultiGraph(), emulated=True)
    owners: dict[int, str] = {}
    for name, options in topo["switches"].items():
        dpid = _dpid(name, options, file)
        if owners.setdefault(dpid, name) != name:
            cause = f"Mininet gives {owners[dpid]} and {name} one dpid. Give each its own dpid=."
            raise refusal(cause, file)
        draft.graph.add_node(name, label=name, dpid=dpid)
    lossy, queued = [], []
    for link in topo["links"]:
        one, other = link["node1"], link["node2"]
        if one in draft.graph and other in draft.graph:
            try:
                shape = _shape(link)
            except (values.BadValue, ValueError, TypeError, OverflowError) as error:
                raise refusal(f"the link from {one} to {other}: {error}", file) from None
            ports = {one: link["port1"], other: link["port2"]}
            draft.graph.add_edge(one, other, ports=ports, **shape)
            lossy += [f"{one} to {other}"] if link.get("loss") or link.get("jitter") else []
            queued += [f"{one} to {other}"] if "buffer_bytes" in shape else []
    draft.note("A link's loss and jitter are not kept", lossy)
    draft.note(
        f"A buffer is max_queue_size packets of {_PACKET} B, less what the link's delay holds",
        queued,
    )
    draft.note("The script's commands were not run", topo["commands"])
    _add_hosts(draft, topo)
    return draft


def _run(file: str, choice: str | None) -> dict[str, Any]:
    program = [_python(), "-B", str(Path(__file__).with_name("topo_script.py")), file, choice or ""]
    try:
        with tempfile.TemporaryDirectory(
            prefix="chronicle-", ignore_cleanup_errors=True
        ) as scratch:
            done = subprocess.run(
                [*program, scratch],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_PATIENCE,
            )
        topo: dict[str, Any] = json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        cause = f'the script ran for {_PATIENCE} s. Put its work under if __name__ == "__main__".'
        raise refusal(cause, file) from None
    except ValueError:
        last = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])
        raise refusal(f"the script ended before its network was read. {last}", file) from None
    if "error" in topo:
        raise refusal(topo["error"], file, topo.get("line"))
    return topo


def _python() -> str:
    if python := mininet_python():
        return python
    raise ChronicleError("No Python here has Mininet. Install it, as with: apt install mininet")


def _dpid(name: str, options: dict[str, Any], file: str) -> int:
    if written := str(options.get("dpid") or "").replace(":", ""):
        if re.fullmatch("(0x)?[0-9a-fA-F]{1,16}", written):
            return int(written, 16)
        raise refusal(f'the dpid "{written}" of {name} is not hexadecimal. Mend it.', file)
    if digits := re.search("[0-9]+", name):
        return int(digits[0])
    raise refusal(f"Mininet can make no dpid of the name {name}. Give it a dpid=.", file)


def _shape(link: dict[str, Any]) -> dict[str, int]:
    """What TCLink's options say. Where the two ends differ, one link cannot say it."""
    ends = [
        {
            key: {**link, **(link.get(own) or {})}.get(key)
            for key in ("bw", "delay", "max_queue_size")
        }
        for own in ("params1", "params2")
    ]
    if ends[0] != ends[1]:
        raise ValueError("its ends are shaped differently. Give both the same options.")
    bw, delay, packets = ends[0].values()
    shape = {}
    if bw:
        shape["capacity_bps"] = values.rate(f"{bw}Mbps")
    if delay is not None:
        plain = re.fullmatch("[0-9.]+", str(delay))  # which tc reads as microseconds
        shape["delay_ns"] = values.duration(f"{delay}us" if plain else str(delay))
    if packets:
        delayed = shape.get("capacity_bps", 0) * shape.get("delay_ns", 0) // (8 * SECOND)
        shape["buffer_bytes"] = max(0, int(packets) * _PACKET - delayed)
    return shape


def _add_hosts(draft: Draft, topo: dict[str, Any]) -> None:
    attachments: dict[str, list[tuple[int, str, int]]] = {name: [] for name in topo["hosts"]}
    shaped, between_hosts = [], []
    for link in topo["links"]:
        ends = [(link["node1"], link["port1"]), (link["node2"], link["port2"])]
        for (host, own_port), (switch, port) in ends, ends[::-1]:
            if host in attachments and switch in draft.graph:
                attachments[host].append((own_port, switch, port))
                shaped += [host] if link.get("bw") or link.get("delay") else []
        if all(node in attachments for node, _ in ends):
            between_hosts.append(f"{link['node1']} to {link['node2']}")
    numbered, unplaced = [], []
    for name, options in topo["hosts"].items():
        ip = str(options["ip"] or "").partition("/")[0]
        addresses = {"ip": "" if ip == "0.0.0.0" else ip, "mac": options.get("mac")}
        if not attachments[name] or not any(addresses.values()):
            unplaced.append(name)
            continue
        _, switch, port = min(attachments[name])
        draft.hosts[name] = {"switch": switch, "port": port}
        draft.hosts[name].update((key, value) for key, value in addresses.items() if value)
        numbered += [name] if options["default_ip"] else []
    several = [name for name, links in attachments.items() if len(links) > 1]
    draft.note("Hosts with no ip= have the addresses that Mininet gives them", numbered)
    draft.note("Hosts with no switch or no address are left out", unplaced)
    draft.note("Hosts with several links keep only the first", several)
    draft.note("Links between hosts are left out", between_hosts)
    draft.note("The bw and delay of a host's own link are not kept", shaped)
