"""The controller without I/O: tell it what happened, then call `advance` for what to do."""

import logging
import random
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from chronicle_ryu.controller.forwarding.adapting import for_switch, swap_tables
from chronicle_ryu.controller.forwarding.audit import Audit
from chronicle_ryu.controller.forwarding.companions.updates import Companions
from chronicle_ryu.controller.forwarding.foreign_traffic import ForeignTraffic
from chronicle_ryu.controller.forwarding.measuring.counters import poll_counters
from chronicle_ryu.controller.forwarding.measuring.tcp_shares import TcpShares
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.tables import Tables
from chronicle_ryu.controller.learning.packet_in_limit import PacketInLimit
from chronicle_ryu.controller.learning.pairs import Pairs
from chronicle_ryu.controller.learning.relay import FrameRelay
from chronicle_ryu.controller.network_state import NetworkState
from chronicle_ryu.controller.rerouting.dispatcher import Dispatcher
from chronicle_ryu.controller.store.config_merge import MergedFlows, merge_flows
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Options, Reroute, State
from chronicle_ryu.controller.store.requests import MoveFlows, RerouteRequest
from chronicle_ryu.controller.store.serialization import StoredFlow
from chronicle_ryu.controller.switches import session
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.switches.identity import NetworkIdentity
from chronicle_ryu.controller.switches.names import SwitchNames
from chronicle_ryu.controller.tasks import Job, Tasks
from chronicle_ryu.controller.topology.frames import Content, read_frame
from chronicle_ryu.controller.topology.links import ASSUMED_CAPACITY
from chronicle_ryu.controller.topology.live import Topology
from chronicle_ryu.controller.topology.ports import SwitchPort
from chronicle_ryu.model.flow import NO_PATH, Flow
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND, format_rate
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import Error, Message, PacketIn, PortStatus, RuleRemoved
from chronicle_ryu.proxy.port_limits import read_limits

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Send:
    """Write these messages to this switch."""

    channel: Channel
    messages: list[Message]


@dataclass(frozen=True, slots=True)
class HangUp:
    """Close the connection to this switch."""

    channel: Channel


Action = Send | HangUp | Job[Any]


_NEW_FLOWS = "new in configuration"
_CLASH_REMEMBERED = 30 * SECOND
_ADMISSION_GAP = 10 * MILLISECOND  # switches that all dial at once would spoil each other's timing


