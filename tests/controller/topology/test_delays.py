"""Delays and clocks, measured by the real controller over lopsided control channels."""

import random

import pytest

from chronicle_ryu.controller.core import Send
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.lab.dataplane.builtin.datapath import Datapath, Departure
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, SECOND
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import decode, encode
from chronicle_ryu.proxy.clock import Clock
from chronicle_ryu.proxy.stamps import Stamper
from tests.support.simulated_network import AS_IN_PRODUCTION, UNIX_TIME, SimulatedNetwork, case

OURS = b"our home"
STAMPED = m.EchoRequest | m.EchoReply | m.PacketOut | m.PacketIn


class StampingDatapath(Datapath):
    def __init__(self, switch, stamper):
        super().__init__(switch.dpid, switch.ports)
        self.stamper = stamper

    def handle(self, message, now):
        return self._stamp(super().handle(through(self.stamper.to_switch, message), now))

    def receive(self, port, frame, now):
        return self._stamp(super().receive(port, frame, now))

    def _stamp(self, effects):
        stamp = self.stamper.to_controller
        return [each if isinstance(each, Departure) else through(stamp, each) for each in effects]


def through(stamp, message):
    return decode(stamp(encode(message))) if isinstance(message, STAMPED) else message


class LopsidedNetwork(SimulatedNetwork):
    """A switch's `latency` is its way to the controller, and its way out may differ."""

    def __init__(self):
        super().__init__(case("paper-example"), **AS_IN_PRODUCTION)
        self.ways_out = {}

    def set_up(self, name, out, back, skew=0, machine=None, booted=0):
        """Without a `machine`, the switch does not stamp."""
        switch = self.switches[name]
        switch.latency, switch.clock_offset, self.ways_out[name] = back, skew, out
        if machine:
            monotonic = lambda: self.now - booted  # noqa: E731
            clock = Clock(lambda: self.now + UNIX_TIME + switch.clock_offset, monotonic)
            switch.datapath = StampingDatapath(switch, Stamper(clock, monotonic, machine))

    def start_controller(self):
        super().start_controller()
        self.controller.tasks.clock_id = OURS

    def _carry_out(self, action):
        channel = getattr(action, "channel", None)
        switch = next((s for s in self.switches.values() if channel and s.channel is channel), None)
        if switch and isinstance(action, Send):
            self.after(self.ways_out[switch.name], lambda: self._deliver(switch, action))
        else:
            super()._carry_out(action)

    def delays(self):
        """Each link's measured delay less the true one, and the bound that is stated for it."""
        self.run_for(SECOND)
        truths = {(a, b): delay for (a, _), (b, _, delay) in self.cables.items()}
        links = views.topology(self.controller)["links"]
        assert len(links) == len(truths)
        return [(k["delay_ns"] - truths[k["from"], k["to"]], k["delay_error_ns"]) for k in links]

    def clocks(self):
        """The same for each switch's clock."""
        channels = self.controller.state.switches.channels
        estimates = ((channels[name].timing.clock, s) for name, s in self.switches.items())
        return [(clock.value - UNIX_TIME - s.clock_offset, clock.error) for clock, s in estimates]


@pytest.mark.parametrize("seed", range(25))
def test_bounds_hold_with_any_channels_clocks_and_mix_of_switches(seed):
    chance, network = random.Random(seed), LopsidedNetwork()
    machines = [(None, 0), (OURS, 0), (b"machine1", -7 * SECOND), (b"machine2", 3 * MILLISECOND)]
    machines = chance.sample(machines, chance.randint(1, 4))
    for name in network.switches:
        out, back = (chance.choice((1, 200, 3000, 20_000)) * MICROSECOND for _ in range(2))
        network.set_up(name, out, back, chance.randint(-SECOND, SECOND), *chance.choice(machines))
    for end, (*far_end, _) in network.cables.items():
        network.cables[end] = (*far_end, chance.choice((5, 1000, 50_000)) * MICROSECOND)
    network.start()
    assert all(abs(miss) <= bound for miss, bound in network.delays() + network.clocks())


def lopsided(machine_of):
    network = LopsidedNetwork()
    for number, name in enumerate(network.switches):
        out, back = (MILLISECOND, 19 * MILLISECOND)[:: 1 if number % 2 else -1]
        network.set_up(name, out, back, number * SECOND, *machine_of(number))
    return network.start()


def test_switches_on_one_machine_have_exact_delays_whatever_their_channels():
    network = lopsided(lambda _: (b"machine1", 5 * SECOND))
    assert set(network.delays()) == {(0, 0)}
    assert {bound for _, bound in network.clocks()} == {10 * MILLISECOND}


def test_on_the_controllers_machine_the_channel_leaves_the_plan_as_it_is():
    near = LopsidedNetwork()
    for name in near.switches:
        near.set_up(name, 10 * MICROSECOND, 10 * MICROSECOND, machine=OURS)
    far = lopsided(lambda _: (OURS, 0))
    assert set(far.clocks()) == {(0, 50 * MICROSECOND)}
    short, long = near.start().apply(), far.apply()
    assert (long.state, far.paths()) == (State.DONE, far.ends("new"))
    assert long.plan.makespan == short.plan.makespan


@pytest.mark.parametrize("stamps", [True, False])
def test_a_delay_is_no_more_uncertain_than_the_links_two_ways_are_long(stamps):
    network = lopsided(lambda n: (b"machine%d" % n if stamps else None, n * SECOND))
    assert all(abs(miss) <= bound < 6.5 * MILLISECOND for miss, bound in network.delays())


def test_machines_with_one_id_and_different_times_are_not_taken_for_one():
    network = lopsided(lambda n: (OURS, (n + 1) * SECOND))
    assert all(abs(miss) <= bound for miss, bound in network.delays() + network.clocks())


def test_a_step_of_a_shared_clock_is_followed():
    network = lopsided(lambda _: (OURS, 0))
    network.switches["v2"].clock_offset += 2 * MILLISECOND
    network.run_for(2 * SECOND)
    assert {miss for miss, _ in network.clocks()} == {0}


class SlowDatapath(StampingDatapath):
    """Like Open vSwitch, it hands a probe back if told to, and is slower with one than an echo."""

    def handle(self, message, now):
        if not isinstance(message, m.PacketOut):
            return super().handle(message, now)
        frame = through(self.earlier_stamper.to_switch, message).frame
        if (port := message.actions[0].port) == m.CONTROLLER_PORT:
            return self._stamp([m.PacketIn(port, frame)])
        return [Departure(port, frame)]


def test_the_time_that_a_probe_spends_in_a_switch_is_not_the_links():
    network, slowness = LopsidedNetwork(), 400 * MICROSECOND
    for name, switch in network.switches.items():
        network.set_up(name, MILLISECOND, MILLISECOND, machine=OURS)
        switch.datapath = SlowDatapath(switch, switch.datapath.stamper)
        switch.datapath.earlier_stamper = Stamper(Clock(int, int), lambda: network.now - slowness)
    assert set(network.start().delays()) == {(0, slowness)}
