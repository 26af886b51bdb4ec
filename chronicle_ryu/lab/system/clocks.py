"""Switch clocks that are wrong on purpose. An offset is how far a clock is ahead."""

import asyncio
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.proxy.server import run_proxy


def spread(switches: Iterable[str], skew: int) -> dict[str, int]:
    """Offsets that put the switches ahead and behind by turns, `skew` apart."""
    ahead = skew // 2
    behind = ahead - skew
    return {name: behind if index % 2 else ahead for index, name in enumerate(switches)}


def offset_clock(offset: int) -> Callable[[], int]:
    return lambda: time.time_ns() + offset


def offset_proxy(switch: str, controller: str, offset: int) -> list[str]:
    """The command line of a proxy with such a clock."""
    call = f"serve_proxy({switch!r}, {controller!r}, {offset})"
    return [sys.executable, "-c", f"from {__name__} import serve_proxy; {call}"]


def serve_proxy(switch: str, controller: str, offset: int) -> None:
    asyncio.run(run_proxy(switch, controller, clock=offset_clock(offset)))


def offset_environment(offset: int) -> list[str]:
    """The assignments with which `env` gives any other program such a clock."""
    if not offset:
        return []
    for pattern in ("lib*/faketime", "lib/*/faketime", "local/lib/faketime"):
        for library in Path("/usr").glob(f"{pattern}/libfaketime.so.1"):
            shift = f"FAKETIME={offset / SECOND:+.6f}"
            return [f"LD_PRELOAD={library}", shift]
    raise ChronicleError("Skewing the clock of ofsoftswitch13 needs libfaketime. Install it.")
