"""What each link is counted on to carry. It is kept up to date flow by flow."""

from collections import Counter
from collections.abc import Iterable, Sequence

from chronicle_ryu.model.network import LinkId

MARGIN_PERCENT = 10  # on a measured rate, since a reading wanders


class LinkLoads:
    """The sum of the flows' rates on each link. A flow that is moving counts on both its paths."""

    def __init__(self) -> None:
        self.on_link = Counter[LinkId]()
        self.arrivals = Counter[LinkId]()  # rises when a link gains a load other than by a reading
        self._counted: dict[str, tuple[Sequence[LinkId], int]] = {}

    def rate(self, name: str) -> int:
        return self._counted[name][1] if name in self._counted else 0

    def count(self, name: str, links: Sequence[LinkId], rate: int, *, placed: bool) -> None:
        """Count a flow for this rate on these links, and no longer as it was before."""
        earlier_links, earlier = self._counted.pop(name, ((), 0))
        for link in earlier_links:
            self.on_link[link] -= earlier
        if rate and links:
            self._counted[name] = links, rate
            for link in links:
                self.on_link[link] += rate
                if placed and (rate > earlier or link not in earlier_links):
                    self.arrivals[link] += 1

    def without(self, names: Iterable[str]) -> Counter[LinkId]:
        """The load of all other flows."""
        loads = self.on_link.copy()
        for links, rate in filter(None, map(self._counted.get, names)):
            for link in links:
                loads[link] -= rate
        return loads
