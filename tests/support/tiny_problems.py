"""Problems small enough to try every schedule, and long flows whose optimum is known."""

import time
from dataclasses import replace
from functools import cache
from itertools import product
from random import Random

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.problem import Board, TimingProblem
from tests.support.random_scenarios import scenario_of

TRIED = 9  # brute force tries every makespan up to this
KINDS = ["plain", "coarse", "dead link", "urgent", "guarded", "buffered", "errors"]


def board():
    return Board(time.monotonic() + 60)


@cache
def tiny_problems(kind, count=40):
    """Problems that flipping at once does not solve, each with its optimum by brute force."""
    random, found = Random(kind), []
    while len(found) < count:
        problem = _random_problem(random, kind)
        flips = sum(len(route.blocks) for route in problem.routes)
        if flips <= 4 and _brute_force(problem, 0) is None:
            optimum = _brute_force(problem, TRIED)
            if optimum or random.random() < 0.3:  # most have no solution
                found.append((problem, optimum))
    return found


def _random_problem(random, kind):
    switches = "abcde"
    unit = 2 if kind == "coarse" else 1
    links = [
        Link(source, target, random.randint(2, 5), unit * random.randint(0, 2))
        for source in switches
        for target in switches
        if source != target
    ]
    flows = []
    for number in range(random.randint(1, 3)):
        first, last, *others = random.sample(switches, len(switches))
        old, new = (
            Path.through([first, *random.sample(others, random.randint(0, 3)), last]) for _ in "on"
        )
        flows.append(Flow(f"f{number}", random.randint(1, 3), old, new))
    if kind == "dead link":
        dead = set(flows[0].old.links[-2:-1]) - {link for f in flows for link in f.new.links}
        links = [replace(link, up=link.id not in dead) for link in links]
    problem = TimingProblem.of(Scenario(Network.of(links), tuple(flows)))
    if kind == "urgent":
        return replace(problem, urgent=frozenset(problem.routes[:1]))
    if kind == "errors":
        errors = {r: {k: random.choice((0, 0, 1)) for k in problem.room} for r in problem.routes}
        return replace(problem, errors=errors)
    if kind in ("guarded", "buffered"):
        choices = (0, 1, 2) if kind == "guarded" else (-2, -1, 0, 1)
        return replace(problem, guards={link: random.choice(choices) for link in problem.room})
    return problem


def _brute_force(problem, longest):
    for limit in range(longest + 1):
        options = [_options(problem, route, limit) for route in problem.routes]
        for choice in product(*options):
            times = {at for flips in choice for at in flips.values()}
            schedule = dict(zip(problem.routes, choice, strict=True))
            if {0, limit} <= (times or {0}) and problem.is_solved_by(schedule):
                return limit
    return None


def _options(problem, route, limit):
    switches = [block.switch for block in route.blocks]
    times = [0] if route in problem.urgent else range(limit + 1)
    return [dict(zip(switches, at, strict=True)) for at in product(times, repeat=len(switches))]


def reversed_path(length):
    """The last old packet must cross the inner switches: the optimum is `length` - 1."""
    inner = [f"s{number}" for number in range(length)]
    return TimingProblem.of(
        scenario_of({"f": (["in", *inner, "out"], ["in", *inner[::-1], "out"])})
    )


def row_of_blocks(changes):
    """One flow that fills its links. Each block lengthens its path by one of `changes`."""
    old, new, delays = [], [], {}
    for number, change in enumerate(changes):
        old += f"fork{number}", f"old{number}", f"join{number}"
        new += f"fork{number}", f"new{number}", f"join{number}"
        delays[f"fork{number}", f"{'new' if change > 0 else 'old'}{number}"] = 1 + abs(change)
    return TimingProblem.of(scenario_of({"f": ([*old, "out"], [*new, "out"])}, delays=delays))
