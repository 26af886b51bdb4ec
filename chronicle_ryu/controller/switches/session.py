"""A switch's time with the controller: getting to know it, then keeping its timing fresh."""

import logging
from collections.abc import Awaitable, Callable

from chronicle_ryu.controller.switches.channel import Channel, Fault, Request, confirm
from chronicle_ryu.controller.switches.clocks import read_clocks
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.switches.detection import bundle_features, detect_kind
from chronicle_ryu.controller.switches.estimates import SAMPLES_NEEDED
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow.messages import (
    EchoReply,
    EchoRequest,
    PortsReply,
    PortsRequest,
)
from chronicle_ryu.proxy.stamps import ECHO_FORM, read_echo

log = logging.getLogger(__name__)

_SAMPLE_INTERVAL = SECOND


async def run_session(
    switches: Switches,
    channel: Channel,
    admit: Callable[[Channel], Awaitable[None]],
    on_ready: Callable[[Channel], None],
) -> None:
    """Runs for as long as the channel is open, and closes it if the switch stops answering."""
    try:
        await _first_contact(switches, channel)
        features = await bundle_features(channel)
        await admit(channel)
        await _learn_ports_and_timing(switches, channel)
        channel.kind = await detect_kind(switches, channel, features)
        if channel.open:
            switches.add(channel)
            on_ready(channel)
            log.info("switch %s is connected; its kind is %s", channel.name, channel.kind.name)
        while await pause(switches, channel, _SAMPLE_INTERVAL):
            await _time_round_trip(switches, channel)
            await read_clocks([channel])
    except Fault as fault:
        if channel.open:
            log.warning("%s; closing its connection", fault)
    finally:
        channel.open = False


async def pause(switches: Switches, channel: Channel, about: int) -> bool:
    """Wait for about this long, at random so that the switches stay out of step.

    Returns whether the channel is still open.
    """
    await switches.tasks.sleep_until(
        switches.now + switches.chance.randint(about // 2, about * 3 // 2)
    )
    return channel.open


async def _learn_ports_and_timing(switches: Switches, channel: Channel) -> None:
    """Find out its ports, its name and its timing."""
    ports = channel.request("a list of its ports", PortsRequest())
    await confirm([ports])
    for reply in ports.replies:
        if isinstance(reply, PortsReply):
            channel.ports.update((port.number, port) for port in reply.ports)
    await switches.names.settle(channel, switches.tasks)
    for _ in range(SAMPLES_NEEDED):
        await _time_round_trip(switches, channel)
        await read_clocks([channel])


async def answers(switches: Switches, channel: Channel) -> bool:
    """Whether there is still a switch at the other end."""
    return (await _echo(switches, channel)).succeeded


async def _echo(switches: Switches, channel: Channel) -> Request:
    echo = channel.request("an echo", EchoRequest())
    await Until(lambda: echo.done, switches.now + _SAMPLE_INTERVAL)
    channel.forget(echo)
    return echo


async def _first_contact(switches: Switches, channel: Channel) -> None:
    """ofsoftswitch13's ofprotocol loses what it is sent just after it starts."""
    deadline = switches.now + switches.settings.reply_timeout
    while not (echo := await _echo(switches, channel)).succeeded:
        if echo.done or switches.now >= deadline:
            raise echo.fault


async def _time_round_trip(switches: Switches, channel: Channel) -> None:
    echo = channel.request("an echo", EchoRequest(ECHO_FORM))
    await confirm([echo])
    assert echo.answered_at is not None
    reply = echo.replies[-1]
    stamps = read_echo(reply.data) if isinstance(reply, EchoReply) else None
    channel.timing.add_echo(echo.sent_at, stamps, echo.answered_at, switches.tasks.clock_id)
