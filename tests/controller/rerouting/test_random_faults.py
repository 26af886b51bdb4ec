"""Reroutes with a fault at a random step, and sometimes a second, judged from the tables.

The controller runs as in production: it measures timing errors, delay errors and some demands.
Reroutes may have stages, add and remove flows, and run beside learnt traffic.

`--fault-runs N` makes it longer. Each series has its own seed and network, and moves its flows back
and forth, so whatever one fault leaves behind is still there for the next.
"""

import logging
import random
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import Scheme, State
from chronicle_ryu.controller.store.requests import RollBack
from chronicle_ryu.model.flow import MEASURED, NO_PATH, Flow
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, SECOND
from chronicle_ryu.openflow import messages as m
from tests.support import faults
from tests.support.ext340 import MODELS
from tests.support.simulated_hosts import LearningNetwork, Station
from tests.support.simulated_network import AS_IN_PRODUCTION, case, record, reroute_file

RUNS_IN_A_SERIES = 25
CASES = [*2 * ["paper-example", "crossing", "staggered-swap"], "spare-path"]  # the last has stages
STRETCH = {"spare-path": 12}  # of its delays: a buffer would hide a deadlock of a few milliseconds
FAULTS = [*faults.HARMLESS, *3 * faults.CONTAINED, *2 * faults.OTHERS]
SECOND_FAULTS = [*faults.CONTAINED, *faults.OTHERS]
SETTINGS = {"reply_timeout": 100 * MILLISECOND, "lead_time": 20 * MILLISECOND, "drain_margin": 0}


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", range(-(-metafunc.config.option.fault_runs // RUNS_IN_A_SERIES)))


def test_whatever_goes_wrong_every_flow_ends_on_one_whole_path_and_the_report_is_true(seed, caplog):
    caplog.set_level(logging.INFO)
    chance = random.Random(seed)
    drawn = (Series(chance, varied(CASES[seed % len(CASES)], chance)) for _ in range(10))
    series = next(each for each in drawn if each.steps)
    for _ in range(RUNS_IN_A_SERIES):
        caplog.clear()
        series.run()
        assert not [line for line in caplog.records if line.levelno >= logging.ERROR]


