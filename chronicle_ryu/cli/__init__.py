"""The commands `chronicle` and `ryu-manager`.

Each subcommand of `chronicle` is a module in its group's package, imported only when it runs.

Imports point down this list only:

    manager    the `ryu-manager` command
    local      the subcommands that build a network or run experiments on this machine
    operating  the subcommands that work with a running controller
    offline    the subcommands that work on files, without a network
    output     what several subcommands print: tables, plans, reroutes, progress
    options    the options that several subcommands share
    times      times of day and dates, as people write and read them
"""

import importlib
import keyword
import sys

import click

from chronicle_ryu.model.errors import ChronicleError, InputError

# What --help says of each, so that it need not import them all.
_GROUPS = {
    "Without a network": {
        "check": "List every mistake in a file.",
        "plan": "Plan when each switch must flip each flow.",
        "verify": "Judge a plan from anywhere.",
        "import": "Make a scenario of another tool's network and demands.",
        "schema": "Print the files' JSON Schema, for editors.",
    },
    "With the controller, `ryu-manager chronicle_ryu.app`": {
        "status": "Show the switches, and any warnings.",
        "topology": "Show the links and their delays, or write a configuration.",
        "hosts": "Show the declared and the learnt hosts.",
        "flows": "Show each flow's path and measured rate.",
        "apply": "Move flows to new paths.",
        "drain": "Move every flow off a switch or a link.",
        "undrain": "Put a drained switch or link back into use.",
        "cancel": "Stop a reroute that has not flipped.",
        "rollback": "Undo a finished reroute.",
        "history": "List the reroutes so far.",
        "show": "Show a reroute's planned and observed flips.",
        "proxy": "Give scheduled bundles to a switch that has none.",
    },
    "On this machine alone": {
        "demo": "Reroute the paper's example under traffic.",
        "lab": "Keep a scenario's network up, to try reroutes on.",
        "benchmark": "Measure Chronicle against its targets.",
        "evaluate": "Rerun the paper's comparison with untimed updates.",
    },
}
_PACKAGES = ("offline", "operating", "local")  # one for each group
_COMMANDS = {
    name: f"{__name__}.{package}.{name}" + ("_" if keyword.iskeyword(name) else "")
    for package, group in zip(_PACKAGES, _GROUPS.values(), strict=True)
    for name in group
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for title, group in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in group.items()])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(_COMMANDS[cmd_name]).command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ChronicleError as error:
            click.echo(error, err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="chronicle-ryu")
def main() -> None:
    """Move live traffic to new paths without losing a packet.

    Exit status: 0 for success or a safe plan; 1 for no safe plan, an unsafe plan or a failed
    reroute; 2 for bad input or usage.
    """
