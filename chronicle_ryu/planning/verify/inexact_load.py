"""Bound a link's load when updates land off their times and delays are inexact.

Every change in a link's load goes back to one bundle, and has crossed some links since: its
trail. The change is off by the bundle's error plus the errors of the trail. Changes with the same
bundle and trail move together, so they are added up first, and a swap made by one bundle cancels.
What is left is widened by a sliding maximum, first for the trail and then for the bundle.

A change that may reach a later flip either before or after it could take either leg. It is then
widened by their relative error and charged to that flip's bundle, where it can be split exactly.
So each change takes one leg, and the work grows with the square of the number of blocks.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.planning.traffic.envelope import backlog, capped, widened
from chronicle_ryu.planning.traffic.steps import Steps

_MOST_PARTS = 16  # a flow with more than this forgets their trails, which is quicker and looser


class _Bundle(NamedTuple):
    error: int
    switch: str = ""
    at: int = 0
    flow: str = ""  # for an update that lands by itself: an add, a delete, or an unbundled flip


_PUNCTUAL = _Bundle(0)
_Trail = tuple[tuple[int, LinkId], ...]  # the error and name of each inexact link, latest first


@dataclass(slots=True)
class InexactLoad:
    """At least the true load, once each part is shifted by the errors of its bundle and trail."""

    initial: int = 0
    parts: dict[tuple[_Bundle, _Trail], Steps] = field(default_factory=dict)  # each starts at 0

    def add(self, other: "InexactLoad", delay: int = 0, scale: int = 1) -> None:
        self.initial += other.initial * scale
        for key, steps in other.parts.items():
            part = self.parts.setdefault(key, Steps())
            part.add(steps, delay, scale)
            if not part:
                del self.parts[key]

    def ceiling(self) -> Steps:
        """The most that the load can be at each moment."""
        return self._sum(self._by_bundle())

    def queue(self, rate: int) -> int:
        """The most that can be waiting, in bit/s times ns, if it is sent on at `rate`."""
        rises = sum(c for part in self.parts.values() for c in part.changes.values() if c > 0)
        if self.initial + rises <= rate:
            return 0
        bundles = self._by_bundle()
        if longest := backlog(self._sum(bundles), rate):
            # A bundle's error moves a burst of its own making, but does not lengthen it. So
            # bursts can be left out, and counted by their size.
            tops = {b: max(0, sum(steps.changes.values())) for b, steps in bundles.items()}
            bursts = sum(steps.excess(tops[b]) for b, steps in bundles.items())
            rest = self._sum({b: capped(steps, tops[b]) for b, steps in bundles.items()})
            longest = min(longest, backlog(rest, rate) + bursts)
        return longest

    def split(self, at: int, bundle: _Bundle) -> tuple["InexactLoad", "InexactLoad"]:
        """What meets the old rule, and what meets the new one, if `bundle` is due `at`."""
        doubtful = set()
        for (cause, trail), steps in self.parts.items():
            doubt = max(1, bundle.error + cause.error + sum(error for error, _ in trail))
            if any(abs(time - at) < doubt for time in steps.changes):
                doubtful.add(cause)
        before, after, own = InexactLoad(self.initial), InexactLoad(), Steps(self.initial)
        for cause, steps in self._by_bundle(doubtful).items() if doubtful else ():
            own.add(widened(steps, bundle.error + cause.error, bundle.error + cause.error))
        for key, steps in self.parts.items():
            if key[0] not in doubtful:
                if early := {time: c for time, c in steps.changes.items() if time < at}:
                    before.parts[key] = Steps(0, early)
                    own.initial += sum(early.values())
                if late := {time: c for time, c in steps.changes.items() if time > at}:
                    after.parts[key] = Steps(0, late)
        for side, steps in zip((before, after), own.split(at), strict=True):
            side.add(InexactLoad(0, {(bundle, ()): Steps(0, steps.changes)}))
        return before, after

    def over(self, link: LinkId, error: int) -> "InexactLoad":
        """The load after a link whose delay may be off by `error`, without the delay itself."""
        step = ((error, link),)
        if len(self.parts) > _MOST_PARTS:
            return InexactLoad(
                self.initial, {(b, step): s for b, s in self._by_bundle().items() if s}
            )
        return InexactLoad(
            self.initial, {(b, step + trail): s for (b, trail), s in self.parts.items()}
        )

    def _by_bundle(self, only: set[_Bundle] | None = None) -> dict[_Bundle, Steps]:
        trails: dict[_Bundle, list[tuple[_Trail, Steps]]] = defaultdict(list)
        for (bundle, trail), steps in self.parts.items():
            if only is None or bundle in only:
                trails[bundle].append((trail, steps))
        return {bundle: _along(parts) for bundle, parts in trails.items()}

    def _sum(self, bundles: Mapping[_Bundle, Steps]) -> Steps:
        total = Steps(self.initial)
        for bundle, steps in bundles.items():
            total.add(widened(steps, bundle.error, bundle.error))
        return total


def is_uncertain(scenario: Scenario) -> bool:
    timing = scenario.timing
    return bool(timing.error or any(timing.by_switch.values())) or has_inexact_delays(scenario)


def bundle_of(timing: Timing, flow: Flow, switch: str, at: int) -> _Bundle:
    """What lands together with this update."""
    if not (error := timing.error_at(switch)):
        return _PUNCTUAL
    shared = flow.old and flow.new and switch not in timing.unbundled
    return _Bundle(error, switch, at, "" if shared else flow.name)


def _along(parts: list[tuple[_Trail, Steps]], depth: int = 0) -> Steps:
    """Bound a sum of parts. Those that came over the same last links share those links' errors."""
    first, total = parts[0]
    shared = len(first)
    if len(parts) > 1:
        shared = depth
        while shared < len(first) and all(
            t[shared : shared + 1] == (first[shared],) for t, _ in parts
        ):
            shared += 1
        branches = defaultdict(list)
        for trail, steps in parts:
            branches[trail[shared : shared + 1]].append((trail, steps))
        total = Steps()
        for branch in branches.values():
            total.add(_along(branch, shared))
    error = sum(error for error, _ in first[depth:shared])
    return widened(total, error, error)


def has_inexact_delays(scenario: Scenario) -> bool:
    inexact = {name for name, link in scenario.network.links.items() if link.delay_error}
    return bool(inexact) and any(
        flow.moves and not inexact.isdisjoint(flow.old.links + flow.new.links)
        for flow in scenario.flows
    )
