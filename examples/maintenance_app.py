"""A Ryu application that drains a switch on SIGUSR1, and logs how that goes.

DRAIN=s3 ryu-manager chronicle_ryu.app examples/maintenance_app.py
"""

import os
import signal

from chronicle_ryu.events import EventReroute, request_reroute

try:
    from ryu.base.app_manager import RyuApp
    from ryu.controller.handler import set_ev_cls
    from ryu.lib import hub
except ImportError:  # pip installs Chronicle with os-ken, Ryu's fork
    from os_ken.base.app_manager import OSKenApp as RyuApp
    from os_ken.controller.handler import set_ev_cls
    from os_ken.lib import hub


class Maintenance(RyuApp):
    """Asks Chronicle for a reroute, and follows it, without HTTP."""

    def start(self):
        signal.signal(signal.SIGUSR1, lambda *_: hub.spawn(self.drain))
        return super().start()

    def drain(self):
        number = request_reroute({"drain": os.environ["DRAIN"]}, name="maintenance")
        self.logger.info("Asked for reroute %d.", number)

    @set_ev_cls(EventReroute)
    def on_progress(self, event):
        self.logger.info("%s is now %s.", event.name, event.state)
