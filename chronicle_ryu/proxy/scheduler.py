"""The life of bundles on a switch that can schedule them, without I/O.

    open -> add ... -> close -> commit -> pending -> due

Opening and closing are optional. The owner hands in bundle messages with the time, wakes up at
`deadline`, and runs whatever `due` returns. An untimed commit is one that is due at once.

An owner that knows how far its clock has been stepped says so to `handle`. `deadline` and `due`
are in *steady* time, the clock's less its steps, so a step moves no commit that was accepted.

No bundle ever runs in part. One whose add was rejected is *spoiled*, and its commit fails. One
that a mistake destroyed is *lost*, and later adds cannot quietly start it afresh.

Ids belong to a connection, but an accepted commit outlives it: other switches hold the rest of
its plan. All that a later connection can do to such a commit is discard it.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass, field

from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.codec import Dialect, encode
from chronicle_ryu.openflow.framing import HEADER
from chronicle_ryu.openflow.messages import (
    BundleAdd,
    BundleControl,
    BundleFeaturesReply,
    BundleFeaturesRequest,
    BundleFlag,
    BundleStep,
    Error,
    ErrorCode,
    Message,
    TimeLimits,
)

MAX_BUNDLES = 4096
MAX_MEMBERS = 200_000  # in all bundles together
QUOTED = 64  # how many bytes of a request its error carries

_ACCURACY = MILLISECOND
_WIDEST_LIMIT = 3600 * SECOND
_CAPABILITIES = BundleFlag.ATOMIC | BundleFlag.ORDERED | BundleFlag.TIME


@dataclass(eq=False, slots=True)
class HeldBundle:
    """A bundle as a switch holds it, from its opening until it has run or is dropped."""

    id: int
    flags: BundleFlag  # without TIME, which counts only on the commit
    connection: int
    members: list[Message] = field(default_factory=list)
    closed: bool = False
    spoiled: bool = False
    commit: BundleControl | None = None
    time: int = 0  # when it is due, once committed; in steady time

    def outcome(self, failure: ErrorCode | None = None, ran_at: int | None = None) -> Message:
        """The answer to its commit. A timed one's is stamped with `ran_at`, a steady time."""
        commit = self.commit
        assert commit is not None
        if failure is not None:
            return Error(failure, encode(commit), xid=commit.xid)
        if commit.time is None or ran_at is None:
            return _reply(commit)
        return _reply(commit, commit.time + ran_at - self.time)


class _Refusal(Exception):
    def __init__(self, code: ErrorCode) -> None:
        self.code = code


