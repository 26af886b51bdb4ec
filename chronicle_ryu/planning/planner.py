"""From a scenario to a verified plan, or to a refusal that says what would help.

1. Choose the paths that the goals leave open.
2. Refuse new paths that are dead or overloaded.
3. Look for a plan of one stage: without queues if there is one, else within the buffers.
4. Else go in stages, if detours are allowed.
5. Else lose as little as possible, if an overload is allowed.
6. Else refuse, with the ways out.

A safe plan for a live network is then given room for bursts.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.plan import Plan, Status
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND, format_list
from chronicle_ryu.planning import clock, refusals
from chronicle_ryu.planning.problem import Board, TimingProblem
from chronicle_ryu.planning.retiming.bursts import allow_for_bursts
from chronicle_ryu.planning.stage import ALGORITHMS, SearchOptions, StageSearch
from chronicle_ryu.planning.updates import Judged, judge, judging_time
from chronicle_ryu.planning.verify.losses import losses
from chronicle_ryu.planning.ways_out import ways_out

__all__ = ["ALGORITHMS", "at_once", "plan", "plan_of", "plan_offline"]

_PATH_ATTEMPTS = 3
_VERDICTS_FOR_ADVICE = 4
_LEAST_AFTERWARDS, _MOST_AFTERWARDS = 0.5, 2.0  # seconds for the least loss, or for a refusal


@dataclass(frozen=True)
class _Attempt:
    """What came of one choice of paths."""

    plan: Plan
    stage: StageSearch | None = None  # None if there were no paths, or none worth a search
    chosen: Mapping[str, Path] = field(default_factory=dict)

    @property
    def has_no_end(self) -> bool:
        """Whether it is proven that no new paths will do, so that no stages can lead to them."""
        return self.plan.status is Status.INFEASIBLE and not (self.stage or self.chosen)


def plan(
    scenario: Scenario,
    algorithm: str = "auto",
    time_limit: float = 10.0,
    *,
    seed: int = 0,
    allow_overload: bool = False,
    detours: bool = False,
    explain: bool = True,
    awaited: bool = False,
    bursty: bool = False,
    work: int | None = None,
    watch: Callable[[Board], object] | None = None,
) -> Plan:
    """Search for up to `time_limit` seconds. A plan that is called safe has been verified.

    `work` takes the place of the time limit, and makes the plan the same on any machine. `watch`
    is shown each board as the search on it begins. Without `explain`, a refusal is spared the work
    of finding its conflict and its ways out. A plan is `awaited` if it runs as soon as it is found:
    then the search ends once it cannot shorten the plan by as much time as it takes. For
    `bursty` traffic, flows whose paths cross get room for packets that are held up.
    """
    if algorithm not in ALGORITHMS:
        raise InputError(f'no algorithm "{algorithm}". There are {format_list(ALGORITHMS)}.')
    options = SearchOptions(algorithm, seed, watch, awaited=awaited)
    with nullcontext() if work is None else clock.counting_work():
        deadline = clock.now() + (time_limit if work is None else work * clock.UNIT_OF_WORK)
        made = _search(scenario, options, deadline, allow_overload, detours, explain)
        return allow_for_bursts(scenario, made) if bursty and made.safe else made


def plan_offline(
    scenario: Scenario,
    algorithm: str,
    *,
    seed: int,
    allow_overload: bool,
    work: int | None,
    watch: Callable[[Board], object] | None = None,
) -> Plan:
    """Plan with the scenario's own `time_limit` and `detours`, and state the errors assumed."""
    made = plan(
        scenario,
        algorithm,
        scenario.settings.time_limit / SECOND,
        seed=seed,
        allow_overload=allow_overload,
        detours=scenario.settings.detours,
        work=work,
        watch=watch,
    )
    return replace(made, assumed=scenario.assumed_errors)


def at_once(scenario: Scenario, time_limit: float = 10.0) -> Plan:
    """Every flip at 0, for comparison: often unsafe, and then marked so."""
    made = None
    for routed in _choices_of_paths(scenario, clock.now() + time_limit):
        if isinstance(routed, Plan):
            return made or routed
        made = refusals.dead_end(routed) or plan_of(
            routed, judge(routed, TimingProblem.of(routed).at_once())
        )
        made = _with_paths(made, _chosen(scenario, routed))
        if made.safe:
            break
    assert made is not None
    return made


