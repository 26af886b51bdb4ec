"""Move live traffic to new paths without losing a packet.

Packets already in flight keep their old path, so flipping every switch at once can overload a
link that both the old and the new routing leave within capacity. Chronicle computes when each
switch must flip each flow, and has the switches do so with OpenFlow scheduled bundles.

Imports point down this list only:

    cli, app    entry points: wiring and printing
    events      the Python API for other Ryu applications
    library, client  the Python API, which this package exports
    evaluation  seeded scenarios and the benchmarks
    importing   other tools' networks and demands, as a scenario
    lab         a network on one machine: switches, delay lines, hosts, traffic
    controller  discovery, probes, clocks, the life of a reroute, the API
    proxy       scheduled bundles in front of a switch that has none
    report      pictures of a reroute, as a page in a file or live
    openflow    the framework, messages, and their bytes
    planning    the verifier and the algorithms; no I/O
    config      YAML to model, with errors that name the line
    model       frozen dataclasses and units

Those modules are internal. The public surface is the commands, the files, the HTTP API, and the
names in `__all__`, here and in `events`.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from chronicle_ryu.client import Client
    from chronicle_ryu.library import from_graph, load, plan, verify
    from chronicle_ryu.model.errors import ChronicleError, InputError
    from chronicle_ryu.model.plan import Op, Plan, Status, Update
    from chronicle_ryu.model.scenario import Scenario
    from chronicle_ryu.planning.verify.verifier import Verdict

__all__ = [
    "ChronicleError",
    "Client",
    "InputError",
    "Op",
    "Plan",
    "Scenario",
    "Status",
    "Update",
    "Verdict",
    "from_graph",
    "load",
    "plan",
    "verify",
]
# Where to find those that need no planner.
_HOMES = {"Client": "client", "ChronicleError": "model.errors", "InputError": "model.errors"}


def __getattr__(name: str) -> object:
    """Load the Python API on first use, so that the commands do not pay for it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import importlib

    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'library')}"), name)
