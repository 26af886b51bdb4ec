"""TPP, the two-phase update: each packet takes the whole old path or the whole new one.

The first phase, tagged rules on every switch of the new path but the first, is the driver's. In
the second, each flow's first switch starts tagging, and no flow waits for another.
"""

from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.baselines.base import Flip, Ordering


class TwoPhase(Ordering):
    """Releases the flip on every flow's first switch at once."""

    def __init__(self, scenario: Scenario) -> None:
        moving = (flow for flow in scenario.flows if flow.moves and flow.old and flow.new)
        super().__init__(Flip(flow.name, flow.old.switches[0]) for flow in moving)
        self._unsent = list(self.flips)

    def ready(self, now: int) -> list[Flip]:
        flips, self._unsent = self._unsent, []
        return flips