def _search(
    scenario: Scenario,
    options: SearchOptions,
    deadline: float,
    allow_overload: bool,
    detours: bool,
    explain: bool,
) -> Plan:
    until = clock.after_share(deadline, 0.5) if detours else deadline
    attempt = _in_one_stage(scenario, options, until, allow_overload)
    if attempt.plan.safe:
        return _with_paths(attempt.plan, attempt.chosen)
    if detours and not attempt.has_no_end and (staged := _in_stages(scenario, options, deadline)):
        return staged

    seconds = min(max(deadline - clock.now(), _LEAST_AFTERWARDS), _MOST_AFTERWARDS)
    deadline = clock.now() + seconds
    if allow_overload and attempt.stage and (lossy := _least_loss(attempt.stage, deadline)):
        return _with_paths(lossy, attempt.chosen)
    if options.algorithm == "paper":  # which claims no proofs, and gives no advice
        return _with_paths(replace(attempt.plan, status=Status.UNKNOWN), attempt.chosen)
    if not explain:
        return _with_paths(attempt.plan, attempt.chosen)
    refusal = _explained(scenario, attempt, deadline, tried_detours=detours)
    return _with_paths(refusal, attempt.chosen)


def _in_one_stage(
    scenario: Scenario, options: SearchOptions, deadline: float, allow_overload: bool
) -> _Attempt:
    attempt = None
    for routed in _choices_of_paths(scenario, deadline):
        if isinstance(routed, Plan):
            return attempt or _Attempt(routed)
        chosen = _chosen(scenario, routed)
        until = clock.after_share(deadline, 0.7) if chosen else deadline  # others may do better
        attempt = replace(_on_these_paths(routed, options, until, allow_overload), chosen=chosen)
        if attempt.plan.safe:
            break
    assert attempt is not None
    return attempt


def _choices_of_paths(scenario: Scenario, deadline: float) -> Iterator[Scenario | Plan]:
    """The scenario with paths in place of its goals, in a few ways; or why there are none."""
    if not scenario.goals:
        yield scenario
        return
    from chronicle_ryu.planning.paths import NoPaths, choose_paths

    tried = []
    for number in range(_PATH_ATTEMPTS):
        try:
            routed = choose_paths(scenario, clock.after_share(deadline, 0.4), number)
        except NoPaths as refusal:
            yield Plan(Status.INFEASIBLE if refusal.proven else Status.UNKNOWN, reason=str(refusal))
            return
        if routed.flows not in tried:
            tried.append(routed.flows)
            yield routed
        if not _chosen(scenario, routed) or clock.now() > deadline:
            return


def _on_these_paths(
    scenario: Scenario, options: SearchOptions, deadline: float, allow_overload: bool = False
) -> _Attempt:
    if refusal := refusals.dead_end(scenario):
        return _Attempt(refusal)
    if refusal := refusals.overloaded_end(scenario):
        if not allow_overload:
            return _Attempt(refusal)
        stage = StageSearch(scenario, options, deadline)
        stage.search_without_queues()  # but for those that the new paths must have
        return _Attempt(refusal, stage)

    stage = StageSearch(scenario, options, deadline)
    if options.algorithm == "paper":
        stage.run_the_papers_algorithm()
    else:
        if stage.searches_first:
            stage.search_without_queues()
            if not stage.is_good_enough:
                stage.prove_quickly()
        else:
            stage.prove_quickly()
            if stage.is_open:
                stage.search_without_queues()
        stage.search_with_short_overlaps()
        stage.keep_paces()
        stage.search_with_buffers()
        stage.search_to_the_end()
    if (best := stage.found.best) and best.verdict.safe:
        return _Attempt(plan_of(scenario, best, stage.proof.bound), stage)
    return _Attempt(refusals.no_plan(stage), stage)


def _in_stages(scenario: Scenario, options: SearchOptions, deadline: float) -> Plan | None:
    from chronicle_ryu.planning.detours import plan_in_stages

    def plan_stage(stage: Scenario, until: float) -> Plan:
        return _on_these_paths(stage, replace(options, hasty=True), until).plan

    return plan_in_stages(scenario, plan_stage, deadline)


