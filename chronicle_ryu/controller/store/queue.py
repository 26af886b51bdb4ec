"""The reroutes that are still open, in the order of their arrival. The journal has the others.

A user's request is accepted only once the journal has it. Nothing else waits for the journal: what
cannot be written now is kept, and written when it can be.
"""

import logging
from collections import deque
from collections.abc import Callable, Mapping

from chronicle_ryu.controller.store.drains import Drains
from chronicle_ryu.controller.store.journal import Journal, JournalError
from chronicle_ryu.controller.store.record import Document, Options, Reroute, State, TooLate
from chronicle_ryu.controller.store.requests import ApplyFile, Repair, RerouteRequest, RollBack
from chronicle_ryu.controller.store.serialization import StoredFlow
from chronicle_ryu.model.errors import ChronicleError

log = logging.getLogger(__name__)

MOST_QUEUED = 100
MOST_QUEUED_BYTES = 128_000_000
_NOT_BEGUN = (State.QUEUED, State.PLANNING)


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
        self.changes = 0  # counts all that a reroute may be waiting for
        self.paused = False  # no rule is changed, as the switches may be another network's
        self.reloading = False  # only repairs begin
        self.journal_error: JournalError | None = None  # why the journal is behind
        self.on_progress: Callable[[Reroute], None] = lambda reroute: None  # at each new state
        self.on_finish: Callable[[Reroute], None] = lambda reroute: None
        self._journal = journal
        self._unix_time = unix_time
        self._last_id = journal.last_id()
        self._unsaved: dict[int, Reroute] = {}
        self._latest: dict[int, Reroute] = {}  # the last to close, which is about to be asked for
        # Flows that are not yet in the journal: all of a configuration, and those placed since.
        self._configured: Mapping[str, StoredFlow] | None = None
        self._placed: dict[str, str | None] = {}
        for reroute in self.open.values():
            if reroute.state is State.PLANNING:
                reroute.enter(State.QUEUED)
            elif reroute.is_under_way:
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
        return not any(reroute.is_under_way for reroute in self.open.values())

    def summary(self, number: int) -> Document | None:
        fresh = self._in_memory().get(number)
        return fresh.summary() if fresh else self._journal.summary(number)

    def find(self, number: int) -> Reroute | None:
        return self._in_memory().get(number) or self._journal.reroute(number)

    def summaries(self, most: int) -> list[Document]:
        saved = {each["id"]: each for each in self._journal.summaries(most)}
        fresh = {number: reroute.summary() for number, reroute in self._in_memory().items()}
        return [summary for _, summary in sorted((saved | fresh).items(), reverse=True)[:most]]

    def submit(self, request: RerouteRequest, name: str, options: Options) -> Reroute:
        """Take a user's request. Once this returns, the reroute survives a crash."""
        queue = [
            *(each.request for each in self.open.values() if each.state in _NOT_BEGUN),
            request,
        ]
        size = sum(len(each.text) for each in queue if isinstance(each, ApplyFile))
        if len(queue) > MOST_QUEUED or size > MOST_QUEUED_BYTES:
            raise QueueFull(
                f"The queue is full, with {len(queue) - 1} reroutes. Wait for some, or cancel them."
            )
        reroute = self.add(request, name, options)
        if error := self.catch_up():
            del self.open[reroute.id], self._unsaved[reroute.id]
            self._last_id -= 1
            raise error
        return reroute

    def add(self, request: RerouteRequest, name: str, options: Options) -> Reroute:
        """Take a request of the controller's own. There is always room for that."""
        self._last_id += 1
        self.changes += 1
        name = "".join(filter(str.isprintable, name))  # it goes to logs and terminals
        reroute = Reroute(self._last_id, name, request, options, submitted_at=self._unix_time())
        self.open[reroute.id] = self._unsaved[reroute.id] = reroute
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
            if reroute.state in _NOT_BEGUN:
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
    ) -> None:
        self.changes += 1
        finishes, before = state.finished and not reroute.state.finished, reroute.state
        reroute.enter(state, reason)
        if state.finished or state is State.QUEUED:
            self.drains.coming = tuple(d for d in self.drains.coming if d.reroute != reroute.id)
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
        if reroute.request == Repair() and state in (State.STAGING, State.SCHEDULED):
            # It is written later. Its flows are lost, and a crash makes that no worse.
            self._unsaved[reroute.id] = reroute
        elif state is not State.PLANNING:  # after a restart it is queued again
            self.save(reroute)
        if not (reroute.open or self.journal_error):
            self.prune()

    def save(self, reroute: Reroute, placed: Mapping[str, str | None] = {}) -> None:
        self.changes += 1
        self._unsaved[reroute.id] = reroute
        self.save_flows(placed)

    def save_flows(self, placed: Mapping[str, str | None]) -> None:
        self._placed.update(placed)
        self.catch_up()

    def save_configured(self, flows: Mapping[str, StoredFlow]) -> None:
        """Make these all the flows that the journal has."""
        self._configured, self._placed = flows, {}
        self.catch_up()

    def catch_up(self) -> JournalError | None:
        """Write whatever the journal lacks. Returns why that cannot be done, if so."""
        drains = self.drains.lasting
        try:
            if self._unsaved or self._placed or self._configured is not None:
                changed = None if drains is self._saved_drains else drains
                self._journal.save(self._unsaved.values(), self._placed, changed, self._configured)
                self._unsaved, self._placed, self._configured = {}, {}, None
                self._saved_drains = drains
            self.journal_error = None
        except JournalError as error:
            if self.journal_error is None:
                log.warning("%s", error)
            self.journal_error = error
        return self.journal_error

    def prune(self) -> None:
        """Delete from the journal the old reroutes that nothing needs, if it is to keep few."""
        if self.keep is None:
            return
        needed = {
            *self._closed_lately,
            *(drain.reroute for drain in self.drains.lasting),
            *(r.request.number for r in self.open.values() if isinstance(r.request, RollBack)),
        }
        try:
            self._journal.prune(self.keep, needed)
        except JournalError as error:
            log.warning("%s", error)

    def _change_drains(self, reroute: Reroute, before: State) -> None:
        """A drain that fails halfway lasts, as the place is still to be emptied.

        An outcome may be corrected later, when a switch can be read again.
        """
        drains = self.drains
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
