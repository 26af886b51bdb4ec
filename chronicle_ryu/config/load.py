"""The kinds of file: a scenario, the controller's configuration, a reroute and a plan."""

import contextlib
import os
import shlex
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial

from chronicle_ryu.config.amendments import known_hosts, with_stated_links
from chronicle_ryu.config.chosen import PLAN, STAGED_PLAN, read_chosen, read_stages
from chronicle_ryu.config.flows.changes import ChangeReader
from chronicle_ryu.config.flows.hosts import HostFinder
from chronicle_ryu.config.flows.whole import FlowReader
from chronicle_ryu.config.goals import GOALS, GoalReader
from chronicle_ryu.config.kinds import Foreign, foreign_kind
from chronicle_ryu.config.network import NetworkReader
from chronicle_ryu.config.paths import PathReader
from chronicle_ryu.config.settings import read_settings
from chronicle_ryu.config.syntax import values
from chronicle_ryu.config.syntax.document import (
    FilePath,
    Items,
    KeyValues,
    Node,
    Text,
    parse,
    read_file,
    without_collection,
)
from chronicle_ryu.config.syntax.encoding import as_utf8
from chronicle_ryu.config.syntax.limits import MOST_BYTES
from chronicle_ryu.config.syntax.reader import Fields, Key, KeyTable, Reader, missing
from chronicle_ryu.config.updates import plain_updates, read_updates
from chronicle_ryu.config.written_plans import json_tree, largest_plan
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.goals import Goals, Place
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.overlap import with_ranks
from chronicle_ryu.model.plan import STAGED_FORMAT, Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing

FORMAT = 1


CONFIGURATION = {
    "format": Key(None, mistaken=("version",)),
    "network": Key(None, "{links: [...]}", mistaken=("topology",)),
    "flows": Key(None, "[{name: red, ...}]"),
    "controller": Key(None, mistaken=("settings",)),
} | GOALS
SCENARIO = CONFIGURATION | {
    word: CONFIGURATION[word]._replace(required=True) for word in ("network", "flows")
}


@without_collection()
def load_scenario(path: FilePath) -> Scenario:
    """A scenario as it is written. A lab builds this, and leaves the settings to its controller."""
    return as_scenario(*opened(read_file(path), os.fspath(path)), live=False)


@without_collection()
def load_for_planning(path: FilePath) -> Scenario:
    """A scenario to plan or verify offline, with the errors and buffers that its settings state."""
    return as_scenario(*opened(read_file(path), os.fspath(path)), live=False, apply_settings=True)


def load_configuration(path: FilePath) -> Scenario:
    return read_configuration(read_file(path), os.fspath(path))


@without_collection()
def read_configuration(data: bytes, name: str) -> Scenario:
    """The controller's configuration: the flows that have an old path or an open one.

    The only goals are the open flows' own. A hop with no declared link stays as it was written.
    """
    return as_configuration(*opened(data, name))


@without_collection()
def read_reroute(data: bytes, name: str, network: Network, installed: Sequence[Flow]) -> Scenario:
    """Every installed flow, and each added one, with the reroute's new paths and goals."""
    return as_reroute(*opened(data, name), network, installed)


def named_flows(data: bytes) -> frozenset[str] | None:
    """The flows that a reroute speaks of; None if it may concern any, or cannot be read."""
    try:
        root = parse(data, "", lambda line, message: None)
    except InputError:
        return None
    if not isinstance(root, KeyValues) or root.pairs.keys() & GOALS.keys():
        return None
    _, flows = root.pairs.get("flows", (0, None))
    entries = flows.items if isinstance(flows, Items) else [root]
    labels = [e.pairs.get("name", (0, None))[1] if isinstance(e, KeyValues) else e for e in entries]
    names = [label.text.strip() for label in labels if isinstance(label, Text)]
    return frozenset(names) if len(names) == len(entries) else None


def read_place(ends: Sequence[str], network: Network) -> Place:
    """The switch, or the link between two, that a command names."""
    reader, words = Reader(""), list[Node](Text(0, end) for end in ends)
    place = words[0] if len(words) == 1 else KeyValues(0, {"between": (0, Items(0, words))})
    paths = _live_paths(reader, network, every_link=True, every_switch=False)
    goals = GoalReader(reader, network, paths, {"drain": place})
    try:
        reader.finish()
    except InputError as error:
        raise InputError(Problem(problem.message) for problem in error.problems) from None
    return goals.result().drain[0]


def _live_paths(reader: Reader, network: Network, **known: bool) -> PathReader:
    if_empty = "None has connected to the controller."
    return PathReader(reader, network, any_dpid=True, if_empty=if_empty, **known)


def opened(data: bytes, name: str) -> tuple[Reader, Node]:
    reader = Reader(name)
    try:
        root = parse(data, name, reader.report)
    except InputError:
        _refuse_foreign(data, name)
        raise
    if not (
        isinstance(root, KeyValues) and root.pairs.keys() & {*CONFIGURATION, *PLAN, *STAGED_PLAN}
    ):
        _refuse_foreign(data, name)
    return reader, root


def _refuse_foreign(data: bytes, name: str) -> None:
    if kind := foreign_kind(data, name):
        words = ("NETWORK --demands " if kind is Foreign.CSV else "") + shlex.quote(name)
        cause = f"this looks like {kind.value}. Make a scenario of it: chronicle import {words}"
        raise InputError([Problem(cause, name)]) from None


def as_configuration(reader: Reader, root: Node) -> Scenario:
    scenario = as_scenario(reader, root, live=True)
    unrouted = scenario.goals.unrouted
    flows = [
        flow if flow.old or flow.new.is_open else replace(flow, old=flow.new)  # on one switch
        for flow in scenario.flows
        if flow.old or flow.name in unrouted
    ]
    by_flow = {name: goal for name, goal in scenario.goals.by_flow.items() if name in unrouted}
    return replace(scenario, flows=tuple(with_ranks(flows, ())), goals=Goals(by_flow))


