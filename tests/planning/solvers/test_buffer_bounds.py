from collections import Counter
from itertools import product
from random import Random

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.problem import TimingProblem, makespan
from chronicle_ryu.planning.solvers import exact
from chronicle_ryu.planning.solvers.bounds import buffers
from chronicle_ryu.planning.traffic.loads import loads_after, loads_before
from chronicle_ryu.planning.updates import judge
from tests.support.tiny_problems import board

RATE = 8_000_000  # a kilobyte in a millisecond
TIMES = range(0, 5 * MILLISECOND, MILLISECOND // 2)


def tight_scenario(random):
    """Two or three flips, on links that have little more room than the two ends need."""
    while True:
        flows = []
        for number in range(random.randint(2, 3)):
            first, last, *others = random.sample("abcde", 5)
            old, new = (
                Path.through([first, *random.sample(others, random.randint(0, 2)), last, "z"])
                for _ in "on"
            )
            flows.append(Flow(f"f{number}", RATE * random.randint(1, 3), old, new))
        hops = dict.fromkeys(link for f in flows for link in f.old.links + f.new.links)
        ample = Network.of(Link(hop.source, hop.target, 1 << 40, 1) for hop in hops)
        needed = loads_before(ample, flows) | loads_after(ample, flows)
        links = (
            Link(
                hop.source,
                hop.target,
                needed[hop] + RATE * random.choice((0, 0, 1, 9)),
                MILLISECOND * random.randint(1, 3),
                buffer=random.choice((None, 200, 1000, 3000)),
            )
            for hop in hops
        )
        scenario = Scenario(Network.of(links), tuple(flows))
        problem = TimingProblem.of(scenario)
        flips = sum(len(route.blocks) for route in problem.routes)
        if 2 <= flips <= 3 and not problem.is_solved_by(problem.at_once()):
            return scenario, problem


def safe_schedules(scenario, problem):
    flips = [(route, block.switch) for route in problem.routes for block in route.blocks]
    for times in product(TIMES, repeat=len(flips)):
        if min(times) == 0:
            schedule = {route: {} for route in problem.routes}
            for (route, switch), at in zip(flips, times, strict=True):
                schedule[route][switch] = at
            if judge(scenario, schedule).verdict.safe:
                yield schedule


def test_no_plan_that_the_verifier_passes_beats_a_bound_or_a_refutation(seeds=range(50)):
    seen = Counter()
    for seed in seeds:
        scenario, problem = tight_scenario(Random(seed))
        relaxed = buffers.relaxed(scenario, problem, buffers.longest_waits(scenario))
        exact.solve(relaxed, proof := board(), 0, workers=1)
        for schedule in safe_schedules(scenario, problem):
            assert relaxed.is_solved_by(schedule), seed
            assert not proof.refuted, seed
            assert makespan(schedule) >= proof.bound, seed
            seen["needs its buffers"] += not problem.is_solved_by(schedule)
        seen["refuted"] += proof.refuted and bool(relaxed.guards)
        seen["bounded"] += proof.bound > 0 and not proof.refuted and bool(relaxed.guards)
    assert min(seen[what] for what in ("needs its buffers", "refuted", "bounded")) >= 2, seen
