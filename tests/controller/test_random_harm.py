"""Random harm to a busy controller's network, and one invariant, judged from the tables.

Within DEADLINE of the harm, and again of its end, a flow is delivered if any healthy path has room,
and is shown as `ok` only if it is delivered. A path is healthy if its ports are up, its links carry
frames, and its switches are connected, have room for a rule and do not shadow the flow's. A harm of
which no switch gives notice has the time that it takes to show, in `UNNOTICED_FOR`, added to that.
So has a restarted controller its search for the links.

Meanwhile the controller plans slowly, holds scheduled reroutes, reloads, restarts, or has a full
journal. Some cables have room for one declared flow only, or for none.

`--harm-runs N` makes it longer. Each series has its own seed and network, so whatever one harm
leaves behind is still there for the next.
"""

import contextlib
import logging
import random
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.journal import JournalError
from chronicle_ryu.lab.dataplane.builtin.frames import read_fields
from chronicle_ryu.model.flow import MEASURED, Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support import harm
from tests.support.ext340 import MODELS
from tests.support.harm import FOREIGN_COOKIE, HARMS, HarmedNetwork
from tests.support.simulated_hosts import SPARE_PORT, Station
from tests.support.simulated_network import AS_IN_PRODUCTION, HOST_PORT, UNIX_TIME

RUNS_IN_A_SERIES = 20
DEADLINE = 2 * SECOND
SILENCE, AUDIT = 3 * SECOND, 8 * SECOND  # three probe intervals; from one reading to the next
UNNOTICED_FOR = {
    **dict.fromkeys([harm.link_cut_silently, harm.switch_dies], SILENCE),
    **dict.fromkeys([harm.rule_changed, harm.rule_shadowed], AUDIT),
}
DEMAND = 4 * 10**8
LEARNT_RATE = 10**6
# Cables, and the declared flows' first paths. The learnt hosts are at the ends of the first.
NETWORKS = [
    ("ab ac cb ad db", ["ab", "acb", "bda", "ab"]),
    ("ax ay bx by cx cy", ["axb", "ayc", "cxb", "bya"]),
    ("ab bc cd de ea bd", ["abc", "aed", "dba", "bc"]),
]


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", range(-(-metafunc.config.option.harm_runs // RUNS_IN_A_SERIES)))


def test_a_flow_is_delivered_if_it_can_be_and_is_shown_as_ok_only_if_it_is(seed, caplog):
    series = Series(random.Random(seed), *NETWORKS[seed % len(NETWORKS)])
    for _ in range(RUNS_IN_A_SERIES):
        caplog.clear()
        series.run()
        assert not [line for line in caplog.records if line.levelno >= logging.ERROR]


class Stream(NamedTuple):
    """A flow's packets: where they come in, where they should come out, and what they look like."""

    entry: tuple[str, int]
    exit: tuple[str, int]
    fields: dict[str, int]
    demand: int
    stations: tuple[Station, ...] = ()  # of a learnt flow


