"""Open vSwitch for Mininet, with Chronicle's proxy beside each bridge to time its flips.

    from chronicle_mininet import TimedSwitch
    net = Mininet(switch=TimedSwitch, controller=RemoteController, ...)

    mn --custom chronicle_mininet.py --switch timed --controller remote ...

`chronicle proxy --print-mininet-class` prints this file, with its own path filled in. The file
needs only Mininet: the proxies run in Chronicle's environment, as one other process.
"""

from __future__ import annotations

import ctypes
import signal
import subprocess
from typing import Any, ClassVar

from mininet.node import OVSSwitch  # type: ignore[import-not-found]

CHRONICLE = "chronicle"

_PR_SET_PDEATHSIG = 1


class TimedSwitch(OVSSwitch):  # type: ignore[misc]
    """An `OVSSwitch` whose controller reaches it through `chronicle proxy`."""

    # Every switch that has been made and not yet stopped, with its proxy once that has started.
    _proxies: ClassVar[dict[TimedSwitch, subprocess.Popen[bytes] | None]] = {}

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params)
        self._proxies[self] = None

    def start(self, controllers: list[Any]) -> None:
        if self._proxies.get(self) is None:
            waiting = {self, *(each for each, proxy in self._proxies.items() if proxy is None)}
            self._proxies.update(dict.fromkeys(waiting, _start_proxy(waiting)))
        super().start(controllers)

    def terminate(self) -> None:
        proxy = self._proxies.pop(self, None)
        if proxy and proxy not in self._proxies.values():
            proxy.terminate()
            proxy.wait()
        super().terminate()


def _start_proxy(bridges: set[TimedSwitch]) -> subprocess.Popen[bytes]:
    prctl = ctypes.CDLL(None).prctl
    try:
        return subprocess.Popen(
            [CHRONICLE, "proxy", "--quiet", *(f"--bridge={each.name}" for each in bridges)],
            stdin=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C at Mininet's prompt is not meant for it,
            preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),  # but Mininet's end is.
        )
    except OSError as error:
        raise SystemExit(
            f"Cannot run {CHRONICLE}: {error.strerror}. Write this file again, with "
            "`chronicle proxy --print-mininet-class`."
        ) from None


switches = {"timed": TimedSwitch}  # for `mn --custom`
