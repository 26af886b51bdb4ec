"""Scenarios that have no safe plan of one stage."""

import time

from chronicle_ryu.model.flow import NO_PATH, Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning import planner
from chronicle_ryu.planning.detours import plan_in_stages

MS = 1_000_000
FULL = 100_000_000


def path(text):
    return Path.through(text.split()) if text else NO_PATH


def flow(name, old, new=None, demand=FULL, **others):
    return Flow(name, demand, path(old), path(old if new is None else new), **others)


def chain(text, delay=1, capacity=FULL, **others):
    """Links from each switch to the next, each of `delay` milliseconds."""
    return [Link(*hop[:2], capacity, delay * MS, **others) for hop in path(text).links]


def scenario(links, flows, **others):
    return Scenario(Network.of(links), tuple(flows), **others)


def deadlock(tag="", size=2, spare=True):
    """Flows that each want the next one's link, and reach it before that one can have left."""
    links, flows = [], []
    for n in range(size):
        source, own, wanted = f"s{n}{tag}", f"u{n}{tag}", f"u{(n + 1) % size}{tag}"
        old, new = (f"{u} v{u[1:]} t{tag}" for u in (own, wanted))
        links += chain(f"{source} {own}", 2) + chain(f"{source} {wanted}") + chain(old)
        flows.append(flow(f"f{n}{tag}", f"{source} {old}", f"{source} {new}"))
    return links + chain(f"s0{tag} p{tag} t{tag}", 3) * spare, flows


def staged(case, seconds=30):
    def plan_stage(stage, deadline):
        return planner.plan(stage, time_limit=max(deadline - time.monotonic(), 0.01))

    return plan_in_stages(case, plan_stage, time.monotonic() + seconds)
