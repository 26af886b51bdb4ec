"""`chronicle schema`: the files' JSON Schema, for editors."""

import click

from chronicle_ryu.cli.output.printing import print_json
from chronicle_ryu.config.schema import json_schema


@click.command("schema")
@click.option("--json", is_flag=True, expose_value=False, help="The output is JSON either way.")
def command() -> None:
    """Print the JSON Schema of scenarios, configurations and reroutes.

    \b
    For completion and checks in an editor:
      chronicle schema > chronicle.schema.json
    and begin each file with:
      # yaml-language-server: $schema=chronicle.schema.json
    """
    print_json(json_schema())
