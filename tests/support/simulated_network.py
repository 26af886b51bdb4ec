"""The real controller and the built-in switch's logic, joined in simulated time.

Nothing sleeps and no socket is opened. What a test learns about the network it reads from the
switches' own tables, never from the controller.
"""

import heapq
import itertools
import json
import random
import tempfile
from dataclasses import replace
from pathlib import Path

from chronicle_ryu.config import dump_scenario, load_configuration, load_scenario
from chronicle_ryu.controller.core import Controller, HangUp, Send
from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.companions.fragments import is_for_fragments
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.record import Options
from chronicle_ryu.controller.store.requests import ApplyFile
from chronicle_ryu.lab.dataplane.builtin.datapath import Departure
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.network import Host, Network, Switch
from chronicle_ryu.model.plan import Op, Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MICROSECOND, SECOND
from chronicle_ryu.openflow.codec import Dialect
from chronicle_ryu.openflow.messages import RulesRequest
from chronicle_ryu.planning.verify.verifier import verify
from tests.support.ext340 import MODELS
from tests.support.simulated_planner import outcome_of

CASES = Path(__file__).parents[1] / "cases"
UNIX_TIME = 1_800_000_000 * SECOND  # when simulated time is 0
HOST_PORT = 1
AS_IN_PRODUCTION = {"timing_error": None, "delay_error": None}  # left to be measured


def record(reroute):
    return json.loads(reroute.dumps())


def case(name):
    return load_scenario(CASES / f"{name}.yaml")


def reroute_file(scenario, end="new", flows=None):
    """Takes the scenario's flows, or some of them, to one end. That may add or remove a flow."""
    lines = []
    for number, flow in enumerate(scenario.flows, 1):
        path = getattr(flow, end).switches
        change = f"new: [{', '.join(path)}]" if path else "remove: true"
        if path and not (flow.old and flow.new):
            change += f", demand: {flow.demand}bps, match: {{udp_dst: {number}}}"
        if flows is None or flow.name in flows:
            lines.append(f"  - {{name: {flow.name}, {change}}}\n")
    return "flows:\n" + "".join(lines)


def _plans_a_request(work):
    return work.func is jobs.plan_change and not work.args[0].repair


