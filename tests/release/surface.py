"""What today's code offers, in the form in which `recorded/` holds what the release offered."""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import click
from click.testing import CliRunner

import chronicle_ryu
from chronicle_ryu.cli import main

INPUTS = Path(__file__).parent / "inputs"
RECORDED = Path(__file__).parent / "recorded"
CONFIGS = RECORDED / "configs"
PLANS = RECORDED / "plans"

UNSET = dict.fromkeys(f"CHRONICLE_{name}" for name in ("API", "CONFIG", "JOURNAL", "TOKEN"))

# Runs of the commands that need no network. Each input forces the keys that are printed for it,
# whichever plan the planner chooses.
OFFLINE = {
    "check": ("check", CONFIGS / "ring.yaml"),
    "check a mistake": ("check", INPUTS / "mistake.yaml"),
    "check a reroute": (
        *("check", CONFIGS / "paper-reroute.yaml"),
        *("--config", CONFIGS / "paper-network.yaml"),
    ),
    "plan": ("plan", CONFIGS / "paper.yaml"),
    "plan with goals": ("plan", CONFIGS / "drain.yaml"),
    "plan with queues": ("plan", CONFIGS / "swap.yaml", "--timing-error", "5ms"),
    "plan a deadlock": ("plan", INPUTS / "deadlock.yaml"),
    "plan an overload": ("plan", INPUTS / "deadlock.yaml", "--allow-overload"),
    "verify": ("verify", CONFIGS / "swap.yaml", PLANS / "swap.json", "--timing-error", "5ms"),
    "verify an overflow": (
        *("verify", CONFIGS / "swap.yaml", PLANS / "swap.json"),
        *("--timing-error", "2s"),
    ),
    "verify an overload": ("verify", INPUTS / "deadlock.yaml", PLANS / "deadlock.json"),
    "verify a black hole": ("verify", CONFIGS / "ring.yaml", INPUTS / "faulty-plan.json"),
    "verify another file's plan": ("verify", CONFIGS / "ring.yaml", PLANS / "paper.json"),
}

# Objects whose keys are the user's names or the states that were passed through.
_MAPS = {"paths", "demands_bps", "timeline_ns"}
_JSON_TYPES = {
    bool: "boolean",
    int: "number",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}


def recorded(name):
    return json.loads((RECORDED / f"{name}.json").read_text())


def chronicle(*arguments, **environment):
    """Run the command in this process, without the caller's own CHRONICLE_ variables."""
    words = [str(argument) for argument in arguments]
    return CliRunner().invoke(main, words, env=UNSET | environment, catch_exceptions=False)


def lost(promised, offered):
    """The release's facts that no longer hold."""
    assert promised, "nothing was recorded"
    return sorted(set(promised) - set(offered))


def keys(document, path=""):
    """Each key's path, as in `.updates[].at_ns`, and the same with its type unless it is null."""
    found = set()
    if path and document is not None:
        found.add(f"{path}: {_JSON_TYPES[type(document)]}")
    if isinstance(document, list):
        for item in document:
            found |= keys(item, f"{path}[]")
    elif isinstance(document, dict):
        for key, value in document.items():
            inner = f"{path}.{'*' if path.rpartition('.')[2] in _MAPS else key}"
            found |= {inner} | keys(value, inner)
    return found


def commands(command=main, name="chronicle"):
    """Each command by its full name, as in `chronicle lab exec`."""
    found = {name: command}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            found |= commands(command.get_command(context, word), f"{name} {word}")
    return found


def parameters(command):
    """A command's options by each spelling, and its arguments by position."""
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    options = [each for each in command.params if isinstance(each, click.Option)]
    return {f"argument {number}": each for number, each in enumerate(arguments, 1)} | {
        spelling: each for each in options for spelling in (*each.opts, *each.secondary_opts)
    }


def usage(command):
    """How a command may be called, as facts."""
    found = set()
    for name, parameter in parameters(command).items():
        found.add(f"{name} is a flag" if getattr(parameter, "is_flag", False) else f"{name} VALUE")
        if parameter.multiple or parameter.nargs == -1:
            found.add(f"{name} may be repeated")
        variables = parameter.envvar or []
        for variable in [variables] if isinstance(variables, str) else variables:
            found.add(f"{name} defaults to ${variable}")
    return found


def required(command):
    return {name for name, parameter in parameters(command).items() if parameter.required}


def schema_keys(schema, root=None, path=""):
    """The path of each key that a JSON Schema describes, and each value of its enumerations."""
    root = root or schema
    found = {f"{path} = {value}" for value in schema.get("enum", ())}
    same_place = [each for word in ("oneOf", "anyOf", "allOf") for each in schema.get(word, ())]
    if "$ref" in schema:
        same_place.append(resolve({"$ref": schema["$ref"]}, root))
    for each in same_place:
        found |= schema_keys(each, root, path)
    for key, inner in schema.get("properties", {}).items():
        found |= {f"{path}.{key}"} | schema_keys(inner, root, f"{path}.{key}")
    for word, step in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(word), dict) and schema[word]:
            found |= schema_keys(schema[word], root, path + step)
    return found


def resolve(node, root):
    """What `node` refers to within `root`, or else `node` itself."""
    if "$ref" not in node:
        return node
    for step in node["$ref"].split("/")[1:]:
        root = root[step]
    return root


def python_api():
    """The facts about each public name."""
    return {name: _facts(getattr(chronicle_ryu, name)) for name in chronicle_ryu.__all__}


def _facts(public):
    if not isinstance(public, type):
        return _signature(public)
    if issubclass(public, enum.Enum):
        return {f"{member.name} = {member.value!r}" for member in public}
    if issubclass(public, Exception):
        return {f"is caught as {base.__name__}" for base in public.__mro__[:-1]}
    fields = dataclasses.fields(public) if dataclasses.is_dataclass(public) else ()
    found = _signature(public) | {f"has {field.name}" for field in fields}
    for name, member in inspect.getmembers(public):
        if not name.startswith("_"):
            found.add(f"has {name}()" if inspect.isfunction(member) else f"has {name}")
    return found


def _signature(function):
    found, needed = set(), []
    for position, (name, each) in enumerate(inspect.signature(function).parameters.items(), 1):
        if each.kind is not each.POSITIONAL_ONLY:
            found.add(f"takes {name} by name")
        if each.kind is not each.KEYWORD_ONLY:
            found.add(f"takes {name} in position {position}")
        if each.default is each.empty:
            needed.append(name)
        elif isinstance(each.default, str | int | float):
            found.add(f"{name} defaults to {each.default!r}")
    return found | {f"needs {name}" for name in needed}
