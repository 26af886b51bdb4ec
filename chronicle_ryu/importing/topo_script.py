"""A program that prints the `Topo` of a Mininet script as JSON: topo_script.py SCRIPT [TOPO].

It runs under any Python that has Mininet, so it imports nothing of Chronicle's. The script is not
run as the main program, and is stopped if it makes a network or a node even so.
"""

import importlib
import json
import os
import runpy
import sys
import traceback
from typing import Any, NoReturn


class _Stopped(BaseException):
    """The script was about to build a network, of this topology if any."""

    def __init__(self, topo: Any) -> None:
        self.topo = topo


class _Unclear(Exception):
    """It is not clear which topology is meant. The text says what to do."""


def _stop(_: object, topo: Any = None, *_others: Any, **_options: Any) -> NoReturn:
    raise _Stopped(topo)


def _topology(script: str, choice: str) -> Any:
    net, node, topo, util, clean = (
        importlib.import_module(f"mininet.{name}")
        for name in ("net", "node", "topo", "util", "clean")
    )
    net.Mininet.__init__ = node.Node.__init__ = _stop
    vars(clean)["cleanup"] = clean.Cleanup.cleanup = lambda *_: None
    try:
        names = runpy.run_path(script, run_name="imported")
    except _Stopped as stopped:
        if not isinstance(stopped.topo, topo.Topo):
            raise _Unclear("it builds a network with no Topo. Move its links into one.") from None
        if choice:
            raise _Unclear("it builds one network as it loads. Leave --topo out.") from None
        return stopped.topo
    classes = {
        name: each
        for name, each in names.items()
        if isinstance(each, type) and issubclass(each, topo.Topo) and each.__module__ == "imported"
    }
    offered = names.get("topos") or classes
    if not offered:
        raise _Unclear('it has no subclass of Topo, and no "topos". Move its links into a Topo.')
    name, arguments, options = util.splitArgs(choice or next(iter(offered)))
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
    try:
        topo = _topology(script, choice)
        return {
            "switches": {name: topo.nodeInfo(name) for name in topo.switches()},
            "hosts": {name: topo.nodeInfo(name) for name in topo.hosts()},
            "links": [info for _, _, info in topo.links(sort=True, withInfo=True)],
        }
    except _Unclear as error:
        return {"error": str(error)}
    except _Stopped:
        return {"error": "its topology builds a network. Make it return a Topo."}
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f[0] == script]
        return {
            "error": f"the script stopped with {type(error).__name__}: {error}. Mend that.",
            "line": lines[-1] if lines else getattr(error, "lineno", None),
        }


def _main() -> None:
    script, choice = sys.argv[1:]
    sys.argv, sys.path[0] = [script], os.path.dirname(os.path.abspath(script))
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # what the script prints is no part of the answer
        json.dump(_described(script, choice), answer, default=str)


if __name__ == "__main__":
    _main()
