"""`chronicle check`: list every mistake in a file, and change nothing."""

import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from ipaddress import ip_address
from typing import Any

import click
from click.core import ParameterSource

from chronicle_ryu.cli.options import json_option
from chronicle_ryu.cli.output.printing import counted, print_json
from chronicle_ryu.config import load
from chronicle_ryu.config.kinds import KINDS, kind_of
from chronicle_ryu.config.settings import connects_all
from chronicle_ryu.config.syntax.document import Node, displayable, read_file, without_collection
from chronicle_ryu.config.syntax.reader import Reader
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.units import format_list, format_rate


@dataclass
class _Result:
    file: str
    kind: str | None  # None if the file could not be read far enough to tell
    against: str | None = None
    summary: dict[str, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {"valid": not self.problems, **asdict(self)}


@click.command("check")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--kind", type=click.Choice(KINDS), help="What the files are; else their shape says.")
@click.option(
    "--config",
    envvar="CHRONICLE_CONFIG",
    show_envvar=True,
    metavar="FILE",
    help="The configuration to check reroutes against.",
)
@json_option
def command(files: tuple[str, ...], kind: str | None, config: str | None, as_json: bool) -> None:
    """List every mistake in scenarios, configurations and reroutes.

    The exit status is 0 if there is none, and 2 otherwise.
    """
    if click.get_current_context().get_parameter_source("config") is ParameterSource.COMMANDLINE:
        if kind not in (None, "reroute"):
            raise click.UsageError(f"--config is for reroutes, and --kind says {kind}. Drop one.")
        kind = "reroute"
    checker = _Checker(config or None)
    with without_collection():
        results = [checker.check(file, kind) for file in files]
    valid = not any(result.problems for result in results)
    if as_json:
        print_json({"format": 1, "valid": valid, "files": [each.to_json() for each in results]})
    else:
        for result in results:
            _print(result, guessed=kind is None)
    sys.exit(0 if valid else 2)


class _Checker:
    def __init__(self, config: str | None) -> None:
        self._config = config
        self._start: Scenario | InputError | None = None  # read once, since it may be a pipe

    def check(self, file: str, kind: str | None) -> _Result:
        result = _Result(file, kind)
        try:
            reader, root = load.opened(read_file(file), file)
            result.kind = kind or kind_of(root)
            if result.kind == "reroute":
                self._reroute(result, reader, root)
            elif result.kind == "configuration":
                configuration = load.as_configuration(reader, root)
                _check_start(result, configuration.settings)
                result.summary = _contents(configuration)
                result.warnings += (*configuration.warnings, *_overloads(configuration))
            elif result.kind == "scenario":
                scenario = load.as_scenario(reader, root, live=False)
                result.summary = _contents(scenario) | _changes(scenario)
                result.warnings += scenario.warnings
            else:
                advice = 'a plan needs its scenario. Use "chronicle verify SCENARIO PLAN".'
                result.problems.append(Problem(advice, file))
        except InputError as error:
            result.problems += error.problems
        return result

    def _reroute(self, result: _Result, reader: Reader, root: Node) -> None:
        if self._config and self._start is None:
            try:
                self._start = load.load_configuration(self._config)
            except InputError as error:
                self._start = error
        if not isinstance(start := self._start, Scenario):
            result.problems += start.problems if start else ()
            reroute = load.as_reroute(reader, root, Network(), None, discovered=False)
            result.summary = {"flows": len(reroute.flows)}
            result.warnings.append(
                "its switches, links and flows are not checked against a network. "
                "Name a sound configuration with --config."
            )
            return
        result.against = self._config
        installed = [flow if flow.old else replace(flow, old=flow.new) for flow in start.flows]
        learning = connects_all(start)
        reroute = load.as_reroute(
            reader, root, start.network, installed, discovered=False, learning=learning
        )
        result.summary = _changes(reroute)
        result.warnings += reroute.warnings
        hops = dict.fromkeys(hop for flow in reroute.flows if flow.moves for hop in flow.new.links)
        if unknown := [hop for hop in hops if not start.network.links_between(*hop)]:
            result.warnings.append(
                f"the configuration has no link {format_list(unknown)}. "
                "The controller will refuse the reroute unless it has discovered each."
            )


def _overloads(configuration: Scenario) -> Iterator[str]:
    """The links whose stated capacity is less than the flows that are stated to take them."""
    users: dict[LinkId, list[Flow]] = defaultdict(list)
    for flow in configuration.flows:
        for hop in flow.old.links:
            users[hop].append(flow)
    for hop, flows in users.items():
        link, load = configuration.network.links.get(hop), sum(flow.demand for flow in flows)
        capacity = link.capacity if link else configuration.settings.default_capacity
        if capacity and load > capacity:
            yield (
                f"{format_list(flow.name for flow in flows)} put {format_rate(load)} on {hop}, "
                f"which has {format_rate(capacity)}. A reload adds no flow that does not fit."
            )


def _check_start(result: _Result, settings: Settings) -> None:
    """What else would stop a controller that is started in this environment."""
    from chronicle_ryu.controller.http.address import api_address, api_token, split_address
    from chronicle_ryu.controller.store.location import journal_path

    host, _ = split_address(api_address(settings.api))
    if api_token() is None and host != "localhost":
        cause = "the API may listen there only with a token. Put one in CHRONICLE_TOKEN."
        try:
            if not ip_address(host).is_loopback:
                result.problems.append(Problem(f"{host} is not loopback, so {cause}", result.file))
        except ValueError:
            result.warnings.append(f"unless {host} is loopback, {cause}")
    if os.path.isdir(journal := journal_path(result.file, settings.journal)):
        cause = f"the journal {journal} is a directory. Name a file in it."
        result.problems.append(Problem(cause, result.file))


def _contents(scenario: Scenario) -> dict[str, int]:
    network = scenario.network
    return {
        "switches": len({*network.switches, *(end for hop in network.links for end in hop[:2])}),
        "hosts": len(network.hosts),
        "one_way_links": len(network.links),
        "flows": len(scenario.flows),
    }


def _changes(scenario: Scenario) -> dict[str, int]:
    moving, goals = [flow for flow in scenario.flows if flow.moves], scenario.goals
    shared = len(goals.drain) + goals.avoid_down_links + (goals.max_utilisation is not None)
    return {
        "moves": sum(bool(flow.old and flow.new) for flow in moving),
        "additions": sum(not flow.old for flow in moving),
        "removals": sum(not flow.new for flow in moving),
        "goals": shared + len(goals.by_flow),
    }


def _counted(count: int, plural: str) -> str:
    one = "switch" if plural == "switches" else plural.removesuffix("s")
    return f"{count:,} {one if count == 1 else plural}".replace("one_way_", "one-way ")


def _print(result: _Result, *, guessed: bool) -> None:
    file = displayable(result.file)
    if result.problems:
        for problem in result.problems:
            click.echo(displayable(str(problem)), err=True)
        taken = f", read as a {result.kind}" if result.kind else ""
        advice = " If it is not one, say --kind." if guessed and result.kind in KINDS else ""
        click.echo(f"{file}: {counted(len(result.problems), 'problem')}{taken}.{advice}", err=True)
        return
    parts = [_counted(count, word) for word, count in result.summary.items() if count]
    against = f" for {displayable(result.against)}" if result.against else ""
    contents = f", with {format_list(parts)}" if parts else ""
    click.echo(f"{file}: a valid {result.kind}{against}{contents}.")
    for warning in result.warnings:
        click.echo(f"{file}: warning: {displayable(warning)}")
