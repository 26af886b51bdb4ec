"""Following how this machine's interfaces are shaped, for the switches that run on it."""

import logging
from collections.abc import Callable

from eventlet.green import subprocess

from chronicle_ryu.proxy.shaping import COMMAND, Shaping, parse_shaping

log = logging.getLogger(__name__)


def follow_shaping(on_change: Callable[[Shaping], None]) -> None:
    """Report the shaping at once and after each change, for as long as the controller runs."""
    shaping: Shaping = {}
    with subprocess.Popen(COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        for line in reader.stdout:
            on_change(shaping := parse_shaping(line))
    log.warning("the rates and queues of this machine's ports can no longer be read")
    on_change(shaping)
