"""The search for links after a start: until it is over, a link that is not found is not down.

Each switch's ports are searched once, for as long as a link may be silent. They are also sent
reflection probes for the switches that are missing, which one that still forwards sends back.
Only a switch that the journal remembers is sure to have the rule for that. Any other is given
its time to dial.
"""

from chronicle_ryu.controller.switches.connected import TIME_TO_DIAL, Switches

_MOST_SOUGHT = 16  # each costs a probe on every port, so with more it is better to let them dial


class Search:
    """Which switches' ports are being searched, and which have been."""

    def __init__(self, switches: Switches) -> None:
        self.ends_at: dict[str, int] = {}  # for each switch whose search is under way
        self.finished: set[str] = set()
        self.dialling_is_over = False  # every switch that is running has had time to connect
        self._switches = switches
        self._dialling_ends_at: int | None = None
        self._last_state = self._state()

    @property
    def is_under_way(self) -> bool:
        return bool(self.ends_at) or not self.dialling_is_over

    @property
    def deadlines(self) -> list[int]:
        dialling = None if self.dialling_is_over else self._dialling_ends_at
        return [*self.ends_at.values(), *filter(None, [dialling])]

    def missing(self) -> set[str]:
        switches = self._switches
        return {*switches.away(), *switches.remembered} - switches.channels.keys()

    def is_put_off(self) -> bool:
        return not self.dialling_is_over and len(self.missing()) > _MOST_SOUGHT

    def has_begun(self, switch: str) -> bool:
        return switch in self.ends_at or switch in self.finished

    def would_have_shown(self, switch: str) -> bool:
        """Whether a switch that forwards is sure to have dialled, or to send probes back."""
        return self.dialling_is_over or switch in self._switches.remembered

    def is_over_for(self, switch: str) -> bool:
        """Whether it has been searched, or is not expected to connect."""
        if self.has_begun(switch):
            return switch in self.finished
        return self.dialling_is_over

    def begin(self, switch: str, now: int, duration: int) -> None:
        """A new switch prolongs the others' searches, as its network may still be being built."""
        self._dialling_ends_at = self._dialling_ends_at or now + TIME_TO_DIAL
        if switch not in self.finished:
            if switch not in self._switches.remembered:
                self._prolong(now + duration)
            self.ends_at[switch] = now + duration

    def advance(self, now: int, duration: int) -> bool:
        """End what is due. Returns whether any answer may differ since the last call."""
        if not self.is_under_way:
            return False
        if self.ends_at and self.is_put_off():
            self._prolong(now + duration)
        self.dialling_is_over = now >= (self._dialling_ends_at or now + 1)
        for switch, end in list(self.ends_at.items()):
            if switch not in self._switches.channels:
                del self.ends_at[switch]
            elif end <= now:
                del self.ends_at[switch]
                self.finished.add(switch)
        before, self._last_state = self._last_state, self._state()
        return before != self._last_state

    def _prolong(self, until: int) -> None:
        self.ends_at = {switch: max(end, until) for switch, end in self.ends_at.items()}

    def _state(self) -> object:
        is_waiting = not self.dialling_is_over and bool(self.missing() - self.finished)
        return set(self.ends_at), is_waiting, len(self._switches.remembered)
