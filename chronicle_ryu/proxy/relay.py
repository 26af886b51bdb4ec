"""What the proxy does with each message, for the life of one connection to the switch. No I/O.

A bundle is *staged* in the switch as it arrives, under an id of the proxy's and without TIME. So
the switch itself judges every member, and at the scheduled time only a commit is left to send.
The rest is there because of how Open vSwitch treats bundles:

- It commits what remains of a bundle after rejecting an add. So no commit is sent before a
  barrier has confirmed every add.
- It forgets a bundle 10 s after the last add. So the staged bundle is never closed, and is
  *nudged* every few seconds with a member that does nothing.

The proxy's own answers wait for a barrier too, which keeps them in order with the switch's.
"""

import functools
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.binary.bundles import encode_add, read_add
from chronicle_ryu.openflow.codec import Dialect, MalformedMessage, decode, encode
from chronicle_ryu.openflow.framing import HEADER
from chronicle_ryu.proxy.flow_cache import FlowCache
from chronicle_ryu.proxy.scheduler import QUOTED, HeldBundle, Scheduler
from chronicle_ryu.proxy.xids import Listener, Xids, is_error, with_xid, xid_of

NUDGE_SECONDS = 3

_log = logging.getLogger(__name__)

_WHOLE_FRAMES = b"\xff\xff"
_MAX_BARRIERS = 1024
_MAX_NUDGES = 3600 // NUDGE_SECONDS  # an hour's worth, for a bundle that is never committed

# The specification reserves this cookie, so no rule has it.
_NO_COOKIE = 2**64 - 1
_NOTHING = m.FlowMod(m.Command.DELETE_STRICT, m.Rule(cookie=_NO_COOKIE), _NO_COOKIE)


@dataclass(eq=False, slots=True)
class _Staged:
    bundle: HeldBundle
    id: int = 0  # in the switch; the xid of its open, so no two are alike
    xids: list[int] = field(default_factory=list)
    confirmed: int = 0  # members that the switch is known to have judged
    nudges: int = 0
    due: bool = False


