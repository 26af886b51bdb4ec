"""The reading and planning that the controller hands to another process."""

from collections.abc import Sequence
from dataclasses import dataclass

from chronicle_ryu.config import read_reroute
from chronicle_ryu.controller.reroute import Scheme
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.planner import at_once, plan
from chronicle_ryu.planning.verifier import verify


@dataclass(frozen=True)
class Planned:
    flows: tuple[Flow, ...]  # those that move
    plan: Plan


def plan_file(
    text: bytes, name: str, scheme: Scheme, network: Network, installed: Sequence[Flow]
) -> Planned:
    return plan_scenario(read_reroute(text, name, network, installed), scheme)


def plan_scenario(scenario: Scenario, scheme: Scheme = Scheme.TIMED) -> Planned:
    moving = tuple(flow for flow in scenario.flows if flow.moves)
    if scheme is Scheme.TIMED:
        return Planned(moving, plan(scenario))
    updates = at_once(scenario)
    verdict = verify(scenario, updates)
    if verdict.safe:
        return Planned(moving, Plan(Status.OPTIMAL, updates))
    return Planned(moving, Plan(Status.UNSAFE, updates, reason=str(verdict.faults[0])))
