"""How long Open vSwitch's flow cache takes to follow a commit.

Packets meet cached flows, not rules. After a table changes, Open vSwitch *revalidates* every cached
flow of the datapath in one round, in no useful order, and the commit's reply does not wait for
that. Its control socket tells how many flows there are, and how long the last round took. We ask
for nothing else there, and change nothing.
"""

import asyncio
import json
import logging
import re
import time
from collections import deque
from pathlib import Path

from chronicle_ryu.model.units import MICROSECOND, MILLISECOND

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25  # rounds are 0.5 s apart at rest, so the last one of a change is seen
_RETRY_SECONDS = 2
_PATIENCE_SECONDS = 5
_REQUEST = json.dumps({"method": "upcall/show", "params": [], "id": 0}).encode()
_LONGEST_REPLY = 1 << 16
_DATAPATH = re.compile(r"flows\s*: \(current (\d{1,9})\).*?dump duration\s*: (\d{1,9})ms", re.S)

_ASSUMED_COST = 10 * MICROSECOND  # of one flow, until rounds that follow changes have been timed
_ROUNDS_NEEDED = 4
_ROUNDS_KEPT = 64
_RESPONSES_KEPT = 40
_FEWEST_TO_TIME = 500  # flows; a round is timed in whole milliseconds
_TIME_TO_WAKE = 5 * MILLISECOND // 2  # the revalidator, however few the flows; no reply shows it
_NEGLIGIBLE = MILLISECOND  # it is within the accuracy that the proxy claims anyway


class FlowCache:
    """The size of the cache, the pace of its revalidation, and the daemon's promptness. No I/O."""

    def __init__(self) -> None:
        self._flows = 0
        self._costs: deque[int] = deque(maxlen=_ROUNDS_KEPT)  # of one flow, in recent rounds
        self._reports_to_time = 0
        self._responses: deque[int] = deque(maxlen=_RESPONSES_KEPT)

    @property
    def response_time(self) -> int:
        """What nine reports in ten took. On a busy machine, a commit waits as long for its turn."""
        times = sorted(self._responses) or [0]
        return times[(len(times) - 1) * 9 // 10]

    @property
    def accuracy(self) -> int:
        """How late a flip may be, beyond the half of the revalidation time that plans allow."""
        return max(self.response_time, _TIME_TO_WAKE - self.revalidation // 2)

    @property
    def revalidation(self) -> int:
        """The longest that a cached flow may outlast a commit.

        That is two rounds: one that has just begun, and the commit's own.
        """
        assumed = _ASSUMED_COST if len(self._costs) < _ROUNDS_NEEDED else 0
        longest = 2 * self._flows * max([assumed, *self._costs])
        return longest if longest > _NEGLIGIBLE else 0

    def table_changed(self) -> None:
        """Rounds at rest only read counters, so only those after a change are timed."""
        self._reports_to_time = 2  # the round may not have ended by the first

    def add_report(self, report: str, response_time: int = 0) -> None:
        """Take the output of `upcall/show`. It does not say which datapath is the bridge's."""
        self._responses.append(response_time)
        datapaths = [(int(flows), int(took)) for flows, took in _DATAPATH.findall(report)]
        flows, milliseconds = max(datapaths, default=(0, 0))
        # While the cache fills or empties, the last round was over some other number of flows.
        steady = flows >= _FEWEST_TO_TIME and abs(flows - self._flows) <= flows // 4
        if self._reports_to_time and steady:
            self._costs.append(milliseconds * MILLISECOND // flows)
        self._reports_to_time = max(self._reports_to_time - 1, 0)
        self._flows = flows


async def watch(cache: FlowCache, bridge_socket: str) -> None:
    """Keep `cache` current until cancelled, from the control socket beside the bridge's own."""
    folder, has_warned = Path(bridge_socket).parent, False
    while True:
        for path in folder.glob("ovs-vswitchd.*.ctl"):  # a daemon that crashed leaves one behind
            try:
                await _poll(cache, path)
            except (OSError, ValueError) as error:
                _log.debug("No report from %s: %s.", path, error)
        if not has_warned:
            has_warned = True
            _log.info(
                "No ovs-vswitchd.*.ctl in %s answers, so plans cannot allow for the flow cache.",
                folder,
            )
        await asyncio.sleep(_RETRY_SECONDS)


async def _poll(cache: FlowCache, path: Path) -> None:
    reader, writer = await asyncio.open_unix_connection(path)
    try:
        while True:
            asked_at = time.monotonic_ns()
            writer.write(_REQUEST)
            hang_up = asyncio.get_running_loop().call_later(_PATIENCE_SECONDS, writer.close)
            try:
                cache.add_report(await _read_result(reader), time.monotonic_ns() - asked_at)
            finally:
                hang_up.cancel()
            await asyncio.sleep(_POLL_SECONDS)
    finally:
        writer.close()


async def _read_result(reader: asyncio.StreamReader) -> str:
    """Read one reply of JSON-RPC, which has no framing but its own syntax."""
    data = b""
    while len(data) < _LONGEST_REPLY and (more := await reader.read(_LONGEST_REPLY)):
        data += more
        try:
            reply = json.loads(data)
        except ValueError:
            continue
        if isinstance(reply, dict) and isinstance(result := reply.get("result"), str):
            return result
        break
    raise ValueError("it did not answer upcall/show")