class Relay:
    """Passes messages between a switch and its controller, and holds timed commits until due."""

    def __init__(self, to_switch: Listener, dialect: Dialect = Dialect.OF15) -> None:
        """Both ends speak `dialect`, since most messages pass as they are."""
        self._to_switch = to_switch
        self._dialect = dialect
        self._encode = functools.partial(encode, dialect=dialect)
        self._to_controller: Listener | None = None
        self._scheduler = Scheduler(self._unstage)
        self._xids = Xids()
        self._staged: dict[HeldBundle, _Staged] = {}
        self._due: deque[_Staged] = deque()  # the first is waiting for its adds to be confirmed
        self._barriers = 0
        self._settled: int | None = None  # the connection that the switch's answers are now for
        self._heard_at = 0  # when the switch's last message came, in steady time
        self.cache = FlowCache()
        self.ready = False
        self._configure()

    @property
    def deadline(self) -> int | None:
        return self._scheduler.deadline

    @property
    def busy(self) -> bool:
        """Whether the controller's next message must wait for the switch."""
        return bool(self._due) or self._barriers >= _MAX_BARRIERS

    @property
    def pending(self) -> int:
        """How many accepted commits have yet to be sent."""
        return sum(bundle.commit is not None for bundle in self._staged)

    def connect(self, to_controller: Listener) -> None:
        self._to_controller = to_controller
        connection = self._scheduler.connection

        def settle() -> None:
            self._settled = connection

        self._after_barrier(settle)

    def disconnect(self) -> None:
        self._to_controller = None
        self._scheduler.disconnect()

    def advance(self, steady: int) -> None:
        for bundle in self._scheduler.due(steady):
            self._staged[bundle].due = True
            self._due.append(self._staged[bundle])
        self._commit_confirmed()

    def nudge(self) -> None:
        """Keep the staged bundles alive. To be called every NUDGE_SECONDS."""
        for staged in list(self._staged.values()):
            staged.nudges += 1
            if staged.nudges > _MAX_NUDGES and staged.bundle.commit is None:
                self._fail(staged, errors.BUNDLE_TIMEOUT)
                continue
            xid = staged.id
            nothing = replace(_NOTHING, xid=xid)
            add = m.BundleAdd(staged.id, nothing, staged.bundle.flags, xid=xid)
            self._to_switch(self._encode(add))

    def from_switch(self, data: bytes, steady: int) -> None:
        self._heard_at = steady
        if data[1] == m.Type.ECHO_REQUEST:
            # Not left to the controller: if it stalled, the switch would hang up on our commits.
            self._to_switch(self._encode(m.EchoReply(data[HEADER.size :], xid=xid_of(data))))
        elif not self._xids.deliver(data) and self._settled is not None:
            self._tell(self._settled, data)
        self.advance(steady)

    def from_controller(self, data: bytes, now: int, stepped: int) -> None:
        """Take one message. Not to be called while `busy`."""
        try:
            message = _read_ours(data, self._dialect)
        except MalformedMessage as malformed:
            self._scheduler.reject_malformed(data, self._dialect)
            self._answer(m.Error(malformed.code, xid=xid_of(data)), data)
            return
        tell = functools.partial(self._tell, self._scheduler.connection)
        if isinstance(message, m.BundleFeaturesRequest):
            features = self._scheduler.features(message, now)
            if isinstance(features, m.BundleFeaturesReply) and features.limits:
                accuracy = max(features.limits.accuracy, self.cache.accuracy)
                limits = replace(features.limits, accuracy=accuracy)
                features = replace(features, limits=limits, revalidation=self.cache.revalidation)
            elif isinstance(features, m.Error):
                features = replace(features, data=data[:QUOTED])
            tell(self._encode(features))  # a clock reading cannot wait
        elif isinstance(message, m.BundleControl | m.BundleAdd):
            self._on_bundle(message, data, self._scheduler.handle(message, now, stepped))
        else:
            self._to_switch(self._xids.disguise(data, tell))
        self.advance(now - stepped)

    def _configure(self) -> None:
        """Ask for packet-ins and port changes: Open vSwitch sends none to a peer that dialled."""

        def on_config(data: bytes) -> None:
            if not self.ready and not is_error(data):
                flags = data[HEADER.size : HEADER.size + 2]
                self._to_switch(
                    self._encode(m.Other(m.Type.SET_CONFIG, flags + _WHOLE_FRAMES, xid=xid))
                )
            self.ready = True

        xid = self._xids.take(on_config)
        self._to_switch(self._encode(m.Other(m.Type.GET_CONFIG_REQUEST, xid=xid)))

    def _on_bundle(
        self, message: m.BundleControl | m.BundleAdd, data: bytes, answer: m.Message | None
    ) -> None:
        bundle = self._scheduler.find(message.bundle)
        if bundle is not None:
            staged = self._staged.get(bundle) or self._stage(bundle)
            if isinstance(message, m.BundleAdd):
                if answer is None:
                    self._add(staged, message, data)
            elif staged.confirmed < len(bundle.members):
                self._confirm(staged)
        if answer is not None:
            self._answer(answer, data)

    def _stage(self, bundle: HeldBundle) -> _Staged:
        def on_answer(data: bytes) -> None:
            if code := self._error_code(data):  # to the open, to a nudge, or a timeout
                self._fail(staged, code)

        staged = self._staged[bundle] = _Staged(bundle)
        staged.id = self._take(staged, on_answer)
        self._control(staged, m.BundleStep.OPEN, staged.id)
        return staged

    def _add(self, staged: _Staged, add: m.BundleAdd, data: bytes) -> None:
        bundle, quote = staged.bundle, data[:QUOTED]

        def on_answer(answer: bytes) -> None:
            if code := self._error_code(answer):
                self._tell(bundle.connection, self._encode(m.Error(code, quote, xid=xid_of(quote))))
                bundle.spoiled = True
                if bundle.commit:
                    self._fail(staged, errors.BUNDLE_MSG_FAILED)

        xid = self._take(staged, on_answer)
        ours = m.BundleAdd(staged.id, add.message, bundle.flags)
        kind, body = self._dialect.unwrap(data[1], data[HEADER.size :])
        head = encode_add(ours, b"")
        rest = with_xid(body[len(head) :], xid)  # the member and any properties
        self._to_switch(self._dialect.frame(kind, xid, head + rest))

    def _confirm(self, staged: _Staged) -> None:
        sent = len(staged.bundle.members)

        def confirm() -> None:
            staged.confirmed = sent

        self._after_barrier(confirm)

    def _commit_confirmed(self) -> None:
        while self._due and self._due[0].confirmed == len(self._due[0].bundle.members):
            self._commit(self._due.popleft())

    def _commit(self, staged: _Staged) -> None:
        bundle = staged.bundle

        def on_answer(data: bytes) -> None:
            # A bundle that timed out in the switch may since have been begun again by a nudge.
            code = self._error_code(data) or (errors.BUNDLE_MSG_FAILED if bundle.spoiled else None)
            self._report(bundle, code)
            if bundle.members and not code:
                self.cache.table_changed()

        self._control(staged, m.BundleStep.COMMIT, self._take(staged, on_answer))
        self._retire(staged)

    def _fail(self, staged: _Staged, code: m.ErrorCode) -> None:
        bundle = staged.bundle
        bundle.spoiled = True
        if bundle not in self._staged:  # already discarded, or the commit's answer will tell
            return
        if staged.due:
            self._due.remove(staged)
            self._unstage(bundle)
        else:
            self._scheduler.destroy(bundle)
        if bundle.commit:
            self._report(bundle, code)
        else:
            quote = self._encode(m.BundleControl(bundle.id, m.BundleStep.OPEN, bundle.flags))
            self._tell(bundle.connection, self._encode(m.Error(code, quote)))

    def _report(self, bundle: HeldBundle, failure: m.ErrorCode | None) -> None:
        if failure:
            _log.warning("Bundle %d did not run: %s.", bundle.id, errors.describe(failure))
        outcome = bundle.outcome(failure, self._heard_at)
        if isinstance(outcome, m.Error) and bundle.commit:
            outcome = replace(outcome, data=self._encode(bundle.commit))
        self._tell(bundle.connection, self._encode(outcome))

    def _unstage(self, bundle: HeldBundle) -> None:
        if staged := self._staged.get(bundle):
            self._control(staged, m.BundleStep.DISCARD, staged.id)
            self._retire(staged)

    def _retire(self, staged: _Staged) -> None:
        def release() -> None:
            for xid in staged.xids:
                self._xids.release(xid)

        del self._staged[staged.bundle]
        self._after_barrier(release)

    def _take(self, staged: _Staged, listener: Listener) -> int:
        staged.xids.append(self._xids.take(listener))
        return staged.xids[-1]

    def _control(self, staged: _Staged, step: m.BundleStep, xid: int) -> None:
        self._to_switch(
            self._encode(m.BundleControl(staged.id, step, staged.bundle.flags, xid=xid))
        )

    def _answer(self, answer: m.Message, request: bytes) -> None:
        if isinstance(answer, m.Error):
            answer = replace(answer, data=request[:QUOTED])
        connection = self._scheduler.connection
        self._after_barrier(functools.partial(self._tell, connection, self._encode(answer)))

    def _after_barrier(self, action: Callable[[], None]) -> None:
        def on_answer(_: bytes) -> None:
            self._xids.release(xid)
            self._barriers -= 1
            action()

        xid = self._xids.take(on_answer)
        self._barriers += 1
        self._to_switch(self._encode(m.BarrierRequest(xid=xid)))

    def _tell(self, connection: int, data: bytes) -> None:
        if self._to_controller and connection == self._scheduler.connection:
            self._to_controller(data)

    def _error_code(self, data: bytes) -> m.ErrorCode | None:
        """The code, if this is an error. A malformed one raises MalformedMessage."""
        message = decode(data, self._dialect) if is_error(data) else None
        return message.code if isinstance(message, m.Error) else None


def _read_ours(data: bytes, dialect: Dialect) -> m.Message | None:
    """Decode a message about bundles. Of an add's member, only the header is read."""
    kind, body = dialect.unwrap(data[1], data[HEADER.size :])
    if kind == dialect.bundle_add:
        if data[0] != dialect.version:
            raise MalformedMessage(errors.BAD_VERSION, f"an add of version {data[0]}")
        bundle, flags, member_kind, member = read_add(body)
        stand_in = m.Other(member_kind, xid=xid_of(member))
        return m.BundleAdd(bundle, stand_in, flags, xid=xid_of(data))
    features = dialect.bundle_features.to_bytes(2, "big")
    asks_features = kind == m.Type.MULTIPART_REQUEST and body.startswith(features)
    return decode(data, dialect) if asks_features or kind == dialect.bundle_control else None
