"""Users' files as the model, or an InputError that lists every mistake with its line.

syntax    bytes to checked values, whatever the kind of file
network, flows, paths, match, goals, settings    one part of a file each
amendments    what a reroute may say of the live network's links and hosts
chosen    the paths and the stages in a plan
written_plans    a JSON plan of any size
load      the kinds of file, put together from those parts
kinds     which kind a file is, by its shape
graph     a scenario from a networkx graph
dump      the model back to YAML
schema    the tables of keys as a JSON Schema, for editors
starter   a first configuration, from what the controller has discovered
"""

from chronicle_ryu.config.dump import dump_scenario
from chronicle_ryu.config.load import (
    load_configuration,
    load_for_planning,
    load_plan,
    load_scenario,
    named_flows,
    read_configuration,
    read_place,
    read_reroute,
)

__all__ = [
    "dump_scenario",
    "load_configuration",
    "load_for_planning",
    "load_plan",
    "load_scenario",
    "named_flows",
    "read_configuration",
    "read_place",
    "read_reroute",
]
