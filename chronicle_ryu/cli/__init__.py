"""The `chronicle` command. Each subcommand is a module here, imported only when it runs."""

import importlib
import sys

import click

from chronicle_ryu.model.errors import ChronicleError, InputError

_COMMANDS = (
    "check",
    "plan",
    "verify",
    "apply",
    "cancel",
    "rollback",
    "status",
    "demo",
    "lab",
    "proxy",
    "benchmark",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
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
