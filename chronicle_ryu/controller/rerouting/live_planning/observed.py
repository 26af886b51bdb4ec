"""Judging a reroute by its flips as they really landed, where some were not on time.

A flip that misses its allowance is often harmless, as when a flow moves to an empty path. Only the
verifier can tell, so it is given the plan's links and loads with the observed times.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from chronicle_ryu.controller.rerouting.live_planning.demands import steady_flows
from chronicle_ryu.controller.store.record import Reroute, Scheme
from chronicle_ryu.controller.tasks import Tasks
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.timing import Timing
from chronicle_ryu.model.units import format_duration, format_list
from chronicle_ryu.planning.updates import Flips, judge_flips


async def judge_landings(tasks: Tasks, reroute: Reroute) -> None:
    """Note what came of the misses in the reroute's latest stage, or in its only one."""
    start = reroute.stages[-1].start if reroute.stages else reroute.start
    commits = [commit for commit in reroute.commits if commit.stage == len(reroute.stages)]
    planned = {(name, c.switch): c for c in commits for name in c.flows}
    made_up = {at: time - (start or 0) for at, time in reroute.made_up.items() if at in planned}
    reroute.made_up = {}
    missed = {c.switch: c.excess for c in sorted(commits, key=lambda c: c.excess) if c.excess}
    if reroute.options.scheme is not Scheme.TIMED or not (reroute.planning and (missed or made_up)):
        return

    landed = {at: c.at if c.observed is None else c.observed for at, c in planned.items()} | made_up
    spreads = {commit.switch: commit.spread for commit in commits if commit.spread}
    timing = Timing(by_switch=spreads, unbundled=frozenset(spreads))
    try:
        harms = await tasks.offload(
            partial(_harms, reroute.planning, reroute.moving, landed, timing)
        )
    except ChronicleError as error:
        harms = [f"what that did is not known, as {error}"]
    if made_up:
        late = f"flips on {format_list(sorted({at[1] for at in made_up}))} ran only in the recovery"
    else:
        late = (
            f"flips on {format_list(sorted(missed))} missed the error that the plan allowed, by up "
            f"to {format_duration(max(missed.values()))}"
        )
    if harms:
        reroute.broken = reroute.broken or f"{late}. That broke the plan: {harms[0]}"
    elif not made_up and (note := f"{late}, which did no harm") not in reroute.notes:
        reroute.notes.append(note)


def _harms(planning: str, flows: Sequence[Flow], landed: Flips, timing: Timing) -> list[str]:
    """What goes wrong with these times. Of a plan that was known to be unsafe, nothing is news."""
    document = json.loads(planning)
    if Status(document["plan"]["status"]) is Status.UNSAFE:
        return []
    links = [(Link.from_json(each), each["steady_bps"]) for each in document["links"]]
    steady = steady_flows(links)
    demands = document["demands_bps"]
    moving = [replace(flow, demand=demands[flow.name]) for flow in flows if flow.name in demands]
    scenario = Scenario(Network.of(link for link, _ in links), (*moving, *steady), timing=timing)
    return [str(fault) for fault in judge_flips(scenario, landed).verdict.faults]
