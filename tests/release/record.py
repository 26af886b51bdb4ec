"""Writes `recorded/` from the code in the current folder, which must be an export of a release.

Copy this package into the export's `tests/`, and there run, as root:

    touch tests/__init__.py    # or the `tests` package that tinyrpc installs comes first
    PYTHONPATH=$PWD python -m tests.release.record
"""

import contextlib
import json
import re
import shutil
import signal
import sqlite3
import tempfile
from pathlib import Path

import chronicle_ryu
from tests.release import surface
from tests.release.surface import CONFIGS, INPUTS, PLANS, RECORDED, chronicle
from tests.release.tour import Tour
from tests.release.triangle import JOURNAL, SWITCHES, triangle

# Lists that are empty or not by the planner's choice, or by how busy the machine is.
_BY_CHANCE = re.compile(r"\.(notes|warnings|waiting_for|queues)\[\]")
_REROUTES = {
    "round.yaml": "flows: [{name: out, new: [s1, s3, s2]}, {name: back, new: [s2, s3, s1]}]",
    "add.yaml": "flows: [{name: added, match: {udp_dst: 5003}, demand: 1Mbps, new: [s1, s3, s2]}]",
    "mistake.yaml": "flows: [{name: out, new: [s1, s9, s2]}]",
    "direct.yaml": "flows: [{name: out, new: [s1, s2]}]",
}


def write(name, document):
    text = json.dumps(document, indent=1, default=sorted)
    (RECORDED / f"{name}.json").write_text(text + "\n")


def record_files():
    shutil.copytree("configs", CONFIGS, dirs_exist_ok=True)
    PLANS.mkdir(exist_ok=True)
    for file, *options in (
        (CONFIGS / "paper.yaml",),
        (CONFIGS / "drain.yaml",),
        (CONFIGS / "swap.yaml", "--timing-error", "5ms"),
        (INPUTS / "deadlock.yaml", "--allow-overload"),
    ):
        plan = chronicle("plan", file, "--json", *options).stdout
        (PLANS / f"{file.stem}.json").write_text(plan)


def record_commands():
    write(
        "commands",
        {
            name: {
                "usage": surface.usage(command),
                "required": surface.required(command),
                "values": accepted_values(command),
            }
            for name, command in surface.commands().items()
        },
    )
    results = {name: chronicle(*words, "--json") for name, words in surface.OFFLINE.items()}
    write(
        "offline",
        {
            name: {"status": result.exit_code, "keys": surface.keys(json.loads(result.stdout))}
            for name, result in results.items()
        },
    )
    write("file-keys", surface.schema_keys(json.loads(chronicle("schema").stdout)))


def accepted_values(command):
    """Each parameter's choices, the ends of its range, and its default."""
    found = {}
    for name, parameter in surface.parameters(command).items():
        kind = parameter.type.to_info_dict()
        values = [*kind.get("choices", ()), kind.get("min"), kind.get("max"), parameter.default]
        if texts := {str(value) for value in values if type(value) in (str, int, float)}:
            found[name] = texts
    return found


def record_tour():
    stops = Tour().run()
    write(
        "tour",
        {
            stop: {fact for fact in facts if stop == "description" or not _BY_CHANCE.search(fact)}
            for stop, facts in stops.items()
        },
    )


def record_network(folder):
    """Run reroutes on Open vSwitch, stop the controller, and keep what it leaves behind."""
    for name, text in _REROUTES.items():
        (folder / name).write_text(text)
    with triangle(folder) as network:
        network.start_controller("network.yaml")
        network.wait_until_ready()
        network.chronicle("apply", "round.yaml")
        network.chronicle("apply", "add.yaml")
        network.chronicle("apply", "mistake.yaml", status=2)
        network.chronicle("apply", "direct.yaml", "--dry-run")
        in_2100 = f"/v1/reroutes?name=direct.yaml&at_ns={4_102_444_800 * 10**9}"
        network.request("POST", in_2100, _REROUTES["direct.yaml"])
        network.chronicle("cancel", 5)
        network.request("POST", in_2100, _REROUTES["direct.yaml"])
        write("reroutes", [network.get(f"/v1/reroutes/{number}") for number in range(1, 7)])
        network.kill_controller(signal.SIGTERM)
        write("rules", {switch: network.rules(switch) for switch in SWITCHES})
    (RECORDED / "journal.sql").write_text("".join(f"{line}\n" for line in dump(folder / JOURNAL)))


def dump(path):
    """The SQL that makes the same database, with its blobs as text that can be read."""

    def readable(blob):
        text = bytes.fromhex(blob[1]).decode().replace("'", "''")
        return f"CAST('{text}' AS BLOB)"

    with contextlib.closing(sqlite3.connect(path)) as journal:
        for name in ("application_id", "user_version", "journal_mode"):
            [value] = journal.execute(f"PRAGMA {name}").fetchone()
            yield f"PRAGMA {name} = {value};"
        for line in journal.iterdump():
            yield re.sub(r"X'([0-9A-F]*)'", readable, line)


def main():
    if Path(chronicle_ryu.__file__).parents[1] != Path.cwd() or Path(".git").exists():
        raise SystemExit("Run this in an export of a release, with PYTHONPATH set to it.")
    record_files()
    record_commands()
    write("python-api", surface.python_api())
    record_tour()
    with tempfile.TemporaryDirectory() as folder:
        record_network(Path(folder))


if __name__ == "__main__":
    main()