class Series:
    def __init__(self, chance, cables, paths):
        self.chance = chance
        self.capacities = {}
        for cable in cables.split():
            ways = cable, cable[::-1]
            users = max(sum(way in path for path in paths) for way in ways)
            room = max(chance.choice([0, 1, 2, 2]), users)
            self.capacities |= dict.fromkeys(ways, room * DEMAND + DEMAND // 2)
        links = Network.of(Link(*hop, size, MILLISECOND) for hop, size in self.capacities.items())
        flows = tuple(
            Flow(f"f{number}", chance.choice([DEMAND, DEMAND, MEASURED]), path, path)
            for number, path in enumerate(map(Path.through, paths), 1)
        )
        mixed, learning = chance.random() < 0.5, chance.random() < 0.6
        names = sorted(set(cables) - {" "})
        self.network = network = HarmedNetwork(
            Scenario(links, flows),
            seed=chance.getrandbits(32),
            kinds={name: chance.choice(list(MODELS)) for name in names if mixed},
            connect="all" if learning else "declared",
            repair=True,
            drain_margin=chance.choice([None, None, 3 * SECOND]),
            repeatable=True,
            **AS_IN_PRODUCTION,
        ).start()
        self.streams, self.asked, self.searching_until = {}, [], 0
        for flow in flows:
            ends = ((flow.old.switches[end], HOST_PORT) for end in (0, -1))
            fields = {field.name: field.value for field in network.matches[flow.name]}
            self.streams[flow.name] = Stream(*ends, fields, DEMAND)
            network.send_steadily(flow.name, DEMAND * 9 // 10)
        if learning:
            self._add_stations(Station(paths[0][0], 1), Station(paths[0][-1], 2))
        network.run_for(3 * SECOND)
        self._expect_the_invariant(DEADLINE)

    def _add_stations(self, *stations):
        self.network.introduce(*stations)
        for one, other in (stations, stations[::-1]):
            ends = (one.switch, one.port), (other.switch, other.port)
            fields = read_fields(one.port, one.datagram(other))
            self.streams[f"{one.ip}>{other.ip}"] = Stream(*ends, fields, LEARNT_RATE, (one, other))
            self.network.talk_steadily(one, other, LEARNT_RATE)

    def run(self):
        network, chance = self.network, self.chance
        network.planning_time, victim, unnoticed = 0, None, 0
        troubles = [self.dry_run, self.reroute, self.scheduled_reroute, self.reload, self.restart]
        steps = chance.sample([*troubles, self.full_journal], chance.choice([0, 1, 1, 2]))
        for kind in chance.choices(HARMS, k=chance.choice([1, 2])):
            steps.insert(len(steps) - (chance.random() < 0.2), kind)
        undos = []
        for step in steps:
            self._wait(chance.randrange(chance.choice([1, 200, 1000]) * MILLISECOND))
            if victim is None or chance.random() < 0.6:
                victim = chance.choice(list(network.switches.values()))
            print(f"{network.now / SECOND:.3f} s: {step.__name__} at {victim.name} ({victim.kind})")
            undos.append(step(network, victim, chance) if step in HARMS else step())
            unnoticed = max(unnoticed, self._time_to_show(step, victim))
        # Most runs end as soon as all is well. The others show that it stays so.
        self._expect_the_invariant(DEADLINE + unnoticed)
        self._wait(chance.choices([0, 5 * SECOND, 20 * SECOND], [16, 3, 1])[0])
        self._expect_the_invariant(0, then=DEADLINE + unnoticed)
        if any(undos):
            print(f"{network.now / SECOND:.3f} s: undone")
            for undo in filter(None, reversed(undos)):
                undo()
            self._expect_the_invariant(DEADLINE + unnoticed)
        network.history.clear()
        network.frames.clear()
        for switch in network.switches.values():
            switch.received.clear()

    def dry_run(self):
        self.network.planning_time = 10 * SECOND
        self._ask(dry_run=True)

    def reroute(self):
        self.network.planning_time = self.chance.choice([0, 0, 10 * SECOND])
        self._ask()

    def scheduled_reroute(self):
        wait = self.chance.randrange(self.chance.choice([3, 15]) * SECOND)
        self._ask(at=UNIX_TIME + self.network.now + wait)

    def reload(self):
        self.network.redial()
        configuration = self.network.configuration
        settings = replace(configuration.settings, keep_reroutes=self.chance.randrange(50, 53))
        with contextlib.suppress(JournalError):
            self.network.reload(replace(configuration, settings=settings))

    def restart(self):
        self.network.kill_controller()
        self.searching_until = self.network.now + SECOND + SILENCE  # its switches dial, too

    def full_journal(self):
        return self.network.fill_journal()

    def _ask(self, **options):
        """To move a flow to some path, which may be down or full."""
        flow, path = self.chance.choice(self.network.scenario.flows), []
        while path[-1:] != [flow.old.switches[-1]]:
            onward = [k[1] for k in self.capacities if [k[0]] == path[-1:] and k[1] not in path]
            path = [*path, self.chance.choice(onward)] if onward else [flow.old.switches[0]]
        with contextlib.suppress(JournalError):
            text = f"flows: [{{name: {flow.name}, new: [{', '.join(path)}]}}]"
            self.asked.append(self.network.submit(text, **options).id)

    def _time_to_show(self, step, victim):
        if step in (harm.rule_deleted, harm.table_wiped) and victim.kind.startswith("ext340"):
            return AUDIT  # it is not asked for notices
        has_no_channel = not (victim.channel and victim.channel.ready)
        return max(UNNOTICED_FOR.get(step, 0), SILENCE * has_no_channel)

    def _wait(self, duration):
        """Meanwhile switches dial again, and learnt hosts whose packets go astray send more."""
        network = self.network
        until = network.now + duration
        while network.now < until:
            network.redial()
            for stream in self.streams.values():
                if stream.stations and network.is_up(*stream.entry):
                    hops, out = network.follow(stream.entry, stream.fields)
                    if out != stream.exit and len(hops) <= len(network.switches):  # not in a loop
                        one, other = stream.stations
                        network.inject(*stream.entry, one.datagram(other))
            network.run_for(min(until - network.now, 500 * MILLISECOND))

    def _expect_the_invariant(self, within, then=None):
        """A reroute may take a flow into harm, so the time runs `then` again from its flip."""
        network, reroutes = self.network, self.network.controller.reroutes
        deadline = max(network.now + within, self.searching_until + DEADLINE)
        while not reroutes.at_rest or self._breaches():
            flips = ((reroutes.summary(number) or {}).get("start_ns") for number in self.asked[-4:])
            last = max(filter(None, flips), default=UNIX_TIME) - UNIX_TIME
            until = max(deadline, last + (then or within) if last <= network.now else 0)
            if network.now >= until:
                break
            self._wait(min(until - network.now, 250 * MILLISECOND))
        breaches = self._breaches()
        assert not breaches, breaches

    def _breaches(self):
        network = self.network
        shown = {flow["name"]: flow for flow in views.flows(network.controller)["flows"]}
        fates = {name: network.follow(self._entry(s), s.fields) for name, s in self.streams.items()}
        breaches = []
        for name, (hops, out) in fates.items():
            if out == self.streams[name].exit:
                continue
            state, path = (shown.get(name, {}).get(key) for key in ("state", "path"))
            lost = f"{name} is shown as {state!r} on {path}, and is lost after {hops}"
            if state == "ok":
                breaches.append(lost)
            elif not self._is_hidden(hops, path) and self._has_a_way(name, fates, shown):
                breaches.append(f"{lost}, though a healthy path has room")
        return breaches

    def _entry(self, stream):
        """A declared flow names no source, so a learnt host on its first switch can send it too."""
        spare = stream.entry[0], SPARE_PORT
        has_station = any(other.entry == spare for other in self.streams.values())
        return spare if has_station and not self.network.is_up(*stream.entry) else stream.entry

    def _is_hidden(self, hops, path):
        """Whether the packets are lost where no controller can see: at a switch with no channel."""
        network = self.network
        taken = ((name, network.cables[name, port][0]) for name, port in hops)
        if any(hop[0] in network.unreachable and hop not in pairwise(path or ()) for hop in taken):
            return True
        if not hops or not network.is_up(*hops[-1]):
            return bool(hops) and hops[-1][0] in network.unreachable
        target = network.cables[hops[-1]][:2]
        if not network.is_up(*target) and target[0] not in network.unreachable:
            return False
        return target[0] in network.unreachable or (
            hops[-1][0] in network.unreachable and not network.carries(hops[-1])
        )

    def _has_a_way(self, name, fates, shown):
        network, stream = self.network, self.streams[name]
        loads = Counter()
        for other, (hops, _) in fates.items():
            if (flow := shown.get(other)) and not flow["down_links"]:  # it keeps its room
                hops = [*hops, *zip(flow["path"], flow["ports"], strict=False)]
            loads.update(dict.fromkeys(hops, self.streams[other].demand * (other != name)))
        healthy = {n for n, switch in network.switches.items() if self._is_healthy(switch, stream)}
        if not (network.is_up(*stream.entry) and network.is_up(*stream.exit)):
            return False
        reached = {stream.entry[0]} & healthy
        for _ in network.switches:
            reached |= {
                target
                for end, (target, *_) in network.cables.items()
                if end[0] in reached and target in healthy
                if network.carries(end)
                and loads[end] + stream.demand <= self.capacities[end[0] + target]
            }
        return stream.exit[0] in reached

    def _is_healthy(self, switch, stream):
        network, table = self.network, switch.datapath.table
        rule = table.lookup({**stream.fields, "in_port": stream.entry[1]}, 0)
        return (
            switch.name not in network.dead | network.unreachable
            and "backed off" not in (network.controller.state.tables.trouble(switch.name) or "")
            and table.size > len(table.rules()) + len(self.streams)
            and not (rule and rule.cookie == FOREIGN_COOKIE)
        )
