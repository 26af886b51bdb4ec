"""What a switch's bundles allow, found with empty ones.

The specification leaves it to the switch which flags it takes, how many bundles it holds, how long
it keeps an idle one, and how far ahead it accepts a commit.
"""

from dataclasses import replace

from chronicle_ryu.controller.switches.channel import Channel, Request, ask, finish
from chronicle_ryu.controller.switches.clocks import read_clocks
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_duration
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.kinds import Bundles, FlowMods, Kind, Scheduled
from chronicle_ryu.openflow.messages import (
    BundleControl,
    BundleFeaturesReply,
    BundleFeaturesRequest,
    BundleFlag,
    BundleStep,
    TimeLimits,
)

_FLAGS = (  # the best first
    BundleFlag.ATOMIC | BundleFlag.ORDERED,
    BundleFlag.ATOMIC,
    BundleFlag.ORDERED,
    BundleFlag.NONE,
)
_WINDOWS = (600 * SECOND, 60 * SECOND, 10 * SECOND)  # how far ahead to ask for, in turn
_AMPLE_WINDOW = 60 * SECOND
_BUNDLES_TRIED = 8
_IDLE_TRIAL = 1500 * MILLISECOND  # the specification lets a switch drop a bundle after 1 s


async def try_bundles(
    switches: Switches, channel: Channel, features: BundleFeaturesReply | None
) -> Kind:
    """The kind of a switch with 1.5's bundles, or the ONF's on 1.3, fitted to what it allows."""
    kind = Bundles() if channel.limits is None else Scheduled()
    flags = await _usable_flags(switches, channel, features.capabilities if features else _FLAGS[0])
    if flags is None:
        channel.limits = None
        channel.note_shortcoming("takes no bundles: the controller times its flips, one by one")
        return FlowMods()
    kind.flags = flags
    if not kind.atomic:
        channel.note_shortcoming("has no atomic bundles: plans allow for its flips landing apart")
    if (held := await _count_bundles(switches, channel, kind)) < _BUNDLES_TRIED:
        kind.ids, kind.most_pending = range(held), held
        channel.note_shortcoming(
            f"holds only {held} bundle{'s' * (held > 1)} at a time: plans space its flips, and "
            "need the controller until the last"
        )
    if channel.limits is not None:
        await _widen_window(channel, channel.limits)
    elif kind.most_pending is None:
        switches.tasks.start(_try_idle_bundle(switches, channel, kind))
    else:
        channel.drops_idle_bundles = True  # it has no bundle to spare for finding out
    return kind


async def _usable_flags(
    switches: Switches, channel: Channel, advertised: BundleFlag
) -> BundleFlag | None:
    """The best flags with which an empty bundle runs. None if none does."""
    for flags in _FLAGS:
        if flags not in advertised:
            continue
        trial = await _run_empty_bundle(switches, channel, flags)
        is_full = trial.error is not None and trial.error.code == errors.BUNDLE_OUT_OF_BUNDLES
        if is_full and switches.now <= switches.commits_until:
            # It may still hold a commit from before it reconnected.
            await Until(lambda: not channel.open, switches.commits_until + 100 * MILLISECOND)
            trial = await _run_empty_bundle(switches, channel, flags)
        if trial.succeeded:
            return flags
    return None


async def _run_empty_bundle(switches: Switches, channel: Channel, flags: BundleFlag) -> Request:
    kind, bundle = Bundles(), switches.chance.getrandbits(30)
    kind.flags = flags
    trial = await ask(channel.write("an empty bundle", kind.fill(bundle, ())))
    if trial.succeeded:
        trial = await ask(channel.request("an empty bundle", *kind.commit(bundle, (), 0)))
    if not trial.succeeded:
        await ask(channel.write("a discard", [kind.discard(bundle)]))
    return trial


async def _count_bundles(switches: Switches, channel: Channel, kind: Kind) -> int:
    """How many bundles it holds at once, up to the number tried."""
    first = switches.chance.getrandbits(30)
    ids = range(first, first + _BUNDLES_TRIED)
    opens = (BundleControl(bundle, BundleStep.OPEN, kind.flags) for bundle in ids)
    opened = await ask(channel.write("some empty bundles", opens))
    await ask(channel.write("a discard", map(kind.discard, ids)))
    return max(sum(isinstance(reply, BundleControl) for reply in opened.replies), 1)


async def _try_idle_bundle(switches: Switches, channel: Channel, kind: Kind) -> None:
    """See whether a bundle outlasts a second. The switch is in use meanwhile."""
    bundle = switches.chance.getrandbits(30)
    await finish([channel.write("an empty bundle", kind.fill(bundle, ()))])
    await switches.tasks.sleep_until(switches.now + _IDLE_TRIAL)
    discard = channel.request("a discard", kind.discard(bundle))
    await finish([discard])
    if discard.error is not None:
        channel.drops_idle_bundles = True


async def _widen_window(channel: Channel, first: TimeLimits) -> None:
    """Have it accept commits further ahead, so that it holds a whole plan before that starts."""

    async def set_limits(limits: TimeLimits) -> TimeLimits:
        request = BundleFeaturesRequest(limits, set_limits=True)
        await ask(channel.request("a change of its scheduling limits", request))
        await read_clocks([channel])  # whatever it answered, go by what it reports from now on
        return channel.limits or first

    limits = first
    for window in _WINDOWS:
        if limits.max_future < window:
            limits = await set_limits(replace(first, max_future=window))
    if limits.max_future < first.max_future or limits.max_past < first.max_past:
        limits = await set_limits(first)  # a refusal has left it worse off
    if limits.max_future < _AMPLE_WINDOW:
        channel.drops_idle_bundles = True  # or it may: and here bundles wait for their commits
        channel.note_shortcoming(
            f"accepts commits only {format_duration(limits.max_future)} ahead: a longer plan "
            "needs the controller while it runs"
        )
