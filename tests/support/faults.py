"""Things that go wrong in a simulated network.

Each fault is given the network, a victim and a source of chance. It returns what mends it, if
anything must.
"""

import contextlib

from chronicle_ryu.controller.store.record import TooLate
from chronicle_ryu.controller.topology import frames
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect
from tests.support.simulated_network import HOST_PORT

ARP_FRAME = bytes(12) + frames.ARP.to_bytes(2, "big") + bytes(46)


def _intercepting(switch, intercept):
    before, switch.intercept = switch.intercept, intercept
    return lambda: setattr(switch, "intercept", before)


def refusal(network, switch, chance):
    """Of one kind of request, from now on."""
    step = chance.choice([m.BundleStep.OPEN, m.BundleStep.CLOSE, m.BundleStep.COMMIT, None, None])
    kind = m.BundleControl if step is not None else chance.choice([m.BundleAdd, m.FlowMod])
    return _intercepting(
        switch,
        lambda message: (
            [m.Error(errors.EPERM, xid=message.xid)]
            if isinstance(message, kind) and getattr(message, "step", None) == step
            else None
        ),
    )


def full_table(network, switch, chance):
    table = switch.datapath.table
    size, table.size = table.size, len(table.rules())
    return lambda: setattr(table, "size", size)


def silence(network, switch, chance):
    """It hangs, and then works through what it was sent. Its rules and timers go on."""
    held = []
    release = _intercepting(switch, lambda message: held.append((switch.channel, message)) or [])

    def mend():
        release()
        for channel, message in held:
            if channel is switch.channel:
                network.tell(switch, message)

    return mend


def disconnection(network, switch, chance):
    network.disconnect(switch.name)


def reboot(network, switch, chance):
    network.reboot(switch.name)


def proxy_death(network, switch, chance):
    """The rules stay, but every bundle is gone, committed or not."""
    table = switch.datapath.table
    network.reboot(switch.name, table)


def link_failure(network, switch, chance):
    """It is never mended, so that the outcome must allow for it."""
    here = chance.choice([end for end in network.cables if end[0] == switch.name])
    loudly = chance.random() < 0.7
    for end in (here, network.cables[here][:2]):
        network.cut.add(end)
        if loudly:
            network.set_port(*end, False)


def kill(network, switch, chance):
    network.kill_controller()


def cancel(network, switch, chance):
    reroutes = network.controller.reroutes
    for reroute in list(reroutes.open.values()):
        with contextlib.suppress(TooLate):
            reroutes.cancel(reroute, network.now)


def rival(network, switch, chance):
    network.controller.connect(switch.dpid, Dialect.OF15, network.now)


def switch_clock_step(network, switch, chance):
    switch.clock_offset += chance.choice([-1, 1]) * chance.choice([MILLISECOND, SECOND, 10**13])


def wall_clock_step(network, switch, chance):
    network.controller.state.tasks.unix_offset += chance.choice([-1, 1]) * 3600 * SECOND


def nonsense(network, switch, chance):
    """Well-formed messages that nothing asked for."""
    xid = chance.getrandbits(32)
    for message in (
        m.Error(errors.BUNDLE_TIMEOUT, xid=xid),
        m.BundleControl(1, m.BundleStep.COMMITTED, xid=xid),
        m.PacketIn(77, chance.randbytes(chance.randrange(40))),
        m.Other(200, b"?", xid=xid),
    ):
        network.controller.receive(switch.channel, message, network.now)


def flood(network, switch, chance):
    for _ in range(1100):
        network.controller.receive(switch.channel, m.PacketIn(HOST_PORT, ARP_FRAME), network.now)


HARMLESS = [rival, wall_clock_step, nonsense, flood]
# These may stop a reroute, but if they come before the commits, traffic never notices.
CONTAINED = [refusal, full_table, silence, disconnection, proxy_death, kill, cancel]
OTHERS = [reboot, link_failure, switch_clock_step]
