"""A switch with OpenFlow 1.5 scheduled bundles: the built-in one, or any behind the proxy."""

from collections.abc import Sequence

from chronicle_ryu.openflow.kinds.base import Kind
from chronicle_ryu.openflow.messages import BundleControl, BundleFlag, BundleStep, FlowMod, Message


class Scheduled(Kind):
    """A switch that runs each committed bundle at the time that the commit names."""

    name = "scheduled"
    keeps_time = True

    def commit(self, bundle: int, flips: Sequence[FlowMod], time: int) -> list[Message]:
        return [BundleControl(bundle, BundleStep.COMMIT, self.flags | BundleFlag.TIME, time)]
