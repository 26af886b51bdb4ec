"""Check that a plan's updates are exactly the rules that differ."""

from collections.abc import Iterable

from chronicle_ryu.model.plan import Update
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.traffic.blocks import differing_rules
from chronicle_ryu.planning.verify.violations import BadUpdate, ViolationKind


def read_updates(
    scenario: Scenario, updates: Iterable[Update]
) -> tuple[dict[str, dict[str, int]], list[BadUpdate]]:
    """The time of each flow's update on each switch, and what is wrong with the list."""
    network = scenario.network
    needed = {flow.name: differing_rules(flow) if flow.moves else {} for flow in scenario.flows}
    switches = {*network.switches, *(end for link in network.links for end in link[:2])}
    times: dict[str, dict[str, int]] = {name: {} for name in needed}
    listed = set()
    mistakes = []
    for update in updates:
        flow, switch = update.flow, update.switch
        if flow not in needed:
            kind, detail = ViolationKind.UNKNOWN_FLOW, "there is no such flow"
        elif switch not in switches:
            kind, detail = ViolationKind.UNKNOWN_SWITCH, "there is no such switch"
        elif (op := needed[flow].get(switch)) is None:
            kind, detail = ViolationKind.SURPLUS, "no rule changes here, so there must be no update"
        elif (flow, switch) in listed:
            kind, detail = ViolationKind.DUPLICATE, "the rule is updated more than once"
        else:
            listed.add((flow, switch))
            if update.op is op:
                times[flow][switch] = update.at
                continue
            kind, detail = (
                ViolationKind.WRONG_OP,
                f'the op must be "{op.value}", not "{update.op.value}"',
            )
        mistakes.append(BadUpdate(kind, flow, switch, update.at, detail))
    mistakes += (
        BadUpdate(ViolationKind.MISSING, flow, switch, None, f'the "{op.value}" is missing')
        for flow, ops in needed.items()
        for switch, op in ops.items()
        if (flow, switch) not in listed
    )
    return times, mistakes
