"""Finding out what kind a switch is, by questions that are safe to put to any of them."""

from collections.abc import Callable

from chronicle_ryu.controller.switches.bundles import try_bundles
from chronicle_ryu.controller.switches.channel import (
    NUDGE_GAP,
    Channel,
    ask,
    confirm,
)
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.kinds import Bundles, Ext340, Ext340Multi, FlowMods, Kind
from chronicle_ryu.openflow.messages import (
    BundleControl,
    BundleFeaturesReply,
    BundleFeaturesRequest,
    BundleFlag,
    EchoRequest,
)

_TRIAL_LEAD = 30 * MILLISECOND


async def bundle_features(channel: Channel) -> BundleFeaturesReply | None:
    """Ask what the switch can do with bundles, and note its limits if it can schedule them.

    Only this answer tells: Open vSwitch accepts a timed commit, and applies it at once.
    """
    features = await ask(channel.request("its bundle features", BundleFeaturesRequest()))
    for reply in features.replies:
        if isinstance(reply, BundleFeaturesReply):
            channel.limits = reply.limits if BundleFlag.TIME in reply.capabilities else None
            return reply
    return None


async def detect_kind(
    switches: Switches, channel: Channel, features: BundleFeaturesReply | None
) -> Kind:
    """The switch's kind. Its clock must have been read."""
    if channel.dialect is Dialect.OF15:
        return await try_bundles(switches, channel, features)
    if features is not None and features.capabilities == BundleFlag.TIME:
        channel.dialect = Dialect.OF13  # only EXT-340 has time, and neither of the other flags
        return FlowMods() if channel.limits is None else await _which_ext340(switches, channel)
    channel.dialect = Dialect.OF13_ONF
    if await _knows_bundles(switches, channel):
        return await try_bundles(switches, channel, features)
    channel.dialect, channel.limits = Dialect.OF13, None
    return FlowMods()


async def _knows_bundles(switches: Switches, channel: Channel) -> bool:
    """Discard a bundle that does not exist. A switch without bundles gives another error."""
    discard = Bundles().discard(switches.chance.getrandbits(30))
    answer = await ask(channel.write("a discard", [discard]))
    if answer.error is None:
        return any(isinstance(reply, BundleControl) for reply in answer.replies)
    return answer.error.code.type == errors.BUNDLE_BAD_ID.type


async def _which_ext340(switches: Switches, channel: Channel) -> Kind:
    """Schedule two empty bundles together. The master branch runs only the second."""
    # That would cancel a commit from before the switch reconnected, so see any such through first.
    assert channel.limits is not None
    clear = min(switches.commits_until + _TRIAL_LEAD, switches.now + channel.limits.max_future)
    await _nudge(switches, channel, lambda: not channel.open, clear)
    kind = Ext340()
    # Its bundles outlive a connection, and their ids stay taken. Most of these will be refused.
    await ask(channel.write("a discard", map(kind.discard, kind.ids)))
    await confirm([channel.write("two empty bundles", [*kind.fill(0, ()), *kind.fill(1, ())])])

    assert channel.timing.clock is not None
    due = switches.now + _TRIAL_LEAD + 2 * channel.timing.round_trips.least
    time = due + channel.timing.clock.value
    first, second = (
        channel.request("a commit", *kind.commit(bundle, (), time), due=due) for bundle in (0, 1)
    )
    await ask(channel.write("a barrier", ()))
    together = not first.done  # else we were too slow, and learn nothing
    await switches.tasks.sleep_until(due)
    await _nudge(switches, channel, lambda: second.done, second.deadline)
    await ask(channel.write("a discard", map(kind.discard, (0, 1))))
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
