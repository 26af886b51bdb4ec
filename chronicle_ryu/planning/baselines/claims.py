"""How much of each link one flow may be using, when nobody knows just when its flips land.

From being sent, a flip claims both its legs. Each link of the old way is given up once the flip is
confirmed and the last packet can have entered that link. Where the new way is the quicker, its
first packets overtake the last old ones, so a link after the two meet is claimed twice.
"""

from collections.abc import Set
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.baselines.rounds import downstream_first, open_legs
from chronicle_ryu.planning.traffic.blocks import Leg, Route


class _Use(NamedTuple):
    """Of a link, by what leaves a fork."""

    streams: int
    soonest: int
    latest: int


_Uses = dict[LinkId, _Use]


class Claims:
    """The capacity that one flow holds on each link, as its flips are sent and drain."""

    def __init__(self, route: Route, slack: int) -> None:
        self.route = route
        self.held: dict[LinkId, int] = {}  # in bit/s
        self.next_release: int | None = None
        self._slack = slack
        self._flipped: set[str] = set()
        self._flipping: set[str] = set()  # sent, and not yet drained
        self._confirmed: dict[str, int] = {}

    def send(self, switch: str) -> None:
        self._flipping.add(switch)

    def confirm(self, switch: str, now: int) -> None:
        self._confirmed[switch] = now + self._slack

    def extra(self, switch: str, now: int) -> dict[LinkId, int] | None:
        """What one more flip would add to the claims; None if it could make a loop."""
        if (found := self._survey(self._flipping | {switch}, now)) is None:
            return None
        more = ((link, rate - self.held.get(link, 0)) for link, rate in found[0].items())
        return {link: rate for link, rate in more if rate > 0}

    def update(self, now: int) -> None:
        found = self._survey(self._flipping, now)
        assert found is not None, "a flip that could make a loop is never sent"
        self.held, releases = found
        for switch, since in list(self._confirmed.items()):
            if since > now:
                releases[switch] = since
            elif switch not in releases:
                del self._confirmed[switch]
                self._flipping.remove(switch)
                self._flipped.add(switch)
        self.next_release = min(releases.values(), default=None)

    def _survey(
        self, flipping: Set[str], now: int
    ) -> tuple[dict[LinkId, int], dict[str, int]] | None:
        """The claims, and when each flip that is draining next gives up a link."""
        if (order := downstream_first(self.route, self._flipped, flipping)) is None:
            return None
        uses: dict[int, _Uses] = {}
        releases = {}
        for position in order:
            fork = self.route.forks[position]
            ways = [_along(leg, uses) for leg in open_legs(fork, self._flipped, flipping)]
            if (since := self._confirmed.get(fork.switch)) is not None:
                ways[0] = {link: use for link, use in ways[0].items() if since + use.latest > now}
                if ways[0]:
                    releases[fork.switch] = since + min(use.latest for use in ways[0].values())
            uses[position] = ways[0] if len(ways) == 1 else self._either(*ways)
        demand = self.route.flow.demand
        return {link: use.streams * demand for link, use in uses[0].items()}, releases

    @staticmethod
    def _either(old: _Uses, new: _Uses) -> _Uses:
        both = old | new
        for link in old.keys() & new.keys():
            a, b = old[link], new[link]
            streams = a.streams + b.streams if b.soonest < a.latest else max(a.streams, b.streams)
            both[link] = _Use(streams, min(a.soonest, b.soonest), max(a.latest, b.latest))
        return both


def _along(leg: Leg, uses: dict[int, _Uses]) -> _Uses:
    found = {link: _Use(1, offset, offset) for link, offset in leg.hops}
    if not leg.dead:
        for link, use in uses.get(leg.end, {}).items():
            found[link] = _Use(use.streams, use.soonest + leg.delay, use.latest + leg.delay)
    return found
