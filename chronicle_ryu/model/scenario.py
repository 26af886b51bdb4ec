"""All that one file can say: a network, its flows, their goals, and the controller's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.goals import Goals, Utilisation
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.timing import AssumedErrors, Timing
from chronicle_ryu.model.units import SECOND

_FOREVER = 10**9  # seconds


@dataclass(frozen=True)
class Scenario:
    """A network and its flows, with their goals and the controller's settings.

    In a scenario that is ready to plan, each link of each path is a key of `network.links`, its
    delay is known unless it is down, and no goals are left.
    """

    network: Network = field(default_factory=Network)
    flows: tuple[Flow, ...] = ()
    settings: Settings = field(default_factory=Settings)
    timing: Timing = field(default_factory=Timing)
    goals: Goals = field(default_factory=Goals)
    warnings: tuple[str, ...] = field(default=(), compare=False)  # from reading and path choice
    utilisation: Utilisation | None = field(default=None, compare=False)  # from path choice

    def with_paths(self, paths: Mapping[str, Path]) -> "Scenario":
        """A copy in which the named flows have these new paths, and no goals are left."""
        flows = (replace(f, new=paths[f.name]) if f.name in paths else f for f in self.flows)
        return replace(self, flows=tuple(flows), goals=Goals())

    def overridden(
        self, timing_error: int | None, seconds: float | None = None, detours: bool | None = None
    ) -> "Scenario":
        """A copy with this timing error, time limit and use of detours. None keeps the file's."""
        settings = self.settings
        if seconds is not None:
            settings = replace(settings, time_limit=round(min(seconds, _FOREVER) * SECOND))
        if detours is not None:
            settings = replace(settings, detours=detours)
        timing = self.timing if timing_error is None else Timing(timing_error)
        return replace(self, settings=settings, timing=timing)

    @property
    def assumed_errors(self) -> AssumedErrors:
        return AssumedErrors(
            max([self.timing.error, *self.timing.by_switch.values()]),
            max((link.delay_error for link in self.network.links.values()), default=0),
        )
