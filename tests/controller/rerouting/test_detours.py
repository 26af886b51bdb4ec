"""Reroutes in stages, in simulated time. Where the flows are is read from the switches' tables."""

import json
import logging
import random
from collections import defaultdict
from dataclasses import replace

import pytest

from chronicle_ryu.cli.output.records import print_outcome, print_stages
from chronicle_ryu.controller.forwarding.measuring.rates import Sending
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.rerouting.live_planning.asked import Change
from chronicle_ryu.controller.store.record import Options, Scheme, State, TooLate
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.verify.verifier import verify
from tests.support import faults
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_hosts import LearningNetwork, Station
from tests.support.simulated_network import SimulatedNetwork, case, record, reroute_file

SETTINGS = {"reply_timeout": 100 * MILLISECOND, "lead_time": 20 * MILLISECOND, "drain_margin": 0}
SPARE = ("s1", "p", "t")


def started(scenario="spare-path", **settings):
    scenario = case(scenario) if isinstance(scenario, str) else scenario
    return SimulatedNetwork(scenario, default_buffer=0, **SETTINGS | settings).start()


def between_stages(network, text=None):
    network.history.clear()
    reroute = network.submit(text, detours=True)
    network.run_until(lambda: reroute.state is State.WAITING)
    return reroute


def cut(network, one, other):
    for end in ((one, network.port(one, other)), (other, network.port(other, one))):
        network.cut.add(end)
        network.set_port(*end, False)


def with_second_spare(delay):
    scenario = case("spare-path")
    more = (Link(a, b, 100_000_000, delay) for a, b in (("s1", "q"), ("q", "t")))
    return replace(scenario, network=Network.of((*scenario.network.links.values(), *more)))


def test_without_leave_a_deadlock_is_refused_and_the_user_is_told_of_detours(capsys):
    network = started()
    reroute = network.apply()
    assert (reroute.state, network.history) == (State.REFUSED, [])
    assert "detours" in [way["kind"] for way in record(reroute)["plan"]["ways_out"]]
    print_outcome(record(reroute))
    assert "--detours, in " in capsys.readouterr().out


def test_the_setting_allows_detours_unless_a_request_forbids_them():
    network = started(detours=True)
    api, text = SimulatedApi(network), reroute_file(network.scenario)
    api.post("/v1/reroutes?detours=false", data=text, content_type="application/yaml")
    network.rest()
    assert api.get("/v1/reroutes/1").json["state"] == "refused"
    assert network.apply().state is State.DONE


@pytest.mark.parametrize("name", ["spare-path", "staircase"])
def test_each_stage_is_safe_as_it_really_ran_and_waits_for_the_queues_of_the_last(name):
    network = started(name)
    reroute = network.submit(detours=True)
    at, settled = {flow.name: flow.old for flow in network.scenario.flows}, 0
    for number in range(1, 9):
        network.history.clear()
        network.run_until(
            lambda n=number: (
                reroute.state.finished or (reroute.state, len(reroute.stages)) == (State.WAITING, n)
            )
        )
        now = {name: Path.through(path) for name, path in network.paths().items()}
        flows = tuple(replace(f, old=at[f.name], new=now[f.name]) for f in network.scenario.flows)
        updates = [Update(flow, switch, op, time) for time, flow, switch, op in network.history]
        verdict = verify(replace(network.scenario, flows=flows), updates)
        assert verdict.safe
        assert min(update.at for update in updates if update.op is Op.MODIFY) > settled
        at, settled = now, verdict.settles_at
        if reroute.state.finished:
            break
    assert (reroute.state, reroute.reason, number > 1) == (State.DONE, None, True)
    assert (network.paths(), network.strays()) == (network.ends("new"), [])


