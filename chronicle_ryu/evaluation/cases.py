"""A folder of scenarios, with an expected.json that says what is known about each."""

import json
from pathlib import Path
from typing import NamedTuple

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.errors import InputError

_ENTRY = '{"feasible": true, "best_makespan_ns": 3000000, "proven_optimal": true}'


class Case(NamedTuple):
    """A scenario's file, and what is known about its best plan."""

    file: Path
    flows: int
    best: int | None  # the shortest makespan known; None if no safe plan exists
    proven: bool


def read_cases(folder: Path) -> list[Case]:
    """Read a folder's cases. Every scenario must have an entry, and every entry a scenario."""
    index = folder / "expected.json"
    try:
        entries = json.loads(index.read_bytes())
    except OSError as error:
        raise InputError(f"{index}: {error.strerror}. It must list the folder's cases.") from None
    except ValueError as error:
        raise InputError(f"{index}: this is not JSON: {error}.") from None
    if not isinstance(entries, dict) or not entries:
        raise InputError(f"{index}: it must map each case's name to an entry such as {_ENTRY}.")
    for file in sorted(folder.glob("*.yaml")):
        if file.stem not in entries:
            raise InputError(f'{index}: there is no entry for "{file.stem}". Add one: {_ENTRY}.')
    return [_case(index, name, entry) for name, entry in entries.items()]


def _case(index: Path, name: str, entry: object) -> Case:
    match entry:
        case {"feasible": False}:
            best, proven = None, False
        case {"feasible": True, "best_makespan_ns": int(ns), "proven_optimal": bool(flag)} if (
            ns >= 0
        ):
            best, proven = ns, flag
        case _:
            raise InputError(f'{index}: the entry for "{name}" must look like {_ENTRY}.')
    file = index.parent.absolute() / f"{name}.yaml"
    return Case(file, len(load_scenario(str(file)).flows), best, proven)
