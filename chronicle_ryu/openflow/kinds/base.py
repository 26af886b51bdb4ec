"""What the kinds of switch have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from chronicle_ryu.openflow.messages import (
    BundleAdd,
    BundleControl,
    BundleFlag,
    BundleStep,
    FlowMod,
    Message,
)


class Kind(ABC):
    """A kind of switch: what it can do with bundles, and the messages that make it flip."""

    name: str
    keeps_time: bool  # else the controller sends each commit when it is due
    bundles = True
    flags = BundleFlag.ATOMIC | BundleFlag.ORDERED
    ids: range | None = None  # the bundle ids that it takes, if not all
    most_pending: int | None = None  # scheduled commits
    keeps_bundles_for: int | None = None  # how long a bundle may safely wait for its commit
    needs_nudging = False  # it looks at its clock only when something arrives

    @property
    def atomic(self) -> bool:
        """Whether flips at one time take effect together."""
        return self.bundles and BundleFlag.ATOMIC in self.flags

    def fill(self, bundle: int, flips: Sequence[FlowMod]) -> list[Message]:
        return [
            BundleControl(bundle, BundleStep.OPEN, self.flags),
            *(BundleAdd(bundle, flip, self.flags) for flip in flips),
            BundleControl(bundle, BundleStep.CLOSE, self.flags),
        ]

    @abstractmethod
    def commit(self, bundle: int, flips: Sequence[FlowMod], time: int) -> list[Message]:
        """The messages that make the flips. The last is answered once they are made.

        `time` is on the switch's own clock.
        """

    def discard(self, bundle: int) -> Message:
        return BundleControl(bundle, BundleStep.DISCARD, self.flags)
