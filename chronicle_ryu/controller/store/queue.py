"""The reroutes that are still open, in the order of their arrival. The journal has the others."""

import logging
from collections import deque
from collections.abc import Callable, Mapping

from chronicle_ryu.controller.store.drains import Drains
from chronicle_ryu.controller.store.journal import Journal, JournalError
from chronicle_ryu.controller.store.record import Document, Options, Reroute, State, TooLate
from chronicle_ryu.model.errors import ChronicleError

log = logging.getLogger(__name__)

MOST_QUEUED = 100
MOST_QUEUED_BYTES = 128_000_000


class QueueFull(ChronicleError):
    """The queue is full."""


class RerouteQueue:
    """The open reroutes. Every change of a reroute's state passes through here, to the journal."""

    def __init__(
        self, journal: Journal, unix_time: Callable[[], int], keep: int | None = None
    ) -> None:
        """`keep` is how many closed reroutes the journal is to hold, if not all."""
        self.keep = keep
        self.drains = Drains(journal.drains())
        self._saved_drains = self.drains.lasting
        # One that waited for its time has an old id, but its command is yet to read the result.
        self._closed_lately = deque[int](maxlen=min(keep or 0, MOST_QUEUED))
        self.open = {reroute.id: reroute for reroute in journal.open_reroutes()}
        self.paused = False  # no further reroute begins
        self.on_progress: Callable[[Reroute], None] = lambda reroute: None  # at each new state
        self.on_finish: Callable[[Reroute], None] = lambda reroute: None
        self._journal = journal
        self._unix_time = unix_time
        self._last_id = journal.last_id()
        self._unsaved: dict[int, Reroute] = {}
        self._latest: dict[int, Reroute] = {}  # the last to close, which is about to be asked for
        self._placed: dict[str, str | None] = {}  # likewise not yet in the journal
        for reroute in self.open.values():
            if reroute.state is State.PLANNING:
                reroute.enter(State.QUEUED)
            elif not reroute.state.finished and reroute.state is not State.QUEUED:
                self.drains.coming += reroute.drains.begun

    @property
    def last_id(self) -> int:
        return self._last_id

    @property
    def queued(self) -> list[Reroute]:
        return [reroute for reroute in self.open.values() if reroute.state is State.QUEUED]

    @property
    def unsettled(self) -> list[Reroute]:
        return [reroute for reroute in self.open.values() if reroute.unsettled]

    @property
    def at_rest(self) -> bool:
        """Whether no reroute is under way, and the journal knows all there is to know."""
        states = (reroute.state for reroute in self.open.values())
        return not self._unsaved and all(s is State.QUEUED or s.finished for s in states)

    def summary(self, number: int) -> Document | None:
        fresh = self._in_memory().get(number)
        return fresh.summary() if fresh else self._journal.summary(number)

    def find(self, number: int) -> Reroute | None:
        return self._in_memory().get(number) or self._journal.reroute(number)

    def summaries(self, most: int) -> list[Document]:
        fresh = self._in_memory()
        return [
            fresh[each["id"]].summary() if each["id"] in fresh else each
            for each in self._journal.summaries(most)
        ]

    def submit(self, text: bytes, name: str, options: Options, unix_time: int) -> Reroute:
        """Once this returns, the reroute survives a crash."""
        queue = self.queued
        size = len(text) + sum(len(reroute.text) for reroute in queue)
        if len(queue) >= MOST_QUEUED or size > MOST_QUEUED_BYTES:
            raise QueueFull(
                f"The queue is full, with {len(queue)} reroutes. Wait for some, or cancel them."
            )
        reroute = Reroute(self._last_id + 1, name, text, options, submitted_at=unix_time)
        self._journal.save(reroute)
        self._last_id = reroute.id
        self.open[reroute.id] = reroute
        return reroute

    def cancel(self, reroute: Reroute, now: int) -> None:
        """A reroute that has begun notices this by itself, and undoes what it has staged.

        One with detours can be cancelled until its last stage flips, and takes every flow back.
        """
        state = reroute.state
        if reroute.cancelled:
            return
        has_more = state is State.WAITING or (reroute.stages and reroute.stages[-1].more)
        if state is State.QUEUED:
            self.enter(reroute, State.CANCELLED)
        elif state in (State.PLANNING, State.STAGING) or (
            state is State.SCHEDULED and now < (reroute.last_call or now)
        ):
            reroute.cancelled, reroute.onward = True, False
            self.save(reroute)
        elif has_more and not state.finished:
            reroute.cancelled = True  # the stage that is under way ends first
            self.save(reroute)
        elif state is not State.CANCELLED:
            message = f"It is too late to cancel reroute {reroute.id}: its state is {state.value}."
            if state not in (State.PLANNED, State.INVALID, State.REFUSED):
                message += f" `chronicle rollback {reroute.id}` undoes it once it has finished."
            raise TooLate(message)

    def abandon(self, last: int, reason: str) -> None:
        """Close the open reroutes up to this id, since their switches have gone for good."""
        for reroute in [each for each in self.open.values() if each.id <= last]:
            reroute.unsettled.clear()
            if reroute.state in (State.QUEUED, State.PLANNING):
                self.enter(reroute, State.CANCELLED, reason)
                continue
            if not reroute.state.finished:
                reroute.enter(State.RECOVERING)
            self.enter(reroute, State.FAILED, reason)

    def enter(
        self,
        reroute: Reroute,
        state: State,
        reason: str | None = None,
        placed: Mapping[str, str | None] = {},
    ) -> JournalError | None:
        finishes, before = state.finished and not reroute.state.finished, reroute.state
        reroute.enter(state, reason)
        if reroute.drains and state.finished and state is not before:
            self._change_drains(reroute, before)
        reroute.timeline[state.value] = self._unix_time()
        self.on_progress(reroute)
        if finishes:
            self.on_finish(reroute)
        level = logging.WARNING if reason else logging.INFO
        log.log(level, "reroute %d: %s", reroute.id, ": ".join(filter(None, (state.value, reason))))
        if not reroute.open:
            self._latest = {reroute.id: self.open.pop(reroute.id)}
            self._closed_lately.append(reroute.id)
        self._placed.update(placed)
        if state is State.PLANNING:
            return None  # after a restart it is queued again, which the journal says already
        error = self.save(reroute)
        if not (error or reroute.open):
            self.prune()
        return error

    def save(self, reroute: Reroute) -> JournalError | None:
        """A reroute that is under way must go on without its journal, which catches up later."""
        self._unsaved[reroute.id] = reroute
        try:
            for each in list(self._unsaved.values()):
                drains = self.drains.lasting
                changed = drains is not self._saved_drains
                self._journal.save(each, self._placed, drains if changed else None)
                self._saved_drains = drains
                self._placed.clear()
                del self._unsaved[each.id]
        except JournalError as error:
            log.error("%s", error)
            return error
        return None

    def save_flows(self, placed: Mapping[str, str | None]) -> None:
        """Save flows that were placed outside any reroute; failing that, with the next reroute."""
        self._placed.update(placed)
        try:
            self._journal.save_flows(self._placed)
            self._placed.clear()
        except JournalError as error:
            log.error("%s", error)

    def prune(self) -> None:
        """Delete from the journal the old reroutes that nothing needs, if it is to keep few."""
        if self.keep is None:
            return
        needed = {
            *self._closed_lately,
            *(drain.reroute for drain in self.drains.lasting),
            *(reroute.options.undoes for reroute in self.open.values()),
        }
        try:
            self._journal.prune(self.keep, needed)
        except JournalError as error:
            log.error("%s", error)

    def _change_drains(self, reroute: Reroute, before: State) -> None:
        """A drain that fails halfway lasts, as the place is still to be emptied.

        An outcome may be corrected later, when a switch can be read again.
        """
        drains = self.drains
        drains.coming = tuple(drain for drain in drains.coming if drain.reroute != reroute.id)
        if reroute.state is State.DONE or (reroute.broken and reroute.arrived):
            drains.end(reroute.drains)
        if reroute.state is State.CANCELLED:
            drains.forget(reroute.id)
        elif reroute.state in (State.DONE, State.FAILED) and before not in (
            State.DONE,
            State.FAILED,
        ):
            drains.begin(reroute.drains)

    def _in_memory(self) -> dict[int, Reroute]:
        return self._latest | self._unsaved | self.open
