"""What the live page draws: each link's measured load, and a few flows out of however many."""

import heapq
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.health import Condition, flow_conditions
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import Document
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link, LinkId

MOST_LISTED = 50
_FLOWS_PER_TURN = 2000  # that are added up, before the controller gets a turn


class Selection(NamedTuple):
    """Which flows the page wants to list."""

    find: str = ""  # part of a name, or a switch on the path
    place: tuple[str, ...] = ()  # a switch, or the two ends of a link, that they pass
    flow: str | None = None  # this one is listed whatever else is asked

    def admits(self, flow: Flow) -> bool:
        path = flow.old
        if len(self.place) == 1 and self.place[0] not in path.switches:
            return False
        if len(self.place) == 2 and all({*hop[:2]} != {*self.place} for hop in path.links):
            return False
        find = self.find.lower()
        return find in flow.name.lower() or find in map(str.lower, path.switches)


def live_map(controller: Controller, wanted: Selection, give_way: Callable[[], object]) -> Document:
    """A link's load is the sum of its flows' measured rates, up to a link that is down."""
    topology, hosts = views.topology(controller), views.hosts(controller)["hosts"]
    links = {Link.from_json(each).id: each for each in topology["links"]}
    rates, flows = dict(controller.state.routing.rates.mean), flow_conditions(controller.state)
    users = Counter({hop: len(names) for hop, names in controller.state.routing.users.items()})
    loads, matches = Counter[LinkId](), []
    for count, (flow, condition) in enumerate(flows):
        if count % _FLOWS_PER_TURN == 0:
            give_way()
        if rate := rates.get(flow.name):
            for hop in flow.old.links:
                if hop in condition.down_links:
                    break
                loads[hop] += rate
        if flow.name == wanted.flow or wanted.admits(flow):
            matches.append((flow, condition))

    def rank(entry: tuple[Flow, Condition]) -> tuple[bool, bool, int]:
        flow, condition = entry
        asked_for = flow.name in (wanted.flow, wanted.find)
        return not asked_for, condition.state == "ok", -rates.get(flow.name, 0)

    return {
        "positions": topology["positions"],
        "hosts": hosts,
        "links": [
            link | {"name": str(name), "load_bps": loads[name], "flows": users[name]}
            for name, link in links.items()
        ],
        "flow_count": len(flows),
        "unmeasured": sum(flow.name not in rates for flow, _ in flows),
        "match_count": len(matches),
        "flows": [
            views.flow(flow, condition) | {"rate_bps": rates.get(flow.name)}
            for flow, condition in heapq.nsmallest(MOST_LISTED, matches, key=rank)
        ],
    }
