import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main

LIVE = ["status", "topology", "flows", "history", "show", "cancel", "rollback", "drain v1"]


def leaves(command, *path):
    is_group = isinstance(command, click.Group)
    if not is_group or command.invoke_without_command:
        yield path, command
    for name in command.list_commands(None) if is_group else ():
        yield from leaves(command.get_command(None, name), *path, name)


def test_every_command_has_json_and_explains_each_option():
    for path, command in leaves(main):
        options = [param for param in command.params if isinstance(param, click.Option)]
        assert command.help and all(option.help for option in options), path
        # That one's output is the user's own command's.
        assert path == ("lab", "exec") or any("--json" in each.opts for each in options), path


@pytest.mark.parametrize("command", LIVE)
def test_with_no_controller_a_command_says_how_to_start_one(command):
    result = CliRunner().invoke(main, [*command.split(), "--api", "127.0.0.1:1"])
    assert (result.exit_code, "ryu-manager chronicle_ryu.app" in result.output) == (1, True)


@pytest.mark.parametrize("arguments", [["--help"], ["status", "--api", "127.0.0.1:1"]])
def test_help_and_status_import_nothing_heavy(arguments):
    code = "from chronicle_ryu.cli import main; main()"
    argv = [sys.executable, "-X", "importtime", "-c", code, *arguments]
    lines = subprocess.run(argv, capture_output=True, text=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "click" in imported
    assert not imported & {"rich", "yaml", "numpy", "networkx", "eventlet", "werkzeug", "asyncio"}
