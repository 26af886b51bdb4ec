"""The `controller` section of a configuration.

Each field states the type of its value and its meaning, so the reader needs no list of its own.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from chronicle_ryu.model.units import MILLISECOND, SECOND

DEFAULT_API = "127.0.0.1:8733"

ValueType = Literal[
    "address", "connect", "count", "duration", "flag", "rate", "size", "table", "text"
]


def _setting(default: object, value_type: ValueType, meaning: str, *, least: int = 0) -> Any:
    return field(
        default=default, metadata={"value_type": value_type, "meaning": meaning, "least": least}
    )


@dataclass(frozen=True, slots=True)
class Settings:
    """The controller's settings, each with its default and its meaning."""

    api: str = _setting(DEFAULT_API, "address", "Where the HTTP API listens, as HOST:PORT.")
    journal: str | None = _setting(
        None, "text", "The journal's file, relative to the configuration; else beside it."
    )
    keep_reroutes: int | None = _setting(
        None, "count", "How many finished reroutes the journal keeps; else all.", least=1
    )
    watch: str | None = _setting(
        None, "text", "A folder whose reroute files are applied, relative to the configuration."
    )
    connect: Literal["all", "declared"] | None = _setting(
        None,
        "connect",
        "`all` lets any two hosts talk; `declared`, the default with hosts or flows, only flows.",
    )
    idle_timeout: int = _setting(
        60 * SECOND, "duration", "How long a learnt flow outlasts its last packet.", least=SECOND
    )
    hosts_per_port: int = _setting(
        256, "count", "The most hosts that are learnt on one port.", least=1
    )
    repair: bool = _setting(
        True, "flag", "Move declared flows off links that are down, without being asked."
    )
    detours: bool = _setting(
        False, "flag", "Let flows wait on temporary paths, if a reroute has no plan in one stage."
    )
    probe_interval: int = _setting(
        SECOND, "duration", "The time between probes on a measured link.", least=10 * MILLISECOND
    )
    lead_time: int | None = _setting(
        None,
        "duration",
        "The least time between sending the commits and the first flip; else as measured.",
        least=MILLISECOND,
    )
    drain_margin: int | None = _setting(
        None, "duration", "Extra time for queued packets to leave the old paths; else as measured."
    )
    reply_timeout: int = _setting(
        5 * SECOND, "duration", "How long a switch may take to answer.", least=10 * MILLISECOND
    )
    default_capacity: int | None = _setting(
        None, "rate", "The capacity of links that are not declared; else their port's rate."
    )
    default_buffer: int | None = _setting(
        None, "size", "The buffer of links that declare none; else their port's queue, or 10 KB."
    )
    timing_error: int | None = _setting(
        None, "duration", "How far from its time a flip may land; else as measured for each switch."
    )
    delay_error: int | None = _setting(
        None, "duration", "How far off a measured delay may be; else as the probes suggest."
    )
    require_scheduling: bool = _setting(
        False, "flag", "Refuse a reroute in which the controller would have to fire a flip itself."
    )
    time_limit: int = _setting(
        10 * SECOND, "duration", "How long to search for a plan.", least=10 * MILLISECOND
    )
    table: int = _setting(0, "table", "The flow table that holds our rules, on every switch.")
