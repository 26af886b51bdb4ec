"""One connection to one switch: what is to be sent, and which answers are awaited."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from chronicle_ryu.controller.switches.estimates import ChannelTiming
from chronicle_ryu.controller.switches.latency import FlipLatency
from chronicle_ryu.controller.tasks import Tasks, Until
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_duration
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.kinds import FlowMods, Kind
from chronicle_ryu.openflow.messages import (
    BarrierRequest,
    BundleAdd,
    Error,
    Message,
    Port,
    PortsReply,
    RulesReply,
    RulesRequest,
    TimeLimits,
)
from chronicle_ryu.proxy.port_limits import PortLimits

T = TypeVar("T")

log = logging.getLogger(__name__)

NUDGE_GAP = MILLISECOND  # between the echoes that keep a switch without timers awake
_TIME_PER_MESSAGE = MILLISECOND  # a long batch, and what follows it, may take longer
_LONGEST_BACKLOG = 30 * SECOND  # how long an answer may be queued behind a flood
_WAVE = 8000  # messages or rules under way at once, over all switches


class Fault(Exception):
    """The network did not do as it was asked. The text is for the operator."""

    def __init__(self, text: str, switch: str | None = None) -> None:
        super().__init__(text)
        self.switch = switch  # if one switch is to blame


@dataclass(eq=False)
class Request:
    """Messages sent together. It is done once they are answered, or the channel closes."""

    channel: "Channel"
    what: str  # completes "v1 refused ..."
    xids: list[int]
    sent_at: int
    deadline: int
    unanswered: set[int]  # of the xids that get an answer even if all goes well
    replies: list[Message] = field(default_factory=list)
    error: Error | None = None
    answered_at: int | None = None

    @property
    def done(self) -> bool:
        return self.answered_at is not None or not self.channel.open

    @property
    def succeeded(self) -> bool:
        return self.answered_at is not None and self.error is None

    @property
    def failure(self) -> str:
        switch = self.channel.name
        if self.error is not None:
            return f"{switch} refused {self.what}: {errors.describe(self.error.code)}"
        if not self.channel.open:
            return f"{switch} disconnected before it confirmed {self.what}"
        timeout = format_duration(self.deadline - self.sent_at)
        return f"{switch} did not confirm {self.what} within {timeout}"

    @property
    def fault(self) -> Fault:
        return Fault(self.failure, self.channel.name)


class Channel:
    """The control channel to one switch, and what is known of the switch behind it."""

    def __init__(
        self, name: str, dpid: int, dialect: Dialect, tasks: Tasks, timeout: int, xid: int
    ) -> None:
        self.name = name
        self.dpid = dpid
        self.dialect = dialect
        self.peer: str | None = None  # the address and port that the switch dials from
        self.open = True
        self.ready = False  # its abilities, ports and timing are known
        self.kind: Kind = FlowMods()  # until it has shown that it can do more
        self.limits: TimeLimits | None = None  # None for a switch that cannot schedule
        self.drops_idle_bundles = False  # if so, one is filled only just before its commit
        self.shortcomings: list[str] = []  # what it lacks; each is a clause that follows its name
        self.is_full = False  # its table has no room for a rule
        self.flooded_at: int | None = None  # when it last passed on a frame of a flood
        self.ports: dict[int, Port] = {}
        self.port_limits: dict[int, PortLimits] = {}  # as a proxy reports them
        self.timing = ChannelTiming()
        self.flips = FlipLatency()
        self.outbox: list[Message] = []
        self.answers = 0  # counts them, for those who wait on any of several requests
        self.timeout = timeout  # for an answer
        self._tasks = tasks
        self._xid = self._xid_before_first = xid
        self._next_complaint = self._busy_until = tasks.now
        self._awaited: dict[int, Request] = {}

    def send(self, message: Message) -> int:
        """Queue a message under a fresh xid, which is returned."""
        xid = self._xid = self._xid % 0xFFFFFFFF + 1
        if isinstance(message, BundleAdd):
            inner = replace(message.message, xid=xid)
            message = BundleAdd(message.bundle, inner, message.flags, xid=xid)
        else:
            message = replace(message, xid=xid)
        self.outbox.append(message)
        return xid

    def has_sent(self, xid: int) -> bool:
        first, last = self._xid_before_first, self._xid
        return first < xid <= last if first <= last else first < xid or 0 < xid <= last

    def request(
        self, what: str, *messages: Message, due: int | None = None, listing: int = 0
    ) -> Request:
        """Send messages of which the last gets an answer: at once, or else at `due`.

        `listing` is about how many rules the answer will have. A switch may take messages in any
        order, so every listing is awaited, and a barrier keeps later writes behind them.
        """
        now = self._tasks.now
        if isinstance(messages[-1], RulesRequest):
            messages = (*messages, BarrierRequest())
        xids = [self.send(message) for message in messages]
        sent = zip(xids, messages, strict=True)
        unanswered = {xids[-1], *(xid for xid, each in sent if isinstance(each, RulesRequest))}
        work = (len(xids) - 1 + listing) * _TIME_PER_MESSAGE
        self._busy_until = max(self._busy_until if self._awaited else now, now) + work
        deadline = max(self._busy_until, due or now) + self.timeout
        request = Request(self, what, xids, now, deadline, unanswered)
        self._awaited.update(dict.fromkeys(xids, request))
        return request

    def write(self, what: str, messages: Iterable[Message]) -> Request:
        """Send messages whose success is silent, and a barrier to flush out any error."""
        return self.request(what, *messages, BarrierRequest())

    def answer(self, message: Message, at: int) -> bool:
        """Take a message from the switch; False if nothing was waiting for it."""
        if isinstance(message, Error) and message.code == errors.TABLE_FULL:
            self.is_full = True
        if isinstance(message, Error) and message.code == errors.BUNDLE_TIMEOUT:
            self.drops_idle_bundles = True
            self.answers += 1
            if message.xid not in self._awaited:
                return True
        request = self._awaited.get(message.xid)
        if request is None:
            return False
        self.answers += 1
        if isinstance(message, Error):
            request.error = request.error or message
        else:
            request.replies.append(message)
        if not (isinstance(message, PortsReply | RulesReply) and message.more):
            request.unanswered.discard(message.xid)
        if not request.unanswered:
            request.answered_at = at
            self.forget(request)
        return True

    def complain(self, what: str) -> None:
        """Log a switch's misbehaviour, but not so often that it can fill the disk."""
        if self._tasks.now >= self._next_complaint:
            self._next_complaint = self._tasks.now + SECOND
            log.warning("%s %s", self.name, what)

    def note_shortcoming(self, what: str) -> None:
        """Log, once, something that the switch lacks, and keep it for the status."""
        if what not in self.shortcomings:
            self.shortcomings.append(what)
            log.warning("switch %s %s", self.name, what)

    def allow_for_flood(self, request: Request) -> bool:
        """Give an overdue request more time, if a flood is still arriving ahead of its answer."""
        now = self._tasks.now
        flooded = self.flooded_at is not None and now - self.flooded_at < SECOND
        if request.done or not flooded or now - request.sent_at >= _LONGEST_BACKLOG:
            return False
        request.deadline = now + SECOND
        return True

    def forget(self, request: Request) -> None:
        for xid in request.xids:
            self._awaited.pop(xid, None)


async def finish(requests: Sequence[Request]) -> None:
    """Wait until every request is done or overdue."""
    for request in requests:
        while True:
            await Until(lambda r=request: r.done, request.deadline)  # type: ignore[misc]
            if not request.channel.allow_for_flood(request):
                break
        request.channel.forget(request)


async def ask(request: Request) -> Request:
    """Wait for the answer to a question. A refusal is an answer too; silence is a Fault."""
    await finish([request])
    if request.answered_at is None:
        raise request.fault
    return request


async def in_waves(
    tasks: Tasks, items: Iterable[T], size: Callable[[T], int], send: Callable[[T], list[Request]]
) -> list[Request]:
    """Send for each item and finish, but never so much at once that other answers come late."""
    requests: list[Request] = []
    finished = under_way = 0
    async for item in tasks.each(items, size):
        if under_way >= _WAVE:
            await finish(requests[finished:])
            finished, under_way = len(requests), 0
        requests += send(item)
        under_way += size(item)
    await finish(requests[finished:])
    return requests


async def confirm(requests: Sequence[Request]) -> None:
    """Wait for the requests, and raise Fault unless all of them succeeded."""
    await finish(requests)
    for request in requests:
        if not request.succeeded:
            raise request.fault
