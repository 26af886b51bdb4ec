"""One direction of a link: a drop-tail queue, a transmitter, and the time on the wire.

This is arithmetic on the times at which frames arrived, not on when the process got to see them.
So a stall of the process makes frames late, but never decides which of them are dropped.
"""

from chronicle_ryu.model.units import SECOND


class DelayLine:
    """One direction of a link, which works out when each frame arrives or that it is dropped."""

    def __init__(self, capacity: int, delay: int, buffer: int) -> None:
        self._capacity = capacity
        self._delay = delay
        self._longest_backlog = self._time_to_send(buffer)
        self._latest_arrival = 0
        self._idle_from = 0

    def admit(self, size: int, arrival: int) -> int | None:
        """When a frame of `size` bytes reaches the far end, or None if the queue is full."""
        # A frame that is reported out of turn joins the queue behind those already in it.
        arrival = self._latest_arrival = max(arrival, self._latest_arrival)
        backlog = self._idle_from - arrival
        duration = self._time_to_send(size)
        if backlog > 0 and backlog + duration > self._longest_backlog:
            return None
        self._idle_from = max(arrival, self._idle_from) + duration
        return self._idle_from + self._delay

    def _time_to_send(self, size: int) -> int:
        return size * 8 * SECOND // self._capacity
