"""Room for real packets, in the flips of flows whose paths cross.

The model's traffic is steady and takes no time to send. A real packet is sent bit by bit, behind
others, and TCP keeps a queue standing. Mostly that only makes it late. But where a flow's two paths
cross, a late packet meets the next flip on the wrong side, and is sent back the way that it came.
"""

from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning.problem import TimingProblem
from chronicle_ryu.planning.retiming.spacing import buffer_times, space
from chronicle_ryu.planning.updates import Judged, judge

_TWO_FRAMES = 2 * 1518 * 8  # bits: a packet of full size, and the one ahead of it


def allow_for_bursts(
    scenario: Scenario, problem: TimingProblem, safe: Judged, deadline: float
) -> Judged:
    """The schedule with room for full buffers, or else for two frames, if that needs no new queue.

    A flow that leaves a dead link is losing packets meanwhile, so then nothing is made to wait.
    """
    routes = problem.routes
    if not any(route.crosses for route in routes) or any(route.broken for route in routes):
        return safe
    links, buffers = scenario.network.links.values(), buffer_times(scenario)
    frames = {link.id: _TWO_FRAMES * SECOND // max(link.capacity, 1) for link in links}
    full = {link: wait + buffers.get(link, 0) for link, wait in frames.items()}
    queued = {queue.link for queue in safe.verdict.queues}
    for bursts in (full, frames) if buffers else (frames,):
        if spaced := space(scenario, problem, safe.schedule, {}, deadline, bursts):
            wider = judge(scenario, spaced.schedule)
            if wider.verdict.safe and queued >= {queue.link for queue in wider.verdict.queues}:
                return wider
    return safe