def as_reroute(
    reader: Reader,
    root: Node,
    network: Network,
    installed: Sequence[Flow] | None,
    *,
    discovered: bool = True,
    learning: bool = False,
) -> Scenario:
    """Read a file's tree as a reroute of the installed flows.

    Until a network is `discovered`, it may lack links and delays; and switches and hosts too, if
    its controller is `learning`. `installed` is None if nothing is known of the network at all.
    """
    fields = _top(reader, root, CONFIGURATION)
    section = NetworkReader(reader, live=False)
    stated = section.read(fields.get("network"))
    network = with_stated_links(network, stated)
    read_settings(reader, fields.get("controller"))
    partly_known = not discovered and (installed is None or learning)
    hosts = known_hosts(reader, network, stated, section.host_lines, partly_known=partly_known)
    every_switch = not (discovered or partly_known)
    paths = _live_paths(reader, network, every_link=discovered, every_switch=every_switch)
    goals = GoalReader(reader, network, paths, fields)
    changes = ChangeReader(reader, network, HostFinder(hosts), paths, goals)
    if installed is None:
        flows = changes.read_alone(fields.get("flows"))
    else:
        flows = changes.read(fields.get("flows"), installed)
    if not fields.keys() & {"flows", *GOALS}:
        reader.finish()  # another mistake may be why they are missing
        reader.report(1, f"top level: {missing('flows', CONFIGURATION)} Or state a goal.")
    reader.finish()
    warnings = (*changes.warnings, *goals.warnings)
    return Scenario(network, flows, goals=goals.result(), warnings=warnings)


@without_collection()
def load_plan(path: FilePath, scenario: Scenario) -> tuple[Scenario, Plan]:
    """A plan that is yet to be judged, and the scenario to judge it by.

    For a plan of one stage, that has the paths which the plan chose in place of its goals.

    Other programs write plans too, so keys of their own may stay.
    """
    name, largest = os.fspath(path), largest_plan(scenario)
    data = read_file(path, max(largest, MOST_BYTES))
    if len(data) > largest:
        data = as_utf8(data, name)
    if not scenario.goals and (updates := plain_updates(data)) is not None:
        return scenario, Plan(Status.UNKNOWN, updates)
    if (root := json_tree(data)) is not None:
        with contextlib.suppress(InputError):  # the slower reading gives each mistake its line
            return _as_plan(Reader(name), root, scenario)
    return _as_plan(*opened(data, name), scenario)


def _as_plan(reader: Reader, root: Node, scenario: Scenario) -> tuple[Scenario, Plan]:
    version = _format(reader, root, STAGED_FORMAT)
    keys = root.pairs if isinstance(root, KeyValues) else {}
    if version == STAGED_FORMAT or (version is None and "stages" in keys and "updates" not in keys):
        fields = reader.section(root, STAGED_PLAN, "top level", others=True)
        plan = read_stages(reader, fields.get("stages"), fields.get("paths"), scenario)
    else:
        fields = reader.section(root, PLAN, "top level", others=True)
        plan = Plan(Status.UNKNOWN, read_updates(reader, fields.get("updates")))
        if scenario.goals:
            scenario = read_chosen(reader, fields.get("paths"), scenario)
    reader.finish()
    return scenario, plan


def as_scenario(
    reader: Reader, root: Node, *, live: bool, apply_settings: bool = False
) -> Scenario:
    fields = _top(reader, root, CONFIGURATION if live else SCENARIO)
    declared = NetworkReader(reader, live=live)
    network = declared.read(fields.get("network"))
    every_link = not live and declared.whole and fields.get("network") is not None
    paths = PathReader(reader, network, every_link=every_link, every_switch=live)
    goals = GoalReader(reader, network, paths, fields)
    hosts = HostFinder(network.hosts)
    flows = FlowReader(reader, network, hosts, paths, goals, live=live).read(fields.get("flows"))
    if not live:
        declared.check_delays({link for flow in flows for link in flow.old.links + flow.new.links})
    settings = read_settings(reader, fields.get("controller"))
    reader.finish()
    read = Scenario(network, flows, settings, goals=goals.result(), warnings=tuple(goals.warnings))
    return _with_settings_applied(read, declared.without_delay_error) if apply_settings else read


def _with_settings_applied(scenario: Scenario, without_delay_error: Container[LinkId]) -> Scenario:
    """The scenario with its `timing_error`, and the settings in place of what a link leaves out."""
    settings, links = scenario.settings, {}
    for name, link in scenario.network.links.items():
        if settings.delay_error and name in without_delay_error:
            link = replace(link, delay_error=settings.delay_error)
        if settings.default_buffer and link.buffer is None:
            link = replace(link, buffer=settings.default_buffer)
        links[name] = link
    network = replace(scenario.network, links=links)
    return replace(scenario, network=network, timing=Timing(settings.timing_error or 0))


def _top(reader: Reader, root: Node, table: KeyTable) -> Fields:
    _format(reader, root, FORMAT)
    return reader.section(root, table, "top level")


def _format(reader: Reader, root: Node, newest: int) -> int | None:
    if not (isinstance(root, KeyValues) and "format" in root.pairs):
        return None
    line, node = root.pairs["format"]
    version = reader.value(node, partial(values.integer, least=1), "format")
    if version and version > newest:
        reader.report(
            line,
            f"the file has format {version}, and this Chronicle reads up to format {newest}. "
            "Upgrade Chronicle.",
        )
        reader.finish()  # what else looks wrong may be right in that format
    return version
