import pytest

from chronicle_ryu.controller.store.record import Scheme, State
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.planning.verify.violations import ViolationKind
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork, case, record

UNTIMED = [Scheme.TPP, Scheme.NOP, Scheme.DIONYSUS]


def tables(network):
    return {
        name: {counted.rule for counted in switch.datapath.table.rules()}
        for name, switch in network.switches.items()
    }


def udp(number):
    """A frame of the first flow."""
    ip = bytes.fromhex("4500 0020 0000 0000 4011 0000") + bytes(8)
    return bytes(12) + b"\x08\x00" + ip + bytes.fromhex("0000 0001 000c 0000") + b"%4d" % number


@pytest.mark.parametrize("name", ["paper-example", "crossing"])
@pytest.mark.parametrize("scheme", UNTIMED)
def test_each_scheme_leaves_the_tables_as_a_timed_reroute_does(name, scheme):
    timed, untimed = (SimulatedNetwork(case(name)).start() for _ in range(2))
    timed.apply()
    reroute = untimed.apply(scheme=scheme)
    assert (reroute.state, reroute.reason, reroute.notes) == (State.DONE, None, [])
    assert record(reroute)["plan"]["status"] == "unsafe"
    assert all(commit.observed == commit.at for commit in reroute.commits)
    assert tables(untimed) == tables(timed)


def test_under_tpp_every_packet_takes_one_whole_path_and_leaves_untagged():
    network = SimulatedNetwork(case("crossing")).start()
    network.switches["b"].latency = 9 * MILLISECOND
    visits, inject = {}, network.inject

    def watched(switch, port, frame):
        if frame[-12:-4] == udp(0)[-12:-4]:
            visits.setdefault(frame[-4:], []).append(switch)
        inject(switch, port, frame)

    network.inject = watched
    frames = [udp(number) for number in range(1200)]
    for number, frame in enumerate(frames):
        network.after(number * MILLISECOND, lambda f=frame: watched("s", HOST_PORT, f))
    network.apply(scheme=Scheme.TPP)
    assert len(visits) < len(frames)  # so the traffic outlasts the reroute
    network.run_for(2 * SECOND)
    assert set(map(tuple, visits.values())) == {network.ends(end)["a"] for end in ("old", "new")}
    assert sorted(f for *end, f in network.frames if end == ["t", HOST_PORT]) == sorted(frames)


def test_the_dependency_scheduler_waits_for_a_link_to_drain():
    network = SimulatedNetwork(case("crossing")).start()
    network.apply(scheme=Scheme.DIONYSUS)
    assert not [fault for fault in network.verdict().faults if fault.kind is ViolationKind.OVERLOAD]


def test_a_kill_in_the_middle_of_tpp_leaves_no_tag_behind(running):
    timed = SimulatedNetwork(case("paper-example")).start()
    timed.apply()
    reroute = running.submit(scheme=Scheme.TPP)
    running.run_until(lambda: reroute.commits and reroute.commits[0].observed is not None)
    running.kill_controller()
    running.run_for(MILLISECOND)
    for name in running.switches:
        running.connect(name)
    running.rest()
    assert tables(running) == tables(timed)


def test_an_untimed_scheme_only_moves_flows(running):
    reroute = running.apply("flows: [{name: red, remove: true}]", scheme=Scheme.NOP)
    assert reroute.reason == "only a timed reroute can add or remove red"
