"""Switches that keep no time. The controller sends each flip so that it arrives when it is due."""

from collections.abc import Sequence

from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.kinds.base import Kind
from chronicle_ryu.openflow.messages import (
    BarrierRequest,
    BundleControl,
    BundleStep,
    FlowMod,
    Message,
)


class Bundles(Kind):
    """Plain bundles, as on Open vSwitch: staged ahead, so only the commit is sent on time."""

    name = "bundles"
    keeps_time = False
    keeps_bundles_for = 3 * SECOND  # Open vSwitch drops one after 10 s, and staging takes a while

    def commit(self, bundle: int, flips: Sequence[FlowMod], time: int) -> list[Message]:
        return [BundleControl(bundle, BundleStep.COMMIT, self.flags)]


class FlowMods(Kind):
    """No bundles, as on stock ofsoftswitch13 or any OpenFlow 1.3 switch."""

    name = "flow-mods"
    keeps_time = False
    bundles = False

    def fill(self, bundle: int, flips: Sequence[FlowMod]) -> list[Message]:
        return []

    def commit(self, bundle: int, flips: Sequence[FlowMod], time: int) -> list[Message]:
        return [*flips, BarrierRequest()]
