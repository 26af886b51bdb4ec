"""Chooses between Ryu and os-ken, and imports the chosen one on today's Python.

Ryu 4.34 was written for older versions of Python and eventlet. What it misses is supplied here,
in memory and before its first import; its installed files are never edited.
"""

import functools
import importlib
import importlib.metadata
import importlib.util
import os
import sys
import types
import warnings
from typing import Any

from packaging.version import Version

_ryu = importlib.util.find_spec("ryu")
# A stray directory called "ryu" also has a spec, but no origin.
IS_RYU = _ryu is not None and _ryu.origin is not None
PACKAGE = "ryu" if IS_RYU else "os_ken"
NAME = (
    f"Ryu {importlib.import_module('ryu').version}"
    if IS_RYU
    else f"os-ken {importlib.metadata.version('os-ken')}"
)


def load(module: str) -> Any:
    """Import one of the framework's modules, named without its package: "lib.hub"."""
    _mend()
    return importlib.import_module(f"{PACKAGE}.{module}")


def load_eventlet() -> Any:
    """Import eventlet without the notices that only its and the framework's authors can act on."""
    # Switches dial the controller, so it has no use for eventlet's resolver, which is slow to
    # import and prints its own dependencies' warnings.
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    warnings.filterwarnings(
        "ignore", category=DeprecationWarning, module=r"(ryu|os_ken|eventlet|webob)(\.|$)"
    )
    # Raised while compiling source that has no cached bytecode, when a module is known by its path.
    warnings.filterwarnings("ignore", category=SyntaxWarning, module=r".*\b(ryu|os_ken)[/.]")
    return importlib.import_module("eventlet")


@functools.cache
def _mend() -> None:
    eventlet = load_eventlet()
    # eventlet sets SO_REUSEPORT by default. A second controller would then start on a busy port,
    # and the kernel would deal the switches out between the two.
    eventlet.listen = functools.partial(eventlet.listen, reuse_port=False)
    if not IS_RYU:
        os.environ["OSKEN_HUB_TYPE"] = "eventlet"  # os-ken 4 would choose native threads.
        return
    # Ryu imports this name, which eventlet dropped, as the empty body of a WebSocket's reply.
    vars(importlib.import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", ())
    # Python 3.12 dropped distutils. Ryu uses it only to compare versions of FRRouting.
    stand_in = types.ModuleType("distutils.version")
    vars(stand_in)["LooseVersion"] = Version
    sys.modules.setdefault(stand_in.__name__, stand_in)
