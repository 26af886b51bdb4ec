"""The Python API for another application in the same `ryu-manager`. This does import Ryu."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import eventlet

from chronicle_ryu.client import RerouteSource, reroute_file
from chronicle_ryu.controller.store.record import Options
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.openflow import framework

__all__ = ["EventReroute", "request_reroute"]

_MOST_WAITING = 10_000  # events for one application; beyond that, the oldest are dropped


class EventReroute(framework.Event):  # type: ignore[misc]
    """A reroute, whoever asked for it, has entered a state. Listen with `set_ev_cls`."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        super().__init__()
        self.id: int = summary["id"]
        self.name: str = summary["name"]
        self.state: str = summary["state"]
        self.finished: bool = summary["finished"]
        self.reason: str | None = summary["reason"]


def request_reroute(
    reroute: RerouteSource,
    *,
    name: str | None = None,
    dry_run: bool = False,
    detours: bool | None = None,
    allow_overload: bool = False,
    hold: bool = True,
) -> int:
    """Queue a reroute, given as a dict or a file's path, and return its id at once."""
    if (chronicle := framework.application("Chronicle")) is None:
        raise ChronicleError("Chronicle is not running. Give chronicle_ryu.app to ryu-manager too.")
    text, own_name = reroute_file(reroute)
    options = Options(allow_overload=allow_overload, dry_run=dry_run, detours=detours, hold=hold)
    number: int = chronicle.submit(text, name or own_name, options)
    return number


class Announcer:
    """Sends an application's events without waiting, though an observer's queue may be full."""

    def __init__(self, sender: Any) -> None:
        self._sender = sender
        self._waiting: dict[str, deque[EventReroute]] = {}  # for each observer that has some

    def announce(self, event: EventReroute) -> None:
        for observer in self._sender.get_observers(event, None):
            if observer not in self._waiting:
                self._waiting[observer] = deque(maxlen=_MOST_WAITING)
                eventlet.spawn(self._deliver, observer)
            self._waiting[observer].append(event)

    def _deliver(self, observer: str) -> None:
        events = self._waiting[observer]
        while events:
            self._sender.send_event(observer, events.popleft())
        del self._waiting[observer]
