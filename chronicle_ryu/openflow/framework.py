"""What an application needs from Ryu, or from os-ken where Ryu is absent, under one set of names.

os-ken is Ryu's maintained fork: the same interface in another package. Importing this module
loads one of them, mended for today's Python, and leaves the standard library unpatched.
"""

from chronicle_ryu.openflow.loader import IS_RYU, NAME, load

__all__ = [
    "CONFIG_DISPATCHER",
    "DEAD_DISPATCHER",
    "MAIN_DISPATCHER",
    "NAME",
    "App",
    "Event",
    "application",
    "ofp_event",
    "set_ev_cls",
]

_app_manager = load("base.app_manager")
_handler = load("controller.handler")

App = _app_manager.RyuApp if IS_RYU else _app_manager.OSKenApp
Event = load("controller.event").EventBase
application = _app_manager.lookup_service_brick  # a running one, by its name
ofp_event = load("controller.ofp_event")
set_ev_cls = _handler.set_ev_cls
CONFIG_DISPATCHER = _handler.CONFIG_DISPATCHER
MAIN_DISPATCHER = _handler.MAIN_DISPATCHER
DEAD_DISPATCHER = _handler.DEAD_DISPATCHER
