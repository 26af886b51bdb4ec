"""Finding out what kind a switch is, by questions that are safe to put to any of them."""

from collections.abc import Callable

from chronicle_ryu.controller.network_state import Fabric
from chronicle_ryu.controller.rerouting.flipping import NUDGE_GAP
from chronicle_ryu.controller.switches.channel import Channel, Fault, Request, confirm, finish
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

_REHEARSAL_LEAD = 30 * MILLISECOND


async def scheduling_limits(channel: Channel) -> TimeLimits | None:
    """Only this answer tells: Open vSwitch accepts a timed commit, and applies it at once."""
    features = await _ask(channel.request("its bundle features", BundleFeaturesRequest()))
    for reply in features.replies:
        if isinstance(reply, BundleFeaturesReply) and BundleFlag.TIME in reply.capabilities:
            return reply.limits
    return None


async def detect_kind(fabric: Fabric, channel: Channel) -> Kind:
    """For a switch whose limits have been asked for, and whose clock has been read."""
    if channel.dialect is not Dialect.OF15:
        return FlowMods() if channel.limits is None else await _which_ext340(fabric, channel)
    if channel.limits is not None:
        return Scheduled()
    kind, bundle = Bundles(), fabric.chance.getrandbits(30)
    trial = channel.request("an empty bundle", *kind.fill(bundle, ()), kind.discard(bundle))
    return kind if (await _ask(trial)).succeeded else FlowMods()


async def _which_ext340(fabric: Fabric, channel: Channel) -> Kind:
    """Schedule two empty bundles together. The master branch runs only the second."""
    # That would cancel a commit from before the switch reconnected, so see any such through first.
    assert channel.limits is not None
    clear = min(fabric.commits_until + _REHEARSAL_LEAD, fabric.now + channel.limits.max_future)
    await _nudge(fabric, channel, lambda: not channel.open, clear)
    kind = Ext340()
    # Its bundles outlive a connection, and their ids stay taken. Most of these will be refused.
    await _ask(channel.write("a discard", map(kind.discard, kind.ids)))
    await confirm([channel.write("two empty bundles", [*kind.fill(0, ()), *kind.fill(1, ())])])

    assert channel.timing.clock is not None
    due = fabric.now + _REHEARSAL_LEAD + 2 * channel.timing.round_trips.least
    time = due + channel.timing.clock.value
    first, second = (
        channel.request("a commit", *kind.commit(bundle, (), time), due=due) for bundle in (0, 1)
    )
    await _ask(channel.write("a barrier", ()))
    together = not first.done  # else we were too slow, and learn nothing
    await fabric.tasks.sleep_until(due)
    await _nudge(fabric, channel, lambda: second.done, second.deadline)
    await _ask(channel.write("a discard", map(kind.discard, (0, 1))))
    channel.forget(first)
    channel.forget(second)
    if not second.succeeded:
        channel.limits = None
        return FlowMods()
    return Ext340Multi() if together and first.succeeded else kind


async def _nudge(fabric: Fabric, channel: Channel, enough: Callable[[], bool], until: int) -> None:
    while not enough() and fabric.now < until:
        channel.send(EchoRequest())
        await Until(enough, fabric.now + NUDGE_GAP)


async def _ask(request: Request) -> Request:
    """A refusal is an answer too; silence is a fault."""
    await finish([request])
    if request.answered_at is None:
        raise Fault(request.failure)
    return request
