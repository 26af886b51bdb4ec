"""A fat-tree of built-in switches in one process, whose cables have no delay and no limit.

A frame goes as far as the rules take it within the call that sends it. The controller is heard only
between such calls. So a frame that has arrived when `send` returns was carried by rules alone.
"""

import functools
import itertools
from collections import deque
from collections.abc import Callable

from chronicle_ryu.lab.dataplane.builtin.switch import BuiltinSwitch
from chronicle_ryu.lab.layout import CableEnd
from chronicle_ryu.model.errors import ChronicleError

_MOST_HOPS = 100_000  # for one frame and all that it gives rise to


class FatTree:
    """k pods of k switches, under (k/2)² cores.

    `host_ports` are the k/2 free ports of each edge switch. `spare_ports` are one more in each pod.
    """

    def __init__(self, k: int) -> None:
        half = k // 2
        self.host_ports: list[CableEnd] = []
        self.spare_ports = [CableEnd(f"e{pod}.0", k + 1) for pod in range(k)]
        self._cables: dict[CableEnd, CableEnd] = {}
        for pod, one, other in itertools.product(range(k), range(half), range(half)):
            upper = f"a{pod}.{one}"
            self._cable(CableEnd(upper, 1 + other), CableEnd(f"e{pod}.{other}", 1 + half + one))
            self._cable(CableEnd(upper, 1 + half + other), CableEnd(f"c{one}.{other}", 1 + pod))
            self.host_ports.append(CableEnd(f"e{pod}.{one}", 1 + other))

        outlets: dict[str, dict[int, Callable[[bytes], None]]] = {}
        for port in (*self._cables, *self.host_ports, *self.spare_ports):
            outlets.setdefault(port.node, {})[port.number] = functools.partial(self._leave, port)
        self.switches = {
            name: BuiltinSwitch(dpid, ports)
            for dpid, (name, ports) in enumerate(outlets.items(), 1)
        }
        self._receivers: dict[CableEnd, Callable[[bytes], None]] = {
            port: self._inlet(far_end) for port, far_end in self._cables.items()
        }
        self._on_the_way: deque[tuple[Callable[[bytes], None], bytes]] = deque()
        self._carrying = False
        self._stormed = False

    @property
    def links(self) -> int:
        """Each direction of a cable counts."""
        return len(self._cables)

    def plug(self, port: CableEnd, receive: Callable[[bytes], None]) -> Callable[[bytes], None]:
        """Plug a host in, and return the function with which it sends."""
        self._receivers[port] = receive
        return functools.partial(self._carry, self._inlet(port))

    def check(self) -> None:
        """Raise if the rules have ever sent a frame round a loop."""
        if self._stormed:
            raise ChronicleError("The controller's rules sent a frame round a loop.")

    def _cable(self, one: CableEnd, other: CableEnd) -> None:
        self._cables |= {one: other, other: one}

    def _inlet(self, port: CableEnd) -> Callable[[bytes], None]:
        return functools.partial(self.switches[port.node].receive, port.number)

    def _leave(self, port: CableEnd, frame: bytes) -> None:
        if receive := self._receivers.get(port):
            self._carry(receive, frame)

    def _carry(self, receive: Callable[[bytes], None], frame: bytes) -> None:
        self._on_the_way.append((receive, frame))
        if self._carrying:
            return
        self._carrying = True
        for _ in range(_MOST_HOPS):
            if not self._on_the_way:
                break
            receive, frame = self._on_the_way.popleft()
            receive(frame)
        else:
            self._stormed = True
            self._on_the_way.clear()
        self._carrying = False