def test_a_stage_waits_for_a_queue_that_is_slow_to_empty():
    scenario = case("staircase")
    [red] = scenario.flows
    links = (
        replace(link, capacity=red.demand * 101 // 100) if link.buffer else link
        for link in scenario.network.links.values()
    )
    network = started(replace(scenario, network=Network.of(links)))
    assert network.apply(detours=True).state is State.DONE
    first, second = (time for time, *_, op in network.history if op is Op.MODIFY)
    assert second - first > 990 * MILLISECOND  # 10 ms of red, drained by a hundredth of its rate


def test_the_record_tells_of_every_stage_also_after_a_restart(capsys):
    network = started()
    network.apply(detours=True)
    flips = [time for time, *_, op in network.history if op is Op.MODIFY]
    before = SimulatedApi(network).get("/v1/reroutes/1").json
    network.kill_controller()
    api = SimulatedApi(network)
    assert api.get("/v1/reroutes/1").json == before
    count = before["stage_count"]
    assert len(before["stages"]) == len(api.get("/v1/reroutes/1/picture").json["stages"]) == count
    assert before["stages"][0]["paths"]["a"] == [*SPARE]
    assert {commit["stage"] for commit in before["commits"]} == {*range(1, count + 1)}
    assert {c["observed_ns"] for c in before["commits"]} == {time - flips[0] for time in flips}
    assert before["makespan_ns"] == flips[-1] - flips[0]
    assert [(f["old"][1], f["outcome"]) for f in before["flows"]] == [
        (flow.old.switches[1], [*flow.new.switches]) for flow in network.scenario.flows
    ]
    print_stages(before)
    assert f"Stage 1 of {count} takes a to s1 > p > t" in capsys.readouterr().out


def test_cancelling_between_stages_takes_every_flow_back():
    network = started()
    reroute = between_stages(network)
    assert network.path("a") == SPARE
    network.controller.reroutes.cancel(reroute, network.now)
    network.rest()
    assert (reroute.state, reroute.stages[-1].back) == (State.CANCELLED, True)
    assert (network.paths(), network.strays()) == (network.ends("old"), [])


def test_it_is_too_late_to_cancel_once_the_last_stage_has_flipped():
    network = started()
    reroute = network.submit(detours=True)
    network.run_until(lambda: reroute.state is State.DRAINING and not reroute.stages[-1].more)
    with pytest.raises(TooLate):
        network.controller.reroutes.cancel(reroute, network.now)


def test_a_rollback_takes_detours_if_the_reroute_did():
    """Beside the staircase is a copy of it, which blue climbs, and so must come down in stages."""
    scenario = case("staircase")
    [red], links = scenario.flows, scenario.network.links.values()
    copies = (
        replace(link, source=link.source.upper(), target=link.target.upper()) for link in links
    )
    ends = (Path.through(map(str.upper, path.switches)) for path in (red.new, red.old))
    flows = red, Flow("blue", red.demand, *ends)
    network = started(replace(scenario, network=Network.of((*links, *copies)), flows=flows))
    assert network.apply(detours=True).state is State.DONE
    api = SimulatedApi(network)
    for query in ("?detours=false", ""):
        api.post(f"/v1/reroutes/1/rollback{query}")
        network.rest()
    assert [api.get(f"/v1/reroutes/{n}").json["state"] for n in (2, 3)] == ["refused", "done"]
    assert (network.paths(), network.strays()) == (network.ends("old"), [])


@pytest.mark.parametrize("cancel", [False, True])
def test_a_reroute_in_stages_may_also_add_and_remove_flows(cancel):
    network = started("staircase")
    entry = "{name: %s, demand: 1Mbps, match: {udp_dst: %d}, new: [far, c]}"
    assert network.apply(f"flows: [{entry % ('going', 77)}]").state is State.DONE
    before = {name: switch.flow_rules() for name, switch in network.switches.items()}
    more = f"  - {{name: going, remove: true}}\n  - {entry % ('coming', 78)}\n"
    reroute = between_stages(network, reroute_file(network.scenario) + more)
    if cancel:
        network.controller.reroutes.cancel(reroute, network.now)
    network.rest()
    after = {name: switch.flow_rules() for name, switch in network.switches.items()}
    if cancel:
        assert (reroute.state, after) == (State.CANCELLED, before)
    else:
        ports = [
            field.value for match in after["far"] for field in match if field.name == "udp_dst"
        ]
        assert (reroute.state, ports) == (State.DONE, [78])


def test_the_flows_turn_back_if_a_link_of_a_later_stage_fails_meanwhile():
    scenario = case("staircase")
    network = started(scenario)
    reroute = between_stages(network)
    cut(network, "a", "c")
    network.rest()
    assert (reroute.state, network.paths()) == (State.FAILED, network.ends("old"))
    assert "going onward failed" in reroute.reason
    assert not [flow for _, flow, switch, _ in network.history if switch == "c"]


def test_a_stage_that_is_no_longer_safe_is_not_run():
    network = started("staircase")
    reroute = between_stages(network)
    routing = network.controller.state.routing
    late = replace(
        routing.flows["red"], name="late", demand=500_000_000, match=network.matches["red"][:2]
    )
    hop = next(hop for hop in routing.network().links if hop[:2] == ("a", "c"))
    routing.place(replace(late, destination="h-c"), Path(("a", "c"), (hop,)))
    network.rest()
    assert (reroute.state, network.paths()) == (State.FAILED, network.ends("old"))


def test_a_flow_with_no_way_on_or_back_is_named():
    network = started("staircase")
    reroute = between_stages(network)
    cut(network, "a", "c")
    cut(network, "a", "far")
    network.rest()
    assert (reroute.state, network.path("red")) == (State.FAILED, ("a", "mid", "c", "d"))
    assert "leaves red on a temporary path" in reroute.reason
    assert not network.controller.state.routing.moving


def test_detours_that_are_planned_after_a_restart_keep_off_what_the_file_drains():
    network = started(with_second_spare(MILLISECOND))
    reroute = network.submit(reroute_file(network.scenario) + "drain: [q]\n", detours=True)
    network.run_until(lambda: reroute.state is State.WAITING)
    network.kill_controller()
    reconnect(network)
    assert network.paths() == network.ends("new")
    assert "q" not in {switch for _, _, switch, _ in network.history}


def test_only_the_last_try_of_a_refusal_looks_for_ways_out(monkeypatch):
    asked, plan = [], jobs.plan
    monkeypatch.setattr(
        jobs, "plan", lambda *args, **named: asked.append(named["explain"]) or plan(*args, **named)
    )
    state = started("deadlock").controller.state
    present = state.scenario(state.routing.flows.values())
    hop = next(hop for hop in present.network.links if hop[:2] == ("t", "v"))
    links = {**present.network.links, hop: replace(present.network.links[hop], capacity=10**8)}
    present = replace(present, network=replace(present.network, links=links))
    back = Path(hop[:2], (hop,))
    tcp = Flow("tcp", 0, back, back, present.flows[0].match[:1], "h-v")
    present = replace(present, flows=(*present.flows, tcp))
    text = reroute_file(case("deadlock")).encode()
    rates = {"tcp": Sending(present.network.links[hop].capacity, tcp_share=1)}
    planned = jobs.plan_change(Change(file=(text, "reroute.yaml")), Options(), present, rates)
    assert len(asked) > 2
    assert asked == [False] * (len(asked) - 1) + [True]
    assert json.loads(planned.document)["plan"]["ways_out"]


def reconnect(network):
    for _ in range(3):
        for name in network.switches:
            network.connect(name)
        network.run_for(150 * MILLISECOND)
    network.rest()


def steps_of_a_reroute(network):
    """For each state of each stage, the times after the request at which anything happens."""
    moments, begin, reroute = defaultdict(list), network.now, network.submit(detours=True)

    def note():
        moments[len(reroute.stages), reroute.state].append(network.now - begin)
        return reroute.state.finished

    network.run_until(note)
    assert reroute.state is State.DONE
    return list(moments.values())


@pytest.mark.parametrize("fault", [*faults.CONTAINED, faults.reboot], ids=lambda f: f.__name__)
def test_a_fault_at_any_step_ends_with_every_flow_at_the_start_or_every_flow_at_the_end(
    fault, caplog
):
    network, chance = started(), random.Random(1)
    ends = {"done": network.ends("new"), "failed": network.ends("old")}
    ends["cancelled"] = ends["failed"]
    seen = set()
    for moments in steps_of_a_reroute(network):
        if network.paths() != network.ends("old"):
            back = network.apply(reroute_file(network.scenario, "old"), scheme=Scheme.AT_ONCE)
            assert back.state is State.DONE
        number = network.submit(detours=True).id
        network.run_for(chance.choice(moments))
        victim = network.switches[chance.choice(["s1", "s1", "s2", "p", "t"])]
        print(network.controller.reroutes.find(number).summary(), victim.name)
        mend = fault(network, victim, chance)
        network.run_for(chance.choice([1, 300, 1000]) * MILLISECOND)
        if mend:
            mend()
        reconnect(network)

        report = record(network.controller.reroutes.find(number))
        seen.add(report["state"])
        assert network.paths() == ends.get(report["state"], network.ends("old")), report["reason"]
        assert (network.strays(), network.bundles()) == ([], [])
        assert not network.controller.state.routing.moving
    assert "done" in seen
    assert not [line for line in caplog.records if line.levelno >= logging.ERROR]


def test_a_link_failure_at_any_step_leaves_whole_paths_and_a_true_record():
    chance = random.Random(1)
    for moments in steps_of_a_reroute(started()):
        network = started(repair=False)
        reroute = network.submit(detours=True)
        network.run_for(chance.choice(moments))
        cut(network, *chance.choice([("s1", "p"), ("s1", "u"), ("s2", "w")]))
        network.rest()
        paths = network.paths()
        assert (None in paths.values(), network.strays()) == (False, [])
        assert all(paths[name] == path.switches for name, path in reroute.outcome.items())
        assert (paths["a"] == SPARE) == ("on a temporary path" in (reroute.reason or ""))


def parked_by_a_long_absence(network, flow, detour):
    reroute = network.submit(detours=True)
    network.run_until(lambda: reroute.state is State.SCHEDULED and len(reroute.stages) == 1)
    network.run_until(lambda: network.now > reroute.last_call)
    network.disconnect(detour[0])
    network.run_until(lambda: reroute.state.finished)
    assert (reroute.state, network.path(flow)) == (State.FAILED, detour)
    return network


def test_a_flow_that_a_long_absence_leaves_on_a_detour_is_taken_back_afterwards():
    network = parked_by_a_long_absence(started(), "a", SPARE)
    reconnect(network)
    assert (network.paths(), network.strays()) == (network.ends("old"), [])


@pytest.mark.parametrize("killed", [False, True])
def test_a_parked_flow_with_no_safe_way_back_is_taken_onward(killed):
    """It fills its last link, so it can only move to a longer path: old, detour, and then new."""
    scenario = case("spare-path")
    last = Link("t", "y", 100_000_000, MILLISECOND)
    links = [
        replace(link, delay=10 * MILLISECOND) if link.id[:2] == ("v", "t") else link
        for link in (*scenario.network.links.values(), last)
    ]
    a, b = scenario.flows
    old, new = (Path((*path.switches, "y"), (*path.links, last.id)) for path in (a.old, a.new))
    flows = replace(a, old=old, new=new), b
    network = started(replace(scenario, network=Network.of(links), flows=flows))
    parked_by_a_long_absence(network, "a", (*SPARE, "y"))
    if killed:
        network.connect("s1")
        network.run_until(lambda: network.controller.reroutes.find(2))
        assert not network.controller.reroutes.find(2).state.finished
        network.kill_controller()
    reconnect(network)
    states = [network.controller.reroutes.find(number).state for number in (1, 2, 3)]
    assert states == [State.FAILED, State.REFUSED, State.DONE]
    assert (network.paths(), network.strays()) == (network.ends("new"), [])


@pytest.mark.parametrize("killed_in", [None, State.SCHEDULED, State.WAITING])
def test_a_learnt_flow_can_be_the_one_that_waits_on_a_detour(killed_in):
    scenario = case("staircase")
    network = LearningNetwork(replace(scenario, flows=()), default_buffer=0, **SETTINGS).start()
    one, other = Station("a", 1), Station("d", 2)
    network.introduce(one, other)
    network.send(one, one.datagram(other), 200 * MILLISECOND)
    entry = f"flows: [{{from: {one.ip}, to: {other.ip}, demand: 800Mbps, new: [%s]}}]"
    assert network.apply(entry % "a, far, c, d").state is State.DONE
    reroute = network.submit(entry % "a, c, d", detours=True)
    walks = set()

    def watch(state):
        walks.add(network.walk(one, other))
        return network.controller.reroutes.find(reroute.id).state is state

    if killed_in:
        network.run_until(lambda: watch(killed_in))
        network.run_for(MILLISECOND)
        network.kill_controller()
        network.run_for(MILLISECOND)
        for name in network.switches:
            network.connect(name)
    network.run_until(lambda: watch(State.DONE))
    assert walks == {("a", "far", "c", "d"), ("a", "mid", "c", "d"), ("a", "c", "d")}
    assert {switch for switch, _ in network.learnt_rules()} == {"a", "c", "d"}
