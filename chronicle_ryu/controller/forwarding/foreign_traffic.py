"""The traffic that other applications send through drained switches and links.

The rules of every table are read as soon as a place is drained, and about each second after that.
They are judged by what they do, and by their counters:

    it sends packets out of a port, and has counted any    in use, however long it has been idle
    it sends packets out of a port, and has counted none   unused so far
    it only hands packets to the controller                in use while its counter rises
    it drops packets, or passes them to another table      no traffic of its own

A counter may lag, so it takes a second reading to show that a rule is unused, or stands still.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.listings import MOST_FOREIGN_13, counted_rules, rule_count
from chronicle_ryu.controller.forwarding.routing import Routing
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.controller.switches.channel import Channel, Fault, confirm, finish
from chronicle_ryu.controller.switches.connected import Switches
from chronicle_ryu.controller.tasks import Until
from chronicle_ryu.model.match import Field
from chronicle_ryu.model.network import LOCAL_PORT
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow.binary.exits import Groups, exits, groups_request, read_groups
from chronicle_ryu.openflow.codec import Dialect, MalformedMessage
from chronicle_ryu.openflow.messages import (
    CONTROLLER_PORT,
    MAX_PORT,
    BarrierRequest,
    CountedRule,
    Other,
    OtherAction,
    Rule,
    RuleCountRequest,
)

_INTERVAL = 700 * MILLISECOND  # Open vSwitch's counters are up to 0.5 s stale
_INTERVAL_PER_RULE = MILLISECOND
_QUIET_TIME = 10 * SECOND  # for which a counter must stand still, once it has been seen to rise
_LLDP = Field("eth_type", 0x88CC)


class Use(Enum):
    """What the readings show of another application's rule."""

    CARRIES = auto()
    UNUSED = auto()  # it would forward a packet, but has matched none
    UNDECIDED = auto()  # it takes a second reading of its counter
    NONE = auto()


@dataclass(frozen=True)
class ForeignRule:
    """Another application's rule, as last read."""

    rule: Rule
    packets: int
    exits: set[int]
    use: Use
    rose_at: int | None  # when its counter was last seen to have risen

    def may_leave_by(self, ports: Collection[int]) -> bool:
        """NORMAL, FLOOD and the like may take any port, and so may the controller's packet-outs."""
        return any(port in ports or MAX_PORT < port != LOCAL_PORT for port in self.exits)


_Reading = dict[Slot, ForeignRule]


class ForeignTraffic:
    """Reads other applications' rules on each drained switch, and at the ends of drained links."""

    def __init__(self, switches: Switches, routing: Routing) -> None:
        self.failures: dict[Channel, str] = {}  # why a switch's rules could not be read
        self._switches = switches
        self._routing = routing
        self._found: dict[Channel, _Reading] = {}
        self._watched: set[Channel] = set()

    def on(self, channel: Channel) -> Collection[ForeignRule] | None:
        """None until the switch has been read, during this drain and on this connection."""
        return self._found[channel].values() if channel in self._found else None

    async def run(self) -> None:
        switches, drains = self._switches, self._routing.drains
        while True:
            for channel in sorted(self._wanted() - self._watched, key=lambda each: each.name):
                self._watched.add(channel)
                switches.tasks.start(self._watch(channel))
            for channel in self._found.keys() - self._wanted():
                del self._found[channel]
            await self._until_changed(drains.lasting, switches.arrivals)

    def _until_changed(self, lasting: object, arrivals: int) -> Until:
        switches, drains = self._switches, self._routing.drains
        return Until(lambda: drains.lasting is not lasting or switches.arrivals != arrivals)

    def _wanted(self) -> set[Channel]:
        names = {name for drain in self._routing.drains.lasting for name in drain.switches}
        return {self._switches.channels[name] for name in names & self._switches.channels.keys()}

    async def _watch(self, channel: Channel) -> None:
        switches = self._switches
        while channel in self._wanted():
            try:
                self._found[channel] = await self._read(channel)
                self.failures.pop(channel, None)
            except (Fault, MalformedMessage) as fault:
                self._found.pop(channel, None)
                self.failures[channel] = str(fault)
            size = self._routing.size(channel.name) // 10 + len(self._found.get(channel, ()))
            await switches.tasks.sleep_until(switches.now + _INTERVAL + size * _INTERVAL_PER_RULE)
            await switches.tasks.sleep_until(switches.commits_until)  # a listing would delay a flip
        self._watched.remove(channel)
        self._found.pop(channel, None)
        self.failures.pop(channel, None)

    async def _read(self, channel: Channel) -> _Reading:
        if channel.dialect is Dialect.OF13:
            await self._require_few_rules(channel)
        before = self._found.get(channel)
        size = len(before or ())
        listing = channel.request("a list of its rules", *rules.FOREIGN_REQUESTS, listing=size)
        await confirm([listing])
        found = [each for each in counted_rules(listing) if not rules.is_ours(each.rule)]
        actions = (action for each in found for action in each.rule.actions)
        groups = await _groups(channel) if any(isinstance(a, OtherAction) for a in actions) else {}
        services = self._routing.service_rules(channel.name)
        floor = max((rule.priority for rule in services if not rule.match), default=0)
        return {rules.slot(each.rule): self._judge(each, groups, floor, before) for each in found}

    async def _require_few_rules(self, channel: Channel) -> None:
        """ofsoftswitch13 corrupts its connection with a long list."""
        count = channel.request("a count of its rules", RuleCountRequest())
        await confirm([count])
        if rule_count(count) - self._routing.size(channel.name) > MOST_FOREIGN_13:
            raise Fault(f"{channel.name} has more of them than it can list")

    def _judge(
        self, counted: CountedRule, groups: Groups, floor: int, before: _Reading | None
    ) -> ForeignRule:
        """No packet reaches a rule below `floor` in our table: what it has counted is history."""
        rule, packets, now = counted.rule, counted.packets, self._switches.now
        ports, last = exits(rule.actions, groups), (before or {}).get(rules.slot(rule))
        rose_at = last.rose_at if last else None
        if before is not None and packets != (last.packets if last else 0):
            rose_at = now
        forwards = ports != {CONTROLLER_PORT} and not (rule.table == 0 and rule.priority < floor)
        if not ports or _LLDP in rule.match:
            use = Use.NONE
        elif forwards:
            use = Use.CARRIES if packets else Use.UNUSED if last else Use.UNDECIDED
        elif before is None and packets:
            use = Use.UNDECIDED
        else:
            use = Use.CARRIES if rose_at is not None and now - rose_at < _QUIET_TIME else Use.NONE
        return ForeignRule(rule, packets, ports, use, rose_at)


async def _groups(channel: Channel) -> Groups:
    """A switch that will not describe its groups gives none, so each may lead anywhere."""
    question = groups_request(channel.dialect)
    request = channel.request("a list of its groups", question, BarrierRequest())
    await finish([request])
    parts = (read_groups(r, channel.dialect) for r in request.replies if isinstance(r, Other))
    return {number: actions for part in parts for number, actions in part.items()}