def varied(name, chance):
    """The case with buffers of 5 ms and some headroom, and maybe a flow to add or to remove."""
    scenario = case(name)
    links = (
        replace(
            link, delay=link.delay * STRETCH.get(name, 1), buffer=max(link.capacity // 1600, 64_000)
        )
        for link in scenario.network.links.values()
    )
    # That leaves room for a measured flow's margin.
    flows = [replace(flow, demand=flow.demand * 80 // 100) for flow in scenario.flows]
    first = flows[0]
    small = first.demand // 100
    extras = Flow("added", small, NO_PATH, first.new), Flow("removed", small, first.old, NO_PATH)
    flows += (flow for flow in extras if chance.random() < 0.4)
    return replace(scenario, network=Network.of(links), flows=tuple(flows))


class Series:
    def __init__(self, chance, scenario):
        self.chance = chance
        names = sorted({end for link in scenario.network.links for end in link[:2]})
        self.mixed = chance.random() < 0.5
        kinds = {name: chance.choice(list(MODELS)) for name in names if self.mixed}
        self.measured = [
            f.name for f in scenario.flows if f.old and f.new and chance.random() < 0.5
        ]
        told = (
            replace(f, demand=MEASURED) if f.name in self.measured else f for f in scenario.flows
        )
        first, *_, last = scenario.flows[0].old.switches
        self.stations = (Station(first, 1), Station(last, 2)) if chance.random() < 0.3 else ()
        self.network = network = LearningNetwork(
            replace(scenario, flows=tuple(told)),
            declared=True,
            connect="all" if self.stations else "declared",
            seed=chance.getrandbits(32),
            kinds=kinds,
            detours=True,
            repair=False,  # or the tables would no longer show where the reroute left its flows
            repeatable=True,
            time_limit=SECOND,
            **SETTINGS | AS_IN_PRODUCTION,
        )
        network.scenario = scenario
        for switch in network.switches.values():
            switch.latency = chance.choice([100, 200, 700]) * MICROSECOND
        self.foreign = m.Rule(network.matches[scenario.flows[0].name], (), 7, cookie=0xF00)
        network.start()
        for flow in scenario.flows:
            network.send_steadily(flow.name, flow.demand)
        if self.stations:
            network.introduce(*self.stations)
            network.talk_steadily(*self.stations, scenario.flows[0].demand // 100)
        network.run_for(5 * SECOND)  # so that the rehearsal plans with the rates that the runs will
        self.usual_errors = self._timing_errors()
        self._reset()
        self.steps = self._rehearse()

    def _rehearse(self):
        """For each state of a reroute, the moments at which anything happens.

        None if this mix of switches keeps time too poorly for any safe plan.
        """
        network, moments = self.network, defaultdict(list)
        begin, reroute = network.now, network.submit()
        network.run_until(
            lambda: moments[reroute.state].append(network.now - begin) or reroute.state.finished
        )
        if reroute.plan and not reroute.plan.safe:
            return None
        assert reroute.state is State.DONE, reroute.reason
        self.needs_buffers = bool(reroute.plan.queues)
        return [moments[State.STAGING], *2 * [moments[State.SCHEDULED]], *moments.values()]

    def run(self):
        network, chance = self.network, self.chance
        self._reset()
        fault, victim = chance.choice(FAULTS), chance.choice(list(network.switches.values()))
        number = network.submit().id
        network.run_for(chance.choice(chance.choice(self.steps)))
        reroute = network.controller.reroutes.find(number)
        early = reroute.state in (State.QUEUED, State.PLANNING, State.STAGING)
        print(f"{fault.__name__} at {victim.name} ({victim.kind}) while {reroute.state.value}")

        mends = [fault(network, victim, chance)]
        second = (
            chance.choice([f for f in SECOND_FAULTS if f is not fault])
            if chance.random() < 0.3
            else None
        )
        if second:
            network.run_for(chance.randrange(chance.choice([1, 30, 300]) * MILLISECOND))
            other = chance.choice(list(network.switches.values()))
            print(f"then {second.__name__} at {other.name} ({other.kind})")
            mends.append(second(network, other, chance))
        network.run_for(chance.choice([1, 30, 300, 1000]) * MILLISECOND)
        for mend in filter(None, reversed(mends)):
            mend()
        self._reconnect()
        report = record(network.controller.reroutes.find(number))

        if self._is_stranded(report):
            self._check_way_back(report)
            return
        self._check_tables()
        self._check_report(report, rebooted=faults.reboot in (fault, second))
        self._check_learnt_traffic()
        if second:
            return
        if fault in faults.HARMLESS and not self._is_refused_for_a_buffer(report):
            assert (report["state"], report["reason"]) == ("done", None)
        # An added flow is let in after the flips, so its refusal brings a second plan, back.
        has_flipped = any(commit["observed_ns"] is not None for commit in report["commits"])
        was_kept_out = has_flipped and "refused a new rule" in (report["reason"] or "")
        one_plan = "stages" not in report and not was_kept_out
        if self._must_go_unnoticed(fault, victim, early) and one_plan:
            flipped = any(op is Op.MODIFY for *_, op in network.history)
            assert network.verdict().safe if flipped else report["state"] != "done"

    def _is_stranded(self, report):
        """Whether a switch that failed both ways has left a flow on neither of its paths."""
        ends = ((f["outcome"], f["old"], f["new"]) for f in report["flows"])
        return not self.network.cut and any(end and end not in others for end, *others in ends)

    def _check_way_back(self, report):
        """The controller takes flows off a detour by itself, and the operator off any other."""
        network = self.network
        assert report["state"] == "failed"
        if "on a temporary path" not in report["reason"]:
            assert any(note.startswith("going back failed") for note in report["notes"])
            outcomes = {f["name"]: tuple(f["outcome"]) for f in report["flows"]}
            assert self._paths().items() <= (network.ends("old") | outcomes).items()
            assert network.apply(RollBack(report["id"])).state is State.DONE
        network.rest()
        assert self._paths() in (network.ends("old"), network.ends("new"))
        self._check_tables()

    def _is_refused_for_a_buffer(self, report):
        """Measured rates and errors wander, and may tip a plan that only just fitted."""
        refused = report["state"] == "refused" and "has a buffer of" in report["reason"]
        return refused and self.needs_buffers

    def _must_go_unnoticed(self, fault, victim, early):
        if fault in (faults.refusal, faults.silence):  # they may strike only at the flip itself
            return early and not any(map(_is_flip, victim.received))
        if fault is faults.kill and not self.mixed:
            return True  # each switch holds all its commits, or none does
        return fault in (*faults.HARMLESS, faults.cancel) or (early and fault in faults.CONTAINED)

    def _reset(self):
        network = self.network
        if any(e > self.usual_errors[n] + MILLISECOND for n, e in self._timing_errors().items()):
            # A late flip counts against its switch for minutes, in which no plan may be safe.
            network.kill_controller()
            network.run_for(MILLISECOND)
            self._reconnect()
        if network.cut:
            for end in sorted(network.cut):
                network.set_port(*end, True)
            network.cut.clear()
            network.run_for(1500 * MILLISECOND)
            network.run_until(lambda: views.status(network.controller)["ready"])
        network.run_until(lambda: not network.controller.state.switches.full())  # detours shun it
        if away := {name for name, _ in self._paths().items() - network.ends("old").items()}:
            back = network.apply(reroute_file(network.scenario, "old", away), scheme=Scheme.AT_ONCE)
            assert back.state is State.DONE, back.reason
        if self.stations:
            network.talk(*self.stations)
        routing = network.controller.state.routing
        network.run_until(lambda: not routing.rates.pending)
        for switch in network.switches.values():
            network.tell(switch, rules.add(self.foreign))
            switch.received.clear()
        network.history.clear()
        network.frames.clear()

    def _reconnect(self):
        """As a real switch would, again and again."""
        network = self.network
        for _ in range(3):
            for name in network.switches:
                network.connect(name)
            network.run_for(150 * MILLISECOND)
            if all(switch.channel for switch in network.switches.values()):
                break
        if network.cut:
            network.run_for(4 * SECOND)  # for a silent failure to show
        network.rest()
        if network.bundles():
            network.run_for(2 * SECOND)  # a switch that connects is tried with an idle one

    def _timing_errors(self):
        timing = self.network.controller.state.switches.timing()
        return {name: timing.error_at(name) for name in self.network.switches}

    def _paths(self):
        return {name: path or () for name, path in self.network.paths().items()}

    def _check_learnt_traffic(self):
        network = self.network
        if self.stations and not network.cut:
            network.run_until(lambda: not any(network.controller.state.routing.unclaimed.values()))
            for _ in range(30):  # a restart loses the links for a while, and a flood mutes a port
                if network.learnt() and network.walk(*self.stations):
                    break
                network.introduce(*self.stations)
                network.talk(*self.stations)
                network.run_for(400 * MILLISECOND)
            [shown] = network.learnt().values()
            assert network.walk(*self.stations) == shown["path"]

    def _check_tables(self):
        network = self.network
        paths = self._paths()
        for flow in network.scenario.flows:
            ends = flow.old.switches, flow.new.switches
            # With a link gone, a path that is half of each may be the best that is left.
            assert paths[flow.name] in ends or (paths[flow.name] and network.cut)
        left_over = network.strays(), network.bundles()
        assert left_over == ([], []), left_over
        told = {flow["name"]: flow for flow in views.flows(network.controller)["flows"]}
        for name, path in paths.items():
            shown = told.get(name, {"path": (), "down_links": []})
            assert (shown["path"], bool(shown["down_links"])) == (path, self._is_cut(path))

    def _check_report(self, report, rebooted):
        network = self.network
        paths = self._paths()
        if not rebooted:
            for switch in network.switches.values():
                assert self.foreign in (each.rule for each in switch.datapath.table.rules())
        broke_its_plan = "That broke the plan" in (report["reason"] or "")
        assert (report["state"] == "done" or broke_its_plan) == (paths == network.ends("new"))
        if report["state"] in ("refused", "invalid", "cancelled"):
            assert paths == network.ends("old")
        for flow in (flow for flow in report["flows"] if flow["name"] in paths):
            assert flow["outcome"] in (
                [*paths[flow["name"]]],
                None if not report["commits"] else (),
            )
        assert report["state"] in ("done", "cancelled") or report["reason"]

    def _is_cut(self, path):
        network = self.network
        return any((a, network.port(a, b)) in network.cut for a, b in pairwise(path))


def _is_flip(message):
    return (
        getattr(message, "step", None) is m.BundleStep.COMMIT
        or getattr(message, "command", None) is m.Command.MODIFY_STRICT
    )
