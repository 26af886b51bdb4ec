"""The switch without I/O: messages, frames and the time go in; messages and frames come out.

Every call first runs the commits that are due. So whatever arrives at or after a commit's time
meets the new rules, however late the caller's timer is.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from chronicle_ryu.lab.dataplane.builtin.frames import read_fields, retag
from chronicle_ryu.lab.dataplane.builtin.table import FlowTable, Prepared, match_problem
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import encode
from chronicle_ryu.proxy.scheduler import QUOTED, HeldBundle, Scheduler

_CONFIG_SIZE = 4
_MAX_ACTIONS = 64
_LONGEST_PACKET_IN = 65_000  # leaves room for the headers

# By message type: the answer to a request that asks for more than this switch can do.
_UNSUPPORTED: dict[int, m.ErrorCode] = {
    m.Type.EXPERIMENTER: errors.BAD_EXPERIMENTER,
    m.Type.PACKET_OUT: errors.BAD_PACKET,
    m.Type.FLOW_MOD: errors.FLOW_MOD_UNKNOWN,
    m.Type.MULTIPART_REQUEST: errors.BAD_MULTIPART,
}


@dataclass(frozen=True, slots=True)
class Departure:
    """A frame that leaves by a port."""

    port: int
    frame: bytes


Effect = m.Message | Departure


class Datapath:
    """The built-in switch's ports, flow table and bundles, without any I/O."""

    def __init__(self, dpid: int, ports: Iterable[int], table_size: int = 100_000) -> None:
        self.dpid = dpid
        self.gives_notices = True  # of removed rules
        self.table = FlowTable(table_size)
        self._prepared: dict[HeldBundle, Prepared] = {}
        self.scheduler = Scheduler(self._forget)
        self._ports = {number: m.Port(number, f"port{number}") for number in ports}
        self._config = bytes(_CONFIG_SIZE)  # kept only to be read back

    def advance(self, now: int) -> list[Effect]:
        """Run the commits that are due. To be called at `scheduler.deadline`."""
        effects: list[Effect] = []
        for bundle in self.scheduler.due(now):
            answers = self._run(bundle)
            if bundle.connection == self.scheduler.connection:
                effects += answers
        return effects + self._notices()

    def handle(self, message: m.Message, now: int) -> list[Effect]:
        """Take a message from the controller."""
        return [*self.advance(now), *self._answer(message, now), *self.advance(now)]

    def receive(self, port: int, frame: bytes, now: int) -> list[Effect]:
        """Take a frame. One that meets no rule is dropped."""
        effects = self.advance(now)
        if self._ports[port].up and (
            rule := self.table.lookup(read_fields(port, frame), len(frame))
        ):
            effects += self._output(rule.actions, port, frame, rule.cookie)
        return effects

    def set_port(self, number: int, up: bool) -> list[Effect]:
        if self._ports[number].up == up:
            return []
        self._ports[number] = replace(self._ports[number], up=up)
        return [m.PortStatus(self._ports[number])]

    def _notices(self) -> list[Effect]:
        removed, self.table.removed = self.table.removed, []
        return [m.RuleRemoved(replace(rule, actions=())) for rule in removed if self.gives_notices]

    def _answer(self, message: m.Message, now: int) -> Sequence[Effect]:
        xid = message.xid
        if problem := self._problem(message):
            if isinstance(message, m.BundleAdd):
                self.scheduler.reject_add(message.bundle)
            return [m.Error(problem, xid=xid)]
        match message:
            case m.FlowMod():
                full = self.table.apply([message])
                return [m.Error(errors.TABLE_FULL, xid=xid)] if full else self._notices()
            case m.BundleAdd() | m.BundleControl():
                answer = self.scheduler.handle(message, now)
                self._prepare(message.bundle)
                return [answer] if answer else []
            case m.PacketOut():
                return self._output(message.actions, m.CONTROLLER_PORT, message.frame)
            case m.EchoRequest():
                return [m.EchoReply(message.data, xid=xid)]
            case m.BarrierRequest():
                return [m.BarrierReply(xid=xid)]
            case m.BundleFeaturesRequest():
                return [self.scheduler.features(message, now)]
            case m.FeaturesRequest():
                return [m.FeaturesReply(self.dpid, xid=xid)]
            case m.PortsRequest():
                return [m.PortsReply(tuple(self._ports.values()), xid=xid)]
            case m.RulesRequest():
                rules = self.table.rules(message.cookie, message.cookie_mask, message.match)
                return [m.RulesReply(rules, xid=xid)]
            case m.RuleCountRequest():
                return [m.RuleCount(len(self.table.rules()), xid=xid)]
            case m.Hello() | m.EchoReply() | m.Error():
                return []
            case m.Other():
                return self._answer_other(message)
        return [m.Error(errors.BAD_TYPE, xid=xid)]

    def _answer_other(self, message: m.Other) -> list[Effect]:
        if message.type == m.Type.GET_CONFIG_REQUEST:
            return [m.Other(m.Type.GET_CONFIG_REPLY, self._config, xid=message.xid)]
        if message.type != m.Type.SET_CONFIG:
            return [m.Error(_UNSUPPORTED.get(message.type, errors.BAD_TYPE), xid=message.xid)]
        if len(message.body) != _CONFIG_SIZE:
            return [m.Error(errors.BAD_LEN, xid=message.xid)]
        self._config = message.body
        return []

    def _problem(self, message: m.Message) -> m.ErrorCode | None:
        match message:
            case m.BundleAdd(message=m.FlowMod() as member):
                return self._problem(member)
            case m.BundleAdd():
                return errors.BUNDLE_MSG_UNSUP
            case m.PacketOut():
                return self._actions_problem(message.actions)
            case m.FlowMod(command=command, rule=rule):
                deletes = command >= m.Command.DELETE
                if rule.table != 0 and not (deletes and rule.table == m.ALL_TABLES):
                    return errors.FLOW_MOD_BAD_TABLE_ID
                actions = () if deletes else rule.actions
                return match_problem(rule.match) or self._actions_problem(actions)
        return None

    def _actions_problem(self, actions: Sequence[m.Action]) -> m.ErrorCode | None:
        for action in actions:
            if isinstance(action, m.OtherInstruction):
                return errors.UNSUP_INST
            if isinstance(action, m.OtherAction):
                return errors.ACTION_BAD_TYPE
            if isinstance(action, m.Output) and not (
                action.port in self._ports or action.port in (m.IN_PORT, m.CONTROLLER_PORT)
            ):
                return errors.BAD_OUT_PORT
        return errors.ACTION_TOO_MANY if len(actions) > _MAX_ACTIONS else None

    def _prepare(self, bundle_id: int) -> None:
        """Once a bundle can take no more, leave as little as possible to do at its time."""
        bundle = self.scheduler.find(bundle_id)
        is_whole = bundle is not None and (bundle.closed or bundle.commit is not None)
        if bundle and is_whole and bundle not in self._prepared:
            prepared = self.table.prepare(_changes(bundle))
            if prepared:
                self._prepared[bundle] = prepared

    def _forget(self, bundle: HeldBundle) -> None:
        self._prepared.pop(bundle, None)

    def _run(self, bundle: HeldBundle) -> list[m.Message]:
        prepared = self._prepared.pop(bundle, None)
        if prepared and self.table.apply_prepared(prepared):
            return [bundle.outcome()]
        unfit = self.table.apply(_changes(bundle))
        if unfit is None:
            return [bundle.outcome()]
        full = m.Error(errors.TABLE_FULL, encode(unfit)[:QUOTED], xid=unfit.xid)
        return [full, bundle.outcome(errors.BUNDLE_MSG_FAILED)]

    def _output(
        self, actions: Sequence[m.Action], in_port: int, frame: bytes, cookie: int = 0
    ) -> list[Effect]:
        effects: list[Effect] = []
        for action in actions:
            if not isinstance(action, m.Output):
                frame = retag(frame, action)
                continue
            if action.port == in_port:  # a frame goes back only if the action says IN_PORT
                continue
            port = in_port if action.port == m.IN_PORT else action.port
            if port == m.CONTROLLER_PORT:
                effects.append(m.PacketIn(in_port, frame[:_LONGEST_PACKET_IN], cookie))
            elif self._ports[port].up:
                effects.append(Departure(port, frame))
        return effects


def _changes(bundle: HeldBundle) -> list[m.FlowMod]:
    return [member for member in bundle.members if isinstance(member, m.FlowMod)]
