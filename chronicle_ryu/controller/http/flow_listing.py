"""The text of `views.flows`, quickly enough for tens of thousands of learnt flows."""

import json
from collections.abc import Callable

from chronicle_ryu.controller.health import Condition, flow_conditions
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.model.flow import Flow

_FLOWS_PER_TURN = 2000  # that are written afresh, before the controller gets a turn
_PARTS_PER_PIECE = 750  # about 100 kB


class FlowListing:
    """Keeps each flow's JSON from one request to the next, for as long as it stays true."""

    def __init__(self, give_way: Callable[[], object]) -> None:
        self._give_way = give_way
        self._written: dict[str, tuple[Flow, Condition, bytes]] = {}  # without the rate

    def body(self, state: NetworkState) -> list[bytes]:
        """The flows are as they were at the call, though the controller may run meanwhile.

        It is in pieces, because each copy of several megabytes would hold the controller up.
        """
        rates, before = dict(state.routing.rates.mean), self._written
        written, parts, afresh = {}, list[bytes](), 0
        for flow, condition in flow_conditions(state):
            known = before.get(flow.name)
            if known is None or known[0] is not flow or known[1] != condition:
                entry = json.dumps(views.flow(flow, condition)).removesuffix("}")
                known = flow, condition, f'{entry}, "rate_bps": '.encode()
                afresh += 1
                if afresh % _FLOWS_PER_TURN == 0:
                    self._give_way()
            written[flow.name] = known
            rate = rates.get(flow.name)
            parts += known[2], b"null" if rate is None else b"%d" % rate, b"}, "
        self._written = written
        parts[-1:] = [b"}"] if parts else []
        starts = range(0, len(parts), _PARTS_PER_PIECE)
        return [
            b'{"flows": [',
            *(b"".join(parts[n : n + _PARTS_PER_PIECE]) for n in starts),
            b"]}\n",
        ]
