"""An event loop whose timers are not rounded up to a millisecond.

asyncio's are, on Linux, and that would make a link of 1 ms anything up to twice as long.
"""

import asyncio
import select
import selectors


class _FineSelector(selectors.DefaultSelector):
    """Waits with select(2), which counts microseconds, on the usual selector's own descriptor."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout:
            select.select([self], [], [], timeout)
            timeout = 0
        return super().select(timeout)


def punctual_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_FineSelector())
