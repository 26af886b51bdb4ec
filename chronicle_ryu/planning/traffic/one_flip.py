"""A flow with one block, as most flows are. What its flip does needs no tracing.

The last old packet and the first new one leave the block's switch at the flip. So the flow leaves
each link of its old path, and comes onto each link of its new one, a fixed time after that.
"""

from collections.abc import Mapping
from typing import NamedTuple

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.planning.traffic.blocks import Fork, Route
from chronicle_ryu.planning.traffic.steps import Steps


class OneFlip(NamedTuple):
    """The links of a route, by where they lie from its only block."""

    block: Fork
    before: list[LinkId]
    after: list[tuple[LinkId, int]]  # each with its delay from the block's end

    @classmethod
    def of(cls, route: Route) -> "OneFlip | None":
        """None unless the route has one block, whose legs share no link, and no dead link."""
        if len(route.blocks) != 1:
            return None
        before: list[LinkId] = []
        after: list[tuple[LinkId, int]] = []
        block, elapsed = route.blocks[0], None
        if not dict(block.old.hops).keys().isdisjoint(dict(block.new.hops)):
            return None  # as under version tags
        for fork in route.forks:
            _, old, new = fork
            if old.dead or new.dead:
                return None
            if fork is block:
                elapsed = 0
            elif elapsed is None:
                before.append(new.hops[0][0])
            else:
                after.append((new.hops[0][0], elapsed))
                elapsed += new.delay
        return cls(block, before, after)

    def streams(self, at: int) -> dict[LinkId, Steps]:
        """What enters each link, if the flip is at this time."""
        _, old, new = self.block
        streams = {link: Steps(1, {}) for link in self.before}
        for link, offset in old.hops:
            streams[link] = Steps(1, {at + offset: -1})
        for link, offset in new.hops:
            streams[link] = Steps(0, {at + offset: 1})
        last, first = at + old.delay, at + new.delay
        for link, offset in self.after:
            streams[link] = Steps(
                1, {last + offset: -1, first + offset: 1} if last != first else {}
            )
        return streams

    def has_its_rules(self, times: Mapping[str, int]) -> bool:
        """Whether each add comes before the first new packet, and each delete after the last."""
        switch, old, new = self.block
        at = times[switch]
        for (source, _, _), offset in old.hops[1:]:
            if source in times and times[source] < at + offset:
                return False
        for (source, _, _), offset in new.hops[1:]:
            if source not in times or times[source] > at + offset:
                return False
        return True
