"""Models of real switches' bundles, faults included, with the built-in switch's interface.

They follow what was measured on ofsoftswitch13 (stock, and both branches of EXT-340) and on Open
vSwitch 3.1. Whatever would crash the real switch, or corrupt its stream, is an AssertionError.
"""

from dataclasses import dataclass, field

from chronicle_ryu.lab.dataplane.builtin.datapath import Datapath
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect, encode_all
from chronicle_ryu.openflow.messages import BundleFlag, BundleStep

TABLE_PORT = 0xFFFFFFF9


@dataclass
class _Bundle:
    flags: BundleFlag
    touched: int
    members: list = field(default_factory=list)
    closed: bool = False


def _error(code, request):
    return [m.Error(code, xid=request.xid)]


def _reply(request):
    return [m.BundleControl(request.bundle, BundleStep(request.step + 1), xid=request.xid)]


class _Model(Datapath):
    """Plain bundles, as far as the switches agree about them."""

    dialect = Dialect.OF13
    table_size = 100_000
    deadline = None
    already_open = errors.BUNDLE_EXIST

    def __init__(self, dpid, ports):
        super().__init__(dpid, ports, self.table_size)
        self.scheduler = self  # for `deadline` and `disconnect`
        self.bundles = {}

    def disconnect(self):
        """With ofprotocol in between, ofsoftswitch13 never notices."""

    def advance(self, now):
        return []

    def _answer(self, message, now):
        if isinstance(message, m.BundleControl | m.BundleAdd):
            return self._bundle_message(message, now)
        if isinstance(message, m.BundleFeaturesRequest):
            return self._features(message, now)
        answers = super()._answer(message, now)
        if isinstance(message, m.RulesRequest) and self.dialect is Dialect.OF13:
            assert len(encode_all(answers[0], self.dialect)) == 1, "a reply of over 64 KiB"
        return answers

    def _features(self, request, now):
        return _error(errors.BAD_MULTIPART, request)

    def _bundle_message(self, message, now):
        step = getattr(message, "step", None)  # None for an add
        if step is not None and step % 2:
            return _error(errors.BUNDLE_BAD_TYPE, message)
        if step is None and message.message.xid != message.xid:
            return _error(errors.BUNDLE_MSG_BAD_XID, message)
        if step is BundleStep.OPEN and self.bundles.pop(message.bundle, None):
            return _error(self.already_open, message)
        if step in (None, BundleStep.OPEN):
            self.bundles.setdefault(message.bundle, _Bundle(message.flags, now))
        if (bundle := self.bundles.pop(message.bundle, None)) is None:
            return _error(errors.BUNDLE_BAD_ID, message)
        if step is BundleStep.DISCARD:
            return _reply(message)
        if bundle.closed and step is not BundleStep.COMMIT:
            return _error(errors.BUNDLE_CLOSED, message)
        if message.flags != bundle.flags:
            return _error(errors.BUNDLE_BAD_FLAGS, message)
        if step is BundleStep.COMMIT:
            failure = self._apply(bundle)
            return (
                failure + _error(errors.BUNDLE_MSG_FAILED, message) if failure else _reply(message)
            )
        self.bundles[message.bundle] = bundle
        bundle.touched, bundle.closed = now, step is BundleStep.CLOSE
        return self._add(bundle, message) if step is None else _reply(message)

    def _add(self, bundle, message):
        bundle.members.append(message.message)
        return []

    def _apply(self, bundle):
        """Returns the error of the member that failed. Those before it stay applied."""
        for member in bundle.members:
            if failure := [a for a in self._answer(member, 0) if isinstance(a, m.Error)]:
                return failure
        return []


class OpenVSwitch(_Model):
    """It has no bundle features, and ignores a commit's time."""

    dialect = Dialect.OF15
    already_open = errors.BUNDLE_BAD_ID
    _IDLE = 10 * SECOND

    @property
    def deadline(self):
        return min((bundle.touched + self._IDLE for bundle in self.bundles.values()), default=None)

    def disconnect(self):
        self.bundles.clear()

    def advance(self, now):
        idle = [key for key, bundle in self.bundles.items() if bundle.touched + self._IDLE <= now]
        for key in idle:
            del self.bundles[key]
        return [m.Error(errors.BUNDLE_TIMEOUT) for _ in idle]

    def _add(self, bundle, message):
        problem = self._problem(message)
        return _error(problem, message) if problem else super()._add(bundle, message)

    def _apply(self, bundle):
        unfit = self.table.apply(bundle.members)
        return _error(errors.TABLE_FULL, unfit) if unfit else []


class Stock(_Model):
    table_size = 4096

    def _bundle_message(self, message, now):
        return _error(errors.IS_SLAVE, message)


class Master(_Model):
    """It sets no timer for a commit, but looks at its clock whenever it wakes."""

    table_size = 1024

    def __init__(self, dpid, ports):
        super().__init__(dpid, ports)
        self.pending = {}  # by slot: the commit, and when it will run
        self._limits = MILLISECOND, 10 * SECOND, SECOND
        self._woke = 0

    @property
    def deadline(self):
        return self._woke + SECOND if self.pending else None

    def advance(self, now):
        return self._wake(now) if now >= self._woke + SECOND else []

    def handle(self, message, now):
        if isinstance(message, m.PacketOut):
            assert m.Output(TABLE_PORT) not in message.actions, "crash: a packet-out to the table"
        return [*self._wake(now), *self._answer(message, now)]

    def receive(self, port, frame, now):
        return [*self._wake(now), *super().receive(port, frame, now)]

    def _slot(self, bundle_id):
        return 0

    def _wake(self, now):
        self._woke, answers = now, []
        for slot, (commit, time) in sorted(self.pending.items()):
            if time <= now:
                del self.pending[slot]
                bundle = self.bundles.pop(commit.bundle, None)
                if bundle and bundle.flags == BundleFlag.NONE:  # else it vanishes without a word
                    answers += self._apply(bundle) or _reply(commit)
        return answers

    def _features(self, request, now):
        if request.set_limits:
            assert request.limits, "it reads past the end of the message"
            wanted = request.limits
            self._limits = wanted.accuracy, wanted.max_future, wanted.max_past
        limits = m.TimeLimits(*self._limits, now)
        return [m.BundleFeaturesReply(BundleFlag.TIME, limits, xid=request.xid)]

    def _bundle_message(self, message, now):
        step = getattr(message, "step", None)
        if step in (BundleStep.COMMIT, BundleStep.DISCARD):
            slot = self._slot(message.bundle)
            if step is BundleStep.DISCARD:
                self.pending.pop(slot, None)
            elif message.flags == BundleFlag.TIME:
                return self._schedule(slot, message, now)
        return super()._bundle_message(message, now)

    def _schedule(self, slot, commit, now):
        assert commit.time is not None, "it reads past the end of the message"
        _, future, past = self._limits
        if now - past <= commit.time <= now + future:
            self.pending[slot] = commit, commit.time
            return []
        if slot in self.pending:  # The refused time is kept all the same.
            self.pending[slot] = self.pending[slot][0], commit.time
        code = errors.BUNDLE_SCHED_FUTURE if commit.time > now else errors.BUNDLE_SCHED_PAST
        return _error(code, commit)


class Multi(Master):
    def _slot(self, bundle_id):
        assert bundle_id < 5, f"crash: bundle {bundle_id} lies outside its five slots"
        return bundle_id


# By the name of the kind that the controller should take each for.
MODELS = {
    "scheduled": Datapath,
    "ext340": Master,
    "ext340-multi": Multi,
    "bundles": OpenVSwitch,
    "flow-mods": Stock,
}
