"""Runs applications as `ryu-manager` does: with Ryu's own manager, or with its like on os-ken.

The manager runs in the main greenlet. Whatever must end it, a signal or a listener that cannot
start, is thrown into that greenlet, so that every exit stops the applications in the same way.
"""

import contextlib
import functools
import logging
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.openflow import other_apps
from chronicle_ryu.openflow.admission import Serve, only_from_loopback
from chronicle_ryu.openflow.loader import IS_RYU, NAME, PACKAGE, load, load_eventlet
from chronicle_ryu.openflow.tls_server import check_flags, over_tls

_PROGRAM = "ryu-manager"
_log = logging.getLogger(__name__)


def run(guard: Callable[[Any], Any]) -> None:
    """Run the applications named on the command line until SIGINT or SIGTERM.

    `guard` wraps the WSGI application of Ryu's REST routes, unless --wsapi-host opens them.
    """
    signalled = _signal_pipe()
    eventlet = load_eventlet()
    # Ryu patches threads only after its imports, which is too late for the locks that they make.
    eventlet.monkey_patch(all=True, thread="--enable-debugger" not in sys.argv)
    main = eventlet.getcurrent()
    ending = False

    def end(reason: BaseException) -> None:
        nonlocal ending
        if not ending:
            ending = True
            eventlet.kill(main, reason)

    def await_signal() -> None:
        eventlet.hubs.trampoline(signalled, read=True)
        end(KeyboardInterrupt())

    applications = _application_manager()
    load("controller.controller").StreamServer = functools.partial(_listen, end)
    _describe("ofp_listen_host", "take any switch that dials this address (default: loopback only)")
    if "--verbose" not in sys.argv:
        logging.getLogger(f"{PACKAGE}.base.app_manager").setLevel(logging.WARNING)
    eventlet.spawn(await_signal)
    try:
        if IS_RYU:
            wsgi = load("app.wsgi")
            wsgi.start_service = functools.partial(_listen_for_rest, wsgi.start_service, guard)
            _describe(
                "wsapi_host", "serve REST to anyone, on this address (default: loopback only)"
            )
            load("cmd.manager").main(prog=_PROGRAM)
        else:
            _manage_on_os_ken(applications)
    except KeyboardInterrupt:
        pass
    except ModuleNotFoundError as error:
        raise InputError(
            f"cannot load the application: {error}. Chronicle's is chronicle_ryu.app."
        ) from error
    finally:
        ending = True
        # Applications are left here only on os-ken or after a failed start. One that is half
        # started may fail to stop, which must not hide why it failed to start.
        with contextlib.suppress(Exception) if sys.exc_info()[1] else contextlib.nullcontext():
            applications.close()


def _application_manager() -> Any:
    """The framework's, made to check the applications once loaded, and to stop them in time."""
    manager = load("base.app_manager").AppManager.get_instance()
    load_apps, close = manager.load_apps, manager.close

    def load_and_check(names: list[str]) -> None:
        load_apps(names)
        # One that is loaded before another asks for it as a context would be started twice.
        for name, application in list(manager.applications_cls.items()):
            if application in manager.contexts_cls.values():
                del manager.applications_cls[name]
        other_apps.agree_on_versions()
        other_apps.warn_of_missing_page()

    def stop_and_close() -> None:
        other_apps.stop_all()
        close()

    manager.load_apps, manager.close = load_and_check, stop_and_close
    return manager


def _signal_pipe() -> int:
    """A descriptor that SIGINT or SIGTERM makes readable. The same signal again kills at once.

    A handler that raised would do so in whichever green thread was running, and the framework
    would log that as the thread's crash and carry on.
    """
    readable, writable = os.pipe()
    write = os.write  # Taken before eventlet patches it: its version cannot run in a handler.

    def note(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        write(writable, b"\0")

    signal.signal(signal.SIGINT, note)
    signal.signal(signal.SIGTERM, note)
    return readable


def _describe(flag: str, text: str) -> None:
    """Replace the help of one of the framework's flags, whose default is another here."""
    load("cfg").CONF._opts[flag]["opt"].help = text


def _is_given(flag: str) -> bool:
    """Whether the user has set a flag, on the command line or in one of the framework's files."""
    return bool(load("cfg").CONF.get_location(flag).location.is_user_controlled)


def _listen(
    end: Callable[[BaseException], None], address: tuple[str, int], serve: Serve, **tls: Any
) -> Any:
    """The framework's OpenFlow listener, with our rules of admission. Failure ends the manager."""
    hub, flags = load("lib.hub"), load("cfg").CONF
    where = "{}:{}".format(*address)
    failure: ChronicleError
    try:
        check_flags(flags.ctl_privkey, flags.ctl_cert, flags.ca_certs)
        if tls:
            serve, terms = over_tls(serve, hub.Timeout, **tls), f"{NAME}, TLS"
        elif _is_given("ofp_listen_host"):
            terms = NAME
        else:
            serve, terms = only_from_loopback(serve), f"{NAME}, from loopback only"
        server = hub.StreamServer(address, serve)
    except InputError as error:
        failure = error
    except (OverflowError, TypeError):
        failure = InputError(f"cannot listen for switches on {where}: give a port from 1 to 65535.")
    except OSError as error:
        failure = ChronicleError(
            f"cannot listen for switches on {where}: {error.strerror}. Choose another address "
            f"with --ofp-listen-host or --ofp-{'ssl' if tls else 'tcp'}-listen-port."
        )
    else:
        _log.info("Listening for switches on %s (%s)", where, terms)
        return server
    end(failure)
    raise hub.TaskExit


def _listen_for_rest(
    start: Callable[[Any], Any], guard: Callable[[Any], Any], applications: Any
) -> Any:
    """Ryu's web server, which it starts if an application has REST routes."""
    flags, is_open = load("cfg").CONF, _is_given("wsapi_host")
    flags.set_default("wsapi_host", "127.0.0.1")
    try:
        server = start(applications)
    except (OSError, OverflowError) as error:
        raise ChronicleError(
            f"cannot serve Ryu's REST applications on {flags.wsapi_host}:{flags.wsapi_port}: "
            f"{getattr(error, 'strerror', error)}. Choose another address with --wsapi-host or "
            "--wsapi-port."
        ) from error
    if server is not None and not is_open:
        server.handle = guard(server.handle)
    return server


def _manage_on_os_ken(applications: Any) -> None:
    """Do what Ryu's manager does, with the same flags: os-ken 4 has no manager."""
    cfg, log = load("cfg"), load("log")
    load("topology.switches")  # for its flags, such as --observe-links
    options = cfg.CONF
    options.register_cli_opts(
        [
            cfg.MultiStrOpt("app", positional=True, default=[], help="application module to run"),
            cfg.ListOpt("app-lists", default=[], help="application modules to run"),
            cfg.StrOpt("pid-file", help="file to write the process id to"),
            cfg.BoolOpt("enable-debugger", default=False, help="leave threads unpatched"),
        ]
    )
    options(prog=_PROGRAM, project="ryu", version=f"{_PROGRAM} on {NAME}")
    log.init_log()
    if options.pid_file:
        Path(options.pid_file).write_text(str(os.getpid()))
    applications.load_apps(options.app_lists + options.app or ["os_ken.controller.ofp_handler"])
    load("lib.hub").joinall(applications.instantiate_apps(**applications.create_contexts()))
