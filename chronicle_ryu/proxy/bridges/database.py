"""Open vSwitch's bridges, read and changed with `ovs-vsctl`. Every call blocks.

A bridge that dials the controller itself would clash with its proxy, which has the same dpid. But
removing its last controller wipes its tables. So it is *diverted*: its controller records stay,
and get the stand-in's socket as their target. What they had is kept in the database itself, so a
later run can restore what a killed one left.
"""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chronicle_ryu.model.errors import ChronicleError

_USUAL_FOLDERS = (Path("/var/run/openvswitch"), Path("/usr/local/var/run/openvswitch"))
_SAVED_TARGET, _SAVED_PROTOCOLS = "chronicle-target", "chronicle-protocols"
_PROTOCOLS = frozenset({"OpenFlow13", "OpenFlow15"})
_COLUMNS = {
    "Bridge": "name,controller,ports,protocols,external_ids",
    "Controller": "_uuid,target,external_ids",
    "Port": "_uuid,interfaces",
    "Interface": "_uuid,name,ofport",
}


@dataclass(frozen=True)
class ControllerRow:
    """A bridge's record of a controller that it dials."""

    uuid: str
    target: str  # as its owner set it
    diverted: bool


@dataclass(frozen=True)
class BridgeRow:
    """What the database says of one bridge."""

    name: str
    controllers: tuple[ControllerRow, ...]
    interfaces: dict[int, str]  # by port number
    protocols: frozenset[str]  # none means all
    saved_protocols: str | None


def stand_in_socket(bridge: str) -> str:
    """The socket's name in Open vSwitch's folder."""
    return f"{bridge}.chronicle"


class Database:
    """The database of the Open vSwitch whose sockets are in $OVS_RUNDIR, or in the usual place."""

    def __init__(self) -> None:
        usual = next(filter(os.path.isdir, _USUAL_FOLDERS), _USUAL_FOLDERS[0])
        self.folder = Path(os.environ.get("OVS_RUNDIR") or usual)

    def bridges(self) -> list[BridgeRow]:
        listings = [[f"--columns={names}", "list", table] for table, names in _COLUMNS.items()]
        bridges, *others = map(_rows, self._vsctl(listings).splitlines())
        records = {row["_uuid"][0]: row for table in others for row in table}
        return [_bridge(row, records) for row in bridges]

    def divert(self, bridges: list[BridgeRow]) -> None:
        """Leave their controllers to the proxies, and allow the versions that those need."""
        changes = []
        for bridge in bridges:
            target = "target=" + json.dumps(f"unix:{stand_in_socket(bridge.name)}")
            changes += [
                _set("Controller", each.uuid, target, _save(_SAVED_TARGET, each.target))
                for each in bridge.controllers
                if not each.diverted
            ]
            if bridge.protocols and not bridge.protocols >= _PROTOCOLS:
                saved = _save(_SAVED_PROTOCOLS, ",".join(sorted(bridge.protocols)))
                wider = ",".join(sorted(bridge.protocols | _PROTOCOLS))
                changes.append(_set("Bridge", bridge.name, f"protocols={wider}", saved))
        self._vsctl(changes)

    def restore(self, bridges: list[BridgeRow]) -> None:
        changes = []
        for bridge in bridges:
            for each in bridge.controllers:
                if each.diverted:
                    changes += [
                        _set("Controller", each.uuid, f"target={json.dumps(each.target)}"),
                        _forget("Controller", each.uuid, _SAVED_TARGET),
                    ]
            if bridge.saved_protocols:
                changes += [
                    _set("Bridge", bridge.name, f"protocols={bridge.saved_protocols}"),
                    _forget("Bridge", bridge.name, _SAVED_PROTOCOLS),
                ]
        self._vsctl(changes)

    def _vsctl(self, commands: list[list[str]]) -> str:
        """Run the commands as one transaction."""
        if not commands:
            return ""
        if not (program := shutil.which("ovs-vsctl")):
            raise ChronicleError("ovs-vsctl is not on PATH. Install Open vSwitch.")
        options = [f"--db=unix:{self.folder / 'db.sock'}", "--timeout=10", "--format=json"]
        done = subprocess.run(
            [program, *options, *(word for command in commands for word in ("--", *command))],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            start_new_session=True,  # out of reach of Ctrl-C
        )
        if done.returncode:
            said = done.stderr.strip().rpartition("\n")[2]
            raise ChronicleError(
                f"Cannot use the Open vSwitch in {self.folder} ({said}). Start it, run this as "
                "root, or set OVS_RUNDIR to the folder of its db.sock."
            )
        return done.stdout


def _set(table: str, record: str, *values: str) -> list[str]:
    return ["--if-exists", "set", table, record, *values]


def _save(key: str, value: str) -> str:
    return f"external_ids:{key}={json.dumps(value)}"


def _forget(table: str, record: str, key: str) -> list[str]:
    return ["--if-exists", "remove", table, record, "external_ids", key]


def _rows(listing: str) -> list[dict[str, list[Any]]]:
    table = json.loads(listing)
    return [dict(zip(table["headings"], map(_values, row), strict=True)) for row in table["data"]]


def _values(cell: Any) -> list[Any]:
    """A cell's values, or a map's pairs. The database writes a set of one as its member."""
    if not isinstance(cell, list):
        return [cell]
    kind, content = cell
    if kind == "set":
        return [value for member in content for value in _values(member)]
    return list(content) if kind == "map" else [content]


def _bridge(row: dict[str, list[Any]], records: dict[str, dict[str, list[Any]]]) -> BridgeRow:
    [name] = row["name"]
    controllers = []
    for uuid in row["controller"]:
        [target] = records[uuid]["target"]
        saved = dict(records[uuid]["external_ids"]).get(_SAVED_TARGET)
        if saved and target == f"unix:{stand_in_socket(name)}":
            controllers.append(ControllerRow(uuid, saved, diverted=True))
        elif not target.startswith(("ptcp:", "pssl:", "punix:")):  # those only listen
            controllers.append(ControllerRow(uuid, target, diverted=False))
    interfaces = (records[each] for port in row["ports"] for each in records[port]["interfaces"])
    return BridgeRow(
        name,
        tuple(controllers),
        {port: each["name"][0] for each in interfaces for port in each["ofport"] if port > 0},
        frozenset(row["protocols"]),
        dict(row["external_ids"]).get(_SAVED_PROTOCOLS),
    )
