"""Harm that comes to a simulated network at rest, and what its tables then do with a packet.

Each harm is given the network, a victim and a source of chance. It returns what undoes it, unless
that is left to the controller.
"""

from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.openflow import messages as m
from tests.support import faults
from tests.support.simulated_hosts import SPARE_PORT, LearningNetwork
from tests.support.simulated_network import HOST_PORT

FOREIGN_COOKIE = 0xF00
_HIGHEST_PRIORITY = 0xFFFF


class _Ports(dict):
    """A frame for a port that has been removed is lost, as on one that is down."""

    def __missing__(self, number):
        return m.Port(number, "removed", up=False)


class HarmedNetwork(LearningNetwork):
    """Its switches can die, and its ports can come and go."""

    def __init__(self, scenario, **options):
        super().__init__(scenario, declared=True, **options)
        self.dead = set()
        self.unreachable = set()  # the switches that forward, but have no control channel

    def redial(self):
        for name in sorted(self.switches.keys() - self.dead - self.unreachable):
            self.connect(name)

    def is_up(self, name, port):
        ports = self.switches[name].datapath._ports
        return name not in self.dead and port in ports and ports[port].up

    def carries(self, end):
        """Whether the cable at this port takes frames to its other end."""
        return end not in self.cut and self.is_up(*end) and self.is_up(*self.cables[end][:2])

    def set_port(self, name, port, up):
        if port in self.switches[name].ports:
            super().set_port(name, port, up)

    def remove_port(self, name, number):
        switch = self.switches[name]
        switch.ports.remove(number)
        ports = switch.datapath._ports = _Ports(switch.datapath._ports)
        self._step(switch, lambda now: [m.PortStatus(ports.pop(number), deleted=True)])

    def add_port(self, name, number):
        switch = self.switches[name]
        switch.ports.append(number)
        port = switch.datapath._ports[number] = m.Port(number, f"port{number}")
        self._step(switch, lambda now: [m.PortStatus(port)])

    def reboot(self, name, table=None):
        super().reboot(name, table)
        datapath = self.switches[name].datapath
        datapath._ports = _Ports(datapath._ports)

    def follow(self, entry, fields):
        """The cabled ports that a packet leaves by, and the host's port that it reaches, if any."""
        hops, (name, port) = [], entry
        while self.is_up(name, port) and len(hops) <= len(self.switches):
            rule = self.switches[name].datapath.table.lookup({**fields, "in_port": port}, 0)
            if rule is None or not rule.actions or rule.actions[0].port == port:
                break
            end = name, rule.actions[0].port
            if end not in self.cables:
                return hops, end if self.is_up(*end) else None
            hops.append(end)
            if not self.carries(end):
                break
            name, port = self.cables[end][:2]
        return hops, None


def _our_rule(switch, chance):
    """Mostly a flow's, and else one for probes or ARP."""
    ours = [each.rule for each in switch.datapath.table.rules() if rules.is_ours(each.rule)]
    of_flows = [rule for rule in ours if _is_a_flows(rule)]
    return chance.choice(of_flows if of_flows and chance.random() < 0.8 else ours or [None])


def _is_a_flows(rule):
    return bool({"udp_dst", "eth_src"} & {field.name for field in rule.match})


def _cable(network, switch, chance):
    """Both ends of one of its cables, unless each has been harmed already."""
    whole = [end for end in network.cables if end[0] == switch.name and network.carries(end)]
    return [(end := chance.choice(whole)), network.cables[end][:2]] if whole else []


def _cut(network, ends, loudly):
    ends = sorted(set(ends) - network.cut)
    network.cut.update(ends)
    for end in ends if loudly else ():
        network.set_port(*end, False)

    def undo():
        network.cut.difference_update(ends)
        for end in ends:
            network.set_port(*end, True)

    return undo


def rule_deleted(network, switch, chance):
    if rule := _our_rule(switch, chance):
        network.tell(switch, m.FlowMod(m.Command.DELETE_STRICT, rule))


def rule_changed(network, switch, chance):
    if rule := _our_rule(switch, chance):
        actions = chance.choice([(), (m.Output(chance.choice(switch.ports)),)])
        network.tell(switch, m.FlowMod(m.Command.MODIFY_STRICT, replace(rule, actions=actions)))


def table_wiped(network, switch, chance):
    network.tell(switch, m.FlowMod(m.Command.DELETE, m.Rule((), (), 0)))


def table_full(network, switch, chance):
    return faults.full_table(network, switch, chance)


def rule_shadowed(network, switch, chance):
    """Another application drops the packets of one flow."""
    if (rule := _our_rule(switch, chance)) is None or not _is_a_flows(rule):
        return None
    drop = m.Rule(rule.match, (), _HIGHEST_PRIORITY, cookie=FOREIGN_COOKIE)
    network.tell(switch, m.FlowMod(m.Command.ADD, drop))
    return lambda: network.tell(switch, m.FlowMod(m.Command.DELETE_STRICT, drop))


def link_cut(network, switch, chance):
    return _cut(network, _cable(network, switch, chance), loudly=True)


def link_cut_silently(network, switch, chance):
    return _cut(network, _cable(network, switch, chance), loudly=False)


def port_down(network, switch, chance):
    """The other end keeps its carrier."""
    ends = _cable(network, switch, chance)
    undo = _cut(network, ends, loudly=False)
    for end in ends[:1]:
        network.set_port(*end, False)
    return undo


def port_removed(network, switch, chance):
    if not (ends := _cable(network, switch, chance)):
        return None
    network.remove_port(*ends[0])
    return lambda: network.add_port(*ends[0])


def port_renumbered(network, switch, chance):
    if ends := _cable(network, switch, chance):
        before, other = ends
        after = switch.name, before[1] ^ 64
        network.remove_port(*before)
        network.cables[after] = network.cables.pop(before)
        network.cables[other] = (*after, network.cables[other][2])
        network.add_port(*after)


def host_port_lost(network, switch, chance):
    end = switch.name, chance.choice([HOST_PORT, SPARE_PORT])
    if not network.is_up(*end):
        return None
    if chance.random() < 0.5:
        network.remove_port(*end)
        return lambda: network.add_port(*end)
    network.set_port(*end, False)
    return lambda: network.set_port(*end, True)


def switch_dies(network, switch, chance):
    """Its neighbours' ports may keep their carrier. It comes back empty."""
    network.disconnect(switch.name)
    network.dead.add(switch.name)
    own = [end for end in network.cables if end[0] == switch.name]
    ends = [*own, *(network.cables[end][:2] for end in own)]
    mend_cables = _cut(network, ends, loudly=chance.random() < 0.5)

    def undo():
        network.dead.discard(switch.name)
        network.reboot(switch.name)
        mend_cables()

    return undo


def switch_reboots(network, switch, chance):
    network.reboot(switch.name)


def channel_lost(network, switch, chance):
    network.disconnect(switch.name)
    network.unreachable.add(switch.name)
    return lambda: network.unreachable.discard(switch.name)


HARMS = [
    *(rule_deleted, rule_changed, rule_shadowed, table_wiped, table_full),
    *(link_cut, link_cut_silently, port_down, port_removed, port_renumbered, host_port_lost),
    *(switch_dies, switch_reboots, channel_lost),
]