class Controller:
    """All of the controller's parts, wired together behind a few calls that do no I/O."""

    def __init__(
        self,
        configuration: Scenario,
        journal: Journal,
        chance: random.Random,
        now: int,
        unix_offset: int,
    ) -> None:
        """`chance` also makes the key that signs probes, so outside tests it is SystemRandom."""
        declared = configuration.network
        self.journal_on_disk = journal.path != ":memory:"
        self.tasks = tasks = Tasks(now, unix_offset)
        self.reroutes = RerouteQueue(
            journal, lambda: tasks.unix_time, configuration.settings.keep_reroutes
        )
        self._journal, self._configuration = journal, configuration
        merged = self._merge(configuration, journal.flows())
        names = SwitchNames(merged.switch_names, journal.set_switch_name)
        self._switches = switches = Switches(
            declared.switches, names, configuration.settings, tasks, chance, journal.set_horizon
        )
        self.identity = NetworkIdentity(switches, journal, self.reroutes)
        topology = Topology(declared, switches)
        routing = Routing(topology, self.reroutes.drains)
        tables = Tables(switches, routing)
        companions = Companions(switches, routing, tables)
        pairs = Pairs(switches, topology, routing, tables)
        foreign = ForeignTraffic(switches, routing)
        tcp_shares = TcpShares(switches, routing, tables)
        self.state = NetworkState(
            switches, topology, routing, tables, companions, pairs, foreign, tcp_shares
        )
        self._relay = FrameRelay(switches, topology, pairs)
        self._discovery = topology.discovery
        self._additions: list[Flow] = []
        self.adding: Reroute | None = None  # the reroute for those, if there are any
        self._has_edits_left = False  # to flows that were unsettled
        self._take_on(merged, {})
        self.packet_in_limit = PacketInLimit(switches, topology.roles, tables)
        self.reload_error: str | None = None  # why a newer configuration is not in force
        self._clashes: dict[str, tuple[int, str]] = {}  # by switch: when, and the warning
        self._seen_link_changes = 0
        self._connections: dict[Channel, None] = {}
        self._admitted_at = now - _ADMISSION_GAP
        self._holders: dict[int, Channel] = {}  # of each dpid
        self.repairs = Dispatcher(self.state, self.reroutes, journal.horizon()).repairs
        self.audit = Audit(switches, topology, tables)
        for part in (tables, self.audit, foreign, self.identity, tcp_shares, companions, pairs):
            tasks.start(part.run())

    @property
    def dpid_clashes(self) -> dict[str, str]:
        """The switches whose dpid another has claimed lately, each with the warning for it."""
        since = self.tasks.now - _CLASH_REMEMBERED
        return {name: warning for name, (at, warning) in self._clashes.items() if at > since}

    @property
    def not_added(self) -> list[str]:
        """The flows that an edit of the configuration adds, and that have no rules yet."""
        return [flow.name for flow in self._additions if not self.state.routing.has(flow.name)]

    def reload(self, configuration: Scenario, now: int) -> bool:
        """Take on what a configuration changes, at a moment when no reroute is under way.

        Returns False if it takes a new controller. Raises ChronicleError before anything changes.
        """
        self.tasks.now, self.reload_error = now, None
        before, state, settings = self._configuration, self.state, configuration.settings
        if configuration == before and not (self.not_added or self._has_edits_left):
            return True
        if error := self.reroutes.catch_up():
            raise error
        merged = self._merge(configuration, stored := self._journal.flows())
        if self._switches.names.would_rename(merged.switch_names):
            return False
        if settings.table != before.settings.table:
            return False
        self._configuration, self.reroutes.keep = configuration, settings.keep_reroutes
        self._switches.redeclare(configuration.network.switches, settings)
        state.topology.redeclare(configuration.network)
        for switch in self._switches.channels:
            state.tables.want_services(switch)
        known = {name: each.current for name, each in stored.items() if each.current}
        self._take_on(
            merged, known, hosts_changed=before.network.hosts != configuration.network.hosts
        )
        self.tasks.start(state.companions.catch_up())
        return True

    def _merge(self, configuration: Scenario, stored: Mapping[str, StoredFlow]) -> MergedFlows:
        reroutes, journal = self.reroutes.unsettled, self._journal
        unsettled = {
            f.name: f for each in reroutes for f in each.moving if f.name in each.unsettled
        }
        names = journal.switch_names()
        return merge_flows(configuration, stored, unsettled, names, first=journal.is_new)

    def _take_on(
        self, merged: MergedFlows, known: Mapping[str, Flow], *, hosts_changed: bool = False
    ) -> None:
        """`known` are the flows as the journal had them."""
        routing, reroutes = self.state.routing, self.reroutes
        flows = {flow.name: flow for flow in merged.flows}
        held = {name for reroute in reroutes.unsettled for name in reroute.unsettled}
        for name in known.keys() - flows.keys() - held:
            routing.place(known[name], NO_PATH)
        for name, flow in flows.items():
            if (flow != known.get(name) or hosts_changed) and name not in routing.moving:
                routing.expect(flow)
        for flow, path in list(routing.resolve()) if known else ():
            routing.place(flow, path)
        routing.goals, self._has_edits_left = self._configuration.goals, bool(held)
        self._additions = [flow for flow in merged.additions if flow.name not in held]

        # The moves go first, as they may make room. New flows that still wait are asked afresh.
        for reroute in list(reroutes.open.values()):
            is_adding = isinstance(reroute.request, MoveFlows) and reroute.name == _NEW_FLOWS
            if is_adding and reroute.state in (State.QUEUED, State.PLANNING):
                reroutes.cancel(reroute, self.tasks.now)
        if merged.moves:
            reroutes.add(MoveFlows(tuple(merged.moves)), "configuration", Options())
        self.adding = None
        if self._additions:
            self.adding = reroutes.add(MoveFlows(tuple(self._additions)), _NEW_FLOWS, Options())
        reroutes.save_configured(merged.stored)
        reroutes.prune()

    def connect(self, dpid: int, dialect: Dialect, now: int, peer: str | None = None) -> Channel:
        """`peer` is the address and port that the switch dials from."""
        self.tasks.now = now
        name = self._switches.names.provisional(dpid)
        xid = self._switches.chance.getrandbits(31)
        channel = Channel(
            name, dpid, dialect, self.tasks, self._switches.settings.reply_timeout, xid
        )
        channel.peer = peer
        self._connections[channel] = None
        self.tasks.start(self._admit(channel))
        return channel

    def disconnect(self, channel: Channel) -> None:
        self._connections.pop(channel, None)
        self._close(channel)

    def receive(self, channel: Channel, message: Message, at: int) -> None:
        """Take a message, with the time at which it was read from the connection."""
        if not channel.open:
            return
        message = swap_tables(message, self._switches.settings.table)
        if isinstance(message, PacketIn):
            if channel.ready:
                self._packet_in(channel, message, at)
        elif isinstance(message, RuleRemoved):
            if channel.ready:
                self.audit.rule_removed(channel.name, message.rule)
        elif isinstance(message, PortStatus):
            channel.ports[message.port.number] = message.port
            if message.deleted:
                del channel.ports[message.port.number]
            if channel.ready:
                self._discovery.port_changed(channel, message.port.number, at)
                self.identity.notice(channel)
        elif (limits := read_limits(message)) is not None:
            channel.port_limits = limits
        elif not channel.answer(message, at) and isinstance(message, Error):
            channel.complain(f"reports an error: {errors.describe(message.code)}")

    def submit(self, request: RerouteRequest, name: str, options: Options, now: int) -> Reroute:
        self.tasks.now = max(self.tasks.now, now)
        return self.reroutes.submit(request, name, options)

    def advance(self, now: int) -> list[Action]:
        """Do whatever has become possible or due."""
        self.tasks.run(now)
        changes = self._discovery.changes
        self._discovery.send_probes(now)
        if self._discovery.changes != changes:
            self.tasks.run(now)
        self._note_missing_speeds()
        actions: list[Action] = []
        for channel in list(self._connections):
            if not channel.open:
                self.disconnect(channel)
                actions.append(HangUp(channel))
            elif channel.outbox:
                table = self._switches.settings.table
                actions.append(Send(channel, for_switch(channel, channel.outbox, table)))
                channel.outbox = []
        return [*actions, *self.tasks.take_jobs()]

    @property
    def wake_at(self) -> int | None:
        """When `advance` is next needed, if nothing happens before."""
        times = (self.tasks.next_deadline, self._discovery.next_probe)
        return min((time for time in times if time is not None), default=None)

    async def _admit(self, channel: Channel) -> None:
        """A dpid stays with the switch that has it, for as long as that one answers."""
        self._admitted_at = max(self._admitted_at + _ADMISSION_GAP, self.tasks.now)
        await self.tasks.sleep_until(self._admitted_at)
        while channel.open and (holder := self._holders.get(channel.dpid)):
            if not await session.answers(self._switches, holder):
                self._close(holder)
                continue
            name = holder.name
            peers = f": it dials from {channel.peer}, and {name} from {holder.peer}"
            clash = f"the dpid of {name}{peers if channel.peer and holder.peer else ''}"
            if name not in self.dpid_clashes:
                log.warning("refused a second switch with %s", clash)
            self._clashes[name] = self.tasks.now, f"a second switch claims {clash}"
            channel.open = False
        if channel.open:
            self._holders[channel.dpid] = channel
            admit = self.state.tables.admit
            await session.run_session(self._switches, channel, admit, self._switch_ready)

    def _switch_ready(self, channel: Channel) -> None:
        self.identity.notice(channel)
        self.state.tables.want_services(channel.name)
        self.state.tables.check_soon([channel.name])
        self._seen_link_changes = -1
        self._discovery.switch_ready(channel, self.tasks.now)
        self.tasks.start(
            poll_counters(self._switches, self.state.routing, self.state.tables, channel)
        )

    def _note_missing_speeds(self) -> None:
        discovery, switches = self._discovery, self._switches
        if self._seen_link_changes == discovery.changes or switches.settings.default_capacity:
            return
        self._seen_link_changes = discovery.changes
        between = self.state.topology.declared.links_between
        for link in discovery.links.values():
            is_known = link.speed or link.limits.rate
            channel = None if is_known else switches.channels.get(link.source.switch)
            ends = link.source.switch, link.target.switch
            # The way back of a link that is declared one way is left to a plan's own warning.
            if channel and not (between(*ends) or between(ends[1], ends[0])):
                channel.note_shortcoming(
                    f"reports no speed for port {link.source.port}, so plans assume "
                    f'{format_rate(ASSUMED_CAPACITY)}: set the link\'s "capacity", or '
                    '"default_capacity"'
                )

    def _close(self, channel: Channel) -> None:
        channel.open = False
        if self._holders.get(channel.dpid) is channel:
            del self._holders[channel.dpid]
            if self._switches.channels.pop(channel.name, None):
                log.warning("switch %s has disconnected", channel.name)

    def _packet_in(self, channel: Channel, packet: PacketIn, at: int) -> None:
        self.tasks.now = max(self.tasks.now, at)
        frame = read_frame(packet.frame)
        port = SwitchPort(channel.name, packet.port)
        if frame is None or not (frame.content is Content.PROBE or self._relay.wants(frame, port)):
            return  # another application's rule sent it
        known = frame.source in self.state.topology.hosts.by_mac
        if not self.packet_in_limit.admit(channel, packet.port, frame.content, at, known=known):
            return
        if frame.content is Content.PROBE:
            self._discovery.receive(channel, packet.port, packet.frame, at)
        else:
            passed_on = self.state.companions.has_passed_on(packet.cookie)
            self._relay.receive(frame._replace(passed_on=passed_on), port)