def _least_loss(stage: StageSearch, deadline: float) -> Plan | None:
    """None if packets would come to harm otherwise than by a full queue."""
    least = stage.found.best if stage.options.algorithm == "paper" else None
    if least is None or least.verdict.harm.strays:
        least = stage.found.add(stage.least_loss(deadline))
    if least.verdict.harm.strays:
        return None
    made = plan_of(stage.scenario, least, stage.proof.bound)
    return made if made.safe else replace(made, lost=losses(stage.scenario, least.updates))


def _explained(scenario: Scenario, attempt: _Attempt, deadline: float, tried_detours: bool) -> Plan:
    """The refusal, with the flows and links at stake and the ways out."""
    if (stage := attempt.stage) is None or attempt.plan.conflict:  # the ends are at fault
        return _with_ways_to_other_ends(scenario.with_paths(attempt.chosen), attempt.plan, deadline)
    refusal = attempt.plan
    if stage.proof.refuted:
        refusal = refusals.refuted(stage, clock.after_share(deadline, 0.4))
    if not _has_time_for_advice(stage.problem, deadline):
        return refusal
    lossy = _least_loss(stage, clock.after_share(deadline, 0.3))
    if lossy and lossy.safe:
        return lossy
    closest = stage.found.best.schedule if stage.found.best else stage.problem.at_once()

    def replan(*, detours: bool = False, allow_overload: bool = False) -> Plan | None:
        if allow_overload:
            return lossy
        if tried_detours or clock.now() >= deadline:
            return None
        return _in_stages(scenario, replace(stage.options, watch=None), deadline)

    ways = ways_out(stage.scenario, closest, replan, lambda: clock.now() >= deadline)
    return refusals.with_ways_out(refusal, ways)


def _with_ways_to_other_ends(scenario: Scenario, refusal: Plan, deadline: float) -> Plan:
    """Where the new paths overload a link, only more capacity or less demand can help."""
    if not (refusal.conflict and refusal.conflict.extra_capacity):
        return refusal
    if not _has_time_for_advice(problem := TimingProblem.of(scenario), deadline):
        return refusal
    ways = ways_out(scenario, problem.at_once(), lambda **_: None, lambda: clock.now() >= deadline)
    return replace(refusal, ways_out=ways)


def _has_time_for_advice(problem: TimingProblem, deadline: float) -> bool:
    """Each way out is checked, and a verdict cannot be cut short."""
    needed = _VERDICTS_FOR_ADVICE * judging_time(problem.routes)
    return needed <= max(deadline - clock.now(), _LEAST_AFTERWARDS)


def plan_of(scenario: Scenario, judged: Judged, bound: int = 0) -> Plan:
    """The plan for a judged schedule. No safe one has a makespan below `bound`."""
    verdict = judged.verdict
    made = Plan(
        Status.FEASIBLE,
        judged.updates,
        bound,
        queues=verdict.queues,
        warnings=tuple(dict.fromkeys((*scenario.warnings, *verdict.warnings))),
        longest_wait=verdict.longest_wait,
        reordered=verdict.reordered,
        settles_at=verdict.settles_at,
        utilisation=scenario.utilisation,
    )
    if not verdict.safe:
        more = f", and {len(verdict.faults) - 1} more faults" * (len(verdict.faults) > 1)
        return replace(made, status=Status.UNSAFE, reason=f"{verdict.faults[0]}{more}.")
    return replace(made, status=Status.OPTIMAL) if made.makespan <= bound else made


def _chosen(scenario: Scenario, routed: Scenario) -> dict[str, Path]:
    pairs = zip(scenario.flows, routed.flows, strict=True)
    return {after.name: after.new for before, after in pairs if after.new != before.new}


def _with_paths(made: Plan, chosen: Mapping[str, Path]) -> Plan:
    """A proof for the paths that were chosen says nothing of others."""
    if made.status is Status.INFEASIBLE and chosen:
        reason = f"with the paths that were chosen, {made.reason}"
        made = replace(made, status=Status.UNKNOWN, reason=reason)
    return replace(made, chosen=chosen)
