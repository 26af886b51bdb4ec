"""Which switches answer, so that the silence of a control channel is not taken for a link's."""

from collections.abc import Mapping

from chronicle_ryu.controller.switches.channel import Channel, Request
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.openflow.messages import EchoRequest

STALL = 200 * MILLISECOND  # a shorter delay is only a busy moment
_ECHO_GAP = 50 * MILLISECOND


class Stalls:
    """Sends echoes beside the probes. A switch is stalled for as long as an answer is late."""

    def __init__(self, channels: Mapping[str, Channel]) -> None:
        self._channels = channels
        self._echoes: dict[str, Request] = {}
        self._late_from: dict[str, int] = {}  # or from when that has not been reported

    def is_answering(self, switch: str, now: int) -> bool:
        echo = self._echoes.get(switch)
        is_late = echo is not None and not echo.done and now >= self._late_from[switch]
        return switch in self._channels and not is_late

    def check(self, switch: str, now: int) -> tuple[int, int]:
        """Keep an echo under way. Returns the start and end of any stall since the last call."""
        channel, echo = self._channels.get(switch), self._echoes.get(switch)
        if channel is None:
            return now, now
        if echo is None or echo.channel is not channel:
            echo, start, end = None, now, now
        else:
            start, end = self._late_from[switch], echo.answered_at or now
            self._late_from[switch] = max(start, end)
        if echo is None or (echo.done and now >= echo.sent_at + _ECHO_GAP):
            self._echoes[switch] = channel.request("an echo", EchoRequest())
            self._late_from[switch] = now + channel.timing.round_trips.least + STALL
        elif now >= echo.deadline:  # it may have been lost
            channel.forget(echo)
            self._echoes[switch] = channel.request("an echo", EchoRequest())
        return min(start, end), end
