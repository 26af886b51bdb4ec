"""What every untimed scheme offers its driver."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Network


class Flip(NamedTuple):
    """One flow's flip on one switch, with no time."""

    flow: str
    switch: str


class Ordering(ABC):
    """Call `ready` at the start, after each batch of replies, and by `wake_at`.

    Times are nanoseconds on any clock that does not go back.
    """

    def __init__(self, flips: Iterable[Flip]) -> None:
        self.flips = tuple(flips)  # all that it will release
        self.forced = 0  # how many it released against capacity, to break a deadlock
        self._unconfirmed = set(self.flips)

    @abstractmethod
    def ready(self, now: int) -> list[Flip]:
        """The flips to send now. Each is returned once."""

    def confirmed(self, flip: Flip, now: int) -> None:
        """The reply to this flip's barrier has come."""
        self._unconfirmed.remove(flip)

    @property
    def wake_at(self) -> int | None:
        """When more may be ready even if no reply comes."""
        return None

    @property
    def finished(self) -> bool:
        """Whether every flip is confirmed. Packets may still be on the old paths."""
        return not self._unconfirmed


def slack(flow: Flow, network: Network) -> int:
    """How much longer than its known delays a flow may take to drain after a reply."""
    switches = (network.switches[name] for name in flow.old.switches if name in network.switches)
    doubt = sum(network.links[link].delay_error for link in {*flow.old.links, *flow.new.links})
    return doubt + max((switch.update_latency for switch in switches), default=0)
