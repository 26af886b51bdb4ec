"""The schedules that the verifier has judged, and which of them is best."""

from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning.problem import Schedule, from_zero, makespan
from chronicle_ryu.planning.retiming import dead_links
from chronicle_ryu.planning.updates import Judged, judge

FAR_LONGER = 100 * MILLISECOND  # than twice a plan with queues: then the queues are the lesser ill


class Shortlist:
    """The schedules that the verifier has judged."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._judged: list[Judged] = []

    def offer(self, schedule: Schedule) -> Judged:
        schedule = from_zero(schedule)
        known = next((each for each in self._judged if each.schedule == schedule), None)
        return known or self.add(judge(self.scenario, schedule))

    def add(self, judged: Judged) -> Judged:
        self._judged.append(judged)
        return judged

    @property
    def best(self) -> Judged | None:
        """The safe one with the least queues, unless it is far longer; else the nearest to safe."""
        if safe := [each for each in self._judged if each.verdict.safe]:
            limit = 2 * min(makespan(each.schedule) for each in safe) + FAR_LONGER
            return min((each for each in safe if makespan(each.schedule) <= limit), key=_rank)
        return min(self._judged, key=_rank, default=None)

    @property
    def safe(self) -> bool:
        return any(each.verdict.safe for each in self._judged)

    @property
    def queue_free(self) -> bool:
        return any(each.verdict.safe and not each.verdict.queues for each in self._judged)


def _rank(judged: Judged) -> tuple[int, ...]:
    schedule = judged.schedule
    return *judged.verdict.harm, dead_links.outage(schedule), makespan(schedule)
