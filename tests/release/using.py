"""How these tests run Chronicle and read its answers."""

import contextlib
import json
import os
import signal
import sqlite3
import subprocess
from pathlib import Path

import yaml
from click.testing import CliRunner

from chronicle_ryu.cli import main

HERE = Path(__file__).parent
RELEASES = FIRST, SECOND = HERE / "1787072", HERE / "b28a864"
MISTAKE = HERE / "mistake.yaml"
PROMISED = yaml.safe_load((HERE / "promised.yaml").read_text())

_UNSET = dict.fromkeys(f"CHRONICLE_{name}" for name in ("API", "CONFIG", "JOURNAL", "TOKEN"))


def chronicle(*arguments, **environment):
    """Run the command in this process, without the caller's own CHRONICLE_ variables."""
    words = [str(argument) for argument in arguments]
    return CliRunner().invoke(main, words, env=_UNSET | environment, catch_exceptions=False)


def document(*arguments, status=0, **environment):
    """What the command prints with --json, once it has exited with `status`."""
    result = chronicle(*arguments, "--json", **environment)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


@contextlib.contextmanager
def running(*argv, **environment):
    """A process that is sent SIGTERM at the end of the block, and killed if that is not enough."""
    inherited = {name: value for name, value in os.environ.items() if name not in _UNSET}
    with subprocess.Popen(
        argv, text=True, stdout=subprocess.PIPE, env=inherited | environment
    ) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(30)
            finally:
                process.kill()


def missing(promised, offered):
    """The promised names, given as one string of words, that are not among those offered."""
    return sorted(set(promised.split()) - set(offered))


def described(schema, root, path=""):
    """Each key of a JSON Schema, as in `updates[].op`, and each value, as in `status=optimal`."""
    found = {f"{path}={value}".replace(" ", "_") for value in schema.get("enum", ())}
    same_place = [each for word in ("oneOf", "anyOf", "allOf") for each in schema.get(word, ())]
    if "$ref" in schema:
        same_place.append(resolved(schema, root))
    for each in same_place:
        found |= described(each, root, path)
    for key, inner in schema.get("properties", {}).items():
        name = f"{path}.{key}" if path else key
        found |= {name} | described(inner, root, name)
    for word, step in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(word), dict):
            found |= described(schema[word], root, path + step)
    return found


def resolved(node, root):
    """What `node` refers to within `root`, or else `node` itself."""
    if "$ref" not in node:
        return node
    for step in node["$ref"].split("/")[1:]:
        root = root[step]
    return root


def route(name, openapi):
    """A route's parameters, its statuses and the keys of its replies, by its description."""
    method, path = name.split()
    operation = openapi["paths"][path][method.lower()]
    takes, gives = set(), set()
    for each in (resolved(each, openapi) for each in operation.get("parameters", ())):
        takes |= {each["name"]} | described(each["schema"], openapi, each["name"])
    for response in operation["responses"].values():
        for content in resolved(response, openapi)["content"].values():
            gives |= described(content["schema"], openapi)
    return {"takes": takes, "status": operation["responses"], "gives": gives}


def options(name):
    """A command's options in each spelling. One that takes a value ends in `=`."""
    command = main
    for word in name.split():
        command = command.get_command(None, word)
    return {
        spelling + "=" * (not option.is_flag)
        for option in command.params
        if option.param_type_name == "option"
        for spelling in (*option.opts, *option.secondary_opts)
    }


def stored(release, name):
    return json.loads((release / name).read_text())


def restore_journal(release, path):
    with contextlib.closing(sqlite3.connect(path)) as journal:
        journal.executescript((release / "journal.sql").read_text())
