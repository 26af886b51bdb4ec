"""How many of the reroutes must get a safe plan in one stage."""

from collections.abc import Sequence

from chronicle_ryu.evaluation.runs import Run
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import MICROSECOND

TIME_LIMIT = 2
SHARES = {0: 95, 500 * MICROSECOND: 85}  # the percentage to plan, for each timing error


def every_known(runs: Sequence[Run]) -> Check:
    planned = sum(run.safe for run in runs)
    measured = f"{planned} of {len(runs)}; {_slowest(runs)}"
    return Check("stored elephants", "a plan wherever one is known", measured, planned == len(runs))


def enough(name: str, runs: Sequence[Run], percent: int) -> Check:
    """Only a proof that there is no plan takes a reroute out of the count."""
    planned = sum(run.safe for run in runs)
    possible = sum(run.status != Status.INFEASIBLE.value for run in runs)
    return Check(
        name,
        f"a plan for {percent}% of those not proven infeasible",
        f"{planned} of {possible}, and of {len(runs)} in all; {_slowest(runs)}",
        planned > 0 and 100 * planned >= percent * possible,
    )


def _slowest(runs: Sequence[Run]) -> str:
    return f"slowest {max((run.seconds for run in runs if run.safe), default=0):.2f} s"
