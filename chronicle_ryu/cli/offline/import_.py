"""`chronicle import`: another tool's network and demands, as a scenario."""

from typing import Any

import click

from chronicle_ryu.cli.options import Duration, json_option
from chronicle_ryu.cli.output.printing import print_json
from chronicle_ryu.config.syntax import values
from chronicle_ryu.model.errors import InputError, Problem


def _rate(_: click.Context, option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        return values.rate(f"1{text}" if option.name == "unit" and text[:1].isalpha() else text)
    except values.BadValue as error:
        raise click.BadParameter(str(error)) from None


@click.command("import")
@click.argument("source")
@click.option("--demands", metavar="CSV", help="A list of demands, or a traffic matrix.")
@click.option("--capacity", metavar="RATE", callback=_rate, help="For links whose file gives none.")
@click.option("--delay", type=Duration(), help="For links with no delay and no coordinates.")
@click.option(
    "--unit",
    metavar="RATE",
    callback=_rate,
    help="What 1 means in a demand with no unit, as in Gbps or 10Kbps. The default is Mbps.",
)
@click.option("--topo", metavar="NAME[,ARG...]", help="Which topology of a script, as for mn.")
@click.option("-o", "--output", metavar="FILE", help="Write this file, and not standard output.")
@click.option("--force", is_flag=True, help="Replace the file of --output, if there is one.")
@json_option
def command(source: str, output: str | None, force: bool, as_json: bool, **choices: Any) -> None:
    """Make a scenario of another tool's network and demands.

    SOURCE is a GML or GraphML file, SNDlib's native text, a TopoHub name such as sndlib/abilene,
    or a Mininet script. A script is run, but its network and its commands are not started, and
    what it does to files is thrown away.

    Whatever is assumed is said on standard error, and at the top of the scenario.
    """
    from chronicle_ryu.importing.importer import Choices, imported

    text, notes = imported(source, Choices(**choices))
    file = None if output == "-" else output
    if file is not None:
        _write(file, text, force=force)
    if as_json:
        print_json({"format": 1, "file": file, "notes": notes, "scenario": text})
        return
    for note in notes:
        click.echo(f"note: {note}", err=True)
    if file is None:
        click.echo(text.encode(), nl=False)  # UTF-8, whatever the terminal's encoding
    else:
        click.echo(f"Wrote {file}.", err=True)


def _write(path: str, text: str, *, force: bool) -> None:
    try:
        with open(path, "w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        cause = "this file exists. Name another, or replace it with --force."
        raise InputError([Problem(cause, path)]) from None
    except OSError as error:
        cause = f"the file cannot be written: {error.strerror}."
        raise InputError([Problem(cause, path)]) from None
