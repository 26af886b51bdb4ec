"""Writes `recorded/` from the code in the current folder, which must be an export of a release.

Copy this package into the export's `tests/`, and there run:

    touch tests/__init__.py    # or the `tests` package that tinyrpc installs comes first
    PYTHONPATH=$PWD python -m tests.release.record
"""

import json
import shutil
from pathlib import Path

import chronicle_ryu
from tests.release import surface
from tests.release.surface import CONFIGS, INPUTS, PLANS, RECORDED, chronicle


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


def main():
    if Path(chronicle_ryu.__file__).parents[1] != Path.cwd() or Path(".git").exists():
        raise SystemExit("Run this in an export of a release, with PYTHONPATH set to it.")
    record_files()
    record_commands()
    write("python-api", surface.python_api())


if __name__ == "__main__":
    main()