class Scheduler:
    """The bundles of one switch: it checks each step of their lives, and says when they are due."""

    def __init__(self, dropped: Callable[[HeldBundle], None] = lambda bundle: None) -> None:
        """`dropped` is told of each bundle that ends without coming due."""
        self.connection = 0  # an answer is owed only to the connection that asked
        self._dropped = dropped
        self._max_future = 600 * SECOND  # a whole plan should be with the switches before it starts
        self._max_past = SECOND
        self._bundles: dict[int, HeldBundle] = {}  # this connection's, pending or not
        self._lost: set[int] = set()
        self._lost_too_many = False  # to remember: any id may be one of them
        self._pending: list[HeldBundle] = []  # every connection's, in the order they will run
        self._bundle_count = self._member_count = 0

    @property
    def deadline(self) -> int | None:
        return self._pending[0].time if self._pending else None

    def find(self, bundle_id: int) -> HeldBundle | None:
        return self._bundles.get(bundle_id)

    def features(self, request: BundleFeaturesRequest, now: int) -> BundleFeaturesReply | Error:
        """Report the limits in force, after any change. One that goes too far changes nothing."""
        if request.set_limits and request.limits:
            if max(request.limits.max_future, request.limits.max_past) > _WIDEST_LIMIT:
                return Error(errors.MULTIPART_BAD_SCHED, encode(request)[:QUOTED], xid=request.xid)
            self._max_future, self._max_past = request.limits.max_future, request.limits.max_past
        limits = TimeLimits(_ACCURACY, self._max_future, self._max_past, now)
        return BundleFeaturesReply(_CAPABILITIES, limits, xid=request.xid)

    def handle(
        self, message: BundleControl | BundleAdd, now: int, stepped: int = 0
    ) -> Message | None:
        """Return the answer that is owed at once. An accepted add or commit has none."""
        try:
            if isinstance(message, BundleAdd):
                self._add(message)
                return None
            match message.step:
                case BundleStep.OPEN:
                    self._open(message)
                case BundleStep.CLOSE:
                    self._close(message)
                case BundleStep.DISCARD:
                    self._discard(message.bundle)
                case BundleStep.COMMIT:
                    self._commit(message, now, stepped)
                    return None
                case _:
                    raise _Refusal(errors.BUNDLE_BAD_TYPE)
        except _Refusal as refusal:
            return Error(refusal.code, xid=message.xid)
        return _reply(message)

    def reject_add(self, bundle_id: int) -> None:
        """Note an add that the owner refused before `handle` saw it."""
        bundle = self._bundles.get(bundle_id)
        if bundle is None or bundle.commit:
            self._lose(bundle_id)
        else:
            bundle.spoiled = True

    def reject_malformed(self, data: bytes, dialect: Dialect = Dialect.OF15) -> None:
        """Note a message that could not be decoded, in case it was an add."""
        kind, body = dialect.unwrap(data[1], data[HEADER.size :])
        if kind == dialect.bundle_add and len(body) >= 4:
            self.reject_add(int.from_bytes(body[:4], "big"))

    def due(self, now: int) -> list[HeldBundle]:
        """Hand over the bundles whose time has come: by time, and then in order of commit."""
        bundles = []
        while self._pending and self._pending[0].time <= now:
            bundles.append(self._pending.pop(0))
            self._forget(bundles[-1])
        return bundles

    def destroy(self, bundle: HeldBundle) -> None:
        """End a bundle that has not come due, without the controller having asked."""
        if bundle.commit is None:
            self._lose(bundle.id)
        self._drop(bundle)

    def disconnect(self) -> None:
        self.connection += 1
        for bundle in list(self._bundles.values()):
            if bundle.commit is None:
                self._drop(bundle)
        self._bundles.clear()
        self._lost.clear()
        self._lost_too_many = False

    def _open(self, message: BundleControl | BundleAdd) -> HeldBundle:
        if bundle := self._uncommitted(message.bundle):
            self.destroy(bundle)
            raise _Refusal(errors.BUNDLE_BAD_ID)
        if int(message.flags) & ~int(_CAPABILITIES):
            self._lose(message.bundle)
            raise _Refusal(errors.BUNDLE_BAD_FLAGS)
        if self._bundle_count >= MAX_BUNDLES:
            self._lose(message.bundle)
            raise _Refusal(errors.BUNDLE_OUT_OF_BUNDLES)
        bundle = HeldBundle(message.bundle, _untimed(message.flags), self.connection)
        self._bundles[bundle.id] = bundle
        self._bundle_count += 1
        self._lost.discard(bundle.id)
        return bundle

    def _add(self, message: BundleAdd) -> None:
        if message.bundle not in self._bundles and self._may_open_unasked(message.bundle):
            self._open(message)
        bundle = self._unclosed(message)
        if message.message.xid != message.xid:
            bundle.spoiled = True
            raise _Refusal(errors.BUNDLE_MSG_BAD_XID)
        if self._member_count >= MAX_MEMBERS:
            bundle.spoiled = True
            raise _Refusal(errors.BUNDLE_MSG_TOO_MANY)
        bundle.members.append(message.message)
        self._member_count += 1

    def _close(self, message: BundleControl) -> None:
        self._unclosed(message).closed = True

    def _commit(self, message: BundleControl, now: int, stepped: int) -> None:
        bundle = self._agreeing(message)
        if problem := self._problem(bundle, message, now):
            self._drop(bundle)
            raise _Refusal(problem)
        bundle.commit = message
        bundle.time = (now if message.time is None else message.time) - stepped
        bisect.insort(self._pending, bundle, key=lambda each: each.time)

    def _problem(self, bundle: HeldBundle, commit: BundleControl, now: int) -> ErrorCode | None:
        if (BundleFlag.TIME in commit.flags) != (commit.time is not None):
            return errors.BUNDLE_BAD_FLAGS
        if commit.time is not None and commit.time > now + self._max_future:
            return errors.BUNDLE_SCHED_FUTURE
        if commit.time is not None and commit.time < now - self._max_past:
            return errors.BUNDLE_SCHED_PAST
        return errors.BUNDLE_MSG_FAILED if bundle.spoiled else None

    def _discard(self, bundle_id: int) -> None:
        inherited = (bundle for bundle in self._pending if bundle.id == bundle_id)
        bundle = self._bundles.get(bundle_id)
        if bundle is None and bundle_id not in self._lost:
            bundle = max(inherited, key=lambda each: each.connection, default=None)
        self._lost.discard(bundle_id)
        if bundle is None:
            raise _Refusal(errors.BUNDLE_BAD_ID)
        self._drop(bundle)

    def _uncommitted(self, bundle_id: int) -> HeldBundle | None:
        bundle = self._bundles.get(bundle_id)
        if bundle and bundle.commit:
            self._lose(bundle_id)  # for the adds that may follow once it has run
            raise _Refusal(errors.BUNDLE_IN_PROGRESS)
        return bundle

    def _agreeing(self, message: BundleControl | BundleAdd) -> HeldBundle:
        bundle = self._uncommitted(message.bundle)
        if bundle is None:
            raise _Refusal(errors.BUNDLE_BAD_ID)
        if _untimed(message.flags) != bundle.flags:
            self.destroy(bundle)
            raise _Refusal(errors.BUNDLE_BAD_FLAGS)
        return bundle

    def _unclosed(self, message: BundleControl | BundleAdd) -> HeldBundle:
        bundle = self._agreeing(message)
        if bundle.closed:
            self.destroy(bundle)
            raise _Refusal(errors.BUNDLE_CLOSED)
        return bundle

    def _may_open_unasked(self, bundle_id: int) -> bool:
        return bundle_id not in self._lost and not self._lost_too_many

    def _lose(self, bundle_id: int) -> None:
        if len(self._lost) < MAX_BUNDLES:
            self._lost.add(bundle_id)
        else:
            self._lost_too_many = True

    def _drop(self, bundle: HeldBundle) -> None:
        if bundle.commit:
            self._pending.remove(bundle)
        self._forget(bundle)
        self._dropped(bundle)

    def _forget(self, bundle: HeldBundle) -> None:
        if self._bundles.get(bundle.id) is bundle:
            del self._bundles[bundle.id]
        self._bundle_count -= 1
        self._member_count -= len(bundle.members)


def _untimed(flags: BundleFlag) -> BundleFlag:
    return BundleFlag(int(flags) & ~int(BundleFlag.TIME))


def _reply(request: BundleControl, time: int | None = None) -> BundleControl:
    step = BundleStep(request.step + 1)  # each reply's number follows its request's
    return BundleControl(request.bundle, step, request.flags, time, xid=request.xid)
