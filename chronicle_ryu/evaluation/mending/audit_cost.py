"""The audit's share of a core: the controller's processor time with it, less that without.

The real controller runs against built-in switches in this process, in simulated time, so that
only its own work is timed. That includes encoding and decoding, but not the sockets.
"""

import random
import tempfile
import time
from pathlib import Path

from chronicle_ryu.config import dump_scenario, load_configuration
from chronicle_ryu.controller.core import Controller, Send
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.evaluation import scenarios
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.lab.dataplane.builtin.datapath import Datapath, Departure, Effect
from chronicle_ryu.lab.layout import CableEnd, Layout, lay_out
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.codec import Dialect, decode, encode, encode_all

_SEED = 11
_TARGET = 0.05
_STEP = 5 * MILLISECOND
_WARM_UP = 12 * SECOND
_SPELL, _SPELLS = 16 * SECOND, 3


def check(flows: int) -> Check:
    network = _Network(lay_out(scenarios.scale_free(flows, _SEED)))
    network.run(_WARM_UP)
    controller = network.controller
    state = controller.state
    if len(state.routing.flows) < flows or not all(
        map(state.tables.is_checked, state.switches.channels)
    ):
        raise ChronicleError("The flows were not all installed in time.")
    extra = 0.0
    for _ in range(_SPELLS):
        controller.audit.paused = True
        extra -= network.run(_SPELL)
        controller.audit.paused = False
        extra += network.run(_SPELL)
    share = extra * SECOND / (_SPELL * _SPELLS)
    rules = sum(len(datapath.table.rules()) for datapath in network.datapaths.values())
    case = f"the audit of {flows:,} flows ({rules:,} rules)"
    return Check(case, f"{_TARGET:.0%} of a core", f"{share:.1%}", share < _TARGET)


class _Network:
    def __init__(self, layout: Layout) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "network.yaml")
            path.write_text(dump_scenario(layout.configuration()))
            configuration = load_configuration(path)
        self.controller = Controller(configuration, Journal(), random.Random(_SEED), 0, 0)
        self.datapaths: dict[str, Datapath] = {}
        self._now = 0
        self._wires = {wire.source: wire.target for wire in layout.wires}
        self._channels: dict[str, Channel] = {}
        self._inbox: list[tuple[Channel, bytes]] = []
        for name, switch in configuration.network.switches.items():
            assert switch.dpid is not None
            self.datapaths[name] = Datapath(switch.dpid, layout.ports(name))
            self._channels[name] = self.controller.connect(switch.dpid, Dialect.OF15, 0)

    def run(self, duration: int) -> float:
        """Returns the seconds of processor time that the controller took."""
        spent = 0.0
        for _ in range(duration // _STEP):
            self._now += _STEP
            inbox, self._inbox = self._inbox, []
            began = time.process_time()
            for channel, data in inbox:
                self.controller.receive(channel, decode(data), self._now)
            sent = [
                (action.channel.name, encode(message))
                for action in self.controller.advance(self._now)
                if isinstance(action, Send)
                for message in action.messages
            ]
            spent += time.process_time() - began
            for name, data in sent:
                self._carry_out(name, self.datapaths[name].handle(decode(data), self._now))
        return spent

    def _carry_out(self, name: str, effects: list[Effect]) -> None:
        for effect in effects:
            if not isinstance(effect, Departure):
                self._inbox += ((self._channels[name], part) for part in encode_all(effect))
            elif end := self._wires.get(CableEnd(name, effect.port)):
                arrival = self.datapaths[end.node].receive(end.number, effect.frame, self._now)
                self._carry_out(end.node, arrival)
