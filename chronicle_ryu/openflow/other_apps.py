"""What the applications in one manager mean for each other: versions, packet-ins and stopping."""

import inspect
import logging
import sys
from pathlib import Path
from typing import Any

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.openflow.dialect import DIALECTS, Dialect, name_versions
from chronicle_ryu.openflow.loader import load

_log = logging.getLogger(__name__)

_CHRONICLE = "chronicle_ryu.app"
# It claims 1.5, where it lists no rules, and the rules that it adds become drops.
_BROKEN_ON_15 = "ofctl_rest"
_PAGE_SERVER = "gui_topology"
_SECONDS_TO_STOP = 1


def packet_in_handlers() -> list[str]:
    """The loaded applications that handle packet-ins."""
    event = load("controller.ofp_event").EventOFPPacketIn
    return [
        application.__module__
        for application in _loaded()
        if any(
            event in getattr(method, "callers", ())
            for _, method in inspect.getmembers(application, inspect.isfunction)
        )
    ]


def limiting() -> list[str]:
    """The loaded applications that lack one of Chronicle's wire versions."""
    return [name for name, versions in _versions().items() if not versions >= DIALECTS.keys()]


def agree_on_versions() -> None:
    """Limit the wire to the versions on which every application works, or raise InputError."""
    common: frozenset[int] = frozenset(load("ofproto.ofproto_protocol")._supported_versions)
    limiters: list[str] = []
    # Chronicle comes first, so that it is the other application that a clash names.
    for name, versions in sorted(_versions().items(), key=lambda each: each[0] != _CHRONICLE):
        if not common & versions:
            raise InputError(
                f"{name} needs {name_versions(versions)}, and cannot run beside "
                f"{' and '.join(limiters) or 'the framework'}, with {name_versions(common)}. "
                "Leave it out, or use its like for that version."
            )
        if not common <= versions:
            common &= versions
            limiters.append(name)
    load("ofproto.ofproto_protocol").set_app_supported_versions(common)
    if limiters[:1] == [_CHRONICLE] and limiters[1:]:
        _log.info("Speaking only %s, for %s", name_versions(common), limiters[1])


def warn_of_missing_page() -> None:
    for application in _loaded():
        if _is_from(application, _PAGE_SERVER):
            page = Path(sys.modules[application.__module__].__file__ or "").with_name("html")
            if not page.is_dir():
                _log.warning(
                    "Ryu's topology page is missing: Ryu 4.34 was released without it. "
                    "Run scripts/setup, or copy it from Ryu 4.32 to %s.",
                    page,
                )


def stop_all() -> None:
    """Stop the applications, and Chronicle last, since the others may use it until they end.

    The framework would wait for ever for a thread that sleeps, as `ryu.topology`'s does when it
    has no port to probe. So threads that have not ended in time are killed.
    """
    manager, hub = load("base.app_manager").AppManager.get_instance(), load("lib.hub")

    def kill_threads(application: Any) -> None:
        for thread in list(application.threads):
            hub.kill(thread)

    running = sorted(manager.applications.values(), key=lambda app: app.__module__ == _CHRONICLE)
    for application in running:
        deadline = hub.spawn_after(_SECONDS_TO_STOP, kill_threads, application)
        try:
            manager.uninstantiate(application.name)
        finally:
            deadline.cancel()


def _versions() -> dict[str, frozenset[int]]:
    """The wire versions that each application works on, if it says."""
    return {
        application.__module__: frozenset(application.OFP_VERSIONS)
        - ({Dialect.OF15.version} if _is_from(application, _BROKEN_ON_15) else set())
        for application in _loaded()
        if getattr(application, "OFP_VERSIONS", None) is not None
    }


def _is_from(application: type, module: str) -> bool:
    """An application that was named by its file has no package."""
    return application.__module__.rpartition(".")[2] == module


def _loaded() -> list[Any]:
    manager = load("base.app_manager").AppManager.get_instance()
    return [*manager.applications_cls.values(), *manager.contexts_cls.values()]
