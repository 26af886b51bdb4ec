"""What a plan is told when its paths take a place that is drained."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from chronicle_ryu.controller.store.drains import Drain, Drained, passed
from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.units import format_list


def heeding_drains(made: Plan, flows: Iterable[Flow], drained: Drained) -> Plan:
    """The plan with a warning for each drained place that it takes; for a held one, a refusal."""
    if not drained or not (made.safe or made.status is Status.UNSAFE):
        return made
    users: dict[Drain, set[str]] = defaultdict(set)
    detours = made.detours
    for flow in flows:
        for path in (flow.new, *detours.get(flow.name, ())):
            for drain in passed(path, drained) if path != flow.old else ():
                users[drain].add(flow.name)
    warnings = []
    for drain, taking in users.items():
        names = format_list(sorted(taking))
        if drain.hold:
            reason = (
                f"{drain.place} is held drained, so {names} may not pass it. End "
                "that with `chronicle undrain` first."
            )
            return Plan(Status.INFEASIBLE, reason=reason)
        why = ", as no other path was found that fits" * (taking <= made.chosen.keys())
        warnings.append(f"{drain.place} is drained, but {names} will pass it{why}.")
    return replace(made, warnings=(*made.warnings, *warnings))
