"""Files past each limit, and what it costs a whole process to refuse them."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from chronicle_ryu.config.syntax import limits
from chronicle_ryu.evaluation.runs import ProcessResult, measure
from chronicle_ryu.evaluation.targets import Check

_SECONDS = 2
_BYTES = 300_000_000
_MANY = 110_000  # flows, in the files that must load
_CHRONICLE = (sys.executable, "-c", "from chronicle_ryu.cli import main; main()")
_NEARLY_FULL = limits.MOST_BYTES - 1000
_SCENARIO = Path(__file__).with_name("one-flip.yaml")
_OLD, _NEW = ["in", "north-1", "north-2", "out"], ["in", "south-1", "south-2", "out"]
_NETWORK = {
    "links": [
        {"between": path[hop : hop + 2], "capacity": "400Gbps", "delay": "1ms"}
        for path in (_OLD, _NEW)
        for hop in range(3)
    ]
}


def _address(number: int) -> str:
    return f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}"


def _yaml(flows: int) -> str:
    return f"network: {json.dumps(_NETWORK)}\nflows:\n" + "".join(
        f"  - name: flow-{n}\n    match: {{ipv4_dst: {_address(n)}, udp_dst: 5001}}\n"
        f"    demand: 1.5Mbps\n    old: [{', '.join(_OLD)}]\n    new: [{', '.join(_NEW)}]\n"
        for n in range(flows)
    )


def _json(flows: int) -> str:
    same = {"demand": "1.5Mbps", "old": _OLD, "new": _NEW}
    entries = [
        {"name": f"flow-{n}", "match": {"ipv4_dst": _address(n), "udp_dst": 5001}, **same}
        for n in range(flows)
    ]
    return json.dumps({"network": _NETWORK, "flows": entries}, indent=2)


def _plan(updates: int) -> str:
    update = '{"flow": "red", "switch": "v1", "op": "modify", "at_ns": 0}'
    return '{"updates": [' + ",\n".join([update] * updates) + "]}"


def _bomb(level: str) -> str:
    """Twelve levels, each of which repeats the one before ten times."""
    levels = (f"x-{n + 1}: &a{n + 1} {level % (f'*a{n}, ' * 10)}\n" for n in range(12))
    return "x-0: &a0 {key: value}\n" + "".join(levels)


def _growing_merges() -> str:
    """Just enough to pass the limit, so that the parser has built the most when it gets there."""
    levels = (f"- &a{n + 1} {{<<: *a{n}, {n}: v}}\n" for n in range(3200))
    return "- &a0 {key: value}\n" + "".join(levels)


_DEEP = "[" * 40 + "]" * 40
_STAIRS = "".join(" " * level + "x-deep:\n" for level in range(40))

# A name that starts with "plan" is read as one. Each has its text, and words of the refusal.
REFUSED: dict[str, tuple[Callable[[], str], str]] = {
    "size": (lambda: "#" * (limits.MOST_BYTES + 1), "64 MB"),
    "flows, YAML": (lambda: _yaml(limits.MOST_FLOWS + 1), "flows are over"),
    "flows, JSON": (lambda: _json(limits.MOST_FLOWS + 1), "flows are over"),
    "flows, by alias": (lambda: "x-f: &f {}\nflows:\n" + "- *f\n" * 10**6, "flows are over"),
    "values": (lambda: "[" + "a," * (_NEARLY_FULL // 2), "expands"),
    "nesting": (lambda: "[\n" * 5_000_000, "nesting"),
    "nesting after many flows, YAML": (lambda: _yaml(_MANY) + _STAIRS, "nesting"),
    "nesting after many flows, JSON": (lambda: f'{_json(_MANY)[:-1]}, "x-": {_DEEP}}}', "nesting"),
    "aliases": (lambda: _bomb("[%s]"), "expands"),
    "aliases after many flows": (lambda: _yaml(_MANY) + _bomb("[%s]"), "expands"),
    "merge keys": (lambda: _bomb("{<<: [%s]}"), "expands"),
    "merge keys that grow": (_growing_merges, "expands"),
    "long value": (lambda: "flows: \N{ROCKET}" + "a" * _NEARLY_FULL, "characters"),
    "long value of many lines": (lambda: "flows: >\n" + f" {'a' * 98}\n" * 630_000, "characters"),
    "long number": (lambda: "format: " + "9" * 90_000, "characters"),
    "large exponent": (lambda: "controller: {lead_time: 1e999999999s}", "not a duration"),
    "plan: size": (lambda: _plan(1_100_000), "64 MB"),
    "plan: values": (lambda: '{"updates": [' + "[]," * 20_000_000 + "[]]}", "expands"),
    "plan: nesting": (lambda: f'{_plan(700_000)[:-1]}, "notes": {_DEEP}}}', "nesting"),
    "plan: long number": (lambda: _plan(1).replace("0", "9" * _NEARLY_FULL), "characters"),
    "plan: large exponent": (lambda: _plan(1).replace("0", "1e999999999"), "whole number"),
}


def checks(folder: Path) -> Iterator[Check]:
    file, nowhere = folder / "file", Path(os.devnull)
    for case, (text, words) in REFUSED.items():
        file.write_bytes(text().encode())
        command = ("verify", str(_SCENARIO)) if case.startswith("plan") else ("check",)
        yield _refusal(case, measure([*_CHRONICLE, *command, str(file)], nowhere), words)

    yield _refusal("/dev/zero", measure([*_CHRONICLE, "check", "/dev/zero"], nowhere), "64 MB")
    os.mkfifo(pipe := folder / "pipe")
    endless = "import sys\nwith open(sys.argv[1], 'w') as f:\n while f.write('- a\\n' * 9999): pass"
    with subprocess.Popen([sys.executable, "-c", endless, pipe], stderr=subprocess.DEVNULL) as feed:
        try:
            process = measure([*_CHRONICLE, "check", str(pipe)], nowhere)
        finally:
            feed.kill()
    yield _refusal("endless pipe", process, "64 MB")

    for form, write in (("YAML", _yaml), ("JSON", _json)):
        size = file.write_bytes(write(_MANY).encode())
        process = measure([*_CHRONICLE, "check", str(file)], nowhere)
        case = f"{_MANY:,} flows, {size / 10**6:.0f} MB of {form}"
        yield Check(
            case, "read", process.failure if process.code else _cost(process), not process.code
        )


def _refusal(case: str, process: ProcessResult, words: str) -> Check:
    target = f"refused in {_SECONDS} s and {_BYTES // 10**6} MB"
    if process.code != 2 or words not in process.errors:
        return Check(case, target, process.failure, False)
    return Check(
        case, target, _cost(process), process.seconds <= _SECONDS and process.peak_bytes <= _BYTES
    )


def _cost(process: ProcessResult) -> str:
    return f"{process.seconds:.2f} s, {process.peak_bytes / 10**6:.0f} MB"
