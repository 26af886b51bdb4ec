"""Which of a switch's messages are Chronicle's alone, and are kept from other applications.

A learning switch would flood a probe, and a monitor would take our listings for its own.
"""

from chronicle_ryu.controller.forwarding.rules import is_ours
from chronicle_ryu.controller.switches.channel import Channel
from chronicle_ryu.controller.topology.probes import is_probe
from chronicle_ryu.openflow.messages import Message, PacketIn, PortStatus, RuleRemoved


def is_private(channel: Channel, message: Message) -> bool:
    match message:
        case PacketIn():
            return is_probe(message.frame)
        case RuleRemoved():
            return is_ours(message.rule)
        case PortStatus():
            return False
    return channel.has_sent(message.xid)
