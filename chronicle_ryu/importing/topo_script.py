"""A program that prints the network of a Mininet script as JSON.

    topo_script.py SCRIPT TOPO SCRATCH

It runs under any Python that has Mininet, so it imports nothing of Chronicle's. Mininet itself
gives out the addresses, but to stand-ins for its nodes and links, and is stopped before it starts
them. No command is run: many scripts begin with `mn -c`, which kills every controller.
What the script does to files is done in the folder SCRATCH: see `scratch_files`.
"""

import contextlib
import importlib
import inspect
import json
import os
import runpy
import subprocess
import sys
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

_links: "list[dict[str, Any]]" = []
_commands: "list[str]" = []  # that the script asked for


class _Built(BaseException):
    """The script has built this network, and would go on to start it."""

    def __init__(self, network: Any) -> None:
        self.network = network


class _Unclear(Exception):
    """It is not clear which network is meant. The text says what to do."""


class _Node:
    """Stands in for a host, a switch or a controller. Its method names are Mininet's."""

    def __init__(self, name: str, first_port: int = 0, **params: Any) -> None:
        self.name, self.params = name, params
        self._next_port = first_port

    def addIntf(self, _intf: object = None, port: "int | None" = None, **_: Any) -> int:
        port = self._next_port if port is None else port
        self._next_port = max(self._next_port, port + 1)
        return port

    def __str__(self) -> str:
        return self.name

    def __getattr__(self, method: str) -> "Callable[..., str]":
        return _nothing


def _nothing(*_arguments: Any, **_options: Any) -> str:
    return ""


def _link(
    _: object, node1: _Node, node2: _Node, port1: Any = None, port2: Any = None, **options: Any
) -> None:
    ports = {"port1": node1.addIntf(port=port1), "port2": node2.addIntf(port=port2)}
    _links.append({**options, **ports, "node1": node1.name, "node2": node2.name})


def _stop(network: Any) -> NoReturn:
    raise _Built(network)


def _refuse_node(*_arguments: Any, **_options: Any) -> NoReturn:
    raise _Unclear("it makes a node by itself. Use the network's addHost and addSwitch.")


def _mininet(module: str) -> Any:
    return importlib.import_module(f"mininet.{module}")


def _disarm_mininet() -> None:
    net, node, clean = map(_mininet, ("net", "node", "clean"))
    network = net.Mininet
    real_add_host, real_add_switch = network.addHost, network.addSwitch

    def add_host(self: object, name: str, cls: object = None, **params: Any) -> Any:
        return real_add_host(self, name, _Node, default_ip="ip" not in params, **params)

    def add_switch(self: object, name: str, cls: object = None, **params: Any) -> Any:
        return real_add_switch(self, name, _Node, first_port=1, **params)

    network.addHost, network.addSwitch, network.configHosts = add_host, add_switch, _stop
    network.stop = _nothing  # which a script calls on its way out
    network.addController = lambda *_, **__: _Node("controller")
    network.inited, net.numCores = True, lambda: 1
    node.Node.__init__ = _refuse_node
    node.Controller.__init__ = node.RemoteController.__init__ = lambda *_, **__: None
    _mininet("link").Link.__init__ = _link
    clean.cleanup = clean.Cleanup.cleanup = _nothing


def _disarm_commands() -> None:
    """No way of starting a program starts it, and only the script's children get signals."""
    start, kill, script = subprocess.Popen.__init__, os.kill, os.getpid()

    def note(args: Any) -> None:
        _commands.append(" ".join(map(str, args)) if isinstance(args, (list, tuple)) else str(args))

    def start_nothing(self: Any, args: Any, *others: Any, **options: Any) -> None:
        note(args)
        given = inspect.signature(start).bind(self, args, *others, **options).arguments
        nothing = {"args": "", "shell": True, "executable": None, "cwd": None}
        start(**{**given, **nothing})

    def spawn_nothing(_path: Any, argv: Any, *_: Any, **__: Any) -> int:
        note(argv)
        return os.fork() or os._exit(0)

    def become_nothing(_path: Any, argv: Any, *_: Any) -> NoReturn:
        if os.getpid() != script:
            os._exit(0)
        raise _Unclear(f"it hands over to {argv[0]}, which is not run. Leave that line out.")

    def signal_a_child(pid: int, number: int) -> None:
        with contextlib.suppress(OSError):
            os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)  # or it is no child
            kill(pid, number)

    subprocess.Popen.__init__ = start_nothing  # type: ignore[method-assign]
    subprocess._USE_POSIX_SPAWN = False  # type: ignore[misc]
    for module in "os", "posix":
        vars(sys.modules[module]).update(
            system=subprocess.call,
            posix_spawn=spawn_nothing,
            posix_spawnp=spawn_nothing,
            execv=become_nothing,
            execve=become_nothing,
            kill=signal_a_child,
            killpg=_nothing,
        )


def _build(script: str, choice: str) -> NoReturn:
    """Build the script's Topo if it offers one, and else whatever it builds as a program."""
    try:
        names = runpy.run_path(script, run_name="imported")
    except _Built:
        if choice:
            raise _Unclear("it builds one network as it loads. Leave --topo out.") from None
        raise
    classes = {
        name: each
        for name, each in names.items()
        if isinstance(each, type) and issubclass(each, _mininet("topo").Topo)
        if each.__module__ == "imported"
    }
    if offered := names.get("topos") or classes:
        _mininet("net").Mininet(_chosen(choice, offered, classes))
    elif choice:
        raise _Unclear('it has no subclass of Topo, and no "topos". Leave --topo out.')
    else:
        _links.clear()
        runpy.run_path(script, run_name="__main__")
    raise _Unclear("it has no Topo, and starts no network. Give it a subclass of Topo.")


def _chosen(choice: str, offered: "dict[str, Any]", classes: "dict[str, Any]") -> Any:
    name, arguments, options = _mininet("util").splitArgs(choice or next(iter(offered)))
    makers = {**classes, **offered}
    if name not in makers or (not choice and len(offered) > 1):
        raise _Unclear(f"choose a topology with --topo. It has {', '.join(offered)}.")
    try:
        return makers[name](*arguments, **options)
    except TypeError as error:
        if "argument" not in str(error):
            raise
        raise _Unclear(f"{error}. Give arguments as to mn, as in --topo {name},4.") from None


def _described(script: str, choice: str) -> "dict[str, Any]":
    _disarm_mininet()
    _disarm_commands()
    try:
        _build(script, choice)
    except _Built as built:
        return {
            "switches": {each.name: each.params for each in built.network.switches},
            "hosts": {each.name: each.params for each in built.network.hosts},
            "links": _links,
            "commands": list(dict.fromkeys(_commands)),
        }
    except _Unclear as error:
        return {"error": str(error)}
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f[0] == script]
        return {
            "error": f"the script stopped with {type(error).__name__}: {error}. Mend that.",
            "line": lines[-1] if lines else getattr(error, "lineno", None),
        }


def _main() -> None:
    script, choice, scratch = sys.argv[1:]
    importlib.import_module("scratch_files").divert_changes(scratch)
    sys.argv, sys.path[0] = [script], os.path.dirname(os.path.abspath(script))
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # what the script prints is no part of the answer
        json.dump(_described(script, choice), answer, default=str)


if __name__ == "__main__":
    _main()
