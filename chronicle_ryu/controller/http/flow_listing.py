"""The text of `views.flows`, quickly enough for tens of thousands of learnt flows."""

import json
from collections.abc import Callable

from chronicle_ryu.controller.health import Condition, flow_conditions
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.model.flow import Flow

_FLOWS_PER_TURN = 2000  # that are written afresh, before the controller gets a turn


class FlowListing:
    """Keeps each flow's JSON from one request to the next, for as long as it stays true."""

    def __init__(self, give_way: Callable[[], object]) -> None:
        self._give_way = give_way
        self._written: dict[str, tuple[Flow, Condition, str]] = {}  # without the rate

    def text(self, state: NetworkState) -> str:
        """The flows are as they were at the call, though the controller may run meanwhile."""
        rates, before = dict(state.routing.rates.mean), self._written
        written, entries, afresh = {}, [], 0
        for flow, condition in flow_conditions(state):
            known = before.get(flow.name)
            if known is None or known[0] is not flow or known[1] != condition:
                known = flow, condition, json.dumps(views.flow(flow, condition)).removesuffix("}")
                afresh += 1
                if afresh % _FLOWS_PER_TURN == 0:
                    self._give_way()
            written[flow.name] = known
            entries.append(f'{known[2]}, "rate_bps": {rates.get(flow.name, "null")}}}')
        self._written = written
        return f'{{"flows": [{", ".join(entries)}]}}'
