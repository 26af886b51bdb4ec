"""What is known of a network while it is imported."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chronicle_ryu.config.syntax.document import displayable
from chronicle_ryu.config.syntax.encoding import as_utf8
from chronicle_ryu.model.errors import InputError, Problem
from chronicle_ryu.model.units import format_list

MBPS = 1_000_000


class Demand(NamedTuple):
    """A rate from one node of the draft's graph to another, or from one host to another."""

    source: Any
    target: Any
    rate: int
    name: str | None = None


@dataclass
class Draft:
    """A network as its source states it, and notes of what has been assumed since.

    `graph` is a networkx multigraph of switches. A node may have a `label`, a `position` and a
    `dpid`. An edge may have `capacity_bps`, `delay_ns`, `buffer_bytes`, a length in `km`, and
    `ports` by node.
    """

    source: str
    graph: Any
    geographic: bool = True  # whether positions may be longitudes and latitudes
    emulated: bool = False  # whether the source builds the network, as Mininet does
    hosts: dict[str, dict[str, Any]] = field(default_factory=dict)  # as a file writes them
    demands: list[Demand] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str, cases: Sequence[object]) -> None:
        """Say something of some cases, with their number and the first few; or nothing, of none."""
        if cases:
            self.notes.append(f"{text} ({len(cases):,}: {format_list(cases, most=4)}).")


def refusal(cause: str, file: str, line: int | None = None) -> InputError:
    return InputError([Problem(displayable(cause), file, line)])


def text_of(data: bytes, file: str) -> str:
    """A file's text, whatever its encoding and its line ends."""
    return as_utf8(data, file).decode().replace("\r\n", "\n").replace("\r", "\n")
