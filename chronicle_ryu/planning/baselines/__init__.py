"""The untimed schemes that Chronicle is compared with. They order flips by replies, not clocks.

two_phase     TPP: tag the new path's rules, then flip each flow at its first switch
rounds        NOP: flip in rounds within which no order can make a loop
dependency    our implementation of a capacity-aware scheduler in the manner of Dionysus

A driver, live or simulated, first installs and confirms the new rules. It then sends what an
`Ordering` releases and reports each barrier's reply. After the drain it deletes the old rules.
Only flows that have both an old and a new path are ordered.
"""

from collections.abc import Callable

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning.baselines.base import Flip, Ordering
from chronicle_ryu.planning.baselines.dependency import DependencyScheduler
from chronicle_ryu.planning.baselines.rounds import NodeOrdering
from chronicle_ryu.planning.baselines.two_phase import TwoPhase

__all__ = ["SCHEMES", "Flip", "Ordering", "ordering"]

SCHEMES: dict[str, Callable[[Scenario], Ordering]] = {
    "tpp": TwoPhase,
    "nop": NodeOrdering,
    "dionysus": DependencyScheduler,
}


def ordering(scheme: str, scenario: Scenario) -> Ordering:
    """For a scenario that is ready to plan."""
    if scheme not in SCHEMES:
        raise InputError(f'no untimed scheme "{scheme}". There are {format_list(SCHEMES)}.')
    return SCHEMES[scheme](scenario)