class SimulatedSwitch:
    def __init__(self, name, dpid, ports, kind):
        self.name, self.dpid, self.ports, self.kind = name, dpid, ports, kind
        self.datapath = MODELS[kind](dpid, ports)
        self.clock_offset = 0
        self.latency = 200 * MICROSECOND  # of its control channel, each way
        self.channel = None
        self.received = []
        self.traffic = []  # the header fields and the rate of each stream that enters here
        self.counted_until = 0
        self.entries, self.recorded = [], {}  # its rules when the history was last written
        # Given each message from the controller; a list that it returns replaces the answer.
        self.intercept = lambda message: None

    def count_traffic(self, now):
        """Bring the rules' counters up to date, as if every packet had been sent."""
        for header, rate in self.traffic:
            self.datapath.table.lookup(header, rate * (now - self.counted_until) // (8 * SECOND))
        self.counted_until = now

    def holds_bundles(self):
        scheduler = self.datapath.scheduler
        return bool(scheduler.bundles if scheduler is self.datapath else scheduler._bundle_count)

    def flow_rules(self):
        held = (counted.rule for counted in self.datapath.table.rules())
        return {rule.match: rule for rule in held if rule.priority == rules.FLOW_PRIORITY}

    def loose_fragments(self):
        """The rules for fragments that do not do as their carrier's does."""
        carriers = {(rule.cookie, rule.actions) for rule in self.flow_rules().values()}
        held = (each.rule for each in self.datapath.table.rules() if each.rule.actions)
        return [r for r in held if is_for_fragments(r) and (r.cookie, r.actions) not in carriers]


class SimulatedNetwork:
    """A scenario's network, with a host on every switch. Delays are not told to the controller.

    `kinds` maps switches to keys of MODELS; the others are built-in switches. If `repeatable`,
    planning goes by work done instead of by the clock, like jobs are planned only once, and the
    controller runs only when it has news or has asked to.
    """

    def __init__(
        self,
        scenario,
        *,
        seed=0,
        kinds=None,
        latencies=None,
        host_macs=False,
        repeatable=False,
        **settings,
    ):
        self._repeatable = repeatable
        self.scenario = scenario
        self.now = 0
        self.planning_time = 0  # of each request; a repair takes none
        self.cut = set()  # ports whose frames go nowhere
        self.frames = []  # (switch, port, frame) for each frame that left by a port with no cable
        self.history = []  # (time, flow, switch, op) for each change to a flow's rule
        self.cables = {}
        self._seed = seed
        self._events = []
        self._order = itertools.count()
        self._alarms = set()

        names = sorted({end for link in scenario.network.links for end in link[:2]})
        ports = {name: [HOST_PORT, HOST_PORT + 1] for name in names}  # the second stays unused
        for link in scenario.network.links.values():
            if self.port(link.source, link.target) is None:
                here, there = ((name, len(ports[name]) + 1) for name in link.id[:2])
                ports[link.source].append(here[1])
                ports[link.target].append(there[1])
                back = scenario.network.links_between(link.target, link.source) or [link]
                self.cables[here], self.cables[there] = (*there, link.delay), (*here, back[0].delay)
        self.switches = {
            name: SimulatedSwitch(name, dpid, ports[name], (kinds or {}).get(name, "scheduled"))
            for dpid, name in enumerate(names, 1)
        }
        network = Network.of(
            (replace(link, delay=None) for link in scenario.network.links.values()),
            (Switch(n, s.dpid, (latencies or {}).get(n, 0)) for n, s in self.switches.items()),
            (
                Host(
                    f"h-{n}",
                    n,
                    HOST_PORT,
                    f"10.0.0.{i}",
                    f"02:00:00:00:00:{i:02x}" * host_macs or None,
                )
                for i, n in enumerate(names, 1)
            ),
        )
        self.matches = {
            flow.name: make_match(eth_type=0x800, ip_proto=17, udp_dst=number)
            for number, flow in enumerate(scenario.flows, 1)
        }
        installed = (flow for flow in scenario.flows if flow.old)
        flows = (replace(f, new=f.old, match=self.matches[f.name]) for f in installed)
        text = dump_scenario(Scenario(network, tuple(flows)))
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(text)
            file.flush()
            loaded = load_configuration(file.name)
        settings = {"timing_error": 0, "delay_error": 0} | settings  # as simulated time is exact
        self.configuration = replace(loaded, settings=replace(loaded.settings, **settings))
        self.journal = Journal()
        self.controller = None

    def start(self):
        """Start a controller, connect every switch, and wait until it is ready."""
        self.start_controller()
        for name in self.switches:
            self.connect(name)
        self.run_until(lambda: views.status(self.controller)["ready"])
        return self

    def start_controller(self):
        self._seed += 1
        chance = random.Random(self._seed)
        self.controller = Controller(self.configuration, self.journal, chance, self.now, UNIX_TIME)

    def kill_controller(self):
        """What it has sent still arrives. A new one starts at once, with no switch connected."""
        for switch in self.switches.values():
            self.after(switch.latency, lambda s=switch, c=switch.channel: self._drop(s, c))
        self.start_controller()

    def _drop(self, switch, channel):
        if switch.channel is channel:
            self.disconnect(switch.name)

    def port(self, source, target):
        ends = (end for end, other in self.cables.items() if (end[0], other[0]) == (source, target))
        return next((port for _, port in ends), None)

    def connect(self, name):
        switch = self.switches[name]
        if switch.channel is None:
            dialect = getattr(switch.datapath, "dialect", Dialect.OF15)
            switch.channel = self.controller.connect(switch.dpid, dialect, self.now)

    def disconnect(self, name):
        switch = self.switches[name]
        if switch.channel is not None:
            self.controller.disconnect(switch.channel)
            switch.channel = None
            switch.datapath.scheduler.disconnect()

    def send_steadily(self, name, rate):
        """From now on the flow's first switch counts this rate, though no frame is carried."""
        flow = next(flow for flow in self.scenario.flows if flow.name == name)
        switch = self.switches[(flow.old or flow.new).switches[0]]
        switch.count_traffic(self.now)
        switch.traffic.append(({field.name: field.value for field in self.matches[name]}, rate))

    def tell(self, switch, message):
        if isinstance(message, RulesRequest):
            switch.count_traffic(self.now)
        self._step(switch, lambda now: switch.datapath.handle(message, now))

    def reboot(self, name, table=None):
        self.disconnect(name)
        switch = self.switches[name]
        switch.count_traffic(self.now)
        switch.datapath = MODELS[switch.kind](switch.dpid, switch.ports)
        switch.datapath.table = table or switch.datapath.table
        self._record(switch)

    def inject(self, name, port, frame):
        switch = self.switches[name]
        self._step(switch, lambda now: switch.datapath.receive(port, frame, now))

    def set_port(self, name, port, up):
        switch = self.switches[name]
        self._step(switch, lambda now: switch.datapath.set_port(port, up))

    def ends(self, end):
        return {flow.name: getattr(flow, end).switches for flow in self.scenario.flows}

    def bundles(self):
        """The switches that hold a bundle, committed or not."""
        return [name for name, switch in self.switches.items() if switch.holds_bundles()]

    def rest(self):
        """Run until no reroute is open and every table has been checked."""

        def at_rest():
            state = self.controller.state
            names = state.switches.channels
            return (
                not (self.controller.reroutes.open or state.routing.waiting)
                and state.companions.is_current
                and not any(state.routing.wanted.inherited_companions.values())
                and len(names) == len(self.switches)
                and all(state.tables.of(name).is_at_rest for name in names)
                and not any(map(state.tables.trouble, names))
            )

        self.run_until(at_rest)

    def submit(self, asked=None, **options):
        """`asked` is a request, or the text of a file."""
        asked = asked or reroute_file(self.scenario)
        request = ApplyFile(asked.encode()) if isinstance(asked, str) else asked
        return self.controller.submit(request, "reroute.yaml", Options(**options), self.now)

    def reload(self, configuration=None):
        """As the runtime does on SIGHUP."""
        reroutes, self.configuration = self.controller.reroutes, configuration or self.configuration
        reroutes.reloading = True
        self.run_until(lambda: reroutes.at_rest)
        reroutes.reloading = False
        assert self.controller.reload(self.configuration, self.now)

    def fill_journal(self):
        """Returns what frees it."""
        self.journal._db.execute("PRAGMA query_only = ON")
        return lambda: self.journal._db.execute("PRAGMA query_only = OFF")

    def apply(self, text=None, **options):
        self.history.clear()
        reroute = self.submit(text, **options)
        self.run_until(lambda: reroute.state.finished)
        return reroute

    def after(self, delay, action, *, in_switch=False):
        """An action that is `in_switch` tells the controller nothing."""
        heapq.heappush(self._events, (self.now + delay, next(self._order), action, in_switch))

    def run_for(self, duration):
        over = []
        self.after(duration, lambda: over.append(True))
        self.run_until(lambda: over, duration + 1)

    def run_until(self, condition, patience=120 * SECOND):
        deadline = self.now + patience
        wake_at, stirred = None, True
        while True:
            if stirred or (wake_at is not None and wake_at <= self.now):
                while actions := self.controller.advance(self.now):
                    for action in actions:
                        self._carry_out(action)
                    if self._repeatable and all(isinstance(action, Send) for action in actions):
                        break
                wake_at = self.controller.wake_at
            if condition():
                return
            times = [wake_at, self._events[0][0] if self._events else None]
            self.now = max(self.now, min((t for t in times if t is not None), default=deadline))
            assert self.now < deadline, "the simulation never got there"
            stirred = not self._repeatable
            while self._events and self._events[0][0] <= self.now:
                _, _, action, in_switch = heapq.heappop(self._events)
                stirred |= not in_switch
                action()

    def path(self, name):
        """The switches that the flow's packets visit, or None unless they reach their host."""
        flow = next(flow for flow in self.scenario.flows if flow.name == name)
        ends = (flow.old or flow.new).switches
        visited = [ends[0]]
        while rule := self.switches[visited[-1]].flow_rules().get(self.matches[name]):
            end = visited[-1], rule.actions[0].port
            if end == (ends[-1], HOST_PORT):
                return tuple(visited)
            if end not in self.cables or self.cables[end][0] in visited:
                break
            visited.append(self.cables[end][0])
        return None

    def paths(self):
        return {flow.name: self.path(flow.name) for flow in self.scenario.flows}

    def strays(self):
        """Every rule of a flow, or for its fragments, that lies off that flow's path."""
        astray = [("fragments", name) for name, s in self.switches.items() if s.loose_fragments()]
        return astray + [
            (flow, name)
            for flow, path in self.paths().items()
            for name, switch in self.switches.items()
            if self.matches[flow] in switch.flow_rules() and name not in (path or ())
        ]

    def verdict(self):
        """The verifier's word on the rule changes that really happened, with the true delays."""
        return verify(self.scenario, (Update(f, s, op, at) for at, f, s, op in self.history))

    def _carry_out(self, action):
        if not isinstance(action, Send | HangUp):
            outcome = outcome_of(action.work, self._repeatable)
            if self.planning_time and _plans_a_request(action.work):
                self.after(self.planning_time, lambda: setattr(action, "outcome", outcome))
            else:
                action.outcome = outcome
                self.after(0, lambda: None)
            return
        switch = next((s for s in self.switches.values() if s.channel is action.channel), None)
        if switch and isinstance(action, HangUp):
            self.disconnect(switch.name)
        elif switch:
            self.after(switch.latency, lambda: self._deliver(switch, action), in_switch=True)

    def _deliver(self, switch, send):
        for message in send.messages:
            if switch.channel is not send.channel:
                return
            switch.received.append(message)
            answers = switch.intercept(message)
            if answers is None:
                self.tell(switch, message)
            else:
                self._step(switch, lambda now, answers=answers: answers)

    def _step(self, switch, work):
        skew = UNIX_TIME + switch.clock_offset
        for effect in work(self.now + skew):
            if isinstance(effect, Departure):
                self._transmit(switch.name, effect.port, effect.frame)
            elif channel := switch.channel:
                controller = self.controller
                self.after(
                    switch.latency,
                    lambda m=effect, c=channel, to=controller: to.receive(c, m, self.now),
                )
        self._record(switch)
        deadline = switch.datapath.scheduler.deadline
        if deadline is not None and (alarm := (switch.name, deadline - skew)) not in self._alarms:
            self._alarms.add(alarm)
            self.after(max(alarm[1] - self.now, 0), lambda: self._ring(switch, alarm))

    def _ring(self, switch, alarm):
        self._alarms.discard(alarm)
        self._step(switch, switch.datapath.advance)

    def _transmit(self, name, port, frame):
        if (name, port) not in self.cables:
            self.frames.append((name, port, frame))
        elif (name, port) not in self.cut:
            target, target_port, delay = self.cables[name, port]
            self.after(delay, lambda: self.inject(target, target_port, frame), in_switch=True)

    def _record(self, switch):
        entries = [entry.rule for entry in switch.datapath.table._entries.values()]
        if entries != switch.entries:
            name, before, after = switch.name, switch.recorded, switch.flow_rules()
            switch.entries, switch.recorded = entries, after
            for flow, match in self.matches.items():
                old, new = before.get(match), after.get(match)
                if old != new:
                    op = Op.MODIFY if old and new else Op.ADD if new else Op.DELETE
                    self.history.append((self.now, flow, name, op))
