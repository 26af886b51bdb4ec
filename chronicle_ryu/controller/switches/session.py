"""A switch's time with the controller: getting to know it, then keeping its timing fresh."""

import logging
from collections.abc import Sequence

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.tables import ask_after, counted_rules, foreign_slots
from chronicle_ryu.controller.network_state import Fabric
from chronicle_ryu.controller.switches.channel import Channel, Fault, Request, confirm, finish
from chronicle_ryu.controller.switches.detection import detect_kind, scheduling_limits
from chronicle_ryu.controller.switches.estimates import SAMPLES_NEEDED
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.messages import (
    BundleFeaturesReply,
    BundleFeaturesRequest,
    EchoRequest,
    PortsReply,
    PortsRequest,
)

log = logging.getLogger(__name__)

_SAMPLE_INTERVAL = SECOND
_METER_TIME_PER_FLOW = MILLISECOND


async def attend(fabric: Fabric, channel: Channel) -> None:
    """Runs for as long as the channel is open, and closes it if the switch stops answering."""
    try:
        await _introduce(fabric, channel)
        fabric.tasks.start(_read_meters(fabric, channel))
        while await _rest(fabric, channel, _SAMPLE_INTERVAL):
            await _time_round_trip(channel)
            await read_clocks([channel])
    except Fault as fault:
        if channel.open:
            log.warning("%s; closing its connection", fault)
    finally:
        channel.open = False


async def read_clocks(channels: Sequence[Channel]) -> None:
    """Take one more reading from each switch that tells the time."""
    requests = [
        channel.request("a reading of its clock", BundleFeaturesRequest())
        for channel in channels
        if channel.limits is not None
    ]
    await confirm(requests)
    for request in requests:
        reply = request.replies[-1]
        if isinstance(reply, BundleFeaturesReply) and reply.limits and request.answered_at:
            request.channel.limits = reply.limits
            timing = request.channel.timing
            timing.add_clock_reading(request.sent_at, reply.limits.timestamp, request.answered_at)


async def _rest(fabric: Fabric, channel: Channel, about: int) -> bool:
    """Returns whether the channel is still open. Chance keeps the switches out of step."""
    await fabric.tasks.sleep_until(fabric.now + fabric.chance.randint(about // 2, about * 3 // 2))
    return channel.open


async def _read_meters(fabric: Fabric, channel: Channel) -> None:
    """Less often the more flows there are, and never while a switch may be about to flip."""
    routing = fabric.routing
    while await _rest(
        fabric, channel, max(_SAMPLE_INTERVAL, len(routing.flows) * _METER_TIME_PER_FLOW)
    ):
        if (names := routing.starting[channel.name]) and fabric.now > fabric.commits_until:
            questions = rules.read_requests(channel.dialect, first_only=True)
            await finish(
                [reading := channel.request("its counters", *questions, listing=len(names))]
            )
            for counted in counted_rules(reading):
                if name := names.get(rules.slot(counted.rule)):
                    routing.meters.record(routing.flows[name], counted.octets, reading.sent_at)


async def _introduce(fabric: Fabric, channel: Channel) -> None:
    await _first_contact(fabric, channel)
    channel.limits = await scheduling_limits(channel)
    await _install_services(fabric, channel)
    ports = channel.request("a list of its ports", PortsRequest())
    await confirm([ports])
    for reply in ports.replies:
        if isinstance(reply, PortsReply):
            channel.ports.update((port.number, port) for port in reply.ports)
    for _ in range(SAMPLES_NEEDED):
        await _time_round_trip(channel)
        await read_clocks([channel])
    channel.kind = await detect_kind(fabric, channel)
    if not channel.open:
        return

    channel.ready = True
    fabric.channels[channel.name] = channel
    fabric.unchecked[channel.name] = fabric.now
    fabric.arrivals += 1
    fabric.last_arrival = fabric.now
    fabric.discovery.switch_ready(channel, fabric.now)
    log.info("switch %s is connected; its kind is %s", channel.name, channel.kind.name)


async def _install_services(fabric: Fabric, channel: Channel) -> None:
    """One that has no place is left out: a switch with a full table may still carry flows."""
    services = rules.service_rules(channel.name, fabric.declared.hosts.values())
    look = ask_after(channel, services)
    await confirm([look])
    adds = (rules.add(rule) for rule in services if rules.slot(rule) not in foreign_slots(look))
    await finish([channel.write("the rules for probes and ARP", [rules.unmute_all(), *adds])])


async def answers(fabric: Fabric, channel: Channel) -> bool:
    """Whether there is still a switch at the other end."""
    return (await _echo(fabric, channel)).succeeded


async def _echo(fabric: Fabric, channel: Channel) -> Request:
    echo = channel.request("an echo", EchoRequest())
    await Until(lambda: echo.done, fabric.now + _SAMPLE_INTERVAL)
    channel.forget(echo)
    return echo


async def _first_contact(fabric: Fabric, channel: Channel) -> None:
    """ofsoftswitch13's ofprotocol loses what it is sent just after it starts."""
    deadline = fabric.now + fabric.settings.reply_timeout
    while not (echo := await _echo(fabric, channel)).succeeded:
        if echo.done or fabric.now >= deadline:
            raise Fault(echo.failure)


async def _time_round_trip(channel: Channel) -> None:
    echo = channel.request("an echo", EchoRequest())
    await confirm([echo])
    assert echo.answered_at is not None
    channel.timing.round_trips.add(echo.answered_at - echo.sent_at)
