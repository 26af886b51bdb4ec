"""Finding out what kind a switch is, by questions that are safe to put to any of them."""

from collections.abc import Callable

from chronicle_ryu.controller.switches.channel import (
    NUDGE_GAP,
    Channel,
    Request,
    confirm,
    finish,
)
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.kinds import Bundles, Ext340, Ext340Multi, FlowMods, Kind, Scheduled
from chronicle_ryu.openflow.messages import (
    BundleFeaturesReply,
    BundleFeaturesRequest,
    BundleFlag,
    EchoRequest,
    TimeLimits,
)

_TRIAL_LEAD = 30 * MILLISECOND


async def scheduling_limits(channel: Channel) -> TimeLimits | None:
    """Only this answer tells: Open vSwitch accepts a timed commit, and applies it at once."""
    features = await _ask(channel.request("its bundle features", BundleFeaturesRequest()))
    for reply in features.replies:
        if isinstance(reply, BundleFeaturesReply) and BundleFlag.TIME in reply.capabilities:
            return reply.limits
    return None


async def detect_kind(switches: Switches, channel: Channel) -> Kind:
    """The switch's kind. Its limits must have been asked for, and its clock read."""
    if channel.dialect is not Dialect.OF15:
        return FlowMods() if channel.limits is None else await _which_ext340(switches, channel)
    if channel.limits is not None:
        return Scheduled()
    kind, bundle = Bundles(), switches.chance.getrandbits(30)
    trial = channel.request("an empty bundle", *kind.fill(bundle, ()), kind.discard(bundle))
    return kind if (await _ask(trial)).succeeded else FlowMods()


async def _which_ext340(switches: Switches, channel: Channel) -> Kind:
    """Schedule two empty bundles together. The master branch runs only the second."""
    # That would cancel a commit from before the switch reconnected, so see any such through first.
    assert channel.limits is not None
    clear = min(switches.commits_until + _TRIAL_LEAD, switches.now + channel.limits.max_future)
    await _nudge(switches, channel, lambda: not channel.open, clear)
    kind = Ext340()
    # Its bundles outlive a connection, and their ids stay taken. Most of these will be refused.
    await _ask(channel.write("a discard", map(kind.discard, kind.ids)))
    await confirm([channel.write("two empty bundles", [*kind.fill(0, ()), *kind.fill(1, ())])])

    assert channel.timing.clock is not None
    due = switches.now + _TRIAL_LEAD + 2 * channel.timing.round_trips.least
    time = due + channel.timing.clock.value
    first, second = (
        channel.request("a commit", *kind.commit(bundle, (), time), due=due) for bundle in (0, 1)
    )
    await _ask(channel.write("a barrier", ()))
    together = not first.done  # else we were too slow, and learn nothing
    await switches.tasks.sleep_until(due)
    await _nudge(switches, channel, lambda: second.done, second.deadline)
    await _ask(channel.write("a discard", map(kind.discard, (0, 1))))
    channel.forget(first)
    channel.forget(second)
    if not second.succeeded:
        channel.limits = None
        return FlowMods()
    return Ext340Multi() if together and first.succeeded else kind


async def _nudge(
    switches: Switches, channel: Channel, enough: Callable[[], bool], until: int
) -> None:
    while not enough() and switches.now < until:
        channel.send(EchoRequest())
        await Until(enough, switches.now + NUDGE_GAP)


async def _ask(request: Request) -> Request:
    """A refusal is an answer too; silence is a fault."""
    await finish([request])
    if request.answered_at is None:
        raise request.fault
    return request
