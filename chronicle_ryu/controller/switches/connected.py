"""The switches that are ready for use, and how exactly each can time a flip."""

import random
from collections.abc import Callable, Mapping

from chronicle_ryu.controller.switches.channel import Channel, Fault
from chronicle_ryu.controller.switches.names import SwitchNames
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.model.network import Switch
from chronicle_ryu.model.settings import Settings
from chronicle_ryu.model.timing import Pace, Timing
from chronicle_ryu.model.units import MILLISECOND, SECOND

TIME_TO_DIAL = 10 * SECOND  # switches dial again after up to 8 s

_OWN_TIMER_ERROR = 5 * MILLISECOND  # what a busy event loop adds to a flip that it fires itself
_TURNAROUND = 20 * MILLISECOND  # from one commit's reply to the next commit, in that same loop
_FAILURE_REMEMBERED = 60 * SECOND
_MOST_FAILURES = 10


class Switches:
    """All that it takes to talk to the switches: their channels, the clock and the settings."""

    def __init__(
        self,
        declared: Mapping[str, Switch],
        names: SwitchNames,
        settings: Settings,
        tasks: Tasks,
        chance: random.Random,
        save_horizon: Callable[[int], None],
    ) -> None:
        """`save_horizon` stores how far ahead commits have been sent, for after a restart."""
        self.names = names
        self.settings = settings
        self.tasks = tasks
        self.chance = chance
        self.channels: dict[str, Channel] = {}  # of the switches that are ready for use
        self.arrivals = 0  # counts switches becoming ready, for those who wait on one
        self.last_arrival = 0
        self.remembered: set[str] = set()  # those that an earlier controller gave its rules
        self.commits_until = 0  # no switch holds a commit of ours for later than this
        self.flipping: dict[object, set[str]] = {}  # the switches of each plan that has bundles out
        self._declared = declared
        self._failures: dict[str, tuple[int, int]] = {}  # how often each has failed, and when last
        self._save_horizon = save_horizon

    @property
    def now(self) -> int:
        return self.tasks.now

    def redeclare(self, declared: Mapping[str, Switch], settings: Settings) -> None:
        """Take on a changed configuration, which must rename no switch."""
        before, after = ({s.dpid: s.name for s in d.values()} for d in (self._declared, declared))
        self.names.redeclare(before, after)
        self._declared, self.settings = declared, settings
        for channel in self.channels.values():
            channel.timeout = settings.reply_timeout

    def add(self, channel: Channel) -> None:
        channel.ready, channel.timeout = True, self.settings.reply_timeout
        self.channels[channel.name] = channel
        self.arrivals += 1
        self.last_arrival = self.now

    def known(self) -> dict[str, Switch]:
        """The declared switches, and the others that have a name."""
        others = {name: Switch(name, dpid) for dpid, name in self.names.by_dpid.items()}
        return others | dict(self._declared)

    def channel(self, switch: str) -> Channel:
        if switch not in self.channels:
            raise Fault(f"{switch} is not connected", switch)
        return self.channels[switch]

    def blame(self, switch: str) -> None:
        """Note that a reroute has failed at this switch."""
        earlier = self._failures[switch][0] if switch in self.unreliable() else 0
        self._failures[switch] = earlier + 1, self.now

    def unreliable(self) -> frozenset[str]:
        """The switches that have lately failed a reroute. The more often, the longer it counts."""
        return frozenset(
            switch
            for switch, (count, at) in self._failures.items()
            if self.now - at < _FAILURE_REMEMBERED * min(count, _MOST_FAILURES)
        )

    def full(self) -> frozenset[str]:
        """The switches that have refused a rule for want of room, and have taken no trial since."""
        return frozenset(name for name, channel in self.channels.items() if channel.is_full)

    def away(self) -> list[str]:
        return [name for name in self.names.by_dpid.values() if name not in self.channels]

    def expect_commits(self, until: int) -> None:
        """Call this before sending commits, so that a restarted controller waits for them."""
        self.commits_until = max(until, self.commits_until) if len(self.flipping) > 1 else until
        self._save_horizon(self.commits_until - self.now)

    def update_latency(self, switch: str) -> int:
        """By how much its commits must come before their flips: as declared, or else as learnt."""
        channel = self.channels.get(switch)
        return self.declared_latency(switch) or (channel.flips.latency(self.now) if channel else 0)

    def declared_latency(self, switch: str) -> int:
        declared = self._declared.get(switch)
        return declared.update_latency if declared else 0

    def timing(self) -> Timing:
        """What a plan must allow for on each switch."""
        channels = self.channels
        return Timing(
            by_switch={name: self.timing_error(name) for name in channels},
            unbundled=frozenset(filter(self._flips_land_apart, channels)),
            paces={name: pace for name in channels if (pace := self._pace(name))},
        )

    def timing_error(self, switch: str) -> int:
        if self.settings.timing_error is not None:
            return self.settings.timing_error
        channel = self.channels[switch]
        limits, timing = channel.limits, channel.timing
        accuracy = limits.accuracy if limits else _OWN_TIMER_ERROR + timing.one_way
        error = channel.flips.error(accuracy, self.now, shifted=not self.declared_latency(switch))
        return error + (timing.clock.error if timing.clock else timing.round_trips.jitter)

    def _flips_land_apart(self, switch: str) -> bool:
        channel = self.channels[switch]
        return not channel.kind.atomic or channel.flips.revalidation > 0

    def _pace(self, switch: str) -> Pace | None:
        channel = self.channels[switch]
        if channel.kind.most_pending is None:
            return None
        # The reply to one commit, perhaps a bundle to fill, and then the next commit.
        trips = 2 * (channel.timing.round_trips.least + channel.timing.round_trips.jitter)
        return Pace(channel.kind.most_pending, trips + self.timing_error(switch) + _TURNAROUND)
