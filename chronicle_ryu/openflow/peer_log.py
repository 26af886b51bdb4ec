"""Warnings about peers, in a log and a memory that stay small whatever the peers do.

A refused switch dials again every few seconds, for ever, and a broken one fails in new ways.
"""

import logging
import time
from collections import deque

_log = logging.getLogger(__name__)

_QUIET_SECONDS = 600
_LINES_PER_MINUTE = 20

# When each line was logged. No more than these can have been while the oldest is still quiet.
_said: deque[tuple[float, str]] = deque(maxlen=_LINES_PER_MINUTE * _QUIET_SECONDS // 60)


def warn(text: str) -> None:
    """Log a warning, unless it was logged lately, or too many were in the last minute."""
    now = time.monotonic()
    if len(_said) >= _LINES_PER_MINUTE and now - _said[-_LINES_PER_MINUTE][0] < 60:
        return
    if not any(line == text and now - at < _QUIET_SECONDS for at, line in _said):
        _said.append((now, text))
        _log.warning("%s", text)
