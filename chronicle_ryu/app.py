"""The Ryu application: `ryu-manager chronicle_ryu.app`.

Ryu owns the connections to the switches. This hands their messages to the controller, whose
configuration is the file named by CHRONICLE_CONFIG, if any.
"""

import os
from typing import Any, ClassVar

from chronicle_ryu.controller.runtime.event_loop import Runtime
from chronicle_ryu.controller.store.record import Options
from chronicle_ryu.controller.store.requests import ApplyFile
from chronicle_ryu.events import Announcer, EventReroute
from chronicle_ryu.openflow import connections, framework, other_apps
from chronicle_ryu.openflow.dialect import DIALECTS
from chronicle_ryu.openflow.framework import DEAD_DISPATCHER, MAIN_DISPATCHER, ofp_event, set_ev_cls


class Chronicle(framework.App):
    """The Ryu application, which passes connections and messages on to the controller."""

    _EVENTS: ClassVar = [EventReroute]
    OFP_VERSIONS: ClassVar = list(DIALECTS)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        path = os.environ.get("CHRONICLE_CONFIG") or None
        port, alone = self.CONF.ofp_tcp_listen_port or 6653, not other_apps.packet_in_handlers()
        self._runtime = Runtime(path, framework.NAME, port, alone=alone)
        connections.tap(lambda each: self._runtime.received(each.datapath, each.data, each.read_at))

    def submit(self, text: bytes, name: str, options: Options) -> int:
        """Queue a reroute for another application, and return its id."""
        return self._runtime.controller.submit(
            ApplyFile(text), name, options, self._runtime.wake()
        ).id

    def start(self) -> Any:
        announcer = Announcer(self)
        self._runtime.on_progress = lambda each: announcer.announce(EventReroute(each.summary()))
        self._runtime.start()
        return super().start()

    def stop(self) -> None:
        self._runtime.stop()
        super().stop()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _connection_changed(self, event: Any) -> None:
        if event.state == MAIN_DISPATCHER:
            self._runtime.connected(event.datapath, DIALECTS[event.datapath.ofproto.OFP_VERSION])
        else:
            self._runtime.disconnected(event.datapath)
